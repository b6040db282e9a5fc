"""States that each follow an AR(1) or a random walk, independently of one another.

    u_tj - m_tj = phi_j (u_{t-1,j} - m_{t-1,j}) + sigma_j sqrt(v_t) e_tj,    e_tj ~ N(0, 1),

from the stationary distribution (Hiraki et al. 2024). A random walk has phi = 1, and starts one
innovation from its mean. The variance scales v_t are 1, or else InverseGamma(df / 2, df / 2), which
makes the innovations Student's t. In a result they are called `shocks`.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.dynamics.distributions import autoregression
from pymc_fssm.components.fitted import Fitted, Horizon
from pymc_fssm.components.ledger import Ledger
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.components.stand_ins import INNOVATION_SCALE, PERSISTENCE
from pymc_fssm.components.state_space import Path
from pymc_fssm.kernels import autoregression as rows


@dataclass(frozen=True)
class Autoregression:
    """`state` (T, D), with `phi` and `sigma` (D,) unless the user gives their like.

    With a positive `tail_df` the innovations are Student's t, through `shocks` (T,).
    """

    walks: bool = False
    tail_df: float = 0.0
    persistence: Tensor = None
    scale: Tensor = None

    def add(
        self, recorder: Recorder, hyper: Array, mean: Tensor, **options: object
    ) -> TensorVariable:
        """Add the path around `mean`, with priors from `hyper`; `options` go to its variable."""
        shape = (len(recorder.data.time), hyper.shape[2])
        dims = recorder.dims("component")
        if self.persistence is not None:
            persistence = PERSISTENCE.add(recorder, self.persistence, shape[1:])
        elif self.walks:
            persistence = recorder.inputs["phi"] = np.ones(shape[1])
        else:
            prior = hyper[rows.PHI]
            persistence = pm.TruncatedNormal(recorder("phi"), *prior, lower=-1, upper=1, dims=dims)
        if self.scale is not None:
            scale = INNOVATION_SCALE.add(recorder, self.scale, shape)
        else:
            variance = pm.InverseGamma(recorder("sigma2"), *hyper[rows.SIGMA], dims=dims)
            scale = recorder.derived("sigma", pt.sqrt(variance), "component")
        if half := self.tail_df / 2:
            variance_scales = pm.InverseGamma(
                recorder("shocks"), half, half, dims=recorder.dims("time")
            )
            scale = scale * pt.sqrt(variance_scales)[:, None]
        dims = recorder.dims("time", "component")
        return autoregression(
            recorder("state"), shape, mean, persistence, scale, dims=dims, **options
        )

    def enter(self, ledger: Ledger) -> None:
        """Enter what `add` adds when the user gives no parameter."""
        if not self.walks:
            ledger.sampled("phi", "component")
        ledger.sampled("sigma2", "component")
        ledger.derived("sigma", "component")
        if self.tail_df:
            ledger.sampled("shocks", "time")
        ledger.sampled("state", "time", "component")

    def step_priors(self, hyper: Array) -> Array:
        """Return the kernels' table of priors, which needs no further rows."""
        return hyper

    def read(self, fitted: Fitted, horizon: Horizon, mean: Array) -> Path:
        """Return the drawn paths and their distribution, around `mean` (S, 1 or T + ahead, D)."""
        state = fitted.draws("state")
        persistence = 1.0 if self.walks else PERSISTENCE.read(fitted)[:, 0]
        scale = INNOVATION_SCALE.read(fitted, horizon.periods)
        path_with = partial(Path.independent, state, horizon.periods, mean, persistence)
        if not self.tail_df:
            return path_with(scale)
        future = self.tail_df / horizon.rng.chisquare(self.tail_df, (len(state), horizon.periods))
        if "shocks" in fitted.posterior:
            past = fitted.draws("shocks")
        else:
            past = self._redraw_variance_scales(path_with(scale), horizon.rng)
        variance_scales = np.hstack([past, future])
        path = path_with(scale * np.sqrt(variance_scales)[..., None])
        return replace(path, tail_df=self.tail_df, variance_scales=variance_scales)

    def _redraw_variance_scales(self, path: Path, rng: np.random.Generator) -> Array:
        """Draw the variance scales (S, T) that `var_names` left out, given the normal `path`."""
        _, periods, components = path.state.shape
        squares = []
        for t in range(periods):
            expected = path.predict(path.state[:, t - 1], t) if t else path.mean[:, 0]
            variances = np.diagonal(path.innovation(t), 0, 1, 2)
            squares.append(((path.state[:, t] - expected) ** 2 / variances).sum(axis=1))
        total = self.tail_df + np.transpose(squares)
        return total / rng.chisquare(self.tail_df + components, total.shape)
