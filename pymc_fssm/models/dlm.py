"""The multivariate local-level baselines: Hiraki et al.'s section 4.4 and S2.2."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array
from pymc_fssm.curves.bounds import trapezoid_weights
from pymc_fssm.data.lorenz_data import LorenzData, as_lorenz_data
from pymc_fssm.models import observations, paths
from pymc_fssm.models.linear_whitening import interpolated, linear_whitening
from pymc_fssm.models.output import Output, contents
from pymc_fssm.models.priors import check_positive, choose, require
from pymc_fssm.steps.block import Block
from pymc_fssm.steps.discount import DiscountStep

# The first level's variance in innovations' variances: an sd of 1 or more for usual data.
DIFFUSE = 1e6
_LAG = 8  # periods over which the level moves enough to show through the noise
_LEAST_SD, _USUAL_SD = 1e-5, 1e-3  # the latter is for tables too short to guess from
_DEFAULT = {"df": 5.0, "noise_sd": None, "level_sd": None, "level_discount": 0.9, "memory": 20}
_PAPER = {"noise_sd": 0.02, "level_sd": 0.01}


def dlm_lorenz(
    data: LorenzData | ArrayLike,
    x: ArrayLike | None = None,
    *,
    variance: str = "constant",
    priors: dict[str, Any] | str | None = None,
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
        "noise_sd" and "level_sd" are prior guesses worth "df" periods, by default from the size
        of the data's changes. The stochastic form discounts the level by "level_discount" and
        the variances by 1 - 1 / "memory".

    Returns
    -------
    TensorVariable (T, K)
        The observed variable `y`.
    """
    require("variance", variance, ("constant", "stochastic"))
    table, chosen = as_lorenz_data(contents(data), x), choose(priors, _DEFAULT, _PAPER)
    check_positive(chosen, *chosen)
    output = Output(name, table, data)
    output.add_dim("other_point", table.x)
    guessed = choose(chosen, _DEFAULT | _guesses(table, variance), {})
    state, observed = (_constant if variance == "constant" else _stochastic)(output, guessed)
    output.derived("curve", state, "time", "point")
    output.derived("gini", table.x[-1] - state @ trapezoid_weights(table.x), "time")
    output.describe("dlm", {"variance": variance, "priors": chosen})
    return observed


def _changes(data: LorenzData) -> tuple[Array, Array]:
    """Return rows (n, K) of the size of the noise, and of the level's innovations plus noise."""
    filled = interpolated(data)[data.observed_periods]
    return np.diff(filled, 2, axis=0) / np.sqrt(6), (filled[_LAG:] - filled[:-_LAG]) / np.sqrt(_LAG)


def _variance(rows: Array, quietest: bool) -> float:
    """Return the mean square of `rows` (n, K), or that in their quietest direction if it shows."""
    variances = np.linalg.eigvalsh(rows.T @ rows) / max(len(rows), 1)
    if quietest and len(rows) >= 2 * len(variances):
        return float(max(variances[0], variances.mean() / 100))
    return float(variances.mean())


def _guesses(data: LorenzData, variance: str) -> dict[str, float]:
    """Guess both sds; far too low a guess makes a false mode, with singular noise.

    For constant variances a guess acts as a floor in every direction, so it is taken from the
    quietest. The discounted form predicts its first periods with the guess alone.
    """
    noise, slow = (_variance(rows, variance == "constant") for rows in _changes(data))
    noise = max(noise, _LEAST_SD**2) if noise else _USUAL_SD**2
    level = max(slow - 2 * noise / _LAG, noise / 100) if slow else noise
    return {"noise_sd": np.sqrt(noise), "level_sd": np.sqrt(level)}


def _inverse_wishart_root(
    output: Output, name: str, df: float, sd: float, changes: Array
) -> TensorVariable:
    """Add a covariance ~ IW(df + K - 1, df sd^2 I); return its Cholesky factor (K, K).

    Bartlett's decomposition makes each axis a regression on those before it. The prior is the
    same for any axes, and along the principal axes of the `changes` (n, K) the data fix the
    slopes and residual variances nearly independently.
    """
    points, scale = len(output.data.x), df * sd**2
    shapes = (df + np.arange(points)) / 2
    residual = pt.sqrt(pm.InverseGamma(output(f"{name}_residual"), shapes, scale / 2, shape=points))
    whitener = pt.eye(points)
    if points > 1:
        rows, columns = np.tril_indices(points, -1)
        slopes = pm.Normal(output(f"{name}_slopes"), 0, residual[rows] / np.sqrt(scale))
        whitener = pt.set_subtensor(whitener[rows, columns], -slopes)
    axes = np.linalg.eigh(changes.T @ changes)[1][:, ::-1]
    root = axes @ pt.linalg.solve_triangular(whitener, pt.diag(residual), lower=True)
    covariance = output.derived(f"{name}_covariance", root @ root.T, "point", "other_point")
    return pt.linalg.cholesky(covariance)


def _constant(output: Output, priors: dict[str, Any]) -> tuple[TensorVariable, TensorVariable]:
    data, df = output.data, priors["df"]
    quick, slow = _changes(data)
    noise_root = _inverse_wishart_root(output, "noise", df, priors["noise_sd"], quick)
    root = _inverse_wishart_root(output, "innovation", df, priors["level_sd"], slow)
    state = paths.vector_autoregression(
        output("state"), data.cumulative.shape, data.x, np.eye(len(data.x)), root,
        np.sqrt(DIFFUSE) * root, 1.0, 1 / DIFFUSE, noise_root,
        dims=output.dims("time", "point"), default_transform=linear_whitening(data),
    )  # fmt: skip
    return state, output.observe(observations.correlated_normal, state, noise_root @ noise_root.T)


def _stochastic(output: Output, priors: dict[str, Any]) -> tuple[TensorVariable, TensorVariable]:
    data, memory = output.data, priors["memory"]
    points = len(data.x)
    if memory != int(memory) or memory <= points or not 0 < priors["level_discount"] < 1:
        raise ValueError(
            f'priors["memory"] must be a whole number above the {points} points, and '
            'priors["level_discount"] must lie between 0 and 1.'
        )
    guess = priors["noise_sd"] ** 2 * np.eye(points)
    starts = {"state": interpolated(data), "covariance": np.tile(guess, (len(data.time), 1, 1))}

    def only_exactly(*_: Any, **__: Any) -> None:
        raise NotImplementedError("The discounted DLM can be drawn from its posterior only.")

    block = Block(output.model, likelihood="discount")
    for role, label in (("state", "state"), ("covariance", "noise_covariance")):
        start = starts[role]
        block.variables[role] = pm.CustomDist(
            output(label),
            random=only_exactly,
            # Constant, since the matrix-beta process has no density; DiscountStep ignores it.
            logp=pt.zeros_like,
            support_point=lambda rv, size, start=start: pt.as_tensor(start),
            dims=output.dims("time", "point", "other_point")[: start.ndim],
            class_name="Discounted",
        )
    # The level starts at the first curve, diffusely, so that its error says nothing of the noise.
    block.given = {"start": starts["state"][0], "guess": guess, "memory": int(memory)}
    block.given["level_discount"] = float(priors["level_discount"])
    block.observed = output.observe(observations.correlated_normal, *block.variables.values())
    block.steps = dict.fromkeys(block.variables, DiscountStep.name)
    block.attach()
    return block.variables["state"], block.observed
