"""A period's figures as contrasts: the rise from each figure to the next above it.

A contrast is a positive sum of a few neighbouring increments. Its log is therefore nearly linear in
theirs, and the system that all the contrasts make is banded. Figures that overlap, such as the mean
and a threshold, go into separate chains of contrasts. Each chain also has one figure as it stands:
its lowest, or where incomes may be negative, one that is clearly positive.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.quantiles import QuantileFunctions


class Contrasts(NamedTuple):
    """F contrasts among J figures."""

    upper: Integers  # (F,)
    lower: Integers  # (F,), or -1 for a figure as it stands

    def of(self, figures: Array) -> Array:
        """Return the contrasts (F, ...) of `figures` (J, ...)."""
        with_origin = np.concatenate([figures, np.zeros_like(figures[:1])])
        return with_origin[self.upper] - with_origin[self.lower]

    def covariance(self, errors: Array) -> Array:
        """Return their covariance (F, F), given that of the figures (J, J)."""
        return self.of(self.of(errors).T)


def figure_weights(curves: QuantileFunctions, low: Array, high: Array, has_debts: bool) -> Array:
    """Return the weights (J, n) of figures between the log odds `low` and `high` on the increments.

    With debts the first increment is the mean, and not the lowest income.
    """
    is_band = high > low
    from_bottom = np.where(is_band & (low <= curves.nodes[0]), -np.inf, low)
    to_top = np.where(is_band & (high >= curves.nodes[-1]), np.inf, high)
    weights = curves.band_weights(from_bottom, to_top)
    if has_debts:
        weights[:, 1:] -= curves.mean_weights[1:]
    return weights


def rise_weights(curves: QuantileFunctions, x: Array, has_debts: bool) -> Array:
    """Return the weights (K + 1, n) of the rises from each group's mean to the next.

    The groups lie between the points `x` (K,). The poorest group's mean comes first, or where that
    may be negative, the richest group's comes last.
    """
    odds = special.logit(with_ends(x)).clip(*curves.nodes[[0, -1]])
    means = figure_weights(curves, odds[:-1], odds[1:], has_debts)
    rises = np.diff(means, axis=0)
    return np.vstack([rises, means[-1]] if has_debts else [means[0], rises])


def _chains(low: Array, high: Array) -> list[list[int]]:
    """Sort the figures into chains, in each of which every figure lies wholly above the last."""
    chains: list[list[int]] = []
    for figure in np.lexsort((low, high)).tolist():
        for chain in chains:
            if high[chain[-1]] <= low[figure]:
                chain.append(figure)
                break
        else:
            chains.append([figure])
    return chains


def choose_contrasts(
    low: Array, high: Array, weights: Array, is_open: Flags, anchors: Flags | None
) -> Contrasts:
    """Link figures with these `weights` (J, n), in the order of where their supports end.

    A figure is passed over if none of the increments that are open (n,) lies between it and the
    last, since the two are then equal. With debts, `anchors` (J,) says which figures may stand
    alone.
    """
    pairs = []
    for chain in _chains(low, high):
        links = []
        last = -1
        for figure in chain:
            rise = weights[figure] - (weights[last] if last >= 0 else 0)
            if rise[is_open].any():
                links.append((figure, last))
                last = figure
        if anchors is None:
            pairs += links
        elif anchors[chain].any():
            pairs += [*links[1:], (chain[anchors[chain].argmax()], -1)]
        else:
            pairs += [*links[1:], (int(anchors.argmax()), last)]
    contrasts = Contrasts(*np.array(pairs).T)
    order = np.argsort(supports(contrasts.of(weights))[1], kind="stable")
    return Contrasts(contrasts.upper[order], contrasts.lower[order])


def supports(rows: Array) -> tuple[Integers, Integers]:
    """Return where the weights of `rows` (F, n) start and where they stop."""
    is_used = rows != 0
    return is_used.argmax(axis=1), rows.shape[1] - is_used[:, ::-1].argmax(axis=1)
