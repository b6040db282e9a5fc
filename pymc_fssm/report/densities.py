"""Drawn incomes and their densities, for the plots and the pages alike."""

from collections.abc import Sequence

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.results.money import Money
from pymc_fssm.results.view import View

# All are assumed: as many as the eye can tell apart, and the part of the people worth the room.
BARS = 45
RANKS = np.linspace(0.001, 0.999, 500)
_DRAWS = 400
_SHOWN = (0.01, 0.97)


def drawn_incomes(view: View, periods: Sequence[int], p: Array) -> tuple[list[Array], bool]:
    """Return each period's incomes (S, P) at the ranks `p`, and whether they are in money."""
    view.require_lorenz()
    curves = view.curves()
    means = [Money(view, curves).mean(t)[:, None] for t in periods]
    in_money = all(np.isfinite(mean).all() for mean in means)
    every = slice(None, None, max(int(np.prod(view.fitted.sample_shape)) // _DRAWS, 1))
    return [
        (mean[every] if in_money else 1) * curves.at(t).of_draws(every).incomes(p)
        for t, mean in zip(periods, means, strict=True)
    ], in_money


def usual_range(incomes: Sequence[Array]) -> tuple[float, float]:
    """Return limits that hold zero and most people of each period's `incomes` at `RANKS`."""
    ends = np.mean([draws[:, np.searchsorted(RANKS, _SHOWN)] for draws in incomes], axis=1)
    return min(ends[:, 0].min(), 0), ends[:, 1].max()


def people_between(incomes: Array, edges: Array) -> Array:
    """Return the fraction of people (S, E - 1) between `edges`, from `incomes` at `RANKS`."""
    return np.diff([np.interp(edges, np.sort(draw), RANKS) for draw in incomes])
