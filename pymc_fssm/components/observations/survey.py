"""Shares that were computed from a household survey, and scatter around the population's.

    y_t ~ N(f_t, nu^2 (V(y~_t) / n_t + R_t)),

for n_t households, the covariance V of `curves.noise.sampling_error`, the table y~ smoothed over
time, and the covariance R_t of rounding. This is for the bare combinations of a named basis, and
for results of formats 1 and 2; `sampled` has the model of completed curves.
"""

from dataclasses import dataclass

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.fitted import Fitted
from pymc_fssm.components.observations.noise import Noise, Observation, add_size
from pymc_fssm.components.observations.normal import NormalObserver, correlated_normal
from pymc_fssm.components.priors import Hyper
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.stand_ins import NOISE
from pymc_fssm.components.state_space import Observer
from pymc_fssm.components.weights import WeightedBasis
from pymc_fssm.curves.bounds import rounding_pattern
from pymc_fssm.curves.noise.samples import smoothed_curves
from pymc_fssm.curves.noise.sampling_error import ordinate_covariance
from pymc_fssm.data.lorenz_data import LorenzData


def survey_covariance(data: LorenzData, sizes: Array) -> Array:
    """Return the covariance (T, K, K) of shares from samples of `sizes` (T,), once rounded."""
    curves = smoothed_curves(data)
    rounding = data.units[:, None, None] ** 2 * rounding_pattern(curves.mean(axis=0))
    return ordinate_covariance(curves, data.x, sizes, data.debt > 0) + rounding


@dataclass(frozen=True)
class SurveyNoise(Noise):
    """The sampling error of shares from so many households, `sizes` (T,), times `nu`."""

    sizes: Array

    def add(self, recorder: Recorder, combined: Tensor, prior: Hyper | None) -> Observation:
        # Assumed: nu is a design effect's root, near 1 and within about a third of it.
        prior = prior or (10, 10)
        size = add_size(recorder, prior)
        covariance = survey_covariance(recorder.data, self.sizes)
        recorder.add_dim("other_point", recorder.data.x)
        recorder.constant("survey_covariance", covariance, "time", "point", "other_point")
        observed = recorder.observe(correlated_normal, combined, size**2 * covariance)
        return Observation(observed, prior, covariance)

    def read(self, fitted: Fitted, combined: WeightedBasis) -> Observer:
        covariance = fitted.constant("survey_covariance")
        return NormalObserver(combined, covariance[None], NOISE.read(fitted))
