"""One result for the union of several areas.

A union is built from a histogram of incomes, which is 36 times the size of its curve. So it is
built for one period and a few draws at a time. Meanwhile the areas' curves wait in a temporary
file, and no result is loaded more than twice.
"""

import gc
import math
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.random import default_rng

from pymc_fssm._compat import Result, from_groups
from pymc_fssm.arrays import Array, ByPeriod, Integers, Label
from pymc_fssm.components.saved_format import DESCRIPTION, FORMAT_VERSION, describe
from pymc_fssm.curves.drawn import Curves, DrawnCurves, PeriodCurves
from pymc_fssm.curves.kinds import Splines
from pymc_fssm.data.alignment import by_period
from pymc_fssm.data.calendar import label_array, names_periods, period_numbers, show
from pymc_fssm.data.errors import MOST_RESULT_BYTES, DataError, listed
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.indices.union import GRID, Union
from pymc_fssm.models.combined import Combined
from pymc_fssm.results.money import Money
from pymc_fssm.results.view import View
from pymc_fssm.workflow.between import skipped_periods
from pymc_fssm.workflow.spool import Place, Spool, temporary_spool

MOST_UNION_DRAWS = 1000  # each holds a curve at 150 points for every period
_DRAWS_AT_ONCE = 125  # their histograms take 6 MB
_LOOSENESS = 0.1  # assumed: by this part of their ranks, draws may be out of line
_POINTS = np.arange(1, 10) / 10
# The union's variables, with their dimensions after time.
_VARIABLES: dict[str, dict[str, int]] = {
    "mean_income": {},
    "theil_between": {},
    "mld_between": {},
    "gini": {},
    "curve": {"point": len(_POINTS)},
    "grid_curve": {"grid": len(GRID)},
}


class _Period(NamedTuple):
    """One area in one period: its population, and where its draws wait."""

    size: float
    kind: Curves
    mean_income: Place  # (S, 1)
    coefficients: Place  # (S, C)


class _Area(NamedTuple):
    """What is kept of an area's result."""

    periods: dict[str, _Period]  # by label, those that have all that a union needs
    problem: str
    is_interpolated: bool  # whether some of those lie between the periods of its fit
    has_sampling_error: bool
    surveyed: set[str]  # the labels of the periods in which it has data


def check_union_size(periods: int, draws: int) -> None:
    """Refuse a union of so many periods, from fits of so many draws, if it is too large."""
    values = sum(math.prod(dims.values()) for dims in _VARIABLES.values())
    most = MOST_RESULT_BYTES // (8 * values * min(draws, MOST_UNION_DRAWS))
    if periods > most:
        raise DataError(
            f"The union would have {periods:,} periods, and the limit of "
            f"{MOST_RESULT_BYTES / 2**30:.0f} GiB allows {most:,}. Combine fewer periods at a time."
        )


def _views(results: Mapping[Hashable, Result]) -> Iterator[tuple[Hashable, View]]:
    """Yield each area's view. Results on disk are loaded one at a time, and let go."""
    for key in results:
        yield key, View(results[key])
        if not isinstance(results, dict):
            gc.collect()  # a DataTree has cycles, so it would outlast its last use


class _Wanted(NamedTuple):
    """The periods of any area, oldest first, and how many draws the union will have."""

    labels: dict[str, Label]  # by their text
    times: dict[str, int]  # numbers that are spaced as they are
    draws: int


def _by_text(calendars: Sequence[Sequence[Label]]) -> dict[str, Label]:
    return {show(label): label for calendar in calendars for label in calendar}


def spanned(calendars: Sequence[Sequence[Label]]) -> tuple[dict[str, int], int]:
    """Number the periods of all `calendars` in time, and count those within every one's span."""
    labels = _by_text(calendars)
    if not names_periods(list(labels.values())):  # then nothing lies between two of them
        common = set.intersection(*(set(map(show, calendar)) for calendar in calendars))
        return dict.fromkeys(labels, 0), len(common)
    times = dict(zip(labels, period_numbers(list(labels.values())), strict=True))
    start = max(times[show(calendar[0])] for calendar in calendars)
    end = min(times[show(calendar[-1])] for calendar in calendars)
    return times, sum(start <= time <= end for time in times.values())


def _survey(results: Mapping[Hashable, Result]) -> _Wanted:
    calendars = []
    count = MOST_UNION_DRAWS
    for _, view in _views(results):
        view.require_lorenz()
        calendars.append(list(view.time.to_numpy()))
        count = min(count, math.prod(view.fitted.sample_shape))
    times, common = spanned(calendars)
    check_union_size(common, count)
    labels = _by_text(calendars)
    return _Wanted(
        {text: labels[text] for text in sorted(times, key=times.__getitem__)}, times, count
    )


def _sizes(key: Hashable, view: View, population: ByPeriod) -> Array:
    labels = list(view.time.to_numpy())
    observed = None if view.fitted.is_forecast else view.data.observed_periods
    sizes = by_period(f"The population of {key}", population, labels, observed)
    if sizes.ndim != 1 or (sizes <= 0).any() or np.isinf(sizes).any():
        raise DataError(f"The population of {key} must be positive: a number, or one a period.")
    known = np.flatnonzero(np.isfinite(sizes))
    if not view.has_level or not known.size:
        return sizes
    # A population is often given for the surveys alone, and it changes smoothly between them.
    between_surveys = np.interp(range(len(sizes)), known, np.log(sizes[known]), np.nan, np.nan)
    is_gap = np.isnan(sizes) & ~np.isin(range(len(sizes)), observed or [])
    return np.where(is_gap, np.exp(between_surveys), sizes)


def _lined_up(
    curves: DrawnCurves, total: int, count: int, shared_errors: bool, rng: np.random.Generator
) -> Integers:
    """Choose `count` of an area's `total` draws, in an order that lines up its shared errors."""
    rows = rng.permutation(total)[:count]
    if not shared_errors or curves.persistent_error is None:
        return rows
    # Lined up exactly, fits that had one seed would share all their other errors too.
    ranks = curves.persistent_error()[rows].argsort().argsort()
    return rows[(ranks + _LOOSENESS * count * rng.random(count)).argsort()]


def _stored(size: float, period: PeriodCurves, spool: Spool) -> _Period | None:
    """Put one period's draws away, if it has all that a union needs."""
    assert period.mean_income is not None
    if not np.isfinite(period.mean_income + size).all():
        return None
    means = spool.put(period.mean_income[:, None])
    return _Period(size, period.kind, means, spool.put(period.coefficients))


def _spool_area(
    key: Hashable, view: View, population: ByPeriod, wanted: _Wanted, shared_errors: bool,
    rng: np.random.Generator, spool: Spool,
) -> _Area:  # fmt: skip
    """Store some of an area's draws, in its own periods and in the others' that lie between."""
    curves = view.curves()
    money = Money(view, curves)
    if not money.has_scale:
        raise DataError(
            f"{key} has no mean income, so its incomes cannot be set beside the other areas'. "
            "Give its table the mean."
        )
    sizes = _sizes(key, view, population)
    total = math.prod(view.fitted.sample_shape)
    rows = _lined_up(curves, total, wanted.draws, shared_errors, rng)

    @lru_cache(2)
    def drawn(t: int) -> PeriodCurves:
        means = np.broadcast_to(money.mean(t), total)
        return curves.at(t)._replace(mean_income=means).of_draws(rows)

    own = [show(label) for label in view.time.to_numpy()]
    periods = {text: _stored(sizes[t], drawn(t), spool) for t, text in enumerate(own)}
    for text, size, period in skipped_periods(view, wanted.times, sizes, drawn, rng):
        periods[text] = _stored(size, period, spool)
    kept = {text: period for text, period in periods.items() if period}
    return _Area(
        periods=kept,
        problem=view.posterior.attrs.get("convergence_problem", ""),
        is_interpolated=not set(kept) <= set(own),
        has_sampling_error=view.has_sampling_error,
        surveyed={own[t] for t in view.surveyed_periods},
    )


def _mix(areas: list[_Area], period: str, draws: range, spool: Spool) -> dict[str, Array]:
    """Return some `draws` of each of the union's variables in one period."""
    parts = [area.periods[period] for area in areas]
    people = sum(part.size for part in parts)
    income = np.zeros(len(draws))
    for part in parts:
        income += spool.get(part.mean_income, draws)[:, 0] * part.size
    union = Union(income / people)
    for part in parts:
        mean_income = spool.get(part.mean_income, draws)[:, 0]
        union.add(part.kind, spool.get(part.coefficients, draws), mean_income, part.size / people)
    curves = union.curve()
    splines = Splines(GRID)
    return {
        "mean_income": union.mean_income,
        "theil_between": union.theil_between,
        "mld_between": union.mld_between,
        "gini": splines.gini(curves),
        "curve": splines.value(curves, _POINTS),
        "grid_curve": curves,
    }


def _union_draws(
    areas: list[_Area], periods: list[str], count: int, spool: Spool
) -> dict[str, Array]:
    """Return the union's variables (S, T, ...)."""
    variables = {
        name: np.empty((count, len(periods), *dims.values())) for name, dims in _VARIABLES.items()
    }
    # The draws were lined up by size; any order that is not that one will do.
    destinations = np.random.default_rng(0).permutation(count).argsort()
    for t, period in enumerate(periods):
        for first in range(0, count, _DRAWS_AT_ONCE):
            draws = range(first, min(first + _DRAWS_AT_ONCE, count))
            for name, values in _mix(areas, period, draws, spool).items():
                variables[name][destinations[draws], t] = values
    return variables


def combine(
    results: Mapping[Hashable, Result],
    population: Mapping[Hashable, ByPeriod],
    *,
    shared_errors: bool = True,
) -> Result:
    """Join fits of several areas into the distribution of their union, draw by draw.

    Parameters
    ----------
    results : dict of results
        By area: fits or forecasts. Each table needs a scale: a mean, or amounts of money, in one
        currency.
    population : dict
        By area, its size: a number, an array (T,) or a Series. In a gap between surveys, a size
        that is not given is interpolated in logs.
    shared_errors : bool
        Whether the areas share their lasting error about the shape inside the groups, as the states
        of one survey do. Countries do not. All other errors are taken as independent.

    Returns
    -------
    DataTree or InferenceData
        `measures`, `curve`, `save` and the plots take it. It has the periods in which every area
        has a scale and a size, with a warning if that leaves some out, and at most 1,000 draws.
        Its `posterior` holds `gini`, `mean_income`, `theil_between` and `mld_between` (time).

    Examples
    --------
    >>> import pymc_fssm as fs
    >>> results = {}
    >>> for area, mean in {"north": 30_000, "south": 10_000}.items():
    ...     data = fs.LorenzData.from_shares([[7, 12, 17, 23, 41]], mean=mean)
    ...     results[area] = fs.fit(data, random_seed=1, progressbar=False)
    >>> union = fs.combine(results, {"north": 1, "south": 3})
    >>> round(fs.measures(union, "mean")["mean"].item())
    15000
    """
    if not isinstance(results, Mapping) or not results:
        raise TypeError('Give the results as a dict by area: {"north": result, "south": other}.')
    sizes = dict(population.items())
    if odd := set(results) ^ set(sizes):
        raise DataError(
            f"results and population must name the same areas; only one has {listed(odd)}."
        )
    wanted = _survey(results)
    labels = wanted.labels
    with temporary_spool() as spool:
        areas = [
            _spool_area(key, view, sizes[key], wanted, shared_errors, default_rng(seed), spool)
            for seed, (key, view) in enumerate(_views(results))
        ]
        common = [text for text in labels if all(text in area.periods for area in areas)]
        if not common:
            raise DataError("The areas have no period in which each has a mean income and a size.")
        notes = [f"The union of {len(areas)} areas: {listed(results, 10)}."]
        if coarse := [
            key for key, area in zip(results, areas, strict=True) if area.is_interpolated
        ]:
            notes.append(
                f"The fits of {listed(coarse)} skip periods that other areas have, which were "
                "interpolated. For the model's own estimates, give those tables empty rows there, "
                "as `frame.reindex(years)` does in Python."
            )
            warnings.warn(notes[-1], stacklevel=2)
        if left_out := [text for text in labels if text not in common]:
            notes.append(
                f"Some area has no mean income or no size in {listed(left_out)}; those are left "
                "out. To keep them, give every table empty rows for the whole span, as "
                "`frame.reindex(years)` does in Python."
            )
            warnings.warn(notes[-1], stacklevel=2)
        variables = _union_draws(areas, common, wanted.draws, spool)

    time = tuple(labels[text] for text in common)
    people = np.array([sum(area.periods[text].size for area in areas) for text in common])
    is_surveyed = np.array([any(text in area.surveyed for area in areas) for text in common])
    constants = {"population": people, "surveyed": is_surveyed.astype(float)}
    union = Combined(tuple(map(str, results)), bool(shared_errors))
    result = _as_result(variables, constants, time, tuple(notes), union)
    result.posterior.attrs["has_sampling_error"] = int(all(a.has_sampling_error for a in areas))
    if unconverged := [key for key, area in zip(results, areas, strict=True) if area.problem]:
        result.posterior.attrs["convergence_problem"] = (
            f"The fits of {listed(unconverged)} have not converged."
        )
    return result


def _as_result(
    variables: dict[str, Array],
    by_time: dict[str, Array],
    time: tuple[Label, ...],
    notes: tuple[str, ...],
    union: Combined,
) -> Result:
    posterior = {
        name: (("chain", "draw", "time", *_VARIABLES[name]), values[None])
        for name, values in variables.items()
    }
    data = LorenzData(np.full((len(time), len(_POINTS)), np.nan), _POINTS, time, notes)
    places = {"time": label_array(time), "point": _POINTS}
    coords = places | {"chain": [0], "draw": np.arange(len(variables["gini"])), "grid": GRID}
    description = {"description": [describe(union.to_json(), data)]}
    constants = {name: ("time", values) for name, values in by_time.items()}
    constants[DESCRIPTION] = ("description", np.array([FORMAT_VERSION]))
    return from_groups(
        {
            "posterior": xr.Dataset(posterior, coords),
            "observed_data": xr.Dataset({"y": (("time", "point"), data.cumulative)}, places),
            "constant_data": xr.Dataset(constants, description | {"time": places["time"]}),
        }
    )
