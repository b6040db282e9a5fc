"""How the figures of a sample scatter around the population's.

Incomes y are relative to the mean, and Q is their quantile function. Up to a constant, one
household's influence is

    min(y - Q(p), 0)      on the total that is held below the rank p,
    -Q'(p) [y < Q(p)]     on the income at that rank.

Every published figure is a smooth function of these. The figures' covariance is that of their
influences, over the sample's size (Beach and Davidson 1983; Cowell and Victoria-Feser 2003).
"""

import numpy as np
from scipy import special

from pymc_fssm.arrays import Array
from pymc_fssm.curves.drawn import PeriodCurves
from pymc_fssm.curves.prior.reference import FINE_RANKS

# All are assumed. Incomes that turn up in fewer than one sample of ten would make the variance
# infinite, and not typical.
_RAREST = 0.1
_PARTS = 4  # of each cell; a group of one cell would seem to vary too little beside its neighbours
_REACH = 0.2  # in log odds, to either side, over which a slope is taken


class Influences:
    """Of the households in N cells of one `curve`, for a sample of so many `households`.

    Figures may be asked for at these `ranks`.
    """

    def __init__(self, curve: PeriodCurves, households: float, ranks: Array) -> None:
        edges = np.union1d(FINE_RANKS, ranks)
        edges = np.interp(
            np.arange(_PARTS * (len(edges) - 1) + 1) / _PARTS, range(len(edges)), edges
        )
        self._curve = curve
        self._households = households
        self._middles = (edges[1:] + edges[:-1]) / 2
        self._people = np.diff(edges)
        self._incomes = curve.incomes(self._middles)[0]
        self._highest = float(self._income(np.array([1 - _RAREST / households]))[0])

    def _income(self, p: Array) -> Array:
        return self._curve.incomes(p)[0]

    def _slope(self, p: Array) -> Array:
        """Return the slopes p (1 - p) Q'(p) of income on the log odds of rank."""
        lower, upper = (special.expit(special.logit(p) + side * _REACH) for side in (-1, 1))
        return (self._income(upper) - self._income(lower)) / (2 * _REACH)

    def _on_totals(self, p: Array, highest: float) -> Array:
        incomes = np.minimum(self._incomes, highest)[:, None]
        return np.minimum(incomes - np.minimum(self._income(p), highest), 0)

    def on_mean(self) -> Array:
        """Return the influences (N,) on the mean."""
        return np.minimum(self._incomes, self._highest)

    def on_lorenz(self, p: Array) -> Array:
        """Return the influences (N, P) on the Lorenz curve at `p`."""
        return self._on_totals(p, self._highest) - self._curve.value(p) * self.on_mean()[:, None]

    def on_figures(self, low: Array, high: Array) -> Array:
        """Return the influences (N, J) on the mean incomes between ranks, which may be equal."""
        is_band = high > low
        totals = self._on_totals(high, self._highest) - self._on_totals(low, self._highest)
        # A sample's first and last households stand for all who lie beyond them.
        p = low.clip(0.5 / (self._households + 1), 1 - 0.5 / (self._households + 1))
        of_thresholds = -(self._middles[:, None] < p).astype(float) * self._slope(p) / (p * (1 - p))
        return np.where(is_band, totals / np.where(is_band, high - low, 1), of_thresholds)

    def residuals(self, influences: Array, given: Array) -> Array:
        """Return what is left of `influences` (N, J), once figures with others are `given`."""
        design = np.column_stack([np.ones(len(given)), given])
        weights = np.sqrt(self._people)[:, None]
        return influences - design @ np.linalg.lstsq(weights * design, weights * influences)[0]

    def covariance(self, influences: Array) -> Array:
        """Return the sampling covariance (J, J) of the figures that have these `influences`."""
        centred = influences - self._people @ influences
        return (centred.T * self._people) @ centred / self._households

    def lorenz_bias(self, p: Array) -> Array:
        """Return by how much a sample's Lorenz curve lies above the population's, on average.

        Most samples miss the richest, and one that has such a household gives it a share of
        y / (n + y) and not y / n. And the poorest of a sample are not quite the population's.
        """
        damped = self._incomes / (1 + self._incomes.clip(0) / self._households)
        on_lorenz = self._on_totals(p, np.inf) - self._curve.value(p) * self._incomes[:, None]
        of_ratio = -(self._people * (damped - self._people @ damped)) @ on_lorenz
        return (of_ratio + self._slope(p) / 2) / self._households
