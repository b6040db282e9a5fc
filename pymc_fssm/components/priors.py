"""Hyperparameters, and the ways that a user may give them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from pymc_fssm.arrays import Array, Json

Hyper = tuple[ArrayLike, ArrayLike]


# The FSSM's option that takes a PyMC expression in place of each parameter.
_STAND_INS = {
    "mu": "state_mean",
    "phi": "persistence",
    "sigma2": "innovation_scale",
    "nu2": "noise",
    "effects": "state_mean",
}


def _holds_expression(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_expression, value))
    return isinstance(value, Variable)


def _refuse_expression(name: str, prior: object) -> None:
    """Raise if a prior holds a PyMC variable; the steps and a saved result need its numbers."""
    if not _holds_expression(prior):
        return
    cure = "Give numbers."
    if name in _STAND_INS:
        parameter = f"the root of {name}" if name.endswith("2") else name
        cure = (
            f"For a prior of your own, build {parameter} in your model, and pass it to "
            f"fssm_lorenz or fssm as {_STAND_INS[name]}=."
        )
    raise ValueError(f"The prior on {name} takes numbers, and not a PyMC variable. {cure}")


def check_pair(name: str, pair: Hyper, most_axes: int = 0) -> None:
    """Raise unless `pair` defines a normal prior or, if `name` ends in 2, an inverse gamma."""
    _refuse_expression(name, pair)
    variance = name.endswith("2")
    try:
        first, second = (np.asarray(entry, dtype=float) for entry in pair)
        both = first + second
        positive = (second > 0).all() and (not variance or (first > 0).all())
        valid = bool(np.isfinite(both).all() and positive and both.ndim <= most_axes)
    except (TypeError, ValueError):
        valid = False
    if not valid:
        form = "(shape, scale), both positive" if variance else "(mean, sd), sd positive"
        raise ValueError(f"The prior on {name} must be {form}; found {pair!r}.")


def check_positive(priors: Json, *names: str) -> None:
    """Raise unless each of these entries is a positive number, or is left as None."""
    for name in names:
        value = priors[name]
        _refuse_expression(name, value)
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise ValueError(f'priors["{name}"] must be a positive number; found {value!r}.')


class _Default(tuple):
    """A pair that the user left out. It reads as any other, and a model may put its own there."""


# `phi`'s is Hiraki et al.'s. The others are assumed, for the reasons that `Priors` gives.
_MU = _Default((0.0, 1.5))
_PHI = _Default((0.8, 0.2))
_SIGMA2 = _Default((2.0, 0.005))
_EFFECTS = _Default((0.0, 0.5))


@dataclass(frozen=True)
class Priors:
    """Hyperparameters, each a pair. Entries are numbers, or arrays (D,) by component.

    A prior that is left out keeps the model's default, just as in a dict of changes. The automatic
    basis has defaults of its own for all but `mu`, most of which depend on the table.

    Attributes
    ----------
    mu : (mean, sd)
        Normal. The default keeps each weight within a factor of about 20 of the reference's.
    phi : (mean, sd)
        Normal, truncated to (-1, 1).
    sigma2 : (shape, scale)
        Inverse gamma, on the innovation variance; the default centres sigma near 0.05.
    nu2 : (shape, scale) or None
        Inverse gamma, on the noise variance. None means (1, 1e-7) for curves of range 1, which
        lets nu follow even unrounded shares down; with survey noise, where nu multiplies the
        sampling error, it means (10, 10).
    effects : (mean, sd)
        Normal, on the effects of seasons, standardised covariates and breaks.
    """

    mu: Hyper = _MU
    phi: Hyper = _PHI
    sigma2: Hyper = _SIGMA2
    nu2: Hyper | None = None
    effects: Hyper = _EFFECTS

    def __post_init__(self) -> None:
        for name, pair in vars(self).items():
            if pair is not None or name != "nu2":
                check_pair(name, pair, most_axes=int(name != "nu2"))

    @classmethod
    def paper(cls) -> "Priors":
        """Return the priors of Hiraki et al.'s section 4.2."""
        return cls(mu=(0.0, 5.0), phi=(0.8, 0.2), sigma2=(0.0005, 0.0005), nu2=(0.0005, 0.0005))

    def is_papers(self) -> bool:
        """Say whether these are the priors of `paper`."""
        pairs = zip(asdict(self).values(), asdict(self.paper()).values(), strict=True)
        return all(
            pair is not None and all(map(np.array_equal, pair, paper)) for pair, paper in pairs
        )

    def table(self, components: int, effects: int = 0) -> Array:
        """Lay the priors out as the kernels' table (R, 2, D)."""
        rows = [self.phi, self.sigma2, self.nu2 or (1, 1), self.mu, *[self.effects] * effects]
        try:
            return np.array([[np.broadcast_to(e, components) for e in row] for row in rows], float)
        except ValueError:
            raise ValueError(
                "A prior's entries must be numbers, or have one value for each of the "
                f"{components} components (basis curves after the first)."
            ) from None


# A baseline's priors: None for its defaults, "paper", or changes to the defaults.
PriorChoice = Mapping[str, Hyper | float | None] | str | None
PriorsLike = Priors | PriorChoice


def as_priors(priors: PriorsLike, defaults: Json | None = None) -> Priors:
    """Accept `Priors`, "paper", None, or a dict of changes; `defaults` replace the class's."""
    if priors == "paper":
        return Priors.paper()
    usual = {field.name: field.default for field in fields(Priors)} | (defaults or {})
    return Priors(**choose(as_changes(priors), usual, {}))


def as_changes(priors: PriorsLike) -> PriorChoice:
    """Turn `Priors` into a dict of the pairs that were given; leave any other form as it is."""
    if not isinstance(priors, Priors):
        return priors
    pairs = {field.name: getattr(priors, field.name) for field in fields(priors)}
    return {name: pair for name, pair in pairs.items() if not isinstance(pair, _Default | None)}


def choose(priors: PriorChoice, default: Json, paper: Json) -> Json:
    """Resolve a `priors` argument against a model's default and published hyperparameters."""
    if priors is None or priors == "paper":
        return {**default, **(paper if priors else {})}
    if not isinstance(priors, Mapping) or not set(priors) <= set(default):
        raise ValueError(
            f"priors must be None, 'paper' or a dict with keys among {', '.join(default)}; "
            f"found {priors!r}."
        )
    return default | {name: value for name, value in priors.items() if value is not None}
