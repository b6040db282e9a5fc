"""Each measure's name and definition.

For income y relative to the mean and a Lorenz curve L:

    Theil = E[y log y]          mean log deviation = E[-log y]
    Atkinson(e) = 1 - E[y^(1 - e)]^(1 / (1 - e))
    Hoover = E[max(1 - y, 0)]   Wolfson = 2 (1 - 2 L(1/2) - Gini) / median
    entropy(a) = (E[y^a] - 1) / (a (a - 1)).

`poverty` has the measures that need a poverty line.
"""

import operator
import re
from collections.abc import Callable
from functools import partial

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.indices.distribution import Distribution
from pymc_fssm.indices.poverty import AT_A_LINE, prosperity_gap

DEFAULT = (
    *("gini", "top_10", "top_20", "bottom_40", "bottom_50", "palma", "s80_s20", "p90_p10"),
    *("theil", "mld", "atkinson_0.5", "atkinson_1", "hoover", "wolfson", "relative_poverty"),
)
POVERTY = ("headcount", "poverty_gap", "poverty_severity")
_OF_SHARES = re.compile(r"gini|palma|s[\d.]+_s[\d.]+|(top|bottom|share)_.*")
_IN_MONEY = re.compile(rf"mean(_.*)?|median|p[\d.]+|({'|'.join(AT_A_LINE)}|rank|prosperity_gap).*")
_OUTERMOST = 4  # nodes. If they hold this part of a moment, it is taken to be infinite.
_TELLING_PART = 1e-3


Measure = Callable[[Distribution], Array]


def _band(low: float, high: float) -> Measure:
    if not 0 <= low < high <= 100:
        raise ValueError(f"A share needs percentiles within 0 to 100, not {low:g} to {high:g}.")
    return lambda d: operator.sub(*d.lorenz(high / 100, low / 100))


def _ratio(above: Array, below: Array) -> Array:
    """Divide; drawn ratios to a negative share or income mean nothing, and are NaN."""
    ratio = above / below
    return np.where(below < 0, np.nan, ratio) if isinstance(ratio, np.ndarray) else ratio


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
        exponent = d.bottom_order * (aversion - 1)
        powers = d.income ** (1 - aversion)
        missed = 1 / (1 - exponent) - d.mean(d.p ** -exponent[..., None])
        moment = d.mean(powers) + powers[..., 0] * d.p[0] ** exponent * missed
        return np.where(exponent >= 1, 1.0, 1 - moment ** (1 / (1 - aversion)))

    return measure


def _entropy(order: float) -> Measure:
    if order in (0, 1):
        return _theil if order else _mean_log_deviation

    def measure(d: Distribution) -> Array:
        powers = d.income**order
        moment = d.mean(powers)
        outermost = d.mean(np.where(np.arange(len(d.p)) < len(d.p) - _OUTERMOST, 0, powers))
        is_infinite = (outermost > _TELLING_PART * moment) | (d.bottom_order * order <= -1)
        return np.where(is_infinite, np.inf, (moment - 1) / (order * (order - 1)))

    return measure


def _at_given_line(function: Callable[[Distribution, Array], Array]) -> Measure:
    return lambda d: function(d, d.line)


def _at_amount(function: Callable[[Distribution, Array], Array], amount: float) -> Measure:
    if amount <= 0 and function is not AT_A_LINE["headcount"]:
        raise ValueError(f"A poverty line must be positive, not {amount:g}.")
    return lambda d: function(d, amount / d.mean_income + np.zeros(len(d.coefficients)))


def _quotient(above: Measure, below: Measure) -> Measure:
    return lambda d: _ratio(above(d), below(d))


_FIXED: dict[str, Measure] = {
    "gini": lambda d: d.gini,
    "mean": lambda d: d.mean_income + 0 * d.gini,
    "median": lambda d: _percentile(50)(d),
    "palma": lambda d: _ratio(_band(90, 100)(d), _band(0, 40)(d)),
    "theil": _theil,
    "mld": _mean_log_deviation,
    "hoover": lambda d: d.mean(d.shortfall(1.0)),
    "wolfson": lambda d: _ratio(2 * (1 - 2 * d.lorenz(0.5)[0] - d.gini), d.quantile(0.5)[0]),
    **{name: _at_given_line(function) for name, function in AT_A_LINE.items()},
}


def _quantile_ratio(high: float, low: float) -> Measure:
    if not 0 < low < high < 100:
        raise ValueError(
            f"Write a quantile ratio as p90_p10, higher first; found {high:g}, {low:g}."
        )
    return lambda d: _ratio(*d.quantile(high / 100, low / 100))


def _percentile(percent: float) -> Measure:
    if not 0 < percent < 100:
        raise ValueError(f"A percentile lies strictly between 0 and 100, not at {percent:g}.")
    return lambda d: d.mean_income * d.quantile(percent / 100)[0]


def _band_mean(low: float, high: float) -> Measure:
    share = _band(low, high)
    return lambda d: d.mean_income * share(d) * 100 / (high - low)


def _relative_poverty(percent: float = 60.0) -> Measure:
    return lambda d: d.share_below(percent / 100 * d.quantile(0.5)[0])


_FAMILIES: dict[str, Callable[..., Measure]] = {
    "top_#": lambda percent: _band(100 - percent, 100),
    "bottom_#": lambda percent: _band(0, percent),
    "share_#_#": _band,
    "p#": _percentile,
    "mean_top_#": lambda percent: _band_mean(100 - percent, 100),
    "mean_bottom_#": lambda percent: _band_mean(0, percent),
    "mean_#_#": _band_mean,
    "p#_p#": _quantile_ratio,
    "s#_s#": lambda high, low: _quotient(_band(high, 100), _band(0, low)),
    "atkinson_#": _atkinson,
    "entropy_#": _entropy,
    "entropy_-#": lambda order: _entropy(-order),
    **{f"{name}_#": partial(_at_amount, function) for name, function in AT_A_LINE.items()},
    "rank_#": partial(_at_amount, AT_A_LINE["headcount"]),
    "prosperity_gap_#": partial(_at_amount, prosperity_gap),
    "relative_poverty": _relative_poverty,
    "relative_poverty_#": _relative_poverty,
}


def find_measure(name: str) -> Measure:
    """Look a measure up by name; numbers in a name are its parameters."""
    if name.count("/") == 1:
        return _quotient(*map(find_measure, name.split("/")))
    if name in _FIXED:
        return _FIXED[name]
    for pattern, make in _FAMILIES.items():
        if match := re.fullmatch(pattern.replace("#", r"(\d+(?:\.\d+)?)"), name):
            return make(*map(float, match.groups()))
    known = ", ".join([*_FIXED, *_FAMILIES])
    raise ValueError(f"No measure is called {name!r}. Choose from {known}, where # is a number.")


def needs_only_shares(name: str) -> bool:
    """Say whether a measure reads nothing but the Gini and points of the Lorenz curve."""
    return all(_OF_SHARES.fullmatch(part) for part in name.split("/"))


def needs_scale(name: str) -> bool:
    """Say whether a measure needs the mean income."""
    return any(_IN_MONEY.fullmatch(part) for part in name.split("/"))


def needs_line(name: str) -> bool:
    """Say whether a measure needs a poverty line that its name does not hold."""
    return any(part in AT_A_LINE for part in name.split("/"))


def needs_population(name: str) -> bool:
    """Say whether a measure counts people."""
    return any(part.split("_")[0] == "poor" for part in name.split("/"))
