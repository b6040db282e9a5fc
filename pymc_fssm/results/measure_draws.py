"""Draws of measures, a period at a time."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pymc_fssm.arrays import Array, ByPeriod
from pymc_fssm.checks import require
from pymc_fssm.curves.drawn import PeriodCurves
from pymc_fssm.indices.catalogue import find_measure
from pymc_fssm.indices.distribution import Distribution
from pymc_fssm.results.money import Money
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


class MeasureDraws:
    """The measures `names` of one model in a result."""

    def __init__(
        self, view: View, names: Sequence[str], uncertainty: str,
        mean_income: "ByPeriod | None" = None, poverty_line: "ByPeriod | None" = None,
        population: "ByPeriod | None" = None,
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
        self.money = Money(view, self.curves, mean_income, poverty_line, population)
        self.money.require(names)
        self.adds_shape = uncertainty == "total"
        # The Gini alone needs no curves to be drawn again.
        is_whole = self.curves.shape_error is None and view.specification.keeps_the_figures
        self._is_stored = is_whole and list(names) == ["gini"] and "gini" in view.posterior

    def _evaluate(self, t: int, mean: Array, curves: PeriodCurves) -> Array:
        """Return the measures (M, S) of some `curves` in period t."""
        count = len(curves.coefficients)
        found = np.empty((len(self.names), count))
        # An error of shape has other curves than the draws, and so takes their typical mean.
        means = np.broadcast_to(mean if len(mean) == count else np.median(mean), count)
        for first in range(0, count, _CHUNK_DRAWS):
            chunk = slice(first, first + _CHUNK_DRAWS)
            distribution = Distribution(
                curves.of_draws(chunk), means[chunk], self.money.lines[t], self.money.population[t]
            )
            with np.errstate(all="ignore"):
                found[:, chunk] = [function(distribution) for function in self.functions]
        return found

    def at(self, t: int, mean: Array | None = None) -> tuple[Array, Array]:
        """Return period t's draws (M, S) from the posterior, and with the chosen uncertainty.

        A `mean` income, (1,) or (S,), replaces the period's own.
        """
        if self._is_stored:
            ginis = self.view.draws("gini")[None, :, t]
            return ginis, ginis
        evaluate = partial(self._evaluate, t, self.money.mean(t) if mean is None else mean)
        plain = evaluate(self.curves.at(t))
        for i, name in enumerate(self.names):
            if name.endswith("_within"):
                plain[i] -= self.view.draws(name.replace("_within", "_between"))[:, t]
            elif name in STORED:
                plain[i] = self.view.draws(name)[:, t]
        shape_error = self.curves.shape_error if self.adds_shape else None
        errors = shape_error(t, evaluate, self.names) if shape_error else 0.0
        return plain, plain + errors
