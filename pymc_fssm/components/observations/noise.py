"""What the FSSM asks of a kind of observation, and the paper's kind: independent errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.fitted import Fitted
from pymc_fssm.components.observations.normal import (
    NormalObserver,
    independent_normal,
)
from pymc_fssm.components.priors import Hyper
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.stand_ins import NOISE
from pymc_fssm.components.state_space import Observer

CurveOfState = Callable[[Array], Array]  # from states (..., D) to values (..., K)


class Observation(NamedTuple):
    """What a kind of noise added to a model."""

    observed: TensorVariable
    points: Tensor  # (T, K), the period's own curve at the table's points
    covariance: Array | None = None  # (T, K, K) at `nu` = 1, for the steps; None is the identity
    shift: Array | float = 0.0  # (K,), the errors' mean


class Noise(Protocol):
    """Normal errors around the combination of basis curves, whose size is `nu`."""

    def add(self, recorder: Recorder, curve: Tensor, prior: Hyper) -> Observation:
        """Add `y` around `curve` (T, K), with this `prior` on `nu2`."""

    def read(self, fitted: Fitted, curve: CurveOfState) -> Observer:
        """Return the same distribution for a result's draws."""


def add_size(recorder: Recorder, prior: Hyper) -> TensorVariable:
    """Add `nu2`, and return its root `nu`."""
    return recorder.derived("nu", pt.sqrt(pm.InverseGamma(recorder("nu2"), *prior)))


@dataclass(frozen=True)
class IndependentNoise:
    """Independent errors whose sd is `nu`, or the user's `sd` in its place."""

    sd: Tensor = None

    def add(self, recorder: Recorder, curve: Tensor, prior: Hyper) -> Observation:
        if self.sd is None:
            sd = add_size(recorder, prior)
        else:
            sd = NOISE.add(recorder, self.sd, recorder.data.cumulative.shape)
        return Observation(recorder.observe(independent_normal, curve, sd), curve)

    def read(self, fitted: Fitted, curve: CurveOfState) -> Observer:
        return NormalObserver(curve, np.eye(len(fitted.data.x))[None, None], NOISE.read(fitted))
