"""Every published figure beside the fitted one.

The fitted figures come from the drawn curves by the routines that `measures` uses, and not from
anything that conditioned the model on its table. So the check is of what a user is given.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_fssm._compat import Result
from pymc_fssm.arrays import Array
from pymc_fssm.curves.bounds import rounding_pattern
from pymc_fssm.data.calendar import label_array, show
from pymc_fssm.data.digits import money_unit
from pymc_fssm.data.errors import listed
from pymc_fssm.indices.distribution import Distribution
from pymc_fssm.results.money import Money
from pymc_fssm.results.view import View

# All are assumed.
_DRAWS = 200  # enough to place an interval, and few enough to check every fit
_SDS = 4.0  # of a figure's error; a table of thousands of figures then seldom fails by chance
_SHARE_SLACK = 1e-4  # of the total: a hundredth of a point, which nobody would see
_AMOUNT_SLACK = 1e-3  # of an amount, or of the people on the nearer side of a limit
_ZERO_SLACK = 1e-5  # of the mean, for an amount that is zero or nearly so
_BULK_SPREAD = 1.5  # the most that incomes below the richest group vary, relative to their mean
_LEAST_BELOW_TOP = 0.1  # their share
_LIMITS_AT_ONCE = 20


class _Row(NamedTuple):
    """A row of `check_fit`, with the period's position for its label."""

    time: int
    figure: str
    published: float
    mean: float
    lower: float
    upper: float
    ok: bool


class _Figure(NamedTuple):
    """A published figure, its draws (S,), and how far it may lie outside their interval."""

    name: str
    published: float
    draws: Array
    allowance: float


def check_fit(result: Result, *, name: str | None = None) -> pd.DataFrame:
    """Set every figure of the table beside the fitted one.

    Parameters
    ----------
    result : DataTree or InferenceData
        From `pm.sample`, `fit` or `load`, of any of the package's models.
    name : str, optional
        Which model, if the result holds several.

    Returns
    -------
    DataFrame
        A row for each figure of each period, with `time`, `figure` and its `published` value, and
        the fitted `mean`, `lower` and `upper` (95%). `ok` says whether the interval holds the
        published value, up to its rounding, and its sampling error where that is modelled. A figure
        is a cumulative share (``bottom_20``), the fraction of people below a limit
        (``below 15000``), a threshold (``p90``), the mean income between two percentiles
        (``mean_90_100``), or the ``mean``.

    Examples
    --------
    >>> import pymc_fssm as fs
    >>> result = fs.fit(fs.example_data()[0], random_seed=1, progressbar=False)
    >>> bool(fs.check_fit(result)["ok"].all())
    True
    """
    return compare_figures(View(result, name))


def compare_figures(view: View) -> pd.DataFrame:
    """Do as `check_fit` does, for a view."""
    return _as_table(view, list(_rows(view)))


def _rows(view: View) -> Iterator[_Row]:
    view.require_lorenz()
    if view.fitted.is_forecast:
        raise ValueError("A forecast has no published figures; pass the fit that it came from.")
    for t, figures in _figures(view.thinned(_DRAWS)):
        draws = np.array([figure.draws for figure in figures])
        summaries = draws.mean(axis=1), *np.quantile(draws, [0.025, 0.975], axis=1)
        for figure, mean, lower, upper in zip(figures, *summaries, strict=True):
            is_ok = lower - figure.allowance <= figure.published <= upper + figure.allowance
            yield _Row(t, figure.name, figure.published, mean, lower, upper, is_ok)


def _as_table(view: View, rows: list[_Row]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=_Row._fields).astype({"ok": bool})
    return table.assign(time=label_array(view.data.time)[[row.time for row in rows]])


def find_misfit(view: View) -> str:
    """Say which figures a model misses that it is meant to keep; empty if there are none."""
    rows = list(_rows(view)) if view.specification.keeps_the_figures else []
    return "" if all(row.ok for row in rows) else describe_misfit(_as_table(view, rows))


def describe_misfit(table: pd.DataFrame) -> str:
    """Say which figures of such a `table` the fit misses; empty if it misses none."""
    missed = table[~table["ok"]]
    if missed.empty:
        return ""
    sizes = np.maximum(missed["published"].abs(), missed["mean"].abs())
    gaps = ((missed["mean"] - missed["published"]).abs() / sizes).fillna(np.inf)
    worst = missed.loc[gaps.idxmax()]
    periods = listed(dict.fromkeys(map(show, missed["time"].to_numpy())))
    return (
        f"The fit misses {len(missed):,} of the table's {len(table):,} figures, in {periods}. "
        f'The worst is "{worst["figure"]}" in {show(worst["time"])}, published as '
        f"{worst['published']:.6g} and fitted as {worst['mean']:.6g}. Check that the figures are "
        "in one unit and of one population; check_fit lists them all."
    )


def _figures(view: View) -> Iterator[tuple[int, list[_Figure]]]:
    """Yield the position and the figures of each period that has data."""
    data = view.data
    curves = view.curves()
    money = Money(view, curves)
    share_errors = _share_errors(view)
    households = view.specification.households(len(view.fitted.whole_time))[view.fitted.rows]
    for t in data.observed_periods:
        distribution = Distribution(curves.at(t), money.mean(t))
        figures = list(_shares(view, t, distribution, share_errors[t]))
        if data.amounts:
            figures += _amounts(view, t, distribution, households[t])
        if data.mean_income is not None and np.isfinite(mean := data.mean_income[t]):
            draws = np.broadcast_to(money.mean(t), len(distribution.coefficients))
            allowance = _AMOUNT_SLACK * mean + money_unit(data.mean_income)
            if np.isfinite(households[t]):
                # The richest group's error comes on top of everybody else's.
                top_sd = share_errors[t, -1] / np.fmax(data.cumulative[t, -1], _LEAST_BELOW_TOP)
                allowance += _SDS * mean * (top_sd + _BULK_SPREAD / np.sqrt(households[t]))
            figures.append(_Figure("mean", mean, draws, allowance))
        if figures:
            yield t, figures


def _share_errors(view: View) -> Array:
    """Return the sds (T, K) with which published cumulative shares stray from the curve's."""
    data = view.data
    if data.noisy or view.specification.describes_population:
        return view.specification.error_sds(view.fitted)
    patterns = [rounding_pattern(row).diagonal().copy() for row in np.nan_to_num(data.published)]
    return data.units[:, None] * np.sqrt(patterns)


def _shares(view: View, t: int, distribution: Distribution, errors: Array) -> Iterator[_Figure]:
    published = view.data.published[t]
    seen = np.flatnonzero(np.isfinite(published))
    if seen.size:
        points = view.data.x[seen]
        for k, point, draws in zip(seen, points, distribution.lorenz(*points), strict=True):
            allowance = _SDS * errors[k] + _SHARE_SLACK
            yield _Figure(f"bottom_{_percent(point)}", published[k], draws, allowance)


def _amounts(view: View, t: int, distribution: Distribution, households: float) -> list[_Figure]:
    amounts = view.data.amounts
    assert amounts is not None
    is_limit = amounts.is_limit
    seen = np.flatnonzero(np.isfinite(amounts.income[t]))
    ranks = _ranks_of_limits(distribution, amounts.income[t, seen[is_limit[t, seen]]])
    zero_slack = _ZERO_SLACK * np.median(distribution.mean_income)
    figures = []
    for j in seen.tolist():
        low, high, income, income_sd, place_sd = amounts.cell(t, j)
        place_sd = np.sqrt(place_sd**2 + (low * (1 - low) + 1 / households) / households)
        if is_limit[t, j]:
            draws, heap = next(ranks)
            allowance = heap + _SDS * place_sd + _AMOUNT_SLACK * min(low, 1 - low)
            figure = _Figure(f"below {income:.10g}", low, draws, allowance)
        elif low == high:
            figure = _threshold(distribution, income, low, place_sd)
        else:
            figure = _band(distribution, income, low, high, place_sd, households)
        if not is_limit[t, j]:
            figure = figure._replace(allowance=figure.allowance + _SDS * income_sd + zero_slack)
        figures.append(figure)
    return figures


def _ranks_of_limits(distribution: Distribution, limits: Array) -> Iterator[tuple[Array, float]]:
    """Yield the fraction of people (S,) below each limit, and the fraction who have just that.

    The least error in money would put those on the limit's other side.
    """
    for first in range(0, len(limits), _LIMITS_AT_ONCE):
        relative = limits[first : first + _LIMITS_AT_ONCE, None] / distribution.mean_income
        slack = _AMOUNT_SLACK / 10 * np.abs(relative) + _ZERO_SLACK
        fewest, draws, most = distribution.share_below(
            np.array([relative - slack, relative, relative + slack])
        )
        yield from zip(draws, np.median(most - fewest, axis=1), strict=True)


def _incomes_at(distribution: Distribution, places: Array) -> Array:
    """Return the incomes (P, S) at `places` (P,), which are first moved inside the population."""
    inside = np.clip(places, 1e-9, 1 - 1e-9)
    return distribution.mean_income * distribution.quantile(*inside)


def _threshold(distribution: Distribution, income: float, place: float, place_sd: float) -> _Figure:
    places = place + _SDS * place_sd * np.array([-1, 0, 1])
    lowest, draws, highest = _incomes_at(distribution, places)
    allowance = max(np.median(highest - draws), np.median(draws - lowest))
    return _Figure(f"p{_percent(place)}", income, draws, allowance + _AMOUNT_SLACK * abs(income))


def _band(
    distribution: Distribution, income: float, low: float, high: float, place_sd: float,
    households: float,
) -> _Figure:  # fmt: skip
    """Compare the mean income between two places. It is the less certain the more they are."""
    width = high - low
    below, up_to = distribution.lorenz(low, high)
    draws = distribution.mean_income * (up_to - below) / width
    poorest, richest = np.median(_incomes_at(distribution, np.array([low, high])), axis=1)
    # The open bracket's incomes are taken to spread as far above its mean as they do below it.
    spread = 2 * (income - poorest) if high > 1 - 1e-9 else richest - poorest
    sd = abs(spread) * np.sqrt((place_sd / width) ** 2 + 1 / (households * width))
    allowance = _SDS * sd + _AMOUNT_SLACK * abs(income)
    return _Figure(f"mean_{_percent(low)}_{_percent(high)}", income, draws, allowance)


def _percent(fraction: float) -> str:
    """Write a population fraction as the names of measures have it."""
    return np.format_float_positional(100 * fraction, 6, trim="-")
