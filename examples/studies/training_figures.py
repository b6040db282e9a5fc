"""What each source shows of its distributions, as functions of the reference increments.

Every figure is relative to the mean, and all but the mean log deviation are linear.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from examples.studies import sources
from pymc_fssm.curves.prior.reference import REFERENCE

_UNKNOWN = 1e4  # the sd that stands for a figure that is not known
_TENTHS = np.arange(11) / 10
_PERCENTILES = np.array([*range(1, 7), 8, *range(10, 91, 5), 92, *range(94, 100)]) / 100
_TOP = np.array([0.993, 0.995, 0.997, 0.998, 0.999, 0.9995, 0.9998, 0.9999, 0.99995, 0.99999])


class Figures(NamedTuple):
    """F figures of each of S distributions."""

    weights: np.ndarray  # (S, F, N), on the increments
    values: np.ndarray  # (S, F)
    sd: np.ndarray  # (S, F)
    least: float  # figures nearer zero than this are not taken in logs
    mld: np.ndarray | None = None  # (S,), with its own sd

    def of_rows(self, rows):
        mld = None if self.mld is None else self.mld[rows]
        return Figures(self.weights[rows], self.values[rows], self.sd[rows], self.least, mld)


def _bands(low, high, values, sd):
    """Describe mean incomes (S, F) between ranks, which broadcast to them."""
    low, high, values, sd = np.broadcast_arrays(low, high, values, sd)
    odds = special.logit([low.ravel(), high.ravel()])
    distinct, which = np.unique(odds, axis=1, return_inverse=True)
    weights = REFERENCE.band_weights(*distinct)[which.ravel()]
    return weights.reshape(*values.shape, -1), values, sd


def _thresholds(p, incomes, relative_sd, sd=0.0):
    """Towards the ends a sample places its incomes less well."""
    inside = (p > 2e-4) & (p < 1 - 1e-6)
    p = np.where(inside, p, 0.5)
    sd = sd + np.abs(incomes) * relative_sd / np.sqrt(np.maximum(4 * p * (1 - p), 0.04))
    return _bands(p, p, np.where(inside, incomes, np.nan), sd)


def _groups(edges, shares, sd):
    widths = np.diff(edges)
    return _bands(edges[:-1], edges[1:], shares / widths, sd / widths)


def _gini(table, sd):
    ginis = table[["gini"]].to_numpy()
    weights = np.broadcast_to(REFERENCE.gini_weights, (*ginis.shape, len(REFERENCE.nodes)))
    return weights, ginis, np.broadcast_to(np.reshape(sd, (-1, 1)), ginis.shape)


def _joined(parts, least=1e-3, has_debts=False, mld=None):
    mean = _bands(0.0, 1.0, np.ones((len(parts[0][1]), 1)), 1e-5)
    weights, values, sd = (np.concatenate(part, axis=1) for part in zip(*parts, mean, strict=True))
    if has_debts:  # the first increment is then the mean
        weights[..., 1:] -= weights[..., :1] * REFERENCE.mean_weights[1:]
    known = np.isfinite(values + sd)
    return Figures(weights, np.where(known, values, 1), np.where(known, sd, _UNKNOWN), least, mld)


def _relative(table, columns):
    return table[list(columns)].to_numpy() / table[["mean"]].to_numpy()


def _of_survey(table, thresholds):
    deciles = table[sources.DECILES].to_numpy()
    parts = [_groups(_TENTHS, deciles, 2e-4 * deciles), _gini(table, 2e-5), thresholds]
    return _joined(parts, mld=table["mld"].to_numpy())


def of_percentiles(table):
    incomes = _relative(table, (f"p{100 * p:.0f}" for p in _PERCENTILES))
    return _of_survey(table, _thresholds(_PERCENTILES, incomes, 0.0007))


def of_world_bank(table):
    p = table[list(sources.LINES)].assign(half=0.5).to_numpy()
    amounts = table.assign(**sources.LINES)
    return _of_survey(
        table, _thresholds(p, _relative(amounts, [*sources.LINES, "median"]), 0.0015, 0.0015)
    )


def _limits(table, relative_sd):
    counts, limits = sources.brackets(table)
    below = counts.to_numpy().cumsum(axis=1)
    return _thresholds(below[:, :-1] / below[:, -1:], limits / table[["mean"]].values, relative_sd)


def of_states(table):
    shares = table[sources.QUINTILES].to_numpy()
    is_coarse = np.isclose(10 * shares, np.round(10 * shares)).all(axis=1)
    rounding = np.where(is_coarse, 1e-3, 1e-4)[:, None] / np.sqrt(12)
    incomes = _relative(table, ["p20", "p40", "median", "p60", "p80"])
    return _joined([
        _groups(_TENTHS[::2], shares / 100, rounding),
        _groups(np.array([0.95, 1]), table[["share_top5"]].to_numpy() / 100, rounding),
        _gini(table, rounding),
        _thresholds(np.array([0.2, 0.4, 0.5, 0.6, 0.8]), incomes, 0.003),
        _limits(table, 0.006),
    ])  # fmt: skip


def of_counties(table):
    return _joined([_gini(table, 5e-4), _limits(table, 0.01)])


def of_wealth(table, has_debts):
    """Without debts, a figure that is negative is taken as one near zero."""
    means = table[sources.WEALTH_GROUPS].to_numpy()
    mean = (means @ sources.WEALTH_SIZES)[:, None]
    incomes = table[[f"p{i}" for i in range(10, 100, 10)]].to_numpy() / mean
    means = means / mean
    sd = np.full(means.shape, 1e-3)
    if not has_debts:
        sd = np.maximum(sd, -means)
        means = means.clip(0)
        incomes = incomes.clip(0)
    edges = np.append(0, sources.WEALTH_SIZES.cumsum()).round(6)
    parts = [
        _bands(edges[:-1], edges[1:], means, sd),
        _thresholds(_TENTHS[1:-1], incomes, 0.004, 1e-3),
        _groups(np.array([0.95, 1]), table[["share_top5"]].to_numpy(), 1e-3),
        _gini(table, 4e-4 if has_debts else 2e-3),
    ]
    return _joined(parts, 0.05, has_debts)


def of_fine_table(table, has_debts, threshold_sd):
    """Describe tax tables or microdata. Without debts, losses are taken as zeros."""
    ranks = np.intersect1d([*_PERCENTILES, *_TOP], table["thresholds"].iloc[0].index)
    incomes = sources.at_ranks(table, "thresholds", ranks).to_numpy() / table[["mean"]].to_numpy()
    cuts = np.intersect1d([0.01, 0.05, *_TENTHS.round(6), 0.95, 0.99, *_TOP[4::2], _TOP[-1]], ranks)
    cumulative = sources.at_ranks(table, "cumulative", cuts).to_numpy()
    shares = np.diff(cumulative, prepend=0, append=1)
    if not has_debts:
        total = shares.clip(0).sum(axis=1, keepdims=True)
        shares = shares.clip(0) / total
        incomes = incomes.clip(0) / total
    edges = np.r_[0, cuts, 1]
    sd = 1e-5 + 3e-4 * np.abs(shares) + threshold_sd * np.diff(edges) / 4
    # The French tables' lowest shares do not even rise.
    sd[:, :2] += np.where(table["series"].str.startswith("FR"), 1e-3, 0)[:, None]
    parts = [
        _thresholds(ranks, incomes, threshold_sd / 3, threshold_sd),
        _groups(edges, shares, sd),
    ]
    return _joined(parts, 0.05, has_debts)
