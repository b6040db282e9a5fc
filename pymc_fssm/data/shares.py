"""Check group shares and turn them into cumulative shares."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_fssm.arrays import Array, Flags, Label, TableLike
from pymc_fssm.data.alignment import as_pandas, by_cell
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed

# Assumed.
# Published totals miss 100 by up to half a unit of rounding a group, within these limits.
LEAST_SLACK = 0.016
MOST_SLACK = 0.051
# Where losses are left out of the bottom group, as the CBO leaves them, all totals are over 100.
_MOST_EXCESS = 0.035
_NAMES_OF_PERIODS = (
    "year",
    "years",
    "time",
    "date",
    "period",
    "jahr",
    "année",
    "año",
    "ano",
    "anno",
)
_UNITS = 10.0 ** -np.arange(6)
# Assumed: a unit of rounding of about a fifth of the average share, in a table of so many groups.
_COARSE = 0.19
_MANY_GROUPS = 20


def middle(values: Array) -> float:
    """Return a median of the finite `values`, or NaN; `np.median` is slow on so few."""
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[finite.size // 2]) if finite.size else np.nan


def _written(value: float) -> str:
    """Write a cell for a message; a long whole number in full, so that it can be searched for."""
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 and value % 1 == 0 else f"{value:g}"


class Table(NamedTuple):
    """Numbers (T, G) with the labels that messages use."""

    values: Array
    periods: list[Label]
    groups: list[str]

    def place(self, row: int, column: int) -> str:
        """Name a cell."""
        return f'{show(self.periods[row])}, group "{self.groups[column]}"'

    def refuse(self, wrong: Flags, problem: str) -> None:
        """Raise for the first cell that is `wrong`; `problem` may use ``{value}``."""
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            value = _written(self.values[row, column])
            raise DataError(f"{self.place(row, column)}: {problem.format(value=value)}")


def as_table(table: TableLike) -> Table:
    """Copy a DataFrame, Series, DataArray or array of finite or missing numbers."""
    if isinstance(table, Table):
        return table
    if (labelled := as_pandas(table)) is not None:
        table = labelled
    elif hasattr(table, "get_columns"):  # a frame of Polars
        table = pd.DataFrame({column.name: column.to_numpy() for column in table.get_columns()})
    if isinstance(table, pd.Series):
        table = table.to_frame().T.reset_index(drop=True)
    if not isinstance(table, pd.DataFrame):
        cells = np.atleast_2d(table.filled(np.nan) if np.ma.isMaskedArray(table) else table)
        if cells.ndim != 2:
            raise DataError(f"The table has {cells.ndim} axes; give it as (periods, groups).")
        table = pd.DataFrame(cells, columns=[f"no. {i + 1}" for i in range(cells.shape[1])])
    if table.empty:
        raise DataError("The table is empty; it needs a row a period and a column a group.")
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise DataError(f'The group "{twice}" appears twice (duplicate). Keep one of its columns.')
    table = _without_years(table)
    values = table.apply(_as_written).to_numpy(float, na_value=np.nan, copy=True)
    checked = Table(values, list(table.index), [str(name) for name in table.columns])
    checked.refuse(
        np.isnan(values) & table.notna().to_numpy(),
        "this is not a number. Use NaN for a missing value, or read the file with read_shares.",
    )
    checked.refuse(np.isinf(values), "the value is infinite. Use NaN if it is unknown.")
    return checked


def _as_written(column: pd.Series) -> pd.Series:
    """Turn a column into numbers. Single precision holds 7.1 as 7.0999999, which hides rounding."""
    if str(column.dtype).lower() in ("float16", "float32"):
        column = column.astype(str)
    return pd.to_numeric(column, errors="coerce")


def _without_years(frame: pd.DataFrame) -> pd.DataFrame:
    """Take a column that is named as the periods for them, and refuse one that only looks so."""
    is_unlabelled = frame.index.equals(pd.RangeIndex(len(frame)))
    for name in frame.columns:
        if str(name).strip().lower() in _NAMES_OF_PERIODS:
            if is_unlabelled or list(frame[name]) == list(frame.index):
                return frame.set_index(name)
            raise DataError(
                f'The column "{name}" and the index both label the rows. Keep the periods in the '
                f"index alone, as table.set_index({name!r}) does."
            )
    first = pd.to_numeric(frame.iloc[:, 0], errors="coerce").to_numpy(float, na_value=np.nan)
    are_years = ((first >= 1800) & (first <= 2100) & (first % 1 == 0)).all()
    steps = set(np.abs(np.diff(first)).tolist())
    if is_unlabelled and are_years and len(first) > 2 and steps in ({1}, {2}, {5}, {10}):
        raise DataError(
            f'The column "{frame.columns[0]}" holds years, {first[0]:.0f} to {first[-1]:.0f}. Call '
            'it "year", or make it the index. If it is a group, give the table an index of periods.'
        )
    return frame


def resolutions(rows: Array) -> Array:
    """Return the unit (T,) to which each of `rows` (T, G) was rounded, or 0 if it was not."""
    scaled = rows[..., None] / _UNITS
    whole = ~(np.abs(scaled - np.round(scaled)) > 1e-6).any(axis=1)
    return (whole * _UNITS).max(axis=1)


def resolution(values: Array) -> float:
    """Return the unit to which all `values` were rounded, or 0 if they were not."""
    return float(resolutions(values.reshape(1, -1))[0])


def refuse_negative(table: Table) -> None:
    """Raise if a group's share or amount is below zero, and that of a poorer group is not."""
    table.refuse(
        (table.values < 0) & (np.fmax.accumulate(table.values, axis=1) > 0),
        "the value is negative ({value}), and a poorer group's is not. Order the groups poorest "
        "first, or merge the bottom ones (merge_bottom=N).",
    )


def group_sizes(population: ArrayLike | None, table: Table) -> Array:
    """Return each period's group sizes (T, G) as fractions of the population."""
    shape = table.values.shape
    if shape[1] < 2:
        raise DataError("The table has one group; a Lorenz curve needs at least two.")
    sizes = (
        np.ones(shape[1])
        if population is None
        else by_cell("population", population, table.periods, table.groups)
    )
    if sizes.shape not in (shape, shape[1:]):
        raise DataError(
            f"population has shape {sizes.shape}, but the table has {shape[0]} periods of "
            f"{shape[1]} groups. Give one size a group, or one a period and group."
        )
    sizes = np.broadcast_to(sizes, shape)
    table._replace(values=sizes).refuse(
        ~((sizes > 0) & np.isfinite(sizes)), "population is {value}; sizes must be positive."
    )
    return sizes / sizes.sum(axis=1, keepdims=True)


def _refuse_total(table: Table, row: int, totals: Array, whole: float, good: Flags) -> None:
    others = ""
    if good.any():
        others = f" (the other periods: {totals[good].min():.4g} to {totals[good].max():.4g})"
    zeros = [name for name, value in zip(table.groups, table.values[row], strict=True) if not value]
    cure = (
        f', and "{zeros[-1]}" is 0. If that value is unknown, leave the cell empty.'
        if zeros
        else f". The groups are {listed(table.groups, 12)}: add one that is missing, drop one "
        "that overlaps, or say that these are means or cumulative shares."
    )
    raise DataError(
        f"{show(table.periods[row])}: the {len(table.groups)} shares sum to {totals[row]:.4g}, "
        f"not {whole:g}{others}{cure}"
    )


def _leave_out_losses(excess: Array, slack: Array) -> bool:
    """Say whether the totals' `excess` (T,) is the table's habit, and no slip in one period."""
    if not excess.size or excess.min() < -slack.min() / 4:
        return False
    usual = middle(excess)
    return bool(usual > slack.min() / 4 and excess.max() - usual < slack.max())


def check_totals(table: Table) -> tuple[float, list[str]]:
    """Refuse shares that miss their total; return that total (1 or 100), and notes."""
    values = table.values
    totals = np.nansum(values, axis=1)
    full = np.isfinite(values).all(axis=1)
    whole = 100.0 if (middle(totals[full]) if full.any() else totals.max()) > 1.5 else 1.0
    units = resolutions(values) / whole  # early years are often coarser
    slack = np.clip(values.shape[1] * units / 2, LEAST_SLACK, MOST_SLACK)
    excess = totals / whole - 1
    wrong = np.where(full, np.abs(excess) > slack, excess > slack)
    notes = []
    if wrong.any() and _leave_out_losses(excess[full], slack[full]):
        wrong &= excess > _MOST_EXCESS
        notes.append("The shares sum to more than the total, as they do if losses are left out.")
    if wrong.any():
        _refuse_total(table, int(wrong.argmax()), totals, whole, full & ~wrong)
    if (np.abs(excess[full]) > 1e-6).any():
        span = f"{totals[full].min():.5g} to {totals[full].max():.5g}"
        notes.append(f"Totals of {span} were rescaled to {whole:g}.")
    return whole, notes


def accumulate(table: Table) -> tuple[Array, float, list[str]]:
    """Return cumulative shares (T, G - 1), the total they refer to (1 or 100), and notes.

    With groups missing, a point is known if all groups on one side of it are.
    """
    refuse_negative(table)
    values = table.values
    whole, notes = check_totals(table)
    totals = np.nansum(values, axis=1)
    full = np.isfinite(values).all(axis=1)
    excess = totals / whole - 1
    shares = values / np.where(full | (excess > 0), totals, whole)[:, None]
    from_below = shares.cumsum(axis=1)[:, :-1]
    from_above = 1 - shares[:, ::-1].cumsum(axis=1)[:, -2::-1]
    cumulative = np.where(np.isnan(from_below), from_above, from_below)
    known = np.isfinite(np.pad(cumulative, ((0, 0), (1, 1))))
    stranded = (np.isfinite(values) & ~(known[:, 1:] & known[:, :-1])).any(axis=1)
    if stranded.any():
        periods = listed(show(table.periods[row]) for row in np.flatnonzero(stranded))
        notes.append(f"Shares between two missing groups fix no point and are unused: {periods}.")
    return cumulative, whole, notes


def check_coarseness(table: Table, whole: float) -> list[str]:
    """Return a note if rounding leaves runs of equal shares, whose errors then do not cancel."""
    groups = table.values.shape[1]
    is_coarse = resolutions(table.values) * groups >= _COARSE * whole
    ties = (np.diff(table.values) == 0).sum(axis=1)
    coarse = np.flatnonzero(is_coarse & (groups >= _MANY_GROUPS) & (2 * ties >= groups))
    if not coarse.size:
        return []
    return [
        f"In {listed(show(table.periods[row]) for row in coarse)} the shares have so few digits "
        "that most groups equal their neighbours. Their errors of rounding may all lie one way, "
        "and then the intervals are too narrow. Give more digits, or a table of wider groups."
    ]


def check_curves(table: Table, x: Array) -> list[str]:
    """Refuse cumulative shares (T, K) at `x` (T, K) that are no Lorenz curve; note mild dents."""
    dented = []
    falling = 0
    with np.errstate(all="ignore"):
        slopes = np.diff(table.values, prepend=0, append=1) / np.diff(x, prepend=0, append=1)
    # Most rows are plainly convex.
    for row in np.flatnonzero(~(np.diff(slopes, prepend=0) >= 0).all(axis=1)):
        values = table.values[row]
        points = x[row]
        seen = np.flatnonzero(np.isfinite(values))
        shares = np.diff(values[seen], prepend=0, append=1)
        falls = (shares < -1e-9) & (np.maximum.accumulate(shares) > 0)  # debts come first
        if falls.any():
            column = int(seen[min(int(falls.argmax()), len(seen) - 1)])
            raise DataError(
                f"{table.place(int(row), column)}: the cumulative share falls here or passes the "
                "total, so a group's share is negative. Correct it or merge the bottom groups; "
                "noisy curves can go to fssm_lorenz(values, x) as they are."
            )
        widths = np.diff(points[seen], prepend=0, append=1)
        rises = np.diff(shares / widths)
        if (rises < -1e-6).any():  # beyond what the last digits of the widths can do
            dented.append(show(table.periods[row]))
            falling += bool(len(rises) > 1 and (rises < 0).all())
            bulge = -rises * widths[1:] * widths[:-1] / (widths[1:] + widths[:-1])
            # Noise puts no point this far above equality, or above its neighbours' chord.
            if (values - points)[seen].max() > 0.03 or bulge.max() > 0.08 or 2 * falling > len(x):
                column = int(seen[bulge.argmax()])
                raise DataError(
                    f"{table.place(int(row), column)}: this group is far richer than the next one. "
                    "Order the groups poorest first, and give their sizes as population if they "
                    "are unequal."
                )
    if not dented:
        return []
    return [
        f"Not convex (a group is poorer than the one below it), and fitted as noise: "
        f"{listed(dented)}."
    ]


def merge_bottom(table: Table, sizes: Array, count: int) -> tuple[Table, Array]:
    """Treat the `count` bottom groups as one."""
    if not 1 <= count < len(table.groups):
        raise DataError(f"merge_bottom must be from 1 to {len(table.groups) - 1}, not {count}.")
    starts = [0, *range(count, len(table.groups))]
    groups = [" + ".join(table.groups[:count]), *table.groups[count:]]
    merged = Table(np.add.reduceat(table.values, starts, axis=1), table.periods, groups)
    return merged, np.add.reduceat(sizes, starts, axis=1)
