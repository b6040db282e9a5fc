"""The functional state-space model of Hiraki, Hamura, Irie and Sugasawa."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, ByPeriod, Covariates, Json, Label, TableLike, Tensor
from pymc_fssm.checks import require
from pymc_fssm.components.automatic_priors import automatic_priors, state_directions, usual_scales
from pymc_fssm.components.completion import (
    SymbolicCurves,
    completed_curves,
    future_shapes,
    read_completion,
)
from pymc_fssm.components.dynamics.autoregression import Autoregression
from pymc_fssm.components.dynamics.design import Design
from pymc_fssm.components.dynamics.mean import StateMean
from pymc_fssm.components.dynamics.vector import VectorAutoregression
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.observations.noise import IndependentNoise, Noise
from pymc_fssm.components.observations.survey import (
    SurveyNoise,
    equivalent_sizes,
    sample_sizes,
    smoothed_curves,
)
from pymc_fssm.components.observations.table import TableNoise
from pymc_fssm.components.priors import Priors, PriorsLike, as_changes, as_priors
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.restoring import restore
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
from pymc_fssm.curves.completion import Completion, complete, filled
from pymc_fssm.curves.drawn import Combinations, Curves, DrawnCurves
from pymc_fssm.curves.from_amounts import complete_amounts, with_implied_shares
from pymc_fssm.curves.reference import reference
from pymc_fssm.data.calendar import make_calendar
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.unchecked import as_curves, as_lorenz_data
from pymc_fssm.models.specification import SETTLED, Specification
from pymc_fssm.steps import JointLaplaceStep, PoissonPGAugmentedStep, TruncNormalARStep
from pymc_fssm.steps.block import NORMALS, Block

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
    heavy_tails: bool | float | None = None
    state_mean: Tensor = None
    persistence: Tensor = None
    innovation_scale: Tensor = None
    noise: Tensor = None
    chosen_basis: Basis | None = field(default=None, metadata=SETTLED)
    chosen_priors: PriorsLike = field(default=None, metadata=SETTLED)
    # Whether curves are completed between the points, or are the paper's plain combinations.
    completed: bool = field(default=False, metadata=SETTLED)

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
        return TAIL_DF if self.heavy_tails is True else float(self.heavy_tails or 0)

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

    @property
    def is_left_to_pymc(self) -> bool:
        return self.sampler == "nuts"  # which serves as an independent check

    def basis_curves(self) -> Basis:
        assert self.chosen_basis is not None, "settle chooses it"
        return self.chosen_basis

    def read_table(self, data: "LorenzData | TableLike", x: ArrayLike | None) -> LorenzData:
        if self.is_lorenz or isinstance(data, LorenzData):
            return with_implied_shares(as_lorenz_data(data, x))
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
        # The paper has no model of amounts, so those are completed whatever the basis.
        papers = not basis.automatic or as_priors(self.priors).is_papers()
        completed = not papers or data.amounts is not None
        tails = self.heavy_tails
        if tails is None and completed and self.dynamics != "var" and self.innovation_scale is None:
            tails = reference().constants["tail_df"]
        settled = replace(
            self,
            priors=as_changes(self.priors),
            chosen_basis=basis,
            completed=completed,
            heavy_tails=tails or False,
            sample_size=None if sizes is None else sample_sizes(sizes, data),
            standard_errors=None,
            **self._mean(data.time).design.options(),
        )
        return replace(settled, chosen_priors=settled._choose_priors(data))

    def _choose_priors(self, data: LorenzData) -> Priors:
        """Fill in the defaults, but for the size of a table's noise, which `build` estimates."""
        values, defaults = self.basis_curves()(data.x), {}
        if self.completed and self.basis_curves().automatic:
            defaults = automatic_priors(data, usual_scales(data, values))
        priors = as_priors(self.priors, defaults)
        if priors.nu2 is not None or self._departs:
            return priors
        span = 1.0 if self.is_lorenz else float(np.ptp(values))
        return replace(priors, nu2=(1.0, 1e-7 * span**2) if self.sample_size is None else (10, 10))

    @property
    def _departs(self) -> bool:
        """Whether curves depart from the basis to meet the data, which are then not noise."""
        return self.completed and self.sample_size is None and self.noise is None

    def _mean(self, time: Sequence[Label]) -> StateMean:
        design = Design.build(make_calendar(time), self.seasons, self.covariates, self.breaks)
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
        data, basis, priors = recorder.data, self.basis_curves(), as_priors(self.chosen_priors)
        values, mean, noise = add_basis(recorder, basis), self._mean(data.time), self._noise()
        if self._departs:
            steps = usual_scales(data, values)[:, None] * state_directions(data, values)
            noise = TableNoise.estimate(data, values, steps)
            priors = replace(priors, nu2=priors.nu2 or (2.0, 2 * noise.size**2))
        hyper, dynamics = priors.table(len(basis) - 1, len(mean.design.names)), self._dynamics()
        state = dynamics.add(recorder, hyper, mean.add(recorder, hyper))
        combined = add_weights(recorder, state) @ values.T
        observation = noise.add(recorder, combined, priors.nu2 or (1, 1))
        if self.completed:
            curves = SymbolicCurves.add(recorder, self._completion(data))
            curve, gini = curves.evaluate(observation.points, data.x)

            def gini_at(other: Tensor, periods: list[int]) -> Tensor:
                own = (observation.points - combined)[periods]
                points = symbolic_weights(other) @ values.T + own
                return curves.during(periods).evaluate(points, data.x)[1]

        else:
            curve, gini = combined, recorder["weights"] @ basis.gini if self.is_lorenz else None

            def gini_at(other: Tensor, periods: list[int]) -> Tensor:
                return symbolic_weights(other) @ basis.gini

        recorder.derived("curve", curve, "time", "point")
        if self.is_lorenz:
            mean.add_ginis(recorder, state, recorder.derived("gini", gini, "time"), gini_at)
        names = recorder.free_names()
        Block(
            names=names,
            steps=self._steps(list(names)),
            design=np.column_stack([np.ones(mean.design.periods), mean.design.matrix()]),
            hyper=dynamics.step_priors(hyper),
            tail_df=self.tail_df,
            given=recorder.inputs,
            likelihood="sum",
            observed=observation.observed.name,
            basis_values=values + np.reshape(observation.shift, (-1, 1)),
            covariance=observation.covariance,
        ).attach(recorder.model)
        return observation.observed

    def _completion(self, data: LorenzData) -> Completion:
        """Find the law of the curves between the points; one that no period has is no point."""
        if data.amounts is not None:
            return complete_amounts(data)
        known = np.isfinite(data.cumulative).any(axis=0)
        if not known.any():
            average = self.basis_curves()(data.x).mean(axis=1)
            return complete(np.tile(average, (len(data.time), 1)), data.x)
        exact = self._departs and not data.noisy
        points = filled(data.cumulative, data.x, data.debt) if exact else smoothed_curves(data)
        return complete(points[:, known], data.x[known], data.debt)

    def _steps(self, roles: list[str]) -> dict[str, str]:
        """Name the step that `pm.sample` should pick for each role; NUTS takes the rest."""
        if self.sampler == "nuts":
            return {}
        if self.sampler == "auto":
            return dict.fromkeys(roles, JointLaplaceStep.name)
        steps = (PoissonPGAugmentedStep, TruncNormalARStep)
        return {role: step.name for role in roles for step in steps if role in step.roles}

    def state_space(self, fitted: Fitted, horizon: Horizon) -> StateSpace:
        values = self.basis_curves()(fitted.data.x)
        mean = self._mean(fitted.whole_time).read(fitted, horizon)
        noise = TableNoise.stored(fitted) if self._departs else self._noise()
        observer = noise.read(fitted, lambda state: weights_of(state) @ values.T)
        return StateSpace(self._dynamics().read(fitted, horizon, mean), observer)

    def symbolic_lorenz(self, variable: Callable[[str], Tensor], x: Array, p: Array) -> Tensor:
        basis = self.basis_curves()
        if not self.completed:
            return variable("weights") @ basis(p).T
        points = variable("weights") @ basis(x).T
        if self._departs:
            points = points + variable("departure_mean") + variable("basis_departure")
        completion = read_completion(lambda name: variable(name).eval(mode="FAST_COMPILE"))
        normals = variable("lasting_shape"), variable("changing_shape")
        return SymbolicCurves.of(completion, x, *normals).evaluate(points, p)[0]

    def _restored(self, fitted: Fitted) -> Fitted:
        """Draw again what the curves need and `pm.sample(var_names=...)` left out."""
        if not self.completed or {*NORMALS} <= {*fitted.posterior}:
            return fitted
        combined = fitted.draws("weights") @ self.basis_curves()(fitted.data.x).T
        return restore(fitted, combined, TableNoise.stored(fitted) if self._departs else None)

    def curves(self, fitted: Fitted) -> DrawnCurves:
        fitted = self._restored(fitted)
        return self._curves(fitted, fitted.draws, fitted.draws("weights"), fitted.is_forecast)

    def _curves(
        self, fitted: Fitted, draws: Callable[[str], Array], weights: Array, ahead: bool
    ) -> DrawnCurves:
        """Return the curves for `weights` (S, T, L), with the periods' other `draws` by name."""
        basis, x = self.basis_curves(), fitted.data.x
        if not self.completed:
            return DrawnCurves.stored(Combinations(basis), weights, x)
        points = weights @ basis(x).T
        if self._departs:
            points += fitted.constant("departure_mean") + draws("basis_departure")
        return completed_curves(fitted, points, draws("changing_shape"), ahead)

    def forecast(self, fitted: Fitted, horizon: Horizon) -> Variables:
        fitted = self._restored(fitted)
        (rng, periods, _), mean = horizon, self._mean(fitted.whole_time)
        state = self.state_space(fitted, horizon).simulate(rng)
        variables: Variables = {
            "state": (("time", "component"), state),
            "weights": (("time", "basis"), weights_of(state)),
        }
        if self.completed:
            variables |= future_shapes(fitted, periods, rng)
        if self._departs:
            departures = TableNoise.stored(fitted).future(fitted, periods, rng)
            variables["basis_departure"] = ("time", "point"), departures

        def coefficients(state: Array) -> tuple[Curves, Array]:
            curves = self._curves(fitted, lambda name: variables[name][1], weights_of(state), True)
            return curves.kind, np.stack([curves.at(t) for t in range(periods)], axis=1)

        kind, rows = coefficients(state)
        variables["curve"] = ("time", "point"), kind.value(rows, fitted.data.x)
        if self.is_lorenz:
            variables["gini"] = ("time",), kind.gini(rows)
        if "adjusted_gini" in fitted.posterior:
            columns = mean.columns(fitted, horizon)[-periods:]
            _, rows = coefficients(state - mean.season(columns, fitted.draws("effects")))
            variables["adjusted_gini"] = ("time",), kind.gini(rows)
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
        options = super().options()
        if self.basis == "auto" and not self.basis_curves().automatic:  # as format 1 chose it
            options["basis"] = self.basis_curves()
        return options

    def to_json(self) -> Json:
        description = super().to_json()
        description["options"] |= dict.fromkeys(self.given, True)
        return description
