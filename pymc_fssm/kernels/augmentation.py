"""Latent counts that make the likelihood of one state component binomial (Hiraki et al. 2024).

The data enter through `gram` (T, L, L), here G: with weights w, a period's standardised sum of
squared residuals is w' G w / nu^2. Let p be one curve's weight, with the others' odds held. Then

    w' G w = a p^2 + 2 c p (1 - p) + o (1 - p)^2,

where a is that curve's entry, o is the others' and c is their cross term. Up to a constant, minus
this is a sum of two non-negative terms: |a - o| times p^2 or (1 - p)^2, and 2 (max(a, o) - c) times
p (1 - p). Each exponential of such a term is a sum over a Poisson count, and given both counts the
likelihood is binomial in p. A Pólya-gamma variable (Polson, Scott and Windle 2013) then makes it
normal in the log odds.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.autoregression import NU, Dynamics, draw_parameters, update_noise
from pymc_fssm.kernels.jit import kernel, routine
from pymc_fssm.kernels.polya_gamma import draw_large, draw_polya_gamma, draw_small
from pymc_fssm.kernels.scalar_path import draw_component

# Rows of the latent variables (4, T) of one component.
TRIALS, EXCESS, LOG_ODDS, POLYA_GAMMA = range(4)


@kernel
def softmax_weights(path: Array) -> Array:
    """Turn states (T, D) into weights (T, D + 1); the first curve is the reference."""
    periods, components = path.shape
    weights = np.empty((periods, components + 1))
    for t in range(periods):
        peak = 0.0
        for j in range(components):
            peak = max(peak, path[t, j])
        total = weights[t, 0] = math.exp(-peak)
        for j in range(components):
            weights[t, j + 1] = math.exp(path[t, j] - peak)
            total += weights[t, j + 1]
        for j in range(components + 1):
            weights[t, j] /= total
    return weights


@kernel
def quadratic_form(path: Array, matrices: Array) -> float:
    """Sum w' M w over the periods of `path` (T, D), for `matrices` M (T, L, L)."""
    weights = softmax_weights(path)
    total = 0.0
    for t in range(weights.shape[0]):
        for i in range(weights.shape[1]):
            for k in range(weights.shape[1]):
                total += weights[t, i] * matrices[t, i, k] * weights[t, k]
    return total


@kernel
def residual_sum_of_squares(path: Array, gram: Array) -> float:
    """Return the `quadratic_form` of the data's Gram matrices."""
    return max(quadratic_form(path, gram), 0.0)  # an exact fit can round below zero


@routine
def draw_poisson(rate: float, rng: np.random.Generator) -> float:
    """Draw a Poisson count; NaN if the rate is not finite.

    This is Hoermann's transformed rejection, with no logarithm unless its squeeze fails.
    """
    if rate < 10.0:
        count = 0.0
        product = rng.random()
        limit = math.exp(-rate)
        while product > limit:
            count = count + 1.0
            product = product * rng.random()
        return count
    b = 0.931 + 2.53 * math.sqrt(rate)
    a = 0.02483 * b - 0.059
    squeeze = 0.9277 - 3.6224 / (b - 2.0)
    while rate < math.inf:
        centred = rng.random() - 0.5
        height = rng.random()
        margin = 0.5 - abs(centred)
        count = np.floor((2.0 * a / margin + b) * centred + rate + 0.43)
        if margin >= 0.07 and height <= squeeze:
            return count
        if count >= 0.0 and (margin >= 0.013 or height <= margin):
            height *= (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
            if math.log(height) <= count * math.log(rate) - rate - math.lgamma(count + 1.0):
                return count
    return math.nan


@kernel
def draw_counts(path: Array, j: int, gram: Array, noise: float, rng: np.random.Generator) -> Array:
    """Draw both Poisson counts for component `j`, as the binomial that they imply.

    Returns the latent variables (4, T): trials, successes minus half the trials, the log odds
    of curve j + 1 against all the others, and room for the Pólya-gamma draws.
    """
    periods = path.shape[0]
    curves = path.shape[1] + 1
    latent = np.zeros((4, periods))
    odds = np.empty(curves)
    curve = j + 1
    unit = 0.5 / (noise * noise)
    for t in range(periods):
        # The other curves' odds are taken among themselves, since their weights may underflow.
        peak = 0.0
        for i in range(1, curves):
            peak = max(peak, path[t, i - 1]) if i != curve else peak
        for i in range(curves):
            odds[i] = 0.0 if i == curve else math.exp((path[t, i - 1] if i else 0.0) - peak)
        total = 0.0
        cross = 0.0
        others = 0.0
        for i in range(curves):
            total += odds[i]
            cross += gram[t, curve, i] * odds[i]
            for k in range(curves):
                others += odds[i] * gram[t, i, k] * odds[k]
        alone = gram[t, curve, curve]
        cross = cross / total
        others = others / (total * total)
        log_odds = path[t, j] - peak - math.log(total)
        ratio = math.exp(log_odds)
        weight = 1.0 / (1.0 + 1.0 / ratio)
        rest = 1.0 / (1.0 + ratio)
        share = weight if alone < others else rest
        first = draw_poisson(unit * abs(alone - others) * share * share, rng)
        # Cauchy-Schwarz makes the difference non-negative, up to rounding.
        spread = max(max(alone, others) - cross, 0.0)
        second = draw_poisson(2.0 * unit * spread * weight * rest, rng)
        latent[TRIALS, t] = 2.0 * (first + second)
        latent[EXCESS, t] = first if alone < others else -first
        latent[LOG_ODDS, t] = log_odds
    return latent


def draw_latent(path: Array, j: int, gram: Array, noise: float, rng: np.random.Generator) -> Array:
    """Draw all the latent variables (4, T) of component `j`."""
    latent = draw_counts(path, j, gram, noise, rng)
    latent[POLYA_GAMMA] = draw_polya_gamma(latent[TRIALS], latent[LOG_ODDS], rng)
    return latent


@kernel
def draw_given_latent(
    path: Array, j: int, stretch: tuple[int, int], latent: Array, dynamics: Dynamics,
    parameters: Array, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Redraw a `stretch` of component `j` of `path` (T, D), given its `latent` variables (4, T).

    That stretch must not have moved since they were drawn.
    """
    first, end = stretch
    information = np.zeros(path.shape[0])
    noise = np.empty(end - first)
    for t in range(first, end):
        others = path[t, j] - latent[LOG_ODDS, t]
        information[t] = latent[EXCESS, t] + latent[POLYA_GAMMA, t] * others
        noise[t - first] = rng.standard_normal()
    draw_component(path, j, stretch, latent[POLYA_GAMMA], information, dynamics, parameters, noise)


@kernel
def _run_from(
    first: int, sweeps: int, path: Array, gram: Array, observations: float, dynamics: Dynamics,
    parameters: Array, rng: np.random.Generator,
) -> tuple[int, Array]:  # fmt: skip
    """Run the sweeps' updates from number `first` on; stop at a component with small counts."""
    latent = np.empty((4, 0))
    whole = (0, path.shape[0])
    components = path.shape[1]
    for update in range(first, sweeps * (components + 1)):
        j = update % (components + 1)
        if j < components:
            if j == 0 and update > 0:
                draw_parameters(path, dynamics, parameters, rng)
            latent = draw_counts(path, j, gram, parameters[NU, 0], rng)
            if draw_large(latent[TRIALS], latent[LOG_ODDS], latent[POLYA_GAMMA], rng):
                return update, latent
            draw_given_latent(path, j, whole, latent, dynamics, parameters, rng)
        elif dynamics.free[NU]:
            residual = residual_sum_of_squares(path, gram)
            update_noise(residual, observations, dynamics, parameters, rng)
    return -1, latent


def augmented_sweeps(
    sweeps: int, path: Array, gram: Array, observations: float, dynamics: Dynamics,
    parameters: Array, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Update `path` (T, D) and the noise in place, and between sweeps the free parameters.

    Compiled code cannot call polyagamma, so it hands back a component that needs it.
    """
    update = -1
    while True:
        update, latent = _run_from(
            update + 1, sweeps, path, gram, observations, dynamics, parameters, rng
        )
        if update < 0:
            return
        draw_small(latent[TRIALS], latent[LOG_ODDS], latent[POLYA_GAMMA], rng)
        component = update % (path.shape[1] + 1)
        draw_given_latent(path, component, (0, len(path)), latent, dynamics, parameters, rng)
