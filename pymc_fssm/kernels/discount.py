"""The conjugate local-level model whose variances evolve by discounting.

Observation noise has covariance V[t] and the level's innovations a multiple of it. The
precision V^-1 follows a matrix-beta Wishart process that starts at its steady degrees of
freedom, so each backward step adds exactly one outer product. It pauses where a period has
no data.

With a level discount d, a memory n and the forecast error e_t, the filter is

    f_t = c_{t-1} / d,    c_t = f_t / (f_t + 1),    m_t = m_{t-1} + c_t e_t,
    S_t = (1 - 1 / n) S_{t-1} + e_t e_t' / (f_t + 1)

(Prado and West 2010, on multivariate discounting).
"""

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.jit import kernel

FIRST_VARIANCE = 1e4  # the first level's, in units of the noise's; assumed, to be diffuse


@kernel
def _filter(
    values: Array, start: Array, guess: Array, level_discount: float, memory: int
) -> tuple[Array, Array, Array]:
    """Return the filtered levels (T, K), their variance factors (T,) and the scales (T, K, K)."""
    periods, points = values.shape
    levels = np.empty((periods, points))
    factors = np.empty(periods)
    scales = np.empty((periods, points, points))
    level = start.copy()
    factor = FIRST_VARIANCE * level_discount
    scale = memory * guess
    for t in range(periods):
        factor /= level_discount
        if not np.isnan(values[t, 0]):
            error = values[t] - level
            scale = (1.0 - 1.0 / memory) * scale + np.outer(error, error) / (factor + 1.0)
            factor /= factor + 1.0
            level = level + factor * error
        for k in range(points):
            levels[t, k] = level[k]
            for i in range(points):
                scales[t, k, i] = scale[k, i]
        factors[t] = factor
    return levels, factors, scales


@kernel
def _discount_backward(terms: Array, keep: Array) -> None:
    """Replace `terms` (T, N) by x with x[t] = terms[t] + keep[t] * x[t + 1]."""
    for t in range(terms.shape[0] - 2, -1, -1):
        for n in range(terms.shape[1]):
            terms[t, n] += keep[t] * terms[t + 1, n]


def _impute(values: Array, state: Array, covariance: Array, rng: np.random.Generator) -> Array:
    """Draw the missing cells of partly observed periods, given the last draw."""
    seen = np.isfinite(values)
    rows = seen.any(axis=1) & ~seen.all(axis=1)
    seen = seen[rows]
    covariance = covariance[rows]
    noise = np.linalg.cholesky(covariance) @ rng.standard_normal((*seen.shape, 1))
    draw = state[rows] + noise[..., 0]
    among_seen = np.where(seen[:, :, None] & seen[:, None], covariance, np.eye(seen.shape[1]))
    gap = np.linalg.solve(among_seen, np.where(seen, values[rows] - draw, 0)[..., None])
    filled = values.copy()
    filled[rows] = draw + (covariance @ gap)[..., 0]
    return filled


def draw_discounted(
    values: Array,
    state: Array,
    covariance: Array,
    start: Array,
    guess: Array,
    level_discount: float,
    memory: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Draw levels (T, K) and covariances (T, K, K) given `values` (T, K).

    `state` and `covariance` are the previous draw, used only for partly missing periods. The
    variances are discounted by ``1 - 1 / memory`` from `guess` (K, K), the level by
    `level_discount` from `start` (K,).
    """
    values = _impute(values, state, covariance, rng)
    periods, points = values.shape
    levels, factors, scales = _filter(values, start, guess, level_discount, memory)
    roots = np.linalg.cholesky(np.linalg.inv(scales))
    evolves = np.isfinite(values[1:, 0])
    vectors = roots[:-1] @ rng.standard_normal((periods - 1, points, 1)) * evolves[:, None, None]
    last = roots[-1] @ rng.standard_normal((points, memory))
    precision = np.concatenate([vectors * vectors.transpose(0, 2, 1), [last @ last.T]])
    _discount_backward(precision.reshape(periods, -1), np.where(evolves, 1 - 1 / memory, 1.0))
    covariance = np.linalg.inv(precision)
    filtered_share = np.append(np.full(periods - 1, 1 - level_discount), 1)[:, None]
    noise = (np.linalg.cholesky(covariance) @ rng.standard_normal((periods, points, 1)))[..., 0]
    state = filtered_share * levels + np.sqrt(filtered_share * factors[:, None]) * noise
    _discount_backward(state, np.full(periods, level_discount))
    return state, covariance
