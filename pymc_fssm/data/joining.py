"""Two tables of one population as one."""

from dataclasses import replace

import numpy as np

from pymc_fssm.arrays import Array, Integers, Label
from pymc_fssm.data.amounts import refuse_too_many
from pymc_fssm.data.calendar import make_calendar, period_numbers, show
from pymc_fssm.data.errors import MOST_POINTS, DataError
from pymc_fssm.data.lorenz_data import LorenzData, gap_notes
from pymc_fssm.data.shares import Table, check_curves

_MEANS_APART = 0.01  # by which rounding may set two tables' means apart


def _merged(what: str, pair: list[Array], slack: Array | float, time: tuple[Label, ...]) -> Array:
    """Take values (T, ...) from the first table or else the second; both must agree."""
    first, second = pair
    apart = np.abs(first - second) > slack
    if apart.any():
        cell = tuple(np.argwhere(apart)[0])
        raise DataError(
            f"{show(time[cell[0]])}: the two tables give {what} as {first[cell]:.6g} and "
            f"{second[cell]:.6g}. Join only tables of one population, in one unit."
        )
    return np.where(np.isnan(first), second, first)


def join(first: LorenzData, second: LorenzData) -> LorenzData:
    """Do what `LorenzData.join` says."""
    if not isinstance(second, LorenzData):
        raise TypeError(f"join takes a LorenzData, not {type(second).__name__}.")
    tables, labels = (first, second), [*first.time, *second.time]
    numbers = period_numbers(labels)
    by_number = dict(sorted(zip(numbers, labels, strict=True), key=lambda pair: pair[0]))
    calendar = make_calendar(list(by_number.values()))
    time, places = calendar.labels, calendar.positions[np.searchsorted(list(by_number), numbers)]
    rows = np.split(places, [len(first.time)])

    def spread(values: Array | None, own: Integers, shape: tuple[int, ...] = ()) -> Array:
        whole = np.full((len(time), *shape), np.nan)
        whole[own] = np.nan if values is None else values
        return whole

    with_shares = [table for table in tables if np.isfinite(table.published).any()] or [first]
    x = np.unique(np.concatenate([table.x for table in with_shares]))
    if len(x) > MOST_POINTS:
        raise DataError(
            f"Together the tables have {len(x):,} different points, and the limit is "
            f"{MOST_POINTS:,}. Give them the same groups, or merge groups."
        )
    pair, means, units, amounts = [], [], [], []
    for table, own in zip(tables, rows, strict=True):
        shares = table.to_frame().where(np.isfinite(table.published)).reindex(columns=x)
        pair.append(spread(shares.to_numpy(), own, x.shape))
        means.append(spread(table.mean_income, own))
        units.append(spread(np.where(shares.notna().any(axis=1), table.units, np.nan), own))
        amounts += [table.amounts.spread(own, len(time))] if table.amounts else []
    unit = np.nan_to_num(np.fmax(*units))
    cumulative = _merged("a cumulative share", pair, 3 * unit[:, None] + 1e-4, time)
    mean = _merged("the mean", means, _MEANS_APART * means[0], time)
    points = Table(cumulative, list(time), [f"up to {point:g}" for point in x])
    dents = check_curves(points, np.broadcast_to(x, cumulative.shape))
    finest = unit[unit > 0].min(initial=np.inf)
    joined = LorenzData(
        cumulative,
        x,
        time,
        rounding=float(finest) if unit.any() else 0.0,
        coarser=unit / finest if unit.any() else None,
        noisy=first.noisy or second.noisy or bool(dents),
        mean_income=mean if np.isfinite(mean).any() else None,
        columns=first.columns.combine_first(second.columns),
        amounts=sum(amounts[1:], amounts[0]) if amounts else None,
    )
    if joined.amounts:
        refuse_too_many(joined.amounts, time)
    if any(table.standard_errors is not None for table in tables):
        if len(with_shares) > 1:
            raise DataError(
                "Standard errors cannot follow shares from two tables. Give sample_size."
            )
        own = rows[tables.index(with_shares[0])]
        errors = spread(with_shares[0].standard_errors, own, (len(x) + 1,))
        joined = replace(joined, standard_errors=errors)
    notes = [note for table in tables for note in table.notes if not note.startswith("No data")]
    return replace(joined, notes=tuple(dict.fromkeys([*notes, *dents, *gap_notes(joined)])))
