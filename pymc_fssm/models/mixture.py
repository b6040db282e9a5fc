"""The mixture baseline: Hiraki et al.'s equation (4).

It has the FSSM's weights w_t and their dynamics. But each cell is drawn around one basis curve,

    p(y_tk) = sum_l w_tl N(y_tk | h_l(x_k), nu_l^2),

and not around their average.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, TableLike, Tensor
from pymc_fssm.checks import require
from pymc_fssm.components.dynamics.autoregression import Autoregression
from pymc_fssm.components.dynamics.design import Design
from pymc_fssm.components.dynamics.distributions import starting_at
from pymc_fssm.components.dynamics.mean import StateMean
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.observations.mixture import MixtureObserver, normal_mixture
from pymc_fssm.components.priors import PriorsLike, as_changes, as_priors
from pymc_fssm.components.recorder import Lookup, Recorder
from pymc_fssm.components.state_space import StateSpace
from pymc_fssm.components.weights import add_basis, add_weights, lorenz_basis, weights_of
from pymc_fssm.components.whitening.expansion import linearise_mixture
from pymc_fssm.components.whitening.linearised import StretchedWhitening
from pymc_fssm.curves.assumed_shape import assumed_curves
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.curves.kinds import Combinations
from pymc_fssm.data.calendar import make_calendar
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.kernels.autoregression import NU
from pymc_fssm.models.specification import SETTLED, Specification
from pymc_fssm.steps.block import Block
from pymc_fssm.steps.mixture import MixtureGibbsStep

# Assumed. The automatic basis lies among the data, so its weights must swing between 0 and 1.
_SWINGING = (5.0, 4.0)


def mixture_lorenz(
    data: "LorenzData | TableLike",
    x: ArrayLike | None = None,
    *,
    basis: Basis | str = "auto",
    priors: PriorsLike = None,
    sampler: Literal["auto", "nuts", "gibbs"] = "auto",
    name: str | None = None,
) -> TensorVariable:
    """Add the model in which each cumulative share is drawn around one of the basis curves.

    The posterior has the variables of `fssm_lorenz`, with `nu` (basis).

    Parameters
    ----------
    data, x, name
        As in `fssm_lorenz`; the data are (T, K).
    basis : Basis or str
        "auto" takes the average curves of the most equal, middle and least equal periods.
    priors : Priors, dict or "paper", optional
        As in `fssm`, but `nu2` defaults to (2, 1e-4). With the automatic basis `sigma2` is
        (5, 4), unless you give it.
    sampler : {"auto", "nuts", "gibbs"}
        NUTS with the labels summed out, or the supplement's Pólya-gamma Gibbs sampler. "auto"
        is NUTS unless the shape of the prior on `nu2` is below 0.5, as the paper's is.

    Returns
    -------
    TensorVariable (T, K)
        The observed variable `y`.
    """
    return Mixture(basis=basis, priors=priors, sampler=sampler).add(data, x, name)


@dataclass(frozen=True, eq=False)
class Mixture(Specification):
    """The options of `mixture_lorenz`."""

    name: ClassVar[str] = "mixture"
    long_name: ClassVar[str] = "the mixture model of Hiraki et al. (2024)"
    basis: Basis | str = "auto"
    priors: PriorsLike = None
    sampler: str = "auto"
    chosen_basis: Basis | None = field(default=None, metadata=SETTLED)

    def __post_init__(self) -> None:
        require("sampler", self.sampler, ("auto", "nuts", "gibbs"))

    def basis_curves(self) -> Basis:
        assert self.chosen_basis is not None, "settle chooses it"
        return self.chosen_basis

    def settle(self, data: LorenzData) -> Self:
        asked = as_changes(self.priors)
        priors = as_priors(self.priors)
        if self.basis == "auto":
            # Cells must lie near single curves, so the FSSM's distant corners would be unfair.
            basis = Basis._typical(data)
            if asked is None or (isinstance(asked, Mapping) and "sigma2" not in asked):
                priors = replace(priors, sigma2=_SWINGING)
        else:
            basis = lorenz_basis(self.basis, data)
        noise_prior = (0.005, 0.005) if asked == "paper" else priors.nu2 or (2.0, 1e-4)
        return replace(self, chosen_basis=basis, priors=replace(priors, nu2=noise_prior))

    def build(self, recorder: Recorder) -> TensorVariable:
        basis = self.basis_curves()
        priors = as_priors(self.priors)
        values = add_basis(recorder, basis)
        hyper = priors.table(len(basis) - 1)
        mean = _level(recorder.data)
        noise_prior = hyper[NU, :, 0]
        # Under so vague a prior an idle curve's variance spans more orders than NUTS can cross.
        gibbs = self.sampler == "gibbs" or (self.sampler == "auto" and noise_prior[0] < 0.5)
        if gibbs:
            state = Autoregression().add(recorder, hyper, mean.add(recorder, hyper))
            variance = pm.InverseGamma(recorder("nu2"), *noise_prior, dims=recorder.dims("basis"))
        else:
            # From the prior's variances NUTS can settle in a minor mode, with a useful curve idle.
            gaps = recorder.data.cumulative[..., None] - values
            near, scale, start = linearise_mixture(gaps, priors)
            level = mean.add(recorder, hyper, start=near.around.mean(axis=0))
            whitening = StretchedWhitening(near, scale)
            state = Autoregression().add(recorder, hyper, level, default_transform=whitening)
            variance = starting_at(
                start, pm.InverseGamma, recorder("nu2"), *noise_prior, dims=recorder.dims("basis"),
                default_transform=pm.distributions.transforms.log,
            )  # fmt: skip
        weights = add_weights(recorder, state)
        recorder.derived("curve", weights @ values.T, "time", "point")
        recorder.derived("gini", weights @ basis.gini, "time")
        noise = recorder.derived("nu", pt.sqrt(variance), "basis")
        observed = recorder.observe(normal_mixture, weights, values, noise)
        if gibbs:
            Block(
                names=recorder.free_names(),
                steps=dict.fromkeys(recorder.free_names(), MixtureGibbsStep.name),
                design=np.ones((len(recorder.data.time), 1)),
                hyper=hyper,
                likelihood="mixture",
                observed=observed.name,
                basis_values=values,
            ).attach(recorder.model)
        return observed

    def state_space(self, fitted: Fitted, horizon: Horizon) -> StateSpace:
        path = Autoregression().read(fitted, horizon, _level(fitted.data).read(fitted, horizon))
        values = self.basis_curves()(fitted.data.x)
        return StateSpace(path, MixtureObserver(weights_of, values, fitted.draws("nu")))

    def symbolic_lorenz(self, lookup: Lookup, x: Array, p: Array) -> Tensor:
        return lookup("weights") @ self.basis_curves()(p).T

    def curves(self, fitted: Fitted) -> DrawnCurves:
        kind = Combinations(self.basis_curves())
        return assumed_curves(kind, fitted.draws("weights"), fitted.data)

    def gini(self, fitted: Fitted, state: Array, curve: Array) -> Array:
        return weights_of(state) @ self.basis_curves().gini

    def forecast(self, fitted: Fitted, horizon: Horizon) -> Variables:
        variables = super().forecast(fitted, horizon)
        return variables | {"weights": (("time", "basis"), weights_of(variables["state"][1]))}


def _level(data: LorenzData) -> StateMean:
    return StateMean(Design.build(make_calendar(data.time)))
