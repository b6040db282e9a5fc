"""The functional state-space model of Hiraki, Hamura, Irie and Sugasawa (2024).

    u_t = mu + phi (u_{t-1} - mu) + sigma e_t      the dynamics, around a mean
    w_t = softmax(0, u_t)
    f_t = sum_l w_tl h_l                           the curve
    y_t = f_t(x) + nu r_t                          the noise
    mean_income_t                                  the level, which the paper has not

Here e and r are standard normal, and the h_l are the basis. Each labelled line is a part, which the
options may replace by another of its kind. `Fssm.parts` chooses them, and nothing else tells one
kind from another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, ByPeriod, Covariates, Json, Label, TableLike, Tensor
from pymc_fssm.checks import require
from pymc_fssm.components.automatic_priors import automatic_priors, average_weights, usual_scales
from pymc_fssm.components.curve.combination import Combination, Curve
from pymc_fssm.components.curve.completed import Completed
from pymc_fssm.components.dynamics.autoregression import Autoregression
from pymc_fssm.components.dynamics.design import Design
from pymc_fssm.components.dynamics.mean import StateMean
from pymc_fssm.components.dynamics.vector import VectorAutoregression
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.graphless import Graphless
from pymc_fssm.components.level.growth import index_by_period
from pymc_fssm.components.level.level import Level, level_options
from pymc_fssm.components.level.walk import MIDDLE
from pymc_fssm.components.observations.corrected import CorrectedNoise
from pymc_fssm.components.observations.noise import IndependentNoise, Noise, Observation
from pymc_fssm.components.observations.sampled import SampledNoise
from pymc_fssm.components.observations.sizes import (
    equivalent_sizes,
    sample_sizes,
    with_unknown_sizes,
)
from pymc_fssm.components.observations.survey import SurveyNoise
from pymc_fssm.components.observations.table import TableNoise
from pymc_fssm.components.priors import PriorsLike, as_changes, as_priors
from pymc_fssm.components.recorder import Lookup, Recorder
from pymc_fssm.components.state_space import StateSpace
from pymc_fssm.components.weights import (
    WeightedBasis,
    add_basis,
    add_weights,
    lorenz_basis,
    warn_if_unreachable,
    weights_of,
)
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.curves.interpolation.typical import with_implied_shares
from pymc_fssm.curves.noise.denoising import denoised
from pymc_fssm.curves.noise.rounding import has_lasting_rounding
from pymc_fssm.curves.noise.samples import samples_of
from pymc_fssm.curves.prior.reference import reference
from pymc_fssm.data.calendar import make_calendar
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.unchecked import as_curves, as_lorenz_data
from pymc_fssm.models.fssm_account import account
from pymc_fssm.models.specification import SETTLED, Specification
from pymc_fssm.steps import JointLaplaceStep, PoissonPGAugmentedStep, TruncNormalARStep
from pymc_fssm.steps.block import Block

# Assumed, for `heavy_tails=True`: heavy enough that one jump does not inflate other innovations.
HEAVY_TAILS_DF = 2.0
STAND_INS = ("state_mean", "persistence", "innovation_scale", "noise")


class Parts(NamedTuple):
    """Each has `add` for the PyMC graph, and `read` for the same thing in a result's draws.

    The default kinds also have `enter`, with which `fit` does without the graph.
    """

    dynamics: Autoregression | VectorAutoregression
    noise: Noise
    curve: Curve
    level: Level | None  # if the table has a scale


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
    growth_index: "ByPeriod | str | None" = None
    chosen_basis: Basis | None = field(default=None, metadata=SETTLED)
    chosen_priors: PriorsLike = field(default=None, metadata=SETTLED)
    # Whether curves are completed between the points, or are the paper's plain combinations.
    completed: bool = field(default=False, metadata=SETTLED)
    # The fields of `Level` but the index, if the table has a scale. Results of 0.2 have none.
    level: Json | None = field(default=None, metadata=SETTLED)
    anchors_forecasts: bool = field(default=False, metadata=SETTLED)
    # Whether samples scatter around a completed curve, and not around the bare combination.
    follows_population: bool = field(default=False, metadata=SETTLED)
    # Whether the curves allow for rounding errors that last through the periods.
    corrects_rounding: bool = field(default=False, metadata=SETTLED)

    # The model.

    def parts(self, x: Array) -> Parts:
        """Choose the parts, for a table with the points `x`."""
        basis = self.basis_curves()
        walks = self.dynamics == "random_walk"
        independent = Autoregression(walks, self.tail_df, self.persistence, self.innovation_scale)
        noise: Noise
        sizes = np.asarray(self.sample_size, float) if self.follows_population else None
        if sizes is not None:
            noise = SampledNoise(basis, sizes=sizes, corrects_rounding=self.corrects_rounding)
        elif self.sample_size is not None:
            noise = SurveyNoise(np.asarray(self.sample_size))
        elif self.corrects_rounding:
            noise = CorrectedNoise(basis)
        elif self.completed and self.noise is None:
            noise = TableNoise(basis, self.anchors_forecasts)
        else:
            noise = IndependentNoise(self.noise, 1.0 if self.is_lorenz else float(np.ptp(basis(x))))
        index = None if self.growth_index is None else np.asarray(self.growth_index, float)
        curve: Curve = Combination(basis)
        if self.completed:
            curve = Completed(basis, noise, sizes, self.corrects_rounding)
        return Parts(
            dynamics=VectorAutoregression() if self.dynamics == "var" else independent,
            noise=noise,
            curve=curve,
            level=Level(index, sizes, **self.level) if self.level else None,
        )

    def mean(self, time: Sequence[Label]) -> StateMean:
        """Return the mean that the dynamics move around, in these periods."""
        design = Design.build(make_calendar(time), self.seasons, self.covariates, self.breaks)
        return StateMean(design, self.state_mean)

    def build(self, recorder: Recorder) -> TensorVariable:
        parts = self.parts(recorder.data.x)
        mean = self.mean(recorder.data.time)
        priors = as_priors(self.chosen_priors)
        hyper = priors.table(len(self.basis_curves()) - 1, len(mean.design.names))
        basis_values = add_basis(recorder, self.basis_curves())

        state = parts.dynamics.add(recorder, hyper, mean.add(recorder, hyper))
        combined = add_weights(recorder, state) @ basis_values.T
        observation = parts.noise.add(recorder, combined, priors.nu2)
        ginis, middle, means = parts.curve.add(recorder, combined, MIDDLE)
        if parts.level:
            points = parts.noise.points(combined, recorder.__getitem__)
            parts.level.add(recorder, points, middle, means)

        if ginis is not None:
            gini = recorder.derived("gini", ginis.actual, "time")
            mean.add_ginis(recorder, state, gini, ginis.under)
        self._block(recorder, parts, observation).attach(recorder.model)
        return observation.observed

    def without_graph(self, data: LorenzData) -> Graphless | None:
        dynamics, noise, curve, level = self.parts(data.x)
        if self.given or self.sampler != "auto" or self.mean(data.time).design.names:
            return None
        match dynamics, noise, curve:
            case Autoregression(), TableNoise(), Completed():
                return Graphless(data, as_priors(self.chosen_priors), dynamics, noise, curve, level)
        return None

    def needs_no_chain(self, data: LorenzData) -> bool:
        return self.basis_curves().automatic and len(data.time) == len(data.observed_periods) == 1

    def state_space(self, fitted: Fitted, horizon: Horizon) -> StateSpace:
        parts = self.parts(fitted.data.x)
        basis_values = self.basis_curves()(fitted.data.x)
        mean = self.mean(fitted.whole_time).read(fitted, horizon)
        observer = parts.noise.read(fitted, WeightedBasis(basis_values))
        return StateSpace(parts.dynamics.read(fitted, horizon, mean), observer)

    def curves(self, fitted: Fitted) -> DrawnCurves:
        parts = self.parts(fitted.data.x)
        curves = parts.curve.read(fitted)
        return parts.level.read(fitted, curves) if parts.level else curves

    def symbolic_lorenz(self, lookup: Lookup, x: Array, p: Array) -> Tensor:
        return self.parts(x).curve.symbolic(lookup, x, p)

    def forecast(self, fitted: Fitted, horizon: Horizon) -> Variables:
        x = fitted.data.x
        parts = self.parts(x)
        space = self.state_space(fitted, horizon)
        state = space.simulate(horizon.rng)
        bend = (weights_of(state) - weights_of(space.expected())).mean(axis=0)
        variables: Variables = {
            "state": (("time", "component"), state),
            "weights": (("time", "basis"), weights_of(state)),
            **parts.curve.future(fitted, horizon),
            **parts.noise.future(fitted, horizon, bend @ self.basis_curves()(x).T),
        }
        curves = parts.curve.read(fitted.forecast_of(variables))
        extra = MIDDLE if parts.level else np.zeros(0)
        values, ginis = curves.summaries(horizon.periods, np.append(x, extra), self.is_lorenz)
        variables["curve"] = ("time", "point"), values[..., : len(x)]
        if self.is_lorenz:
            variables["gini"] = ("time",), ginis
        if parts.level:
            last = parts.curve.read(fitted).at(len(fitted.time) - 1).value(MIDDLE)
            variables |= parts.level.future(fitted, horizon, last, values[..., len(x) :])
        if "adjusted_gini" in fitted.posterior:
            mean = self.mean(fitted.whole_time)
            columns = mean.columns(fitted, horizon)[-horizon.periods :]
            adjusted = weights_of(state - mean.season(columns, fitted.draws("effects")))
            without_seasons = variables | {"weights": (("time", "basis"), adjusted)}
            curves = parts.curve.read(fitted.forecast_of(without_seasons))
            variables["adjusted_gini"] = ("time",), curves.summaries(horizon.periods, x, True)[1]
        return variables

    # What the steps need.

    def _block(self, recorder: Recorder, parts: Parts, observation: Observation) -> Block:
        basis_values = self.basis_curves()(recorder.data.x)
        design = self.mean(recorder.data.time).design
        priors = replace(as_priors(self.chosen_priors), nu2=observation.prior)
        hyper = priors.table(basis_values.shape[1] - 1, len(design.names))
        names = recorder.free_names()
        return Block(
            names=names,
            steps=self._steps(list(names)),
            design=np.column_stack([np.ones(design.periods), design.matrix()]),
            hyper=parts.dynamics.step_priors(hyper),
            tail_df=self.tail_df,
            given=recorder.inputs,
            likelihood="sum",
            observed=observation.observed.name,
            basis_values=basis_values + np.reshape(observation.shift, (-1, 1)),
            covariance=observation.covariance,
        )

    def _steps(self, roles: list[str]) -> dict[str, str]:
        """Name the step that `pm.sample` should pick for each role; NUTS takes the rest."""
        if self.sampler == "nuts":
            return {}
        if self.sampler == "auto":
            return dict.fromkeys(roles, JointLaplaceStep.name)
        steps = (PoissonPGAugmentedStep, TruncNormalARStep)
        return {role: step.name for role in roles for step in steps if role in step.roles}

    # The options, and what a table settles of them.

    def __post_init__(self) -> None:
        require("sampler", self.sampler, ("auto", "gibbs", "nuts"))
        require("dynamics", self.dynamics, ("ar1", "random_walk", "var"))
        if not 0 <= self.tail_df < np.inf:
            raise ValueError(
                f"heavy_tails must be True or positive degrees of freedom, not {self.heavy_tails}."
            )
        if self.sample_size is not None and self.standard_errors is not None:
            raise DataError("Give sample_size or standard_errors, not both.")
        given = self.given
        is_survey = self.sample_size is not None or self.standard_errors is not None
        is_var = self.dynamics == "var"
        is_ar1 = self.dynamics == "ar1"
        clashes = {
            "persistence and dynamics other than 'ar1'": "persistence" in given and not is_ar1,
            "noise and survey noise": "noise" in given and is_survey,
            "survey noise and curves other than Lorenz curves": is_survey and not self.is_lorenz,
            "dynamics='var' and sampler='gibbs'": is_var and self.sampler == "gibbs",
            "dynamics='var' and heavy_tails": is_var and self.tail_df > 0,
            "dynamics='var' and innovation_scale": is_var and "innovation_scale" in given,
        }
        for pair, clash in clashes.items():
            if clash:
                raise ValueError(f"{pair} cannot be combined; drop one of them.")

    def read_table(self, data: "LorenzData | TableLike", x: ArrayLike | None) -> LorenzData:
        if self.is_lorenz or isinstance(data, LorenzData):
            return with_implied_shares(as_lorenz_data(data, x))
        return as_curves(data, x)

    def settle(self, data: LorenzData) -> Self:
        sample_size = self._sample_sizes(data)
        basis = self._choose_basis(data, sample_size)
        if self.basis != "auto":
            warn_if_unreachable(basis, data)
        is_papers = not basis.automatic or as_priors(self.priors).is_papers()
        # The paper has no model of amounts, so those are completed whatever the basis.
        completed = not is_papers or data.amounts is not None
        heavy_tails = self.heavy_tails
        may_have_tails = self.dynamics != "var" and self.innovation_scale is None
        if heavy_tails is None and completed and may_have_tails:
            heavy_tails = reference().constants["tail_df"]
        defaults = {}
        if completed and basis.automatic:
            weights = average_weights(data, basis, is_sampled=sample_size is not None)
            defaults = automatic_priors(data, usual_scales(data, basis(data.x), weights))
        design = self.mean(data.time).design
        has_level = self.is_lorenz and bool(data.observed_periods) and data.has_money.any()
        if self.growth_index is not None and not has_level:
            raise DataError("growth_index needs a table with a scale. Give the table its mean.")
        index = None if self.growth_index is None else index_by_period(self.growth_index, data)
        return replace(
            self,
            priors=as_changes(self.priors),
            chosen_basis=basis,
            chosen_priors=as_priors(self.priors, defaults),
            completed=completed,
            heavy_tails=heavy_tails or False,
            sample_size=sample_size,
            standard_errors=None,
            growth_index=index,
            level=level_options(data, design) if has_level else None,
            anchors_forecasts=True,
            follows_population=completed and sample_size is not None,
            corrects_rounding=completed and self.noise is None and has_lasting_rounding(data),
            **design.options(),
        )

    def _choose_basis(self, data: LorenzData, sample_size: Array | None) -> Basis:
        if isinstance(self.basis, Basis):
            return self.basis
        if sample_size is not None and self.basis == "auto":
            points = denoised(samples_of(data, sample_size))
            return Basis._wide(LorenzData(points, data.x, data.time, noisy=data.noisy))
        return lorenz_basis(self.basis, data)

    def _sample_sizes(self, data: LorenzData) -> Array | None:
        """Return the households (T,) that the options give, or else the table's errors imply."""
        if self.sample_size is not None:
            return sample_sizes(self.sample_size, data)
        errors = self.standard_errors
        if errors is None and self.noise is None:
            errors = data.standard_errors
        if errors is not None:
            return sample_sizes(equivalent_sizes(errors, data), data)
        if data.households is not None and self.noise is None:
            return with_unknown_sizes(data.households)
        return None

    def basis_curves(self) -> Basis:
        assert self.chosen_basis is not None, "settle chooses it"
        return self.chosen_basis

    @property
    def tail_df(self) -> float:
        """The innovations' degrees of freedom; 0 if they are normal."""
        return HEAVY_TAILS_DF if self.heavy_tails is True else float(self.heavy_tails or 0)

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
    def keeps_the_figures(self) -> bool:
        return self.completed and self.noise is None

    def households(self, periods: int) -> Array:
        return np.full(periods, np.inf if self.sample_size is None else self.sample_size, float)

    @property
    def is_quick_to_tune(self) -> bool:
        has_design = self.seasons or self.covariates or self.breaks
        is_default = self.completed and self.basis_curves().automatic and self.dynamics == "ar1"
        return is_default and not has_design and not self.follows_population

    @property
    def is_left_to_pymc(self) -> bool:
        return self.sampler == "nuts"

    def account(self, periods: int) -> list[str]:
        return account(self, periods)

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
