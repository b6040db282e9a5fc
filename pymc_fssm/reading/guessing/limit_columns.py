"""Groups that are named by numbers: columns of lower and upper limits, or of lower limits alone."""

import re
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.data.errors import DataError
from pymc_fssm.reading.cells import is_number, read_numbers
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.header import is_numeric
from pymc_fssm.reading.guessing.labels import read_label
from pymc_fssm.reading.guessing.layout import column_line
from pymc_fssm.reading.guessing.sheet import Sheet
from pymc_fssm.reading.options import ReadOptions
from pymc_fssm.reading.recipes.tabulation import spelling_of

_LOW = re.compile(r"low|from|min|start|begin|floor|desde|inferior|^von|^de$", re.IGNORECASE)
_HIGH = re.compile(
    r"high|up|(?<![a-z])to|max|end|stop|ceiling|hasta|superior|^bis|^à$", re.IGNORECASE
)
_LONE_LOW = re.compile(
    r"(?:income |bracket )?(?:lower|min\w*|from|floor|start|thr|threshold)"
    r"(?: (?:income|limit|bound))*",
    re.IGNORECASE,
)
_LONE_HIGH = re.compile(
    r"(?:income |bracket )?(?:upper|max\w*|up ?to|ceiling)(?: (?:income|limit|bound))*",
    re.IGNORECASE,
)
# The columns of gpinter's input, whose column "p" holds each bracket's lower edge.
GPINTER_COLUMNS = ("bracketavg", "bracketsh", "topavg", "topsh", "thr")
_MEETING = 0.4  # assumed: the least part of the lower limits that are also upper ones


class Labels(NamedTuple):
    """The columns that name the groups, and a label for each data row."""

    columns: tuple[int, ...]
    texts: list[str]
    limit_keys: tuple[str, ...] = ()  # what the columns are to a recipe, if they hold limits


def _numbers(sheet: Sheet, column: int, options: ReadOptions) -> Array | None:
    """Read a column of limits, in which words such as "and over" stand for an open end."""
    cells = sheet.cells(column)
    if not is_numeric(cells):
        return None
    texts = [cell.removesuffix("+") if is_number(cell) else "" for cell in cells]
    try:
        return read_numbers(texts, str, spelling_of(sheet.view.grid, options.decimal))
    except DataError:
        return None


def _bands(lows: Array, highs: Array, whole: float) -> list[str]:
    pairs = zip(100 * lows / whole, 100 * highs / whole, strict=True)
    return [f"p{low:.6g}p{high:.6g}" for low, high in pairs]


def _bracket(low: float, high: float) -> str:
    if not (np.isfinite(low) or np.isfinite(high)):
        return "Total"
    if not np.isfinite(high):
        return f"${low:.2f} and over"
    return f"${low:.2f} to ${high:.2f}" if np.isfinite(low) else f"under ${high:.2f}"


def _pairs_by_name(sheet: Sheet) -> list[tuple[int, int]]:
    """List the pairs of columns that are called like a low and a high limit, neighbours first."""
    names = {column: column_line(sheet, column).name for column in sheet.others()}
    lows = [column for column, name in names.items() if _LOW.search(name)]
    highs = [column for column, name in names.items() if _HIGH.search(name)]
    neighbours = set(pairwise(names))
    pairs = [pair for pair in product(lows, highs) if pair in neighbours]
    if not pairs and len(lows) == len(highs) == 1 and lows != highs:
        pairs = [(lows[0], highs[0])]
    return [pair for pair in pairs if not all(read_label(names[column]) for column in pair)]


def from_two_columns(sheet: Sheet, options: ReadOptions) -> Labels | None:
    """Write labels for a table that has a column of lower limits and one of upper limits."""
    for pair in _pairs_by_name(sheet):
        if options.group and sheet.column(options.group) not in pair:
            continue
        lows = _numbers(sheet, pair[0], options)
        highs = _numbers(sheet, pair[1], options)
        if lows is None or highs is None or (lows >= highs).any():
            continue
        meeting = np.isin(lows, highs) | np.isin(lows - 1, highs)
        if meeting.mean() < _MEETING:
            continue
        if np.nanmax(highs) in (1, 100) and np.isfinite(lows + highs).all():
            return Labels(pair, _bands(lows, highs, highs.max()), ("lower", "upper"))
        return Labels(pair, list(map(_bracket, lows, highs)), ("lower", "upper"))
    return None


def _next_limits(sheet: Sheet, lows: Array, top: float) -> Array:
    """Return the following row's limit for each row, or `top` where a table of limits ends."""
    periods = [sheet.period(row, min(sheet.across, default=0)) for row in sheet.body]
    highs = np.full(len(lows), top, float)
    for i in range(len(lows) - 1):
        is_same_table = periods[i + 1] in (periods[i], "")
        if is_same_table and lows[i + 1] > lows[i]:
            highs[i] = lows[i + 1]
    return highs


def gpinter_column(sheet: Sheet) -> int | None:
    """Return the column "p", if the sheet is an input file of gpinter."""
    names = {sheet.name(column).casefold(): column for column in sheet.others()}
    return names.get("p") if names.keys() & set(GPINTER_COLUMNS) else None


def from_lower_edges(sheet: Sheet, column: int, value: int, options: ReadOptions) -> Labels | None:
    """Write labels for population fractions that begin at 0, and stop short of everybody."""
    lows = _numbers(sheet, column, options)
    if lows is None or np.isnan(lows).any() or not 0 <= lows.min() <= lows.max() < 100:
        return None
    whole = 100 if lows.max() > 1 else 1
    if lows.max() == whole or options.kind == "cumulative":
        return None
    if column != gpinter_column(sheet):
        are_ranks = (np.diff(np.unique(lows)) == 1).all()
        if lows.min() > 0 or are_ranks or options.kind == "quantiles" or options.population:
            return None
        # A curve, or a list of thresholds, has 0 at 0.
        first = sheet.cells(value)[int(lows.argmin())]
        if options.kind is None and not re.search("[1-9]", first):
            return None
    is_top = sheet.name(value).casefold() in ("topavg", "topsh")
    highs = np.full(len(lows), whole) if is_top else _next_limits(sheet, lows, whole)
    return Labels((column,), _bands(lows, highs, whole), ("lower",))


def from_lower_limits(sheet: Sheet, options: ReadOptions) -> Labels | None:
    """Write brackets for a table that gives each its lower limit alone, as tax tables do."""
    if options.kind not in (None, "brackets") or options.population or options.limits:
        return None
    for column in sheet.others():
        is_wanted = not options.group or sheet.column(options.group) == column
        name = sheet.name(column).replace("_", " ")
        if not (is_wanted and _LONE_LOW.fullmatch(name)) or words.AGE.search(name):
            continue
        lows = _numbers(sheet, column, options)
        if lows is not None and not np.isnan(lows).any() and lows.min() <= 1 < 100 < lows.max():
            highs = _next_limits(sheet, lows, np.inf)
            return Labels((column,), list(map(_bracket, lows, highs)), ("lower",))
    return None


def from_upper_limits(sheet: Sheet, options: ReadOptions) -> Labels | None:
    """Write brackets for a table that gives each its upper limit alone, beside a count."""
    names = {column: sheet.name(column).replace("_", " ") for column in sheet.others()}
    has_count = any("count" in words.measures_in(name) for name in names.values())
    if options.kind not in (None, "brackets") or options.population or not has_count:
        return None
    for column, name in names.items():
        is_wanted = not options.group or sheet.column(options.group) == column
        highs = _numbers(sheet, column, options) if _LONE_HIGH.fullmatch(name) else None
        if not is_wanted or highs is None or np.nanmax(highs) <= 100:
            continue
        highs = np.where(np.isnan(highs), np.inf, highs)
        lows = np.append(-np.inf, highs[:-1])
        lows[lows >= highs] = -np.inf  # another period begins
        if 2 * np.isinf(lows).sum() < len(lows):
            return Labels((column,), list(map(_bracket, lows, highs)), ("upper",))
    return None
