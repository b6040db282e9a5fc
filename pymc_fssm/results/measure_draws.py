"""Draws of measures, a period at a time."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pymc_fssm.arrays import Array, ByPeriod
from pymc_fssm.checks import require
from pymc_fssm.curves.drawn import DrawnCurves, PeriodCurves
from pymc_fssm.data.alignment import by_period
from pymc_fssm.indices.catalogue import IN_MONEY, POVERTY, find_measure
from pymc_fssm.indices.distribution import Distribution
from pymc_fssm.results.view import View

_CHUNK_DRAWS = 500  # with a few hundred nodes, this many curves stay in the processor's cache
# Measures that only some results hold: the measure that each is a variant of, and who has it.
STORED = {
    "adjusted_gini": ("gini", "a model fitted with seasons"),
    **{
        f"{index}_{part}": (index, "a result of combine")
        for index in ("theil", "mld")
        for part in ("between", "within")
    },
}


class Money:
    """A result's mean incomes, or the user's, and the poverty line."""

    def __init__(
        self, view: View, curves: DrawnCurves, mean_income: "ByPeriod | None" = None,
        poverty_line: "ByPeriod | None" = None,
    ) -> None:  # fmt: skip
        self.view = view
        self.curves = curves
        published = None if view.fitted.is_forecast else view.data.mean_income
        self.published = self._positive("mean_income", published)
        self.given = self._positive("mean_income", mean_income)
        self.lines = self._positive("poverty_line", poverty_line)

    def _positive(self, option: str, values: "ByPeriod | None") -> Array:
        observed = None if self.view.fitted.is_forecast else self.view.data.observed_periods
        periods = list(self.view.time.to_numpy())
        found = by_period(option, np.nan if values is None else values, periods, observed)
        if found.ndim != 1 or (found <= 0).any():
            raise ValueError(
                f"{option} must be positive: a number, or one for each of the {len(periods)} "
                "periods, with NaN where unknown."
            )
        return found

    @property
    def has_scale(self) -> bool:
        """Whether any period has a mean income."""
        return self.curves.has_means or bool(np.isfinite([self.given, self.published]).any())

    def mean(self, t: int) -> Array:
        """Return period t's mean income, (1,) or (S,); NaN if it is unknown."""
        if np.isfinite(self.given[t]):
            return self.given[[t]]
        drawn = self.curves.at(t).mean_income if self.curves.has_means else None
        return self.published[[t]] if drawn is None else drawn

    def require(self, names: Sequence[str]) -> None:
        """Raise if a measure needs what is known in no period."""
        if set(names) & set(POVERTY) and np.isnan(self.lines).all():
            raise ValueError("Absolute poverty needs poverty_line, in the unit of the incomes.")
        wanted = [name for name in names if name in POVERTY or IN_MONEY.fullmatch(name)]
        if wanted and not self.has_scale:
            source = (
                "a forecast is of shares alone"
                if self.view.fitted.is_forecast
                else "the table has no amounts"
            )
            raise ValueError(
                f"{wanted[0]} needs a scale, and {source}. Give mean_income: a number, or one for "
                "each period."
            )


class MeasureDraws:
    """The measures `names` of one model in a result."""

    def __init__(
        self, view: View, names: Sequence[str], uncertainty: str,
        mean_income: "ByPeriod | None" = None, poverty_line: "ByPeriod | None" = None,
    ) -> None:  # fmt: skip
        view.require_lorenz()
        require("uncertainty", uncertainty, ("total", "posterior"))
        for name in STORED.keys() & set(names):
            if name.replace("_within", "_between") not in view.posterior:
                raise ValueError(f"{name} needs {STORED[name][1]}.")
        self.view = view
        self.names = names
        self.curves = view.curves()
        self.functions = [find_measure(STORED[n][0] if n in STORED else n) for n in names]
        self.money = Money(view, self.curves, mean_income, poverty_line)
        self.money.require(names)
        self.adds_shape = uncertainty == "total"

    def _evaluate(self, t: int, mean: Array, curves: PeriodCurves) -> Array:
        """Return the measures (M, S) of some `curves` in period t."""
        count = len(curves.coefficients)
        found = np.empty((len(self.names), count))
        means = np.broadcast_to(mean, count)
        for first in range(0, count, _CHUNK_DRAWS):
            chunk = slice(first, first + _CHUNK_DRAWS)
            distribution = Distribution(curves.of_draws(chunk), means[chunk], self.money.lines[t])
            with np.errstate(all="ignore"):
                found[:, chunk] = [function(distribution) for function in self.functions]
        return found

    def at(self, t: int) -> tuple[Array, Array]:
        """Return period t's draws (M, S) from the posterior, and with the chosen uncertainty."""
        evaluate = partial(self._evaluate, t, self.money.mean(t))
        plain = evaluate(self.curves.at(t))
        for i, name in enumerate(self.names):
            if name.endswith("_within"):
                plain[i] -= self.view.draws(name.replace("_within", "_between"))[:, t]
            elif name in STORED:
                plain[i] = self.view.draws(name)[:, t]
        shape_error = self.curves.shape_error if self.adds_shape else None
        errors = shape_error(t, evaluate, self.names) if shape_error else 0.0
        return plain, plain + errors
