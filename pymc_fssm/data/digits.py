"""The units to which a table's figures were rounded, as their last digits show them.

A unit may hold for the whole table, for a run of periods or of groups, or for the figures of one
size, as under significant digits. Each such set of cells is tried, and a cell takes the coarsest
unit that one of its sets shows beyond chance.
"""

import math

import numpy as np

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.data.shares import resolution, resolutions

# All are assumed.
# For each factor, how many figures show a unit that is so much coarser. Chance gives that to a set
# once in a thousand times or less. Runs of rows and columns are many, so each needs more.
_TELLING = {10: 3, 5: 5, 2: 10}
_TELLING_OF_A_LINE = {10: 4, 5: 9, 2: 20}
_COARSEST_SHARE = 0.01  # rounder shares are made up
COARSEST_AMOUNT = 0.01  # of its size
COARSEST_MEAN = 0.1  # of the groups' average; for ten groups that is the same
_MANY_MEANS = 10  # so many groups' means are round only if they were rounded
_NEGLIGIBLE = 9e-5  # of all income; periods whose units are below it are not told apart


def _in_long_runs(fits: Flags, counts: Integers, least: int) -> Flags:
    """Keep the sets that fit (N,) whose runs of neighbours hold at `least` so many figures."""
    runs = np.cumsum(~fits)
    return fits & (np.bincount(runs, fits * counts)[runs] >= least)


def _units_of_sets(
    sets: Array, counts: Integers, finest: float, largest: Array, telling: dict[int, int]
) -> Array:
    """Return the unit (N,) of each of `sets` (N, M), from `finest` up to its `largest` (N,).

    Each set holds `counts` (N,) figures that could have shown a finer one.
    """
    units = np.full(len(sets), finest)
    if not finest:
        own = resolutions(sets)
        units = own * _in_long_runs((own > 0) & (own <= largest), counts, telling[10])
    for factor, least in telling.items():
        rises = units > 0
        while rises.any():
            coarser = np.where(rises, factor * units, np.inf)
            scaled = sets / coarser[:, None]
            are_multiples = ~(np.abs(scaled - scaled.round()) > 1e-6).any(axis=1)
            fits = rises & are_multiples & (coarser <= largest * (1 + 1e-9))
            rises = _in_long_runs(fits, counts, least)
            units[rises] *= factor
    return units


def _cell_units(values: Array, finest: float, largest: Array) -> Array:
    """Return the unit of each of `values` (T, G), from `finest` up to its `largest` (T, G)."""
    is_known = np.isfinite(values)
    if is_known.sum() < _TELLING[10]:
        return np.full(values.shape, finest)
    largest = np.where(is_known, largest, largest[is_known].max())
    # A figure that repeats the last group's or the last period's is no further evidence.
    is_new = is_known & (np.diff(values, axis=1, prepend=np.nan) != 0)
    changed = (is_new & (np.diff(values, axis=0, prepend=np.nan) != 0)).sum(axis=1)
    in_order = np.sort(np.where(is_new, values, np.nan), axis=0)
    distinct = (np.diff(in_order, axis=0, prepend=-np.inf) > 0).sum(axis=0)
    of_rows = _units_of_sets(values, changed, finest, largest.min(axis=1), _TELLING_OF_A_LINE)
    of_columns = _units_of_sets(values.T, distinct, finest, largest.min(axis=0), _TELLING_OF_A_LINE)
    units = np.maximum.outer(of_rows, of_columns)

    decades = np.floor(np.log10(np.where(values == 0, np.nan, np.abs(values))))
    sizes = [decades == decade for decade in np.unique(decades[np.isfinite(decades)])]
    for cells in [is_known, *sizes]:
        figures = np.unique(values[cells])
        limit = largest[cells].min(keepdims=True)
        (unit,) = _units_of_sets(figures[None], np.array([figures.size]), finest, limit, _TELLING)
        units[cells] = units[cells].clip(unit)
    return units


def share_units(shares: Array, whole: float) -> Array:
    """Return the unit of each of `shares` (T, G), as a fraction; they add up to `whole`."""
    largest = np.full(shares.shape, _COARSEST_SHARE * whole)
    return _cell_units(shares, resolution(shares), largest) / whole


def _largest_units(amounts: Array, are_means: bool) -> Array:
    """Return the coarsest unit that each of `amounts` is believed to have been rounded to."""
    sizes = np.abs(amounts[np.isfinite(amounts)])
    if are_means and sizes.size >= _MANY_MEANS:
        return COARSEST_MEAN * np.fmax(np.abs(amounts), sizes.mean())
    # Round figures are more often exact, as limits are, than rounded by over a hundredth.
    return COARSEST_AMOUNT * np.fmax(np.abs(amounts), np.median(sizes) if sizes.size else 0)


def power_of_ten(amounts: Array, largest: float = math.inf) -> float:
    """Return the last place that any of `amounts` uses, though no whole one past `largest`."""
    unit = resolution(amounts)
    finite = amounts[np.isfinite(amounts)]
    while unit >= 1 and 10 * unit <= largest and finite.any() and not (finite % (10 * unit)).any():
        unit *= 10
    return unit


def money_unit(amounts: Array, are_means: bool = False) -> float:
    """Return the power of ten to which all `amounts` were rounded; 0 if they were not."""
    largest = _largest_units(amounts, are_means).min()
    unit = power_of_ten(amounts, largest)
    return unit if unit <= largest else 0.0


def money_units(amounts: Array, are_means: bool = False) -> Array:
    """Return the unit of each of `amounts` (T, J), such as 500 or 0.01; 0 if it is exact."""
    finest = money_unit(amounts, are_means)
    return _cell_units(amounts, finest, _largest_units(amounts, are_means))


def common_step(means: Array) -> float:
    """Return the largest amount that divides many groups' `means`; 0 if there are few, or none."""
    known = means[np.isfinite(means)]
    finest = resolution(known) if known.size >= _MANY_MEANS else 0
    return finest * math.gcd(*map(round, (known / finest).tolist())) if finest else 0.0


def period_units(units: Array) -> Array:
    """Return one unit (T,) for each period, from its cells' `units` (T, G) as fractions of income.

    It is the coarsest of them. Periods whose units are within a factor of two may get the same, and
    so share the errors that last. A period whose cells are all NaN gets the finest.
    """
    coarsest = np.fmax.reduce(units, axis=1)
    is_rounded = coarsest > 0
    if not is_rounded.any():
        return np.zeros(len(units))
    usual = np.median(coarsest[is_rounded])
    bands = np.log2(coarsest.clip(_NEGLIGIBLE) / usual).round()
    bands[coarsest < _NEGLIGIBLE] = -np.inf
    for band in np.unique(bands[~np.isnan(bands)]):
        members = coarsest[bands == band]
        coarsest[bands == band] = np.median(members) if members.all() else 0
    return np.nan_to_num(coarsest, nan=np.nanmin(coarsest))
