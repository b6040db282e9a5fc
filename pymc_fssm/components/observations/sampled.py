"""A table of samples: the population's curve keeps its departure, and a sample scatters around it.

    c_t = f_t + m + d_t + (I - G_t) u - b_t,
    y_t = f_t + m + d_t + r_t,                  r_t ~ N(0, nu^2 (E_t + V_t)).

This is `corrected`'s model with the sampling covariance V_t, which is of the order 1 / n_t, as the
two corrections are. A small sample's curve lies above the population's by its bias b_t. And the
lasting departure m is an average of noisy rows, so it has an error u. The states already carry the
part of that error which lies along the basis, and a period's own data make up the part G_t.

V_t is known, so `nu` is held near 1.
"""

from dataclasses import dataclass, field

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.components.automatic_priors import average_weights, state_directions, usual_steps
from pymc_fssm.components.ledger import Book
from pymc_fssm.components.observations.corrected import (
    CorrectedNoise,
    Correction,
    held_near,
    rounding_correction,
)
from pymc_fssm.components.observations.departure import conditional_departure
from pymc_fssm.components.observations.table import Moments
from pymc_fssm.components.priors import Hyper
from pymc_fssm.curves.bases.selection import best_fit
from pymc_fssm.curves.interpolation.errors import symmetric_root
from pymc_fssm.curves.noise.denoising import denoised
from pymc_fssm.curves.noise.samples import Samples, samples_of
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.kernels.departure import GAIN

# All are assumed.
_BIAS_ERROR = 0.5  # the bias's relative sd, since it rests on a tail that no sample shows
# The departure's least variance, over a point's average sampling variance. A share near zero has
# almost no sampling error, so a small flaw of the basis there would otherwise pin the states.
_LEAST_MISFIT = 1e-4


def _estimate_moments(samples: Samples, values: Array, weights: Array) -> Moments:
    """Fit the moments to samples, for basis `values` (K, L) with the average's `weights` (L,)."""
    data = samples.data
    mean = samples.average - values @ weights
    # What the basis cannot follow of the real changes would otherwise be taken for noise.
    rows = denoised(samples)[data.observed_periods] - mean
    misses = rows - best_fit(values, rows)
    misses -= misses.mean(axis=0)
    misfit = misses.T @ misses / len(misses)
    misfit += _LEAST_MISFIT * np.diagonal(samples.covariance, 0, 1, 2).mean() * np.eye(len(mean))
    scatter = samples.scatter(usual_steps(data, values, weights), known=misfit)
    return Moments(
        mean=mean,
        departure=scatter.smooth + misfit,
        errors=scatter.errors(samples.rounding, samples.covariance),
    )


def _average_error(data: LorenzData, moments: Moments, directions: Array) -> Array:
    """Return the covariance (K, K) of u, for states that move the points in `directions` (D, K)."""
    scatter = moments.departure + moments.errors[data.observed_periods]
    precision = np.linalg.inv(scatter).sum(axis=0)
    of_states = directions.T @ np.linalg.pinv(directions @ precision @ directions.T) @ directions
    return np.linalg.inv(precision) - of_states


@dataclass(frozen=True)
class SampledNoise(CorrectedNoise):
    """The noise of samples that have these `sizes` (T,)."""

    sizes: Array = field(kw_only=True)
    corrects_rounding: bool = field(kw_only=True)

    def estimate(self, recorder: Book) -> tuple[Moments, Hyper]:
        data = recorder.data
        values = self.basis(data.x)
        samples = samples_of(data, self.sizes)
        weights = average_weights(data, self.basis, is_sampled=True)
        moments = _estimate_moments(samples, values, weights)
        moments.store(recorder)

        directions = state_directions(values, weights)
        root = symmetric_root(_average_error(data, moments, directions))
        precision = np.linalg.inv(moments.departure)
        gains = conditional_departure(data.cumulative, moments.errors, precision)[:, GAIN]
        roots = np.dstack([root - gains @ root, _BIAS_ERROR * samples.bias])
        correction = Correction(samples.bias, roots)
        if self.corrects_rounding:
            correction = correction.plus(rounding_correction(data, moments, directions))
        correction.store(recorder)
        return moments, held_near(1.0, data)
