"""Plain methods that read one period at a time, to set beside the FSSM."""

import numpy as np
from scipy.interpolate import BPoly

GRID = (np.arange(20_000) + 0.5) / 20_000


def beta_curve(y, x):
    """Fit Kakwani's curve by least squares on logs, as the World Bank does; returns it on GRID."""
    columns = np.column_stack([np.ones(len(x)), np.log(x), np.log(1 - x)])
    level, low, high = np.linalg.lstsq(columns, np.log(x - y))[0]
    return GRID - np.exp(level) * GRID**low * (1 - GRID) ** high


def quadratic_curve(y, x):
    """Fit Villasenor and Arnold's general quadratic curve by its usual regression."""
    a, b, c = np.linalg.lstsq(np.column_stack([x**2 - y, y * (x - 1), x - y]), y * (1 - y))[0]
    e = -(a + b + c + 1)
    square = (b**2 - 4 * a) * GRID**2 + (2 * b * e - 4 * c) * GRID + e**2
    return -(b * GRID + e + np.sqrt(np.maximum(square, 0))) / 2


def _gini_of_groups(sizes, totals, within):
    """Return the Gini of groups that do not overlap, from their own Ginis `within`."""
    shares = totals / totals.sum()
    return 1 - sizes @ (2 * shares.cumsum() - shares) + sizes @ (shares * within)


def pareto_top_gini(below, limits, mean):
    """Spread incomes evenly between `limits`, under a Pareto top that gives the table's mean."""
    sizes, edges = np.diff([0, *below, 1]), np.append(0, limits)
    middles = (edges[1:] + edges[:-1]) / 2
    top = max((mean - sizes[:-1] @ middles) / sizes[-1], 1.001 * limits[-1])
    alpha = top / (top - limits[-1])
    within = np.append(np.diff(edges) / (6 * middles), 1 / (2 * alpha - 1))
    return _gini_of_groups(sizes, sizes * np.append(middles, top), within)


def generalised_pareto_gini(p, thresholds, cumulative):
    """Interpolate as Blanchet, Fournier and Piketty (2022) do, without their constraint step.

    The `thresholds` at `p` are relative to the mean, and `cumulative` holds the shares below them.
    """
    p, thresholds, above = np.append(0, p), np.append(0, thresholds), 1 - np.append(0, cumulative)
    x, phi, slope = -np.log(1 - p), -np.log(above), thresholds * (1 - p) / above

    def spline(bends):
        return BPoly.from_derivatives(x, np.column_stack([phi, slope, bends]))

    def conditions(bends):
        third = spline(bends).derivative(3).c
        last = bends[-1] - (slope[-1] - slope[-2]) / (x[-1] - x[-2])
        return np.concatenate([third[0, :1], third[0, 1:] - third[-1, :-1], [last]])

    level = conditions(np.zeros(len(x)))
    bends = np.linalg.solve(np.transpose([conditions(e) - level for e in np.eye(len(x))]), -level)
    area = p[-1] * np.exp(-spline(bends)(-np.log(1 - p[-1] * GRID))).mean()
    top = above[-1] / (1 - p[-1])
    scale = top * (bends[-1] + slope[-1] * (1 - slope[-1]))
    shape = 1 - scale / (top - thresholds[-1])
    within = (top - thresholds[-1]) / (2 - shape) / top
    return 2 * (area + (1 - p[-1]) * above[-1] * (1 + within) / 2) - 1
