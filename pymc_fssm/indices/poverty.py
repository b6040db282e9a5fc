"""Poverty measures, for income y and a poverty line z that are both relative to the mean.

    headcount, gap, severity = E[max(1 - y / z, 0)^a], for a = 0, 1 and 2
    Watts = E[max(log(z / y), 0)]
    Sen-Shorrocks-Thon = 2 E[(1 - p) max(1 - y / z, 0)], at the rank p

See Foster, Greer and Thorbecke (1984), Watts (1968) and Shorrocks (1995).
"""

from collections.abc import Callable

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.indices.distribution import Distribution

# The World Bank raises lower incomes to this part of its standard, or the poorest would be all of
# it.
_LEAST_OF_STANDARD = 0.01


def _headcount(d: Distribution, line: Array) -> Array:
    return np.where(np.isnan(line), np.nan, d.share_below(line))


def _watts(d: Distribution, line: Array) -> Array:
    shortfalls = np.maximum(np.log(line)[:, None] - d.log_income, 0)
    return np.where(np.isfinite(d.bottom_order), d.mean(shortfalls), d.bottom_order + 0 * line)


def prosperity_gap(d: Distribution, standard: Array) -> Array:
    """Return the factor by which incomes must rise on average to reach a `standard` (S,)."""
    return d.mean(1 / np.maximum(d.income / standard[:, None], _LEAST_OF_STANDARD))


# Each takes the lines (S,).
AT_A_LINE: dict[str, Callable[[Distribution, Array], Array]] = {
    "headcount": _headcount,
    "poverty_gap": lambda d, line: d.mean(d.shortfall(line[:, None])),
    "poverty_severity": lambda d, line: d.mean(d.shortfall(line[:, None]) ** 2),
    "watts": _watts,
    "sen_shorrocks_thon": lambda d, line: 2 * d.mean((1 - d.p) * d.shortfall(line[:, None])),
    "poor": lambda d, line: d.population * _headcount(d, line),
}
