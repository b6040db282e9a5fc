"""A Gaussian approximation of the path given its parameters, used as a change of variables.

With prior precision Q around a mean m, and weights w_t = softmax(0, u_t), the path's log density is

    -(u - m)' Q (u - m) / 2 - sum_t w_t' G_t w_t / (2 nu^2).

Linearising w_t, with Jacobian J_t, gives the block-tridiagonal precision

    C C' = Q + blockdiag(J_t' G_t J_t) / nu^2

(Rue and Held 2005, on Gaussian Markov random fields). Gauss-Newton passes find a centre. The path
is then ``centre + C'^-1 z``, and z is close to standard normal whatever the parameters are.

Every array but `gram`, which is G, may hold `Lanes`. No chain's result depends on another's.
Loops over triangles run their whole length and skip the rest, so that they unroll.
"""

import math
from typing import NamedTuple

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.exponential import exponentiate
from pymc_fssm.kernels.jit import Size, routine, scratch
from pymc_fssm.kernels.lanes import anywhere, where

# All are assumed, and the chain is exact whatever they are.
MOST_PASSES = 10
# Passes stop when the squared error left by linearising, in standard errors, is below this.
PASS_TOLERANCE = 1.0
# Softmax is far from linear over longer steps, and Gauss-Newton would overshoot.
LONGEST_NEWTON_STEP = 1.5


class Frame(NamedTuple):
    """One value of the parameters, with its prior on the path and its change of variables."""

    parameters: Array  # (R, D)
    mean: Array  # (T, D), the prior's
    # Blocks [t, t] and [t, t - 1] of the prior precision: (T, D, D) if the components are coupled,
    # or else their diagonals alone, as (T, D, 1).
    diagonal: Array
    lower: Array
    root: Array  # (T, D, D), the inverses of C's diagonal blocks
    centre: Array  # (T, D)
    path: Array  # (T, D)


@routine
def _columns(row: int, size: Size, coupled: Size) -> range:
    """Return where a row of a prior block can be non-zero."""
    return range(len(size)) if len(coupled) else range(row, row + 1)


@routine
def _entry(blocks: Array, t: int, row: int, column: int, coupled: Size) -> float:
    return blocks[t, row, column if len(coupled) else 0]


@routine
def score(
    path: Array, frame: Frame, gram: Array, precision: float, gradient: Array, weights: Array,
    size: Size, coupled: Size,
) -> tuple[float, float]:  # fmt: skip
    """Return the residual and the prior sums of squares of `path` (T, D).

    Also writes the log density's `gradient` (T, D) and the `weights` (T, D + 1). `precision`
    is one over the noise variance.
    """
    periods = path.shape[0]
    components = len(size)
    mean = frame.mean
    diagonal = frame.diagonal
    lower = frame.lower
    exponentiate(path.reshape(path.size), gradient.reshape(path.size))
    current = scratch(size, path)[0]  # one period's weights
    fitted = scratch(size, path)[0]  # gram @ current
    residual = prior = 0.0
    for t in range(periods):
        total = 1.0
        for i in range(components):
            total += gradient[t, i]
        current[0] = 1.0 / total
        for i in range(components):
            current[i + 1] = gradient[t, i] * current[0]
        squares = 0.0
        for i in range(components + 1):
            product = 0.0
            for k in range(components + 1):
                product += gram[t, i, k] * current[k]
            fitted[i] = product
            squares += product * current[i]
        residual += squares
        for i in range(components + 1):
            weights[t, i] = current[i]
        for i in range(components):
            pull = 0.0
            for k in _columns(i, size, coupled):
                pull += _entry(diagonal, t, i, k, coupled) * (path[t, k] - mean[t, k])
                if t > 0:
                    pull += _entry(lower, t, i, k, coupled) * (path[t - 1, k] - mean[t - 1, k])
                if t + 1 < periods:
                    following = path[t + 1, k] - mean[t + 1, k]
                    pull += _entry(lower, t + 1, k, i, coupled) * following
            prior += pull * (path[t, i] - mean[t, i])
            gradient[t, i] = -pull - precision * current[i + 1] * (fitted[i + 1] - squares)
    return residual, prior


@routine
def _fill_block(
    block: Array, frame: Frame, t: int, gram: Array, centring: Array, scaling: Array,
    covariance: Array, curvature: Array, size: Size, coupled: Size,
) -> None:  # fmt: skip
    """Write the lower triangle of period t's precision, given the periods before it.

    `centring` centres the Gram matrix on the fitted curve and `scaling` scales it by the weights.
    """
    for i in range(len(size)):
        for k in range(len(size)):
            if k > i:
                continue
            entry = scaling[i] * scaling[k] * (gram[t, i + 1, k + 1] - centring[i] - centring[k])
            if k == i:
                curvature[t, i] = entry
            if k == i or len(coupled):
                entry += _entry(frame.diagonal, t, i, k, coupled)
            if t > 0:
                for a in _columns(i, size, coupled):
                    for b in _columns(k, size, coupled):
                        link = _entry(frame.lower, t, i, a, coupled) * covariance[a, b]
                        entry -= link * _entry(frame.lower, t, k, b, coupled)
            block[i, k] = entry


@routine
def _eliminate(
    block: Array, unit: Array, covariance: Array, root: Array, j: int, size: Size
) -> float:
    """Eliminate column j of `block`, and return that diagonal entry of `root`.

    After the last column, `covariance` is the block's inverse and `root` that of its Cholesky
    factor. No step waits for a square root.
    """
    pivot = 1.0 / block[j, j]
    for i in range(len(size)):
        if i > j:
            factor = block[i, j] * pivot
            for k in range(len(size)):
                if k <= j:
                    unit[i, k] -= factor * unit[j, k]
                elif k <= i:
                    block[i, k] -= factor * block[k, j]
    scale = math.sqrt(pivot)
    for i in range(len(size)):
        if i <= j:
            root[j, i] = scale * unit[j, i]
            for k in range(len(size)):
                if k <= j:
                    covariance[i, k] += pivot * unit[j, i] * unit[j, k]
    return scale


@routine
def factorise(
    frame: Frame, gram: Array, precision: float, weights: Array, curvature: Array, size: Size,
    coupled: Size,
) -> float:  # fmt: skip
    """Write `frame.root` for the model linearised at `weights`; return log |C|, or NaN.

    `curvature` (T, D) receives the diagonal of the likelihood's part of the precision.
    """
    components = len(size)
    root = frame.root
    root_precision = math.sqrt(precision)
    block = scratch(size, root)
    unit = scratch(size, root)
    covariance = scratch(size, root)
    centring = scratch(size, root)[0]
    scaling = scratch(size, root)[0]
    log_determinant = 0.0
    product = 1.0 + 0.0 * precision
    for t in range(root.shape[0]):
        squares = 0.0
        for i in range(components + 1):
            total = 0.0
            for k in range(components + 1):
                total += gram[t, i, k] * weights[t, k]
            centring[i] = total
            squares += total * weights[t, i]
        for i in range(components):
            centring[i] = centring[i + 1] - 0.5 * squares
            scaling[i] = root_precision * weights[t, i + 1]
        _fill_block(block, frame, t, gram, centring, scaling, covariance, curvature, size, coupled)
        for i in range(components):
            for k in range(components):
                unit[i, k] = 1.0 if i == k else 0.0
                covariance[i, k] = 0.0
        for j in range(components):
            product *= _eliminate(block, unit, covariance, root[t], j, size)
        # One logarithm in many periods, short of underflow.
        if anywhere(product < 1e-100) or anywhere(product > 1e100):
            log_determinant -= math.log(product)
            product = 1.0
    return log_determinant - math.log(product)


@routine
def solve_forward(frame: Frame, vector: Array, size: Size, coupled: Size) -> None:
    """Replace `vector` (T, D) by C^-1 vector."""
    components = len(size)
    lower = frame.lower
    root = frame.root
    carried = scratch(size, root)[0]
    right = scratch(size, root)[0]
    for i in range(components):
        carried[i] = 0.0
    for t in range(vector.shape[0]):
        for i in range(components):
            right[i] = vector[t, i]
            for k in _columns(i, size, coupled):
                right[i] -= _entry(lower, t, i, k, coupled) * carried[k]
        for i in range(components):
            total = 0.0
            for k in range(components):
                if k <= i:
                    total += root[t, i, k] * right[k]
            vector[t, i] = total
            carried[i] = 0.0
            for k in range(components):
                if k <= i:
                    carried[k] += root[t, i, k] * total


@routine
def solve_backward(frame: Frame, vector: Array, out: Array, size: Size, coupled: Size) -> None:
    """Write ``centre + C'^-1 vector`` into `out`; both are (T, D)."""
    components = len(size)
    lower = frame.lower
    root = frame.root
    carried = scratch(size, root)[0]
    step = scratch(size, root)[0]
    for i in range(components):
        carried[i] = 0.0
    for t in range(vector.shape[0] - 1, -1, -1):
        for i in range(components):
            total = vector[t, i]
            for k in range(components):
                if k <= i:
                    total -= root[t, i, k] * carried[k]
            step[i] = 0.0
            for k in range(components):
                if k <= i:
                    step[k] += root[t, i, k] * total
        for i in range(components):
            out[t, i] = frame.centre[t, i] + step[i]
            carried[i] = 0.0
            for k in _columns(i, size, coupled):
                carried[i] += _entry(lower, t, k, i, coupled) * step[k]


@routine
def whiten(frame: Frame, out: Array, size: Size, coupled: Size) -> None:
    """Write z = C' (path - centre) into `out` (T, D)."""
    components = len(size)
    root = frame.root
    path = frame.path
    centre = frame.centre
    for t in range(out.shape[0]):
        for i in range(components - 1, -1, -1):
            total = path[t, i] - centre[t, i]
            for k in range(i + 1, components):
                total -= root[t, k, i] * out[t, k]
            out[t, i] = total / root[t, i, i]
        if t + 1 < out.shape[0]:
            for i in range(components):
                total = 0.0
                for k in _columns(i, size, coupled):
                    following = path[t + 1, k] - centre[t + 1, k]
                    total += _entry(frame.lower, t + 1, k, i, coupled) * following
                for k in range(i, components):
                    out[t, k] += root[t, k, i] * total


@routine
def approximate(
    frame: Frame, gram: Array, precision: float, gradient: Array, curvature: Array, weights: Array,
    size: Size, coupled: Size,
) -> float:  # fmt: skip
    """Improve `frame.centre` by Gauss-Newton; return log |C|, or NaN.

    `gradient`, `curvature` (T, D) and `weights` (T, D + 1) are work space.
    """
    centre = frame.centre
    log_determinant = math.nan
    for passes in range(1, MOST_PASSES + 1):
        score(centre, frame, gram, precision, gradient, weights, size, coupled)
        log_determinant = factorise(frame, gram, precision, weights, curvature, size, coupled)
        solve_forward(frame, gradient, size, coupled)
        solve_backward(frame, gradient, gradient, size, coupled)
        error = 0.0 * precision
        for t in range(centre.shape[0]):
            for i in range(len(size)):
                step = gradient[t, i] - centre[t, i]
                step = where(step > LONGEST_NEWTON_STEP, LONGEST_NEWTON_STEP, step)
                step = where(step < -LONGEST_NEWTON_STEP, -LONGEST_NEWTON_STEP, step)
                gradient[t, i] = step
                error += 0.25 * curvature[t, i] * (step * step) * (step * step)
        is_last = passes == MOST_PASSES or not anywhere(error > PASS_TOLERANCE)
        # A chain that is done stays put and repeats its last pass, until the others are done.
        for t in range(centre.shape[0]):
            for i in range(len(size)):
                step = gradient[t, i]
                centre[t, i] += step if is_last else where(error > PASS_TOLERANCE, step, 0.0)
        if is_last:
            break
    return log_determinant
