"""The terms of a user's model that depend on a block, compiled."""

import math
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Json
from pymc_fssm.kernels.augmentation import quadratic_form
from pymc_fssm.kernels.quadratic import NUDGE, fit_quadratic
from pymc_fssm.steps.block import NORMALS, find
from pymc_fssm.steps.wiring import Wiring
from pymc_fssm.steps.workspace import Point

_LARGEST_COMPANION = 10  # numbers in one variable; assumed, as few as warm-up can regress


def acceptance_probability(log_ratio: float) -> float:
    """Return Metropolis's probability of acceptance; a ratio that is NaN rejects."""
    return 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))


def quadratic_at(path: Array, quadratic: Array) -> float:
    """Sum -w' E w / 2 over the periods of `path` (T, D), for E (T or 0, L, L)."""
    return -0.5 * quadratic_form(path, quadratic) if len(quadratic) else 0.0


class Compiled:
    """A function of a model's values, called with a point."""

    def __init__(self, wiring: Wiring, output: TensorVariable, compile_kwargs: Json) -> None:
        used = set(ancestors([output]))
        inputs = [value for value in wiring.model.value_vars if value in used]
        self.names = [value.name for value in inputs]
        self.function = wiring.model.compile_fn(
            output, inputs=inputs, point_fn=False, on_unused_input="ignore", **compile_kwargs
        )
        self.function.trust_input = True

    def __call__(self, point: Point) -> Array:
        try:
            return self.function(*[np.asarray(point[name]) for name in self.names])
        except KeyError as error:
            raise ValueError(
                f"A term of the outer model depends on this one, and on {error}. Sample the "
                "outer model."
            ) from None


class OtherTerms:
    """Their summed log density, and a quadratic in each period's weights that stands for it.

    Only what a step for these `roles` needs is compiled; the quadratic needs the gradient.
    """

    def __init__(
        self, wiring: Wiring, roles: set[str], with_gradient: bool, compile_kwargs: Json
    ) -> None:
        total = pt.add(*(density.sum() for density in wiring.terms.values()), 0.0)
        self._wiring = wiring
        self._compile_kwargs = compile_kwargs
        self.state = wiring.values["state"].name
        self._total = Compiled(wiring, total, compile_kwargs)
        self.gradient: Compiled | None = None
        if with_gradient and "state" in wiring.readers:
            try:
                gradient = pt.grad(total, wiring.values["state"], disconnected_inputs="ignore")
            except (NotImplementedError, NullTypeGradError):
                pass  # the terms then guide no proposal, and still judge every one
            else:
                self.gradient = Compiled(wiring, gradient, compile_kwargs)
        # All that a parameter's conditional density involves, if a term depends on one.
        self.everything: Compiled | None = None
        if roles & wiring.readers.keys() - {"state", "nu2", *NORMALS}:
            of_block = [*wiring.free.values(), wiring.model.named_vars[wiring.block.observed]]
            self.everything = Compiled(wiring, total + wiring.model.logp(of_block), compile_kwargs)

    @cached_property
    def companions(self) -> list[str]:
        """The values of the user's own continuous parameters that the terms read, if they are few.

        There are none if the block itself depends on anything of the user's.
        """
        wiring = self._wiring
        model = wiring.model
        if wiring.fixed or any(isinstance(value, str) for value in wiring.block.given.values()):
            return []
        read = set(ancestors(list(wiring.terms.values())))
        own = [model.rvs_to_values[rv] for rv in model.free_RVs if find(rv) is None]
        values = [value for value in own if value in read and value.dtype.startswith("float")]
        sizes = [math.prod(size or math.inf for size in value.type.shape) for value in values]
        return [v.name for v, size in zip(values, sizes, strict=True) if size <= _LARGEST_COMPANION]

    @cached_property
    def _outer(self) -> Compiled:
        wiring = self._wiring
        built = {rv.name for rv in wiring.free.values()} | {wiring.block.observed}
        others = [rv for rv in wiring.model.basic_RVs if rv.name not in built]
        total = wiring.model.logp([*others, *wiring.model.potentials])
        return Compiled(wiring, total, self._compile_kwargs)

    def outer_density(self, point: Point) -> float:
        """Return the log density of all that is not the block's, the user's priors included."""
        return float(self._outer(point))

    def log_density(self, point: Point) -> float:
        """Return the terms' log density; NaN counts as impossible."""
        total = float(self._total(point))
        return -np.inf if np.isnan(total) else total

    def quadratic(self, point: Point) -> Array:
        """Return E (T, L, L) such that the sum of -w' E w / 2 follows the terms near `point`.

        It is exact for a normal likelihood that is linear in each period's weights.
        """
        assert self.gradient is not None
        path = point[self.state]
        nudges = NUDGE * np.eye(path.shape[1] + 1, path.shape[1], -1, path.dtype)
        paths = path + nudges[:, None]
        gradients = [self.gradient(point | {self.state: nudged}) for nudged in paths]
        return fit_quadratic(paths.astype(float), np.array(gradients, float))
