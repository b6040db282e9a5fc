"""A published table: the basis combination, plus a real departure from it, plus rounding.

The departure belongs to the period's curve, so drawn curves meet the published shares up to their
rounding. `y` carries the density of the data with the departure summed out, and `basis_departure`
its density given the data. Their product is the joint density, and the pointwise log-likelihood is
then one that can score a model. Forward draws run the other way: the departure first, then `y`.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.dynamics.distributions import LOG_ROOT_TWO_PI, PathTransform
from pymc_fssm.components.fitted import Fitted
from pymc_fssm.components.observations.missing import split_missing
from pymc_fssm.components.observations.noise import CurveOfState, Observation, add_size
from pymc_fssm.components.observations.normal import NormalObserver, correlated_log_density
from pymc_fssm.components.ops import ConditionalLaw
from pymc_fssm.components.priors import Hyper
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.stand_ins import NOISE
from pymc_fssm.components.state_space import Observer
from pymc_fssm.curves.completion import filled
from pymc_fssm.curves.sampling_error import rounding_pattern
from pymc_fssm.curves.scatter import fit_scatter
from pymc_fssm.curves.selection import best_fit
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.kernels.departure import FACTOR, GAIN, ROOT

_LEAST_ERROR = 3e-7  # the sd of an unrounded share's error; none at all would leave no density


def _times(matrices: Tensor, vectors: Tensor) -> Tensor:
    return (matrices * vectors[:, None]).sum(axis=2)


def _conditional(curve: Tensor, values: Tensor, *covariances: Tensor) -> tuple[Tensor, Tensor]:
    """Return the departures' mean (T, K) given the data, and their law as the kernel gives it."""
    law = ConditionalLaw()(values, *covariances)
    return _times(law[:, GAIN], split_missing(values)[1] - curve), law


class Whitening(PathTransform):
    """Takes departures to the standard normals that they are, given all else and the data."""

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        size, *rest = self.parameters(inputs)
        mean, law = _conditional(*rest)
        return _times(law[:, FACTOR].mT, value - mean) / size

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        size, *rest = self.parameters(inputs)
        mean, law = _conditional(*rest)
        return mean + size * _times(law[:, ROOT].mT, value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        size, *rest = self.parameters(inputs)
        return pt.log(size * pt.diagonal(_conditional(*rest)[1][:, ROOT], 0, 1, 2)).sum()


@dataclass(frozen=True)
class TableNoise:
    """Departures of `mean` (K,) and covariance `departure` (K, K), and `errors` (T, K, K).

    `nu2` multiplies both covariances, which are scaled so that `nu` is a typical point's sd.
    """

    mean: Array
    departure: Array
    errors: Array
    size: float  # the estimate of `nu`

    @classmethod
    def estimate(cls, data: LorenzData, values: Array, steps: Array) -> "TableNoise":
        """Fit the covariances to a table, for basis `values` (K, L) and usual `steps` (D, K)."""
        rows = filled(data.cumulative[data.observed_periods], data.x, data.debt)
        if not len(rows):
            rows = values.mean(axis=1)[None]
        average = rows.mean(axis=0)
        errors = data.units[:, None, None] ** 2 * rounding_pattern(average)
        errors += _LEAST_ERROR**2 * np.eye(len(data.x))
        known = errors.mean(axis=0)
        scatter = fit_scatter(data, average, steps, known, data.noisy)
        departure, errors = scatter.smooth, errors + scatter.independent
        variance = np.diagonal(departure + errors, 0, 1, 2).mean()
        mean = average - best_fit(values, average[None])[0]
        return cls(mean, departure / variance, errors / variance, float(np.sqrt(variance)))

    @classmethod
    def stored(cls, fitted: Fitted) -> "TableNoise":
        """Read what `add` stored."""
        names = ("departure_mean", "departure_covariance", "error_covariance")
        mean, departure, errors = map(fitted.constant, names)
        return cls(mean, departure, errors, np.nan)

    def add(self, recorder: Recorder, curve: Tensor, prior: Hyper) -> Observation:
        size, curve = add_size(recorder, prior), curve + self.mean
        recorder.add_dim("other_point", recorder.data.x)
        recorder.constant("departure_mean", self.mean, "point")
        recorder.constant("departure_covariance", self.departure, "point", "other_point")
        recorder.constant("error_covariance", self.errors, "time", "point", "other_point")
        departure, total = self._add_departure(recorder, curve, size), self.departure + self.errors

        def draw(
            curve: Tensor, departure: Tensor, size: Tensor, root: Tensor, *_: Tensor
        ) -> Tensor:
            noise = pm.Normal.dist(pt.zeros_like(curve), 1)
            return curve + departure + size[..., None] * (root * noise[..., None, :]).sum(axis=-1)

        def log_density(value: Tensor, curve: Tensor, *rest: Tensor) -> Tensor:
            _, size, _, total = rest
            return correlated_log_density(value, curve, size[..., None, None] ** 2 * total)

        observed = recorder.observe(
            pm.CustomDist, curve, departure, size, np.linalg.cholesky(self.errors), total,
            dist=draw,
            logp=log_density, signature="(k),(k),(),(k,k),(k,k)->(k)", class_name="MvNormal",
        )  # fmt: skip
        return Observation(observed, curve + departure, total, self.mean)

    def _add_departure(self, recorder: Recorder, curve: Tensor, size: Tensor) -> TensorVariable:
        shape, root = self.errors.shape[:2], np.linalg.cholesky(self.departure)

        def log_density(value: Tensor, *parameters: Tensor) -> Tensor:
            inputs = None, *parameters, None
            white = Whitening().forward(value, *inputs)
            total = pt.sum(0.5 * white**2 + LOG_ROOT_TWO_PI)
            return -total - Whitening().log_jac_det(white, *inputs)

        return pm.CustomDist(
            recorder("basis_departure"),
            size,
            curve,
            recorder.values,
            self.errors,
            np.linalg.inv(self.departure),
            dist=lambda size, *_: size * (pm.Normal.dist(0, 1, shape=shape) @ root.T),
            logp=log_density,
            support_point=lambda rv, _, size, *rest: _conditional(*rest)[0],
            signature="(),(t,k),(t,k),(t,k,k),(k,k)->(t,k)",
            class_name="MvNormal",
            default_transform=Whitening(),
            dims=recorder.dims("time", "point"),
        )

    def read(self, fitted: Fitted, curve: CurveOfState) -> Observer:
        covariance = (self.departure + self.errors)[None]
        return NormalObserver(
            lambda state: curve(state) + self.mean, covariance, NOISE.read(fitted)
        )

    def future(self, fitted: Fitted, periods: int, rng: np.random.Generator) -> Array:
        """Draw the departures (S, periods, K) of the periods after the data."""
        size = NOISE.read(fitted)
        normals = rng.standard_normal((len(size), periods, len(self.mean)))
        return size * normals @ np.linalg.cholesky(self.departure).T
