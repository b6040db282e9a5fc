"""The scale of a result's incomes, the poverty line, and the number of people."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pymc_fssm.arrays import Array, ByPeriod
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.data.alignment import by_period
from pymc_fssm.indices.catalogue import needs_line, needs_population, needs_scale
from pymc_fssm.results.view import View


class Money:
    """A result's mean incomes and population, or the user's, and the poverty line."""

    def __init__(
        self, view: View, curves: DrawnCurves, mean_income: "ByPeriod | None" = None,
        poverty_line: "ByPeriod | None" = None, population: "ByPeriod | None" = None,
    ) -> None:  # fmt: skip
        self.view = view
        self.curves = curves
        published = None if view.fitted.is_forecast else view.data.mean_income
        self.published = self._positive("mean_income", published)
        self.given = self._given_means(mean_income)
        self.lines = self._positive("poverty_line", poverty_line)
        if population is None and "population" in view.fitted.constants:
            population = view.fitted.constant("population")
        self.population = self._positive("population", population)

    def _positive(self, option: str, values: "ByPeriod | None", axes: int = 1) -> Array:
        observed = None if self.view.fitted.is_forecast else self.view.data.observed_periods
        periods = list(self.view.time.to_numpy())
        found = by_period(option, np.nan if values is None else values, periods, observed)
        if found.ndim != axes or (found <= 0).any():
            raise ValueError(
                f"{option} must be positive: a number, or one for each of the {len(periods)} "
                "periods, with NaN where unknown."
            )
        return found

    def _given_means(self, values: "ByPeriod | None") -> Array:
        """Return the user's means (T, 1), or their draws (T, S)."""
        if values is None or np.ndim(values) < 2:
            return self._positive("mean_income", values)[:, None]
        if isinstance(values, xr.DataArray) and {"chain", "draw"} <= set(values.dims):
            values = values.stack(sample=("chain", "draw"), create_index=False)
        elif isinstance(values, np.ndarray):
            values = values.reshape(-1, values.shape[-1]).T
        draws = self._positive("mean_income", values, 2)
        count = int(np.prod(self.view.fitted.sample_shape))
        if draws.shape[1] not in (1, count):
            raise ValueError(
                f"mean_income has {draws.shape[1]:,} draws, and the result {count:,}. Give as "
                "many, over chain, draw and time."
            )
        return draws

    @property
    def has_scale(self) -> bool:
        """Whether any period has a mean income."""
        is_known = np.isfinite(self.given).any() or np.isfinite(self.published).any()
        return self.curves.has_means or bool(is_known)

    def mean(self, t: int) -> Array:
        """Return period t's mean income, (1,) or (S,); NaN if it is unknown."""
        if np.isfinite(self.given[t]).any():
            return self.given[t]
        drawn = self.curves.at(t).mean_income if self.curves.has_means else None
        return self.published[[t]] if drawn is None else drawn

    def require(self, names: Sequence[str]) -> None:
        """Raise if a measure needs what is known in no period."""
        if any(map(needs_line, names)) and np.isnan(self.lines).all():
            raise ValueError("Absolute poverty needs poverty_line, in the unit of the incomes.")
        if any(map(needs_population, names)) and np.isnan(self.population).all():
            raise ValueError("The number of poor needs population: a number, or one a period.")
        wanted = [name for name in names if needs_scale(name)]
        if wanted and not self.has_scale:
            source = (
                "this forecast is of shares alone"
                if self.view.fitted.is_forecast
                else "the table has no amounts"
            )
            raise ValueError(
                f"{wanted[0]} needs a scale, and {source}. Give mean_income: a number, or one for "
                "each period."
            )
