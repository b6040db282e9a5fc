"""Limits that a job would meet only late, checked before its work starts."""

import math

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_fssm.data.errors import MOST_RESULT_BYTES, DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.registry import find_model
from pymc_fssm.warning_filters import collected_warnings


def check_leave_future_out(data: LorenzData, count: int) -> None:
    """Refuse to hold out so many last periods that no data are left to fit."""
    periods = len(data.time)
    has_earlier_data = np.any(np.array(data.observed_periods) < periods - count)
    if count and not (count > 0 and has_earlier_data):
        raise ValueError(
            f"leave_future_out={count} must leave some of the {periods} periods to fit. Lower it."
        )


def least_bytes(data: LorenzData, periods: int, draws: int) -> int:
    """Return the size of draws that hold only what every model has: curve, Gini and a state."""
    return 8 * draws * periods * (len(data.x) + 2)


def _bytes_of(model: pm.Model, variables: list[TensorVariable]) -> int:
    """Return the size of one draw of some of a model's variables."""
    cells = 0
    for variable in variables:
        dims = model.named_vars_to_dims.get(variable.name, ())
        cells += math.prod(len(model.coords[dim]) for dim in dims)
    return 8 * cells


def bytes_a_curve(data: LorenzData, model: str, **options: object) -> float:
    """Build a model to learn what one draw of one period takes in its posterior."""
    with collected_warnings(), pm.Model(model=None) as built:  # the fit will repeat the warnings
        find_model(model)(**options).add(data)
    return _bytes_of(built, [*built.free_RVs, *built.deterministics]) / len(data.time)


def check_size(size: int) -> None:
    """Refuse draws of so many bytes, if they are over the limit."""
    if size > MOST_RESULT_BYTES:
        raise DataError(
            f"The draws would take {size / 2**30:.0f} GiB or more, and the limit is "
            f"{MOST_RESULT_BYTES / 2**30:.0f}. Use fewer draws, chains, periods or points."
        )


def check_draws(data: LorenzData, draws: int) -> None:
    """Refuse so many `draws`, over all chains, that no model's would be within the limit."""
    check_size(least_bytes(data, len(data.time), draws))


def bytes_a_draw(model: pm.Model) -> int:
    """Return the size of one draw of a model's posterior, with a replicate of its data."""
    return _bytes_of(model, [*model.free_RVs, *model.deterministics, *model.observed_RVs])


def most_draws_in_memory(draw_bytes: int, chains: int, wanted: int) -> int:
    """Return how many draws a chain a result may hold; raise if that is fewer than `wanted`."""
    size = chains * draw_bytes
    check_size(size * wanted)
    return MOST_RESULT_BYTES // size
