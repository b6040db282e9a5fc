"""Inequality and poverty measures, as functions of Lorenz curves."""

import re
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.results.curves import Curves

DEFAULT = (
    *("gini", "top_10", "top_20", "bottom_40", "bottom_50", "palma", "s80_s20", "p90_p10"),
    *("theil", "mld", "atkinson_0.5", "atkinson_1", "hoover", "wolfson", "relative_poverty"),
)
POVERTY = ("headcount", "poverty_gap", "poverty_severity")


class Distribution:
    """Drawn distributions (S, T) of income relative to its mean.

    `rule` is a quadrature rule, and `line` (T,) the poverty line relative to the mean.
    """

    def __init__(
        self, curves: Curves, coefficients: Array, rule: tuple[Array, Array, Array], line: Array
    ) -> None:
        self.curves, self.coefficients, self.line = curves, coefficients, line
        self.p, self.rest, self.weights = rule

    def lorenz(self, *points: float) -> Array:
        """Return the shares held below `points`, as (P, S, T)."""
        return np.moveaxis(self.curves.value(self.coefficients, np.array(points)), -1, 0)

    def quantile(self, *points: float) -> Array:
        """Return the incomes at `points`, as (P, S, T)."""
        p = np.array(points)
        return np.moveaxis(self.curves.slope(self.coefficients, p, 1 - p), -1, 0)

    def gini(self) -> Array:
        """Return the exact Gini coefficients."""
        return self.curves.gini(self.coefficients)

    @cached_property
    def income(self) -> Array:
        """Incomes at the nodes, (S, T, N)."""
        return self.curves.slope(self.coefficients, self.p, self.rest)

    @cached_property
    def log_income(self) -> Array:
        """Their logarithms; an income that underflows is tiny, not zero."""
        return np.log(self.income + 1e-300)

    @cached_property
    def bottom_order(self) -> Array:
        """The power of p with which incomes fall to zero."""
        return self.curves.bottom_order(self.coefficients)

    def mean(self, values: Array) -> Array:
        """Average `values` (S, T, N) over the population."""
        return (values.reshape(-1, len(self.weights)) @ self.weights).reshape(values.shape[:-1])

    def share_below(self, level: Array) -> Array:
        """Return the fraction of people with an income below `level` (S, T)."""
        count = (self.income < level[..., None]).sum(axis=-1)
        upper = np.clip(count, 1, len(self.p) - 1)
        low, high = (
            np.take_along_axis(self.income, i[..., None], -1)[..., 0] for i in (upper - 1, upper)
        )
        fraction = np.clip((level - low) / np.maximum(high - low, 1e-300), 0, 1)
        return self.p[upper - 1] + fraction * np.diff(self.p)[upper - 1]

    def shortfall(self, level: Array | float) -> Array:
        """Return how far each income is below `level` (T, 1), as a fraction of it."""
        return np.maximum(1 - self.income / level, 0)


Measure = Callable[[Distribution], Array]


def _band(low: float, high: float) -> Measure:
    if not 0 <= low < high <= 100:
        raise ValueError(f"A share needs percentiles within 0 to 100, not {low:g} to {high:g}.")
    return lambda d: np.diff(d.lorenz(low / 100, high / 100), axis=0)[0]


def _ratio(above: Array, below: Array) -> Array:
    return np.where(below < 0, np.nan, above / below)


def _theil(d: Distribution) -> Array:
    # A tail so heavy that part of the income lies beyond the last node cannot be integrated.
    whole = np.abs(d.mean(d.income) - 1) < 1e-3
    return np.where(whole & ~np.isnan(d.bottom_order), d.mean(d.income * d.log_income), np.nan)


def _mean_log_deviation(d: Distribution) -> Array:
    return np.where(np.isfinite(d.bottom_order), -d.mean(d.log_income), d.bottom_order)


def _atkinson(aversion: float) -> Measure:
    def measure(d: Distribution) -> Array:
        if aversion == 1:
            return -np.expm1(-_mean_log_deviation(d))
        if aversion < 1:
            power = np.sqrt(d.income) if aversion == 0.5 else d.income ** (1 - aversion)
            return np.where(
                np.isnan(d.bottom_order), np.nan, 1 - d.mean(power) ** (1 / (1 - aversion))
            )
        # The poorest make the moment infinite, and so the index 1, from an exponent of 1 on.
        # Short of that, the singular power law is integrated exactly and the rest by the rule.
        exponent, powers = d.bottom_order * (aversion - 1), d.income ** (1 - aversion)
        missed = 1 / (1 - exponent) - d.mean(d.p ** -exponent[..., None])
        moment = d.mean(powers) + powers[..., 0] * d.p[0] ** exponent * missed
        return np.where(exponent >= 1, 1.0, 1 - moment ** (1 / (1 - aversion)))

    return measure


_FIXED: dict[str, Measure] = {
    "gini": lambda d: d.gini(),
    "palma": lambda d: _ratio(_band(90, 100)(d), _band(0, 40)(d)),
    "s80_s20": lambda d: _ratio(_band(80, 100)(d), _band(0, 20)(d)),
    "theil": _theil,
    "mld": _mean_log_deviation,
    "hoover": lambda d: d.mean(d.shortfall(1.0)),
    "wolfson": lambda d: 2 * (1 - 2 * d.lorenz(0.5)[0] - d.gini()) / d.quantile(0.5)[0],
    "headcount": lambda d: d.share_below(d.line + np.zeros(d.income.shape[:-1])) + 0 * d.line,
    "poverty_gap": lambda d: d.mean(d.shortfall(d.line[:, None])),
    "poverty_severity": lambda d: d.mean(d.shortfall(d.line[:, None]) ** 2),
}


def _quantile_ratio(high: float, low: float) -> Measure:
    if not 0 < low < high < 100:
        raise ValueError(
            f"Write a quantile ratio as p90_p10, higher first; found {high:g}, {low:g}."
        )
    return lambda d: _ratio(*d.quantile(high / 100, low / 100))


def _relative_poverty(percent: float = 60.0) -> Measure:
    return lambda d: d.share_below(percent / 100 * d.quantile(0.5)[0])


_FAMILIES: dict[str, Callable[..., Measure]] = {
    "top_#": lambda percent: _band(100 - percent, 100),
    "bottom_#": lambda percent: _band(0, percent),
    "share_#_#": _band,
    "p#_p#": _quantile_ratio,
    "atkinson_#": _atkinson,
    "relative_poverty": _relative_poverty,
    "relative_poverty_#": _relative_poverty,
}


def find_measure(name: str) -> Measure:
    """Look a measure up by name; numbers in a name are its parameters."""
    if name in _FIXED:
        return _FIXED[name]
    for pattern, make in _FAMILIES.items():
        if match := re.fullmatch(pattern.replace("#", r"(\d+(?:\.\d+)?)"), name):
            return make(*map(float, match.groups()))
    known = ", ".join([*_FIXED, *_FAMILIES])
    raise ValueError(f"No measure is called {name!r}. Choose from {known}, where # is a number.")
