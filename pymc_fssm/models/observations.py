"""Distributions of `y` (T, K). A density is that of one period's cells that are not NaN."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_fssm.models.ops import SolveLower, factorise_blocks, log_diagonal
from pymc_fssm.models.paths import LOG_ROOT_TWO_PI


def _split(value: Any) -> tuple[Any, Any]:
    """Return which cells are observed, and values that are safe to differentiate through."""
    seen = ~pt.isnan(value)
    return seen, pt.switch(seen, value, 0)


def independent_normal(name: str, mean: Any, sd: Any, **kwargs: Any) -> TensorVariable:
    """Observe `mean` (T, K) with independent errors; `sd` broadcasts to it."""

    def log_density(value: Any, mean: Any, sd: Any) -> Any:
        seen, value = _split(value)
        cells = -0.5 * ((value - mean) / sd) ** 2 - pt.log(sd) - LOG_ROOT_TWO_PI
        return check_parameters(pt.switch(seen, cells, 0).sum(axis=-1), sd > 0, msg="noise > 0")

    return pm.CustomDist(
        name,
        mean,
        sd + pt.zeros_like(mean),
        dist=lambda mean, sd, size: pm.Normal.dist(mean, sd),
        logp=log_density,
        signature="(k),(k)->(k)",
        class_name="Normal",
        **kwargs,
    )


def correlated_normal(name: str, mean: Any, covariance: Any, **kwargs: Any) -> TensorVariable:
    """Observe `mean` (T, K) with errors whose `covariance` is (K, K) or (T, K, K)."""

    def draw(mean: Any, covariance: Any, size: Any) -> Any:
        noise = pm.Normal.dist(pt.zeros_like(mean), 1)
        return mean + (pt.linalg.cholesky(covariance) * noise[..., None, :]).sum(axis=-1)

    def log_density(value: Any, mean: Any, covariance: Any) -> Any:
        seen, value = _split(value)
        both = seen[..., :, None] & seen[..., None, :]
        points = value.shape[-1]
        # As one block diagonal matrix, which is far quicker than a LAPACK call a period.
        blocks = pt.switch(both, covariance, pt.eye(points)).reshape((-1, points, points))
        root = factorise_blocks(blocks)
        gaps = seen * (value - mean)
        standard = SolveLower()(gaps.reshape((1, -1, points)), root)[0]
        cells = (0.5 * standard**2 + log_diagonal(root, points)).reshape(gaps.shape)
        return -pt.sum(cells + seen * LOG_ROOT_TWO_PI, axis=-1)

    return pm.CustomDist(
        name,
        mean,
        covariance,
        dist=draw,
        logp=log_density,
        signature="(k),(k,k)->(k)",
        class_name="MvNormal",
        **kwargs,
    )


def normal_mixture(name: str, weights: Any, means: Any, sd: Any, **kwargs: Any) -> TensorVariable:
    """Draw each cell around one of `means` (K, L), by `weights` (T, L), with that curve's `sd`."""

    def draw(weights: Any, means: Any, sd: Any, size: Any) -> Any:
        zeros = pt.zeros_like(weights[..., None, :] * means)
        race = pm.Gumbel.dist(zeros + pt.log(weights)[..., None, :], 1)
        chosen = pt.eq(race, race.max(axis=-1, keepdims=True))
        return (chosen * pm.Normal.dist(zeros + means, sd[..., None, :])).sum(axis=-1)

    def log_density(value: Any, weights: Any, means: Any, sd: Any) -> Any:
        seen, value = _split(value)
        terms = -0.5 * ((value[..., None] - means) / sd[..., None, :]) ** 2 - LOG_ROOT_TWO_PI
        terms += pt.log(weights / sd)[..., None, :]
        peak = disconnected_grad(terms.max(axis=-1))
        cells = peak + pt.log(pt.exp(terms - peak[..., None]).sum(axis=-1))
        return pt.switch(seen, cells, 0).sum(axis=-1)

    return pm.CustomDist(
        name,
        weights,
        means,
        sd,
        dist=draw,
        logp=log_density,
        signature="(l),(k,l),(l)->(k)",
        class_name="NormalMixture",
        **kwargs,
    )


def _increments(cumulative: Any, previous: Any) -> Any:
    """Return the shares (T, K + 1) between each point, or the end, and its `previous` one."""
    ends = pt.ones_like(cumulative[..., :1])
    padded = pt.concatenate([0 * ends, cumulative, ends], axis=-1)
    return padded[..., 1:] - (previous * padded[..., None, :-1]).sum(axis=-1)


def cumulative_dirichlet(name: str, curve: Any, precision: Any, **kwargs: Any) -> TensorVariable:
    """Observe cumulative sums of Dirichlet shares around `curve` (T, K), with `precision` (T,).

    A missing point merges the groups on both sides of it, which is again a Dirichlet.
    """

    def draw(curve: Any, precision: Any, size: Any) -> Any:
        shares = _increments(curve, pt.eye(curve.shape[-1] + 1))
        amounts = pt.cumsum(pm.Gamma.dist(precision[..., None] * shares, 1), axis=-1)
        return amounts[..., :-1] / amounts[..., -1:]

    def log_density(value: Any, curve: Any, precision: Any) -> Any:
        seen, value = _split(value)
        edge = pt.ones_like(seen[..., :1])
        opens, closes = pt.concatenate([edge, seen], -1), pt.concatenate([seen, edge], -1)
        count = pt.cumsum(opens.astype("int64"), axis=-1)
        previous = opens[..., None, :] & pt.eq(count[..., :, None], count[..., None, :])
        shares = pt.switch(closes, _increments(value, previous), 1)
        alpha = pt.switch(closes, precision[..., None] * _increments(curve, previous), 1)
        total = pt.gammaln(precision) + pt.sum((alpha - 1) * pt.log(shares) - pt.gammaln(alpha), -1)
        return pt.switch(pt.all(alpha > 0, axis=-1), total * seen.any(axis=-1), float("-inf"))

    return pm.CustomDist(
        name,
        curve,
        precision,
        dist=draw,
        logp=log_density,
        signature="(k),()->(k)",
        class_name="Dirichlet",
        **kwargs,
    )
