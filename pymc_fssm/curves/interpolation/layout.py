"""A period's own cells: the reference nodes, plus a knot at each rank that its figures name.

The increments of its n cells are

    d = base exp(loadings u + e),

where u holds the logs of the reference increments, and then a few tilts within brackets, and e is
each cell's own roughness. Most cells take a part of one reference increment. These do not:

- A cell between equal thresholds, or below a figure of zero, has no increment at all.
- An empty bracket is a jump: one very narrow cell that holds the whole rise.
- A bracket next to an empty end is bounded. At the bottom its incomes are spread evenly. At the
  top they thin out as those below do, in a Pareto tail that is cut off at the limit.
- People with next to nothing are set aside, and the reference describes all the others.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.curves.interpolation.contrasts import Contrasts, choose_contrasts, figure_weights
from pymc_fssm.curves.interpolation.figures import Figures
from pymc_fssm.curves.prior.reference import REFERENCE
from pymc_fssm.curves.quantiles import QuantileFunctions

# The latent values u, after the reference increments.
SAG = len(REFERENCE.nodes)
BOTTOM_TILT = SAG + 1
TOP_TILT = SAG + 2
LATENT_COUNT = TOP_TILT + 1

# All are assumed. The first three are in log odds.
_JUMP = 1e-6  # the width of a jump
_SAME_RANK = 1e-5  # ranks nearer than this are one knot
_CLEARANCE = 1e-3  # a reference node nearer than this to a knot gives way
# A group's mean may lie at its very edge, as when incomes heap there. So beside that edge this part
# of a cell is split off, in which incomes can all but jump.
_THIN = 1e-3
# An income is next to nothing below this part of the mean, if the next is so many times larger.
_NEGLIGIBLE = 1e-3
_APART = 100.0
_FEWEST_PEOPLE = 0.002  # bounds the roughness of a cell that is split off
_UNTIED_VARIANCE = 0.25  # of the log of an increment that is not tied to the reference
_EXPONENTS = (1.0, 10.0)  # the range of a tail that is cut off
_USUAL_EXPONENT = 2.5
_MOST_DAMPING = 4.0  # of its tilt
_FIRST = REFERENCE.nodes[0]
_LAST = REFERENCE.nodes[-1]
_FEW_NODES = REFERENCE.nodes[::4]  # for those who are set aside


class Layout(NamedTuple):
    """The n cells of a period, and the F contrasts of its J figures."""

    figures: Figures
    low: Array  # (J,), the figures' ranks as log odds; they are nodes
    high: Array
    curves: QuantileFunctions
    contrasts: Contrasts
    rows: Array  # (F, n), the contrasts' weights on the increments
    base: Array  # (n,)
    loadings: Array  # (n, LATENT_COUNT)
    split_variances: Array  # (n,), of e at a roughness of 1
    untied_variances: Array  # (n,), of e at any roughness

    def covariance(self, slopes: Array, latents: Array, cells: Array) -> Array:
        """Return the covariance (F, F) of what has these `slopes` (F, n) in the log increments.

        The latent values have the covariance `latents`, and the `cells` (n,) their own variances.
        """
        on_latents = slopes @ self.loadings
        on_cells = slopes * np.sqrt(cells)
        return on_latents @ latents @ on_latents.T + on_cells @ on_cells.T


def _telling(figures: Figures) -> Figures:
    """Keep the nearest limit at each empty end, unless it only says that nobody has losses."""
    values = figures.values
    at_bottom = figures.high == 0
    at_top = figures.low == 1
    is_idle = at_bottom & (values < values[at_bottom].max(initial=-np.inf))
    is_idle |= at_bottom & (values <= 0) & (not figures.has_debts)
    is_idle |= at_top & (values > values[at_top].min(initial=np.inf))
    return figures.selected(~is_idle)


def _knots(figures: Figures) -> tuple[Array, Array]:
    """Return the log odds (J,) at which each figure starts and ends."""
    odds = special.logit([figures.low, figures.high]).clip(_FIRST, _LAST)
    distinct = np.unique(odds)
    firsts = distinct[np.diff(distinct, prepend=-np.inf) > _SAME_RANK]
    low, high = firsts[np.searchsorted(firsts, odds, side="right") - 1]
    is_threshold = low == high
    for knot in np.unique(low[is_threshold & (low < _LAST)]):
        here = is_threshold & (low == knot)
        values = figures.values[here]
        if values.max() > values.min():
            low[(low == knot) & ~is_threshold] += _JUMP
            low[here] += _JUMP * (values - values.min()) / np.ptp(values)
            high[here] = low[here]
    return low, high


def next_to_nothing(values: Array, typical: float) -> Flags:
    """Say which figures (..., J) are zero, or tiny and far below all the larger ones."""
    ordered = np.sort(values)
    is_apart = _APART * ordered[..., :-1] <= ordered[..., 1:]
    is_tiny = ordered[..., :-1] <= _NEGLIGIBLE * typical
    return values <= np.where(is_apart & is_tiny, ordered[..., :-1], 0).max(-1, keepdims=True)


def _set_aside(figures: Figures, high: Array) -> float:
    """Return the log odds below which people have next to nothing; -inf if nobody is shown to."""
    has_nothing = next_to_nothing(figures.values, figures.typical) & (high > _FIRST)
    if figures.has_debts or not has_nothing.any():
        return -np.inf
    return float(high[has_nothing].max())


def _nodes(low: Array, high: Array, aside: float) -> Array:
    knots = np.unique([_FIRST, *low, *high, _LAST])
    # The odds of rank among everybody, for each reference rank among those not set aside.
    shifted = np.logaddexp(REFERENCE.nodes, aside + np.logaddexp(0, REFERENCE.nodes))
    if aside > -np.inf:
        shifted = np.append(shifted, _FEW_NODES[aside > _FEW_NODES])
    is_clear = np.abs(shifted[:, None] - knots).min(axis=1) > _CLEARANCE
    nodes = np.union1d(knots, shifted[is_clear & (shifted < _LAST)])
    is_group = (high > low) & ((low > _FIRST) | (high < _LAST))
    if not is_group.any():
        return nodes
    widths = np.diff(nodes)
    is_split = widths > 2 * _JUMP
    # Where no threshold holds them, two groups share the thin cell after their edge.
    after = np.isin(nodes[:-1], knots[1:]) & is_split
    before = np.isin(nodes[1:], low[low == high]) & is_split
    thin = (nodes[:-1] + _THIN * widths)[after], (nodes[1:] - _THIN * widths)[before]
    return np.unique(np.concatenate([nodes, *thin]))


def _parents(nodes: Array, aside: float) -> tuple[Integers, Array]:
    """Return each increment's reference increment (n,), and the part of it that it takes."""
    with np.errstate(divide="ignore"):
        odds = nodes + np.log(-np.expm1(np.minimum(aside - nodes, 0))) - np.logaddexp(0, aside)
    odds = odds.clip(_FIRST)
    cells = np.searchsorted(REFERENCE.nodes[1:-1], (odds[1:] + odds[:-1]) / 2)
    parents = np.append(0, cells + 1)
    parts = np.append(1, np.diff(odds) / REFERENCE.widths[cells])
    # Those who are not set aside start with a jump to their lowest income.
    is_first = np.append(False, nodes[:-1] == aside)
    return np.where(is_first, 0, parents), np.where(is_first, 1, parts)


class _Cells:
    """The increments' base and loadings, while they are being laid out."""

    def __init__(self, curves: QuantileFunctions, aside: float) -> None:
        self.curves = curves
        self.people = np.append(0, curves.people)
        parents, self.base = _parents(curves.nodes, aside)
        self.loadings = np.eye(LATENT_COUNT)[parents]
        self.split_variances = (1 - self.base).clip(0) / (self.people + _FEWEST_PEOPLE)
        self.untied_variances = np.zeros(len(parents))

    def between(self, low: float, high: float) -> Flags:
        """Say which increments (n,) lie between two knots; from -inf, the first one does too."""
        nodes = self.curves.nodes
        return (nodes > low) & (nodes <= high)

    def tilt(self, cells: Flags) -> Array:
        """Return a loading that runs from -1 to 1 over the people of these `cells`."""
        people = self.people[cells]
        return (2 * people.cumsum() - people) / people.sum() - 1

    def untie(self, cells: Flags, increments: Array | float) -> None:
        """Centre the `cells` on these `increments`, whatever the family."""
        self.base[cells] = increments
        self.loadings[cells] = 0
        self.split_variances[cells] = 0
        self.untied_variances[cells] = _UNTIED_VARIANCE

    def spread(self, low: float, high: float, rise: float, tilt: int | None = None) -> None:
        """Let incomes `rise` evenly between two knots, but for the latent `tilt`."""
        cells = self.between(low, high)
        self.untie(cells, rise * self.people[cells] / self.people[cells].sum())
        if tilt is not None:
            self.loadings[cells, tilt] = self.tilt(cells)

    def thin_out(self, low: float, start: float, limit: float, exponent: float) -> None:
        """Let incomes above a knot rise from `start` as Pareto's do, but never past `limit`."""
        cells = self.between(low, _LAST)
        people = self.people[cells]
        above = np.append(people[::-1].cumsum()[::-1], 0) / people.sum()
        cut = (start / limit) ** exponent
        increments = np.diff(start * (cut + above * (1 - cut)) ** (-1 / exponent))
        self.untie(cells, increments)
        # The tilt keeps the whole rise. Across a wide bracket a little of it goes a long way.
        tilt = self.tilt(cells) - np.average(self.tilt(cells), weights=increments)
        self.loadings[cells, TOP_TILT] = tilt / min(1 - np.log(cut) / 2, _MOST_DAMPING)


def _exponent_below(knots: Array, incomes: Array) -> float:
    """Return Pareto's exponent in the last of the brackets between these thresholds."""
    if len(knots) < 2 or not 0 < incomes[-2] < incomes[-1]:
        return _USUAL_EXPONENT
    fall = -np.diff(special.log_expit(-knots[-2:]))[0]
    return float(np.clip(fall / np.log(incomes[-1] / incomes[-2]), *_EXPONENTS))


def _lay_brackets(cells: _Cells, knots: Array, incomes: Array, has_debts: bool) -> None:
    """Lay out the stretches between thresholds, which are at `knots` and in order."""
    if len(knots) and knots[0] > _FIRST:
        below = cells.between(_FIRST, knots[0])
        cells.loadings[below, SAG] = cells.tilt(below)
    for j, rise in enumerate(np.diff(incomes)):
        low, high = knots[j : j + 2]
        if high == low:
            continue
        if rise == 0 or (rise > 0 and high - low < 2 * _JUMP):
            cells.spread(low, high, rise)
        elif rise > 0 and low > _FIRST and high == _LAST and incomes[j] > 0:
            exponent = _exponent_below(knots[: j + 1], incomes[: j + 1])
            cells.thin_out(low, incomes[j], incomes[j + 1], exponent)
        elif rise > 0 and (low == _FIRST or high == _LAST):
            cells.spread(low, high, rise, BOTTOM_TILT if low == _FIRST else TOP_TILT)
        else:
            inside = cells.between(low, high)
            cells.loadings[inside, SAG] = cells.tilt(inside)
    if len(knots) and knots[0] == _FIRST and not has_debts:
        cells.untie(cells.between(-np.inf, _FIRST), incomes[0])


def _lay_heaps(cells: _Cells, low: Array, high: Array, values: Array) -> None:
    """Lay out the brackets whose mean is their lower limit, since all in them have just that."""
    is_threshold = low == high
    for band in np.flatnonzero(~is_threshold):
        if (is_threshold & (low == low[band]) & (values == values[band])).any():
            inside = cells.between(low[band], high[band])
            cells.untie(inside, 0.0)
            # The last cell is thin, and jumps to the next limit.
            for limit in np.sort(values[is_threshold & (low == high[band])])[:1]:
                cells.untie(inside & (cells.curves.nodes == high[band]), limit - values[band])


def _lay_poorest(cells: _Cells, figures: Figures, high: Array, aside: float) -> None:
    """Lay out those who are set aside."""
    most = figures.values[high <= aside].max()
    cells.spread(_FIRST, aside, most)
    cells.untie(cells.between(-np.inf, _FIRST), most / 10)
    for last_zero in np.sort(high[figures.values <= 0])[-1:]:
        cells.untie(cells.between(-np.inf, last_zero), 0.0)


def _anchors(figures: Figures) -> Flags:
    """Say which figures are clearly positive. Of shares alone, the kernel takes the richest's."""
    if (figures.high > figures.low).all():
        return figures.high == 1
    return figures.values >= min(figures.typical / 2, figures.values.max())


def lay_out(figures: Figures) -> Layout:
    """Choose the cells and the contrasts for one period's figures."""
    has_debts = figures.has_debts
    figures = _telling(figures)
    low, high = _knots(figures)
    aside = _set_aside(figures, high)
    curves = QuantileFunctions(_nodes(low, high, aside))

    cells = _Cells(curves, aside)
    thresholds = np.flatnonzero(low == high)
    thresholds = thresholds[np.argsort(low[thresholds], kind="stable")]
    _lay_brackets(cells, low[thresholds], figures.values[thresholds], has_debts)
    _lay_heaps(cells, low, high, figures.values)
    if aside > -np.inf:
        _lay_poorest(cells, figures, high, aside)

    weights = figure_weights(curves, low, high, has_debts)
    anchors = _anchors(figures) if has_debts else None
    contrasts = choose_contrasts(low, high, weights, cells.base > 0, anchors)
    return Layout(
        figures=figures,
        low=low,
        high=high,
        curves=curves,
        contrasts=contrasts,
        rows=contrasts.of(weights),
        base=cells.base,
        loadings=cells.loadings,
        split_variances=cells.split_variances,
        untied_variances=cells.untied_variances,
    )
