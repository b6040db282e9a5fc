"""The multivariate local-level baselines: Hiraki et al.'s section 4.4 and S2.2.

    u_t = u_{t-1} + N(0, Q),    y_t = u_t + N(0, R).

Q and R are inverse-Wishart and constant, or change through time by discounting.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Json, TableLike
from pymc_fssm.checks import require
from pymc_fssm.components.dynamics import distributions as paths
from pymc_fssm.components.fitted import Fitted, Horizon
from pymc_fssm.components.observations.normal import NormalObserver, correlated_normal
from pymc_fssm.components.priors import PriorChoice, check_positive, choose
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.state_space import Path, StateSpace, diagonal
from pymc_fssm.components.whitening.gaussian import interpolated, linear_whitening
from pymc_fssm.curves.bounds import trapezoid_weights
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.dlm_guesses import guess_covariances, guess_noise_sd
from pymc_fssm.models.specification import Specification
from pymc_fssm.steps.block import Block
from pymc_fssm.steps.discount import DiscountStep

# Assumed: the first level's variance in innovations' variances, an sd of 1 or more for usual data.
DIFFUSE = 1e6
# The degrees of freedom and both discounts are the paper's.
_DEFAULT = {"df": 5.0, "noise_sd": None, "level_sd": None, "level_discount": 0.9, "memory": 20}
_PAPER = {"noise_sd": 0.02, "level_sd": 0.01}


def dlm_lorenz(
    data: "LorenzData | TableLike",
    x: ArrayLike | None = None,
    *,
    variance: Literal["constant", "stochastic"] = "constant",
    priors: PriorChoice = None,
    name: str | None = None,
) -> TensorVariable:
    """Add cumulative shares that follow a random walk, with no shape imposed.

    The posterior has `curve` and `state` (time, point), the polygon's `gini` (time), and
    `noise_covariance`; with constant variances also `innovation_covariance`.

    Parameters
    ----------
    data, x, name
        As in `fssm_lorenz`; the data are (T, K).
    variance : {"constant", "stochastic"}
        Inverse-Wishart covariances, by NUTS; or discounted ones, drawn exactly. The discounted
        form has no density, so nothing else in the model may depend on it.
    priors : dict or "paper", optional
        "noise_sd" and "level_sd" are prior guesses worth "df" periods. By default the guesses are
        matrices, from the data's changes. The stochastic form discounts the level by
        "level_discount" and the variances by 1 - 1 / "memory".

    Returns
    -------
    TensorVariable (T, K)
        The observed variable `y`.
    """
    return Dlm(variance=variance, priors=priors).add(data, x, name)


@dataclass(frozen=True, eq=False)
class Dlm(Specification):
    """The options of `dlm_lorenz`."""

    name: ClassVar[str] = "dlm"
    long_name: ClassVar[str] = "the dynamic linear model of Hiraki et al. (2024)"
    variance: str = "constant"
    priors: PriorChoice = None

    def __post_init__(self) -> None:
        require("variance", self.variance, ("constant", "stochastic"))
        check_positive(self.hyper, *self.hyper)

    @property
    def hyper(self) -> Json:
        """The priors, with the defaults filled in; None where the data supply a guess."""
        return choose(self.priors, _DEFAULT, _PAPER)

    def settle(self, data: LorenzData) -> Self:
        return replace(self, priors=self.hyper)

    def build(self, recorder: Recorder) -> TensorVariable:
        x = recorder.data.x
        add = _constant if self.variance == "constant" else _stochastic
        recorder.add_dim("other_point", x)
        state, observed = add(recorder, self.hyper)
        recorder.derived("curve", state, "time", "point")
        recorder.derived("gini", x[-1] - state @ trapezoid_weights(x), "time")
        return observed

    def state_space(self, fitted: Fitted, horizon: Horizon) -> StateSpace:
        state = fitted.draws("state")
        noise = fitted.draws("noise_covariance")
        if self.variance == "constant":
            covariance = fitted.draws("innovation_covariance")
            start = DIFFUSE * covariance
            noise = noise[:, None]
        else:
            ratios = _discounted_ratios(fitted, self.hyper["level_discount"], horizon.periods)
            extended = np.pad(noise, ((0, 0), (0, horizon.periods), (0, 0), (0, 0)), "edge")
            covariance = extended * ratios[:, None, None]
            start = covariance[:, 0]
        identity = diagonal(np.ones_like(state[:, 0]))
        path = Path.coupled(state, horizon.periods, fitted.data.x, identity, covariance, start)
        return StateSpace(path, NormalObserver(lambda state: state, noise, np.ones((1, 1, 1))))


def _discounted_ratios(fitted: Fitted, discount: float, ahead: int) -> Array:
    """Return the innovations' variances (T + ahead,), relative to the noise's.

    Discounting makes each a share of the last level's filtered variance. Periods that a user has
    cut from the front of the result count as observed.
    """
    first = fitted.rows[0]
    observed = {*range(first), *fitted.rows[fitted.data.observed_periods]}
    factors = [DIFFUSE]
    for t in range(len(fitted.whole_time)):
        factor = factors[-1] / discount
        factors.append(factor / (factor + 1) if t in observed else factor)
    return np.pad(factors, (0, ahead), "edge")[first:-1] * (1 / discount - 1)


def _inverse_wishart_root(recorder: Recorder, name: str, df: float, guess: Array) -> TensorVariable:
    """Add a covariance ~ IW(df + K - 1, df G G'); return its Cholesky factor (K, K).

    G is the root `guess` (K, K). Bartlett's decomposition makes each of its columns a regression on
    those before it. The prior is the same for any root, and along the principal axes of the data's
    changes the slopes and residual variances are nearly independent.
    """
    points = len(guess)
    shapes = (df + np.arange(points)) / 2
    variances = pm.InverseGamma(recorder(f"{name}_residual"), shapes, df / 2, shape=points)
    residual = pt.sqrt(variances)
    whitener = pt.eye(points)
    if points > 1:
        rows, columns = np.tril_indices(points, -1)
        slopes = pm.Normal(recorder(f"{name}_slopes"), 0, residual[rows] / np.sqrt(df))
        whitener = pt.set_subtensor(whitener[rows, columns], -slopes)
    # Not pt.diag: PyTensor 2 takes no two of those for equal, and would compile each table.
    relative = pt.linalg.solve_triangular(whitener, residual * np.eye(points), lower=True)
    root = guess @ relative
    covariance = recorder.derived(f"{name}_covariance", root @ root.T, "point", "other_point")
    return pt.linalg.cholesky(covariance)


def _constant(recorder: Recorder, priors: Json) -> tuple[TensorVariable, TensorVariable]:
    data = recorder.data
    df = priors["df"]
    guesses = guess_covariances(data, priors["noise_sd"], priors["level_sd"])
    noise_root = _inverse_wishart_root(recorder, "noise", df, guesses.noise)
    root = _inverse_wishart_root(recorder, "innovation", df, guesses.level)
    state = paths.vector_autoregression(
        recorder("state"), data.cumulative.shape, data.x, np.eye(len(data.x)), root,
        np.sqrt(DIFFUSE) * root, 1.0, 1 / DIFFUSE, noise_root,
        dims=recorder.dims("time", "point"), default_transform=linear_whitening(data),
    )  # fmt: skip
    return state, recorder.observe(correlated_normal, state, noise_root @ noise_root.T)


def _stochastic(recorder: Recorder, priors: Json) -> tuple[TensorVariable, TensorVariable]:
    data = recorder.data
    memory = priors["memory"]
    points = len(data.x)
    if memory != int(memory) or memory <= points or not 0 < priors["level_discount"] < 1:
        raise ValueError(
            f'priors["memory"] must be a whole number above the {points} points, and '
            'priors["level_discount"] must lie between 0 and 1.'
        )
    guess = (priors["noise_sd"] or guess_noise_sd(data)) ** 2 * np.eye(points)
    starts = {"state": interpolated(data), "covariance": np.tile(guess, (len(data.time), 1, 1))}

    def only_exactly(*_: object, **__: object) -> None:
        raise NotImplementedError("The discounted DLM can be drawn from its posterior only.")

    variables = {}
    for role, label in (("state", "state"), ("covariance", "noise_covariance")):
        start = starts[role]
        variables[role] = pm.CustomDist(
            recorder(label),
            random=only_exactly,
            # Constant, since the matrix-beta process has no density; DiscountStep ignores it.
            logp=pt.zeros_like,
            support_point=lambda rv, size, start=start: pt.as_tensor(start),
            dims=recorder.dims("time", "point", "other_point")[: start.ndim],
            class_name="Discounted",
        )
    # The level starts at the first curve, diffusely, so that its error says nothing of the noise.
    settings = {"start": starts["state"][0], "guess": guess, "memory": np.array(int(memory))}
    observed = recorder.observe(correlated_normal, *variables.values())
    Block(
        names={role: variable.name for role, variable in variables.items()},
        steps=dict.fromkeys(variables, DiscountStep.name),
        given=settings | {"level_discount": np.array(float(priors["level_discount"]))},
        likelihood="discount",
        observed=observed.name,
    ).attach(recorder.model)
    return variables["state"], observed
