"""The functional state-space model of Hiraki, Hamura, Irie and Sugasawa."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import ByPeriod, Covariates, Json, Label, TableLike, Tensor
from pymc_fssm.checks import require
from pymc_fssm.components.dynamics.autoregression import Autoregression
from pymc_fssm.components.dynamics.design import Design
from pymc_fssm.components.dynamics.mean import StateMean
from pymc_fssm.components.dynamics.vector import VectorAutoregression
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.observations.noise import IndependentNoise, Noise
from pymc_fssm.components.observations.survey import SurveyNoise, equivalent_sizes, sample_sizes
from pymc_fssm.components.priors import PriorsLike, as_priors
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.state_space import StateSpace
from pymc_fssm.components.weights import (
    add_basis,
    add_weights,
    lorenz_basis,
    symbolic_weights,
    warn_if_unreachable,
    weights_of,
)
from pymc_fssm.curves.basis import Basis
from pymc_fssm.curves.drawn import Combinations, DrawnCurves
from pymc_fssm.data.calendar import make_calendar
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData, as_curves, as_lorenz_data
from pymc_fssm.models.specification import SETTLED, Specification
from pymc_fssm.steps import JointLaplaceStep, PoissonPGAugmentedStep, TruncNormalARStep
from pymc_fssm.steps.block import Block

TAIL_DF = 2.0  # heavy enough that one jump does not inflate the other innovations
STAND_INS = ("state_mean", "persistence", "innovation_scale", "noise")


@dataclass(frozen=True, eq=False)
class Fssm(Specification):
    """The options of `fssm_lorenz` and `fssm`. A saved stand-in is only marked, as True."""

    name: ClassVar[str] = "fssm"
    basis: Basis | str = "auto"
    priors: PriorsLike = None
    sampler: str = "auto"
    sample_size: "ByPeriod | None" = None
    standard_errors: "TableLike | None" = None
    dynamics: str = "ar1"
    seasons: bool | int = False
    covariates: Covariates = None
    breaks: Sequence[Label] = ()
    heavy_tails: bool | float = False
    state_mean: Tensor = None
    persistence: Tensor = None
    innovation_scale: Tensor = None
    noise: Tensor = None
    chosen_basis: Basis | None = field(default=None, metadata=SETTLED)

    def __post_init__(self) -> None:
        require("sampler", self.sampler, ("auto", "gibbs", "nuts"))
        require("dynamics", self.dynamics, ("ar1", "random_walk", "var"))
        if not 0 <= self.tail_df < np.inf:
            raise ValueError(
                f"heavy_tails must be True or positive degrees of freedom, not {self.heavy_tails}."
            )
        if self.sample_size is not None and self.standard_errors is not None:
            raise DataError("Give sample_size or standard_errors, not both.")
        survey = self.sample_size is not None or self.standard_errors is not None
        given, is_var, is_ar1 = self.given, self.dynamics == "var", self.dynamics == "ar1"
        clashes = {
            "persistence and dynamics other than 'ar1'": "persistence" in given and not is_ar1,
            "noise and survey noise": "noise" in given and survey,
            "survey noise and curves other than Lorenz curves": survey and not self.is_lorenz,
            "dynamics='var' and sampler='gibbs'": is_var and self.sampler == "gibbs",
            "dynamics='var' and heavy_tails": is_var and self.tail_df > 0,
            "dynamics='var' and innovation_scale": is_var and "innovation_scale" in given,
        }
        for pair, clash in clashes.items():
            if clash:
                raise ValueError(f"{pair} cannot be combined; drop one of them.")

    @property
    def tail_df(self) -> float:
        """The innovations' degrees of freedom; 0 if they are normal."""
        return TAIL_DF if self.heavy_tails is True else float(self.heavy_tails)

    @property
    def given(self) -> list[str]:
        """The stand-ins that the user gave."""
        return [option for option in STAND_INS if getattr(self, option) is not None]

    @property
    def is_lorenz(self) -> bool:
        return not isinstance(self.basis, Basis) or self.basis.shape == "lorenz"

    @property
    def describes_population(self) -> bool:
        return self.sample_size is not None

    def basis_curves(self) -> Basis:
        assert self.chosen_basis is not None, "settle chooses it"
        return self.chosen_basis

    def read_table(self, data: "LorenzData | TableLike", x: ArrayLike | None) -> LorenzData:
        if self.is_lorenz or isinstance(data, LorenzData):
            return as_lorenz_data(data, x)
        return as_curves(data, x)

    def settle(self, data: LorenzData) -> Self:
        basis = self.basis if isinstance(self.basis, Basis) else lorenz_basis(self.basis, data)
        if self.basis != "auto":
            warn_if_unreachable(basis, data)
        sizes, errors = self.sample_size, self.standard_errors
        if sizes is None and errors is None and self.noise is None:
            errors = data.standard_errors
        if errors is not None:
            sizes = equivalent_sizes(errors, data)
        priors = as_priors(self.priors)
        if priors.nu2 is None:
            span = 1.0 if self.is_lorenz else float(np.ptp(basis(data.x)))
            priors = replace(priors, nu2=(1.0, 1e-7 * span**2) if sizes is None else (10.0, 10.0))
        return replace(
            self,
            chosen_basis=basis,
            priors=priors,
            sample_size=None if sizes is None else sample_sizes(sizes, data),
            standard_errors=None,
            **self._mean(data).design.options(),
        )

    def _mean(self, data: LorenzData) -> StateMean:
        design = Design.build(make_calendar(data.time), self.seasons, self.covariates, self.breaks)
        return StateMean(design, self.state_mean)

    def _dynamics(self) -> Autoregression | VectorAutoregression:
        if self.dynamics == "var":
            return VectorAutoregression()
        walks = self.dynamics == "random_walk"
        return Autoregression(walks, self.tail_df, self.persistence, self.innovation_scale)

    def _noise(self) -> Noise:
        if self.sample_size is None:
            return IndependentNoise(self.noise)
        return SurveyNoise(np.asarray(self.sample_size))

    def build(self, recorder: Recorder) -> TensorVariable:
        basis, priors, mean = self.basis_curves(), as_priors(self.priors), self._mean(recorder.data)
        values = add_basis(recorder, basis)
        hyper = priors.table(len(basis) - 1, len(mean.design.names))
        state = self._dynamics().add(recorder, hyper, mean.add(recorder, hyper))
        weights = add_weights(recorder, state)
        curve = recorder.derived("curve", weights @ values.T, "time", "point")
        observed, covariance = self._noise().add(recorder, curve, priors.nu2 or (1, 1))
        if self.is_lorenz:
            self._add_ginis(recorder, mean, state, weights @ basis.gini)
        names = recorder.free_names()
        Block(
            names=names,
            steps=self._steps(list(names)),
            design=np.column_stack([np.ones(mean.design.periods), mean.design.matrix()]),
            hyper=hyper,
            tail_df=self.tail_df,
            given=recorder.inputs,
            likelihood="sum",
            observed=observed.name,
            basis_values=values,
            covariance=covariance,
        ).attach(recorder.model)
        return observed

    def _add_ginis(self, recorder: Recorder, mean: StateMean, state: Tensor, gini: Tensor) -> None:
        """Add `gini` and, as the design has seasons or breaks, what it would be without them."""
        design, ginis = mean.design, self.basis_curves().gini
        gini = recorder.derived("gini", gini, "time")
        if design.seasons > 1:
            season = mean.season(design.matrix(), recorder["effects"])
            recorder.derived("adjusted_gini", symbolic_weights(state - season) @ ginis, "time")
        if design.breaks:
            recorder.add_dim("break", list(design.breaks))
            starts = list(design.breaks.values())
            without = state[starts] - recorder["effects"][-len(starts) :]
            size = gini[starts] - symbolic_weights(without) @ ginis
            recorder.derived("break_size", size, "break")

    def _steps(self, roles: list[str]) -> dict[str, str]:
        """Name the step that `pm.sample` should pick for each role; NUTS takes the rest."""
        if self.sampler == "nuts":
            return {}
        if self.dynamics == "var":
            roles = [role for role in roles if role in ("state", "nu2")]
        if self.sampler == "auto":
            return dict.fromkeys(roles, JointLaplaceStep.name)
        steps = (PoissonPGAugmentedStep, TruncNormalARStep)
        return {role: step.name for role in roles for step in steps if role in step.roles}

    def state_space(self, fitted: Fitted, horizon: Horizon) -> StateSpace:
        values = self.basis_curves()(fitted.data.x)
        mean = self._mean(fitted.data).read(fitted, horizon)
        observer = self._noise().read(fitted, lambda state: weights_of(state) @ values.T)
        return StateSpace(self._dynamics().read(fitted, horizon, mean), observer)

    def curves(self, fitted: Fitted) -> DrawnCurves:
        kind = Combinations(self.basis_curves())
        return DrawnCurves.stored(kind, fitted.draws("weights"), fitted.data.x)

    def forecast(self, fitted: Fitted, horizon: Horizon) -> Variables:
        space, basis = self.state_space(fitted, horizon), self.basis_curves()
        state, mean = space.simulate(horizon.rng), self._mean(fitted.data)
        variables: Variables = {
            "curve": (("time", "point"), space.observer.mean(state)),
            "state": (("time", "component"), state),
            "weights": (("time", "basis"), weights_of(state)),
        }
        if self.is_lorenz:
            variables["gini"] = ("time",), weights_of(state) @ basis.gini
        if "adjusted_gini" in fitted.posterior:
            columns = mean.columns(fitted, horizon)[-horizon.periods :]
            season = mean.season(columns, fitted.draws("effects"))
            variables["adjusted_gini"] = ("time",), weights_of(state - season) @ basis.gini
        return variables

    def advice(self, longer: str) -> str:
        if self.sampler != "auto":
            return f"sampler='auto', or {longer}"
        if self.basis != "auto":
            return f"{longer}, or fewer and less similar basis curves"
        return longer

    def options(self) -> Json:
        if self.given:
            raise ValueError(
                f"This model takes {', '.join(self.given)} from your own PyMC model, which a "
                "result does not hold, so it cannot be refitted. Drop reloo and leave_future_out."
            )
        return super().options()

    def to_json(self) -> Json:
        description = super().to_json()
        description["options"] |= dict.fromkeys(self.given, True)
        return description
