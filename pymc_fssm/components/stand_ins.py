"""Arrays or PyMC expressions that a user puts in place of a model's own parameters."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.fitted import Fitted
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.data.alignment import as_pandas, by_period
from pymc_fssm.data.missing import as_numbers


def conform(option: str, value: Tensor, shape: tuple[int, ...], positive: bool = False) -> Tensor:
    """Check the user's value against `shape`; it comes back 2-D only if it varies in time."""
    if isinstance(value, Variable):
        known = value.type.shape
        found = known if None not in known else tuple(value.shape.eval(mode="FAST_COMPILE"))
    else:
        value = as_numbers(value)
        found = value.shape
        if not np.isfinite(value).all() or (positive and (value <= 0).any()):
            raise ValueError(f"{option} must be finite{' and positive' if positive else ''}.")
    if found in ((), (1,), shape[-1:], (1, shape[-1])):
        return value.reshape(found[-1:] if found[-1:] != (1,) else ()) + np.zeros(shape[-1])
    if len(shape) == 2 and found in (shape, shape[:1], (shape[0], 1)):
        return (value if found == shape else value.reshape((-1,))[:, None]) + np.zeros(shape)
    raise ValueError(f"{option} has shape {found}; it must be a scalar or broadcast to {shape}.")


class StandIn(NamedTuple):
    """Which `option` replaces which `variable`, along which dimension."""

    option: str
    variable: str
    dim: str = "component"
    positive: bool = False

    def add(self, recorder: Recorder, value: Tensor, shape: tuple[int, ...]) -> Tensor:
        """Check the user's value, and record it so that steps and forecasts can find it."""
        labelled = as_pandas(value)
        if (
            labelled is not None
            and len(shape) == 2
            and (labelled.ndim == 2 or len(labelled) != shape[1])
        ):
            value = by_period(self.option, labelled, recorder.data.time)
        value = conform(self.option, value, shape, self.positive)
        dims = ("time", self.dim) if value.ndim == 2 else (self.dim,)
        stored = recorder.derived(f"given_{self.variable}", pt.as_tensor(value), *dims)
        recorder.inputs[self.variable] = stored.name if isinstance(value, Variable) else value
        return value

    def read(self, fitted: Fitted, ahead: int = 0) -> Array:
        """Return the stand-in's draws or, if there is none, the parameter's: (S, 1 or T, size)."""
        given = f"given_{self.variable}"
        values = fitted.draws(given if given in fitted.posterior else self.variable)
        if values.ndim < 3:
            return values.reshape(len(values), 1, -1)
        if ahead:
            raise ValueError(
                f"{self.option} varies over time and its future is unknown, so this model has no "
                "forecast. Append empty periods to the data, and to the expression, instead."
            )
        return values


STATE_MEAN = StandIn("state_mean", "mu")
PERSISTENCE = StandIn("persistence", "phi")
INNOVATION_SCALE = StandIn("innovation_scale", "sigma", positive=True)
NOISE = StandIn("noise", "nu", "point", positive=True)
