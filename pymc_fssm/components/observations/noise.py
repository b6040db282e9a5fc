"""What the FSSM asks of a kind of observation, and the paper's kind: independent errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.fitted import Fitted
from pymc_fssm.components.observations.normal import (
    NormalObserver,
    correlated_normal,
    independent_normal,
)
from pymc_fssm.components.priors import Hyper
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.stand_ins import NOISE
from pymc_fssm.components.state_space import Observer

CurveOfState = Callable[[Array], Array]  # from states (..., D) to values (..., K)


class Noise(Protocol):
    """Normal errors around the combination of basis curves, whose size is `nu`."""

    def add(
        self, recorder: Recorder, curve: Tensor, prior: Hyper
    ) -> tuple[TensorVariable, Array | None]:
        """Add `y` around `curve` (T, K), with this `prior` on `nu2`.

        Also return the covariance (T, K, K) at `nu` = 1, for the steps; None is the identity.
        """

    def read(self, fitted: Fitted, curve: CurveOfState) -> Observer:
        """Return the same distribution for a result's draws."""


def add_size(recorder: Recorder, prior: Hyper) -> TensorVariable:
    """Add `nu2`, and return its root `nu`."""
    return recorder.derived("nu", pt.sqrt(pm.InverseGamma(recorder("nu2"), *prior)))


def add_correlated(
    recorder: Recorder, curve: Tensor, prior: Hyper, name: str, covariance: Array
) -> TensorVariable:
    """Add `y` with `nu2` times `covariance`, (K, K) or (T, K, K), which is stored as `name`."""
    size = add_size(recorder, prior)
    recorder.add_dim("other_point", recorder.data.x)
    recorder.constant(name, covariance, *("time", "point", "other_point")[-covariance.ndim :])
    return recorder.observe(correlated_normal, curve, size**2 * covariance)


@dataclass(frozen=True)
class IndependentNoise:
    """Independent errors whose sd is `nu`, or the user's `sd` in its place."""

    sd: Tensor = None

    def add(self, recorder: Recorder, curve: Tensor, prior: Hyper) -> tuple[TensorVariable, None]:
        if self.sd is None:
            sd = add_size(recorder, prior)
        else:
            sd = NOISE.add(recorder, self.sd, recorder.data.cumulative.shape)
        return recorder.observe(independent_normal, curve, sd), None

    def read(self, fitted: Fitted, curve: CurveOfState) -> Observer:
        return NormalObserver(curve, np.eye(len(fitted.data.x))[None, None], NOISE.read(fitted))
