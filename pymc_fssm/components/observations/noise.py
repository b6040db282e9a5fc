"""What the FSSM asks of its noise, and the paper's kind: independent errors.

Every kind is normal around the combination f_t of the basis curves, at the table's K points:

    y_t ~ N(f_t + shift, nu^2 V_t).

The paper (Hiraki et al. 2024) has no shift, and V_t = I. A kind may take part of that scatter for a
real feature of the period's curve, whose points then differ from f_t.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.observations.normal import NormalObserver, independent_normal
from pymc_fssm.components.priors import Hyper
from pymc_fssm.components.recorder import Lookup, Recorder
from pymc_fssm.components.stand_ins import NOISE
from pymc_fssm.components.state_space import Observer
from pymc_fssm.components.weights import WeightedBasis


class Observation(NamedTuple):
    """What a kind of noise added to a model."""

    observed: TensorVariable
    prior: Hyper  # on `nu2`
    covariance: Array | None = None  # V (T or 1, K, K), for the steps; None is the identity
    shift: Array | float = 0.0  # (K,)


class Noise(ABC):
    """A kind of noise. The methods that are not abstract suit one that is only noise."""

    meets_the_data: ClassVar[bool] = False  # whether the curves pass through the published points

    @abstractmethod
    def add(self, recorder: Recorder, combined: Tensor, prior: Hyper | None) -> Observation:
        """Add `y` around `combined` (T, K), with this `prior` on `nu2` or else the default."""

    @abstractmethod
    def read(self, fitted: Fitted, combined: WeightedBasis) -> Observer:
        """Return the same distribution for a result's draws."""

    def future(self, fitted: Fitted, horizon: Horizon, bend: Array) -> Variables:
        """Draw what `points` needs of the periods after the data.

        `bend` (ahead, K) is how far the softmax bends their mean curve from that of the mean
        states.
        """
        return {}

    def points(self, combined: Tensor, lookup: Lookup) -> Tensor:
        """Return the curves (T, K) at the table's points, in a model's graph."""
        return combined

    def drawn_points(
        self, fitted: Fitted, combined: Array, rng: np.random.Generator
    ) -> tuple[Array, Array | float]:
        """Return the same (S, T, K) for a result's draws, and their leeway.

        The leeway is 0 unless `var_names` left out what fixes the points. It is then one sd of what
        is open, in the direction that moves the Gini.
        """
        return combined, 0.0


def add_size(recorder: Recorder, prior: Hyper) -> TensorVariable:
    """Add `nu2`, and return its root `nu`."""
    return recorder.derived("nu", pt.sqrt(pm.InverseGamma(recorder("nu2"), *prior)))


@dataclass(frozen=True)
class IndependentNoise(Noise):
    """Independent errors whose sd is `nu`, or the user's `sd` in its place.

    The default prior suits curves that range over `span`.
    """

    sd: Tensor = None
    span: float = 1.0

    def add(self, recorder: Recorder, combined: Tensor, prior: Hyper | None) -> Observation:
        # Assumed: so small a scale lets nu follow even unrounded shares down.
        prior = prior or (1.0, 1e-7 * self.span**2)
        if self.sd is None:
            sd = add_size(recorder, prior)
        else:
            sd = NOISE.add(recorder, self.sd, recorder.data.cumulative.shape)
        return Observation(recorder.observe(independent_normal, combined, sd), prior)

    def read(self, fitted: Fitted, combined: WeightedBasis) -> Observer:
        identity = np.eye(len(fitted.data.x))
        return NormalObserver(combined, identity[None, None], NOISE.read(fitted))
