"""Refuse a command that is past a limit, before it fits anything or removes any file."""

import math
from argparse import Namespace
from collections.abc import Hashable
from contextlib import suppress

from pymc_fssm._compat import Result, from_groups, groups
from pymc_fssm.arrays import Json
from pymc_fssm.cli.money import ADD_MONEY
from pymc_fssm.cli.tables import Series
from pymc_fssm.data.errors import MOST_RESULT_BYTES, DataError, series_label
from pymc_fssm.results.forecasting import WORKING_COPIES
from pymc_fssm.results.view import View
from pymc_fssm.workflow import limits
from pymc_fssm.workflow.combining import check_union_size, spanned
from pymc_fssm.workflow.sampling import FIRST_DRAWS

# Periods times draws. The report computes every measure for each, which takes minutes here.
MOST_FORECAST_CURVES = 12_000_000
_ALWAYS_IN_TIME = 1000  # up to so many periods, only memory limits a forecast
_LARGEST_MODEL = 20  # no model's draws are so many times `least_bytes`


def _least_draws(arguments: Namespace) -> int:
    """Return the draws over all chains; "auto" makes at least so many."""
    return FIRST_DRAWS if arguments.draws == "auto" else arguments.draws * arguments.chains


def check_draws(arguments: Namespace, series: Series) -> None:
    """Refuse draws that no series could hold. One that is alone too large fails by itself."""
    smallest = min(series.values(), key=lambda data: limits.least_bytes(data, len(data.time), 1))
    limits.check_draws(smallest, _least_draws(arguments))


def _most_periods(draws: int, period_bytes: float) -> int:
    """Return the longest forecast of so many draws, which take `period_bytes` in each period."""
    in_time = max(_ALWAYS_IN_TIME, MOST_FORECAST_CURVES // draws)
    return min(in_time, int(MOST_RESULT_BYTES / (WORKING_COPIES * period_bytes)))


def check_forecast(arguments: Namespace, series: Series, chosen: dict[Hashable, Json]) -> None:
    """Refuse a forecast that is too long for its draws; `chosen` has each series' options."""
    draws = _least_draws(arguments)
    key = max(series, key=lambda key: len(series[key].x))
    period_bytes: float = limits.least_bytes(series[key], 1, draws)
    # Only the model knows its size, and building it is worth the time only near the limit.
    if arguments.forecast > _most_periods(draws, _LARGEST_MODEL * period_bytes):
        with suppress(ValueError):  # a table that cannot be fitted says so in its own fit
            period_bytes = draws * limits.bytes_a_curve(series[key], **chosen[key])
    if arguments.forecast > (most := _most_periods(draws, period_bytes)):
        raise DataError(
            f"--forecast {arguments.forecast} is past the limit, which is {most:,} periods for "
            f"{draws:,} draws of this table. Shorten it, or use fewer --draws."
        )


def thinned_for_forecast(result: Result, periods: int) -> tuple[Result, int]:
    """Keep every n-th draw, and return n too, if the fit outgrew what `check_forecast` knew."""
    view = View(result)
    draws = math.prod(view.fitted.sample_shape)
    period_bytes = view.posterior.nbytes / len(view.time)
    stride = 1
    while periods > _most_periods(math.ceil(draws / stride), period_bytes / stride):
        stride += 1
    if stride == 1:
        return result, 1
    datasets = groups(result)
    posterior = datasets["posterior"].isel(draw=slice(stride - 1, None, stride))
    return from_groups(datasets | {"posterior": posterior}), stride


def check_union(arguments: Namespace, series: Series) -> None:
    """Refuse areas that `--combine` could not join."""
    for key, data in series.items():
        if data.mean_income is None and data.amounts is None:
            raise ValueError(
                f"--combine needs each area's mean income, and {series_label(key)} has none. "
                f"{ADD_MONEY}"
            )
        sizes = data.columns[arguments.combine].dropna()
        if not (sizes > 0).all():
            raise ValueError(
                f"{series_label(key)}: the sizes in {arguments.combine} must be positive."
            )
    if not (common := spanned([data.time for data in series.values()])[1]):
        raise ValueError("The areas have no period in common. Drop --combine, or some areas.")
    check_union_size(common, _least_draws(arguments))
