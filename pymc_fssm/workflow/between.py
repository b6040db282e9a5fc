"""An area's distribution at a time between two of its periods, which its fit does not have.

At the fraction w of the way, the curve and the log mean are the weighted averages of the two
periods', give or take a Brownian bridge in the level and another in the spread of log incomes.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pymc_fssm.arrays import Array
from pymc_fssm.components.level.growth import years_a_period
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.drawn import PeriodCurves
from pymc_fssm.curves.kinds import Polygons
from pymc_fssm.data.calendar import show
from pymc_fssm.indices.union import CUTS
from pymc_fssm.results.view import View

_KNOTS = CUTS[1:-1]
_KIND = Polygons(_KNOTS)


def _step_sds(view: View) -> Array:
    """Return the sds (2,) of the log mean's and the log Gini's changes from period to period."""
    years = years_a_period(view.fitted.calendar)
    level = np.sqrt(years * np.mean(view.draws("level_step") ** 2))
    return np.array([level, np.sqrt(np.mean(np.diff(np.log(view.draws("gini"))) ** 2))])


def _between(
    before: PeriodCurves, after: PeriodCurves, part: float, sds: Array, rng: np.random.Generator
) -> PeriodCurves:
    """Draw curves and means at this `part` of the way from `before` to `after`.

    `sds` (2,) are those of `_step_sds`.
    """
    assert before.mean_income is not None and after.mean_income is not None
    count = len(before.coefficients)
    level, spread = np.sqrt(part * (1 - part)) * sds[:, None] * rng.standard_normal((2, count))
    curves = (1 - part) * before.value(_KNOTS) + part * after.value(_KNOTS)
    incomes = np.diff(with_ends(curves)) / np.diff(CUTS)
    shares = np.sign(incomes) * np.abs(incomes) ** np.exp(spread)[:, None] * np.diff(CUTS)
    curves = shares.cumsum(axis=1)[:, :-1] / shares.sum(axis=1, keepdims=True)
    means = before.mean_income ** (1 - part) * after.mean_income**part * np.exp(level)
    return PeriodCurves(_KIND, curves, _KNOTS, means)


def skipped_periods(
    view: View, times: dict[str, int], sizes: Array, drawn: Callable[[int], PeriodCurves],
    rng: np.random.Generator,
) -> Iterator[tuple[str, float, PeriodCurves]]:  # fmt: skip
    """Yield the label, the population and the draws of each of `times` that a fit passes over.

    `sizes` (T,) are the populations in the fit's own periods, and `drawn` gives their draws.
    """
    own = [times[show(label)] for label in view.time.to_numpy()]
    skipped = [text for text, time in times.items() if own[0] < time < own[-1] and time not in own]
    if not skipped or not view.has_level:
        return
    sds = _step_sds(view)
    for text in sorted(skipped, key=times.__getitem__):
        t, part = divmod(np.interp(times[text], own, range(len(own))), 1)
        size = np.exp(np.interp(times[text], own, np.log(sizes)))
        yield text, size, _between(drawn(int(t)), drawn(int(t) + 1), part, sds, rng)
