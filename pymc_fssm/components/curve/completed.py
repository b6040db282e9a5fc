"""The whole curve of each period, drawn with the rest of the posterior.

The noise derives period t's points c_t from the basis's combination. Its curve is

    L_t = complete(c_t, z_t),

as `curves.interpolation` has it, where z_t is standard normal. z_t mixes a persistent part, the
variable `lasting_shape`, with a transitory one, `changing_shape`. The table's figures are already
in the completion, so only a user's terms move z_t from its prior.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from pymc_fssm.arrays import Array, Draws, Tensor
from pymc_fssm.components.curve.combination import Added, Ginis
from pymc_fssm.components.curve.evaluate import Evaluate
from pymc_fssm.components.curve.restoring import ShapeDraws, restore_shapes
from pymc_fssm.components.curve.storing import rebuild, store
from pymc_fssm.components.fitted import Fitted, Horizon, StoredCompletion, Variables
from pymc_fssm.components.ledger import Book, Ledger
from pymc_fssm.components.observations.noise import Noise
from pymc_fssm.components.recorder import Lookup, Recorder
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.drawn import DrawnCurves, PeriodCurves
from pymc_fssm.curves.interpolation.completion import (
    complete_figures,
    complete_population,
    complete_shares,
)
from pymc_fssm.curves.interpolation.drawing import TRANSITORY, Completion
from pymc_fssm.curves.interpolation.typical import filled
from pymc_fssm.curves.noise.denoising import denoised
from pymc_fssm.curves.noise.rounding import unrounded
from pymc_fssm.curves.noise.samples import samples_of, smoothed_curves
from pymc_fssm.data.lorenz_data import LorenzData


class Evaluated(NamedTuple):
    """The curves of T periods, in a graph or else with a leading axis of draws."""

    at_points: Tensor  # (T, K)
    extra: Tensor  # (T, P), at further points
    ginis: Tensor  # (T,)
    means: Tensor  # (T,), where amounts of money imply them

    @classmethod
    def of(cls, figures: Tensor, count: int) -> "Evaluated":
        """Split what `Completion.evaluate` gives for a readout at K = `count` points and P more."""
        return cls(figures[..., :count], figures[..., count:-2], figures[..., -2], figures[..., -1])


def _add_normals(book: Book) -> tuple[Tensor, Tensor]:
    persistent = book.normal("lasting_shape", "shape_normal")
    transitory = book.normal("changing_shape", "time", "shape_change")
    return persistent, transitory


@dataclass(frozen=True)
class Completed:
    """Convex curves through the points that this `basis` and this `noise` give."""

    basis: Basis
    noise: Noise
    sizes: Array | None = None  # (T,), of the samples, if the curves are their population's
    corrects_rounding: bool = False

    def add(self, recorder: Recorder, combined: Tensor, extra: Array) -> Added:
        x = recorder.data.x
        completion = self._completion(recorder.data)
        store(recorder, completion)
        curves = _SymbolicCurves(completion, x, *_add_normals(recorder))
        points = self.noise.points(combined, recorder.__getitem__)
        found = curves.evaluate(points, extra)
        recorder.derived("curve", found.at_points, "time", "point")

        def ginis_under(weights: Tensor, periods: list[int]) -> Tensor:
            departures = (points - combined)[periods]
            return curves.evaluate(weights @ self.basis(x).T + departures, extra, periods).ginis

        return Added(Ginis(found.ginis, ginis_under), found.extra, found.means)

    def enter(self, ledger: Ledger, extra: Array) -> Callable[[Array, Draws], Evaluated]:
        """Enter what `add` adds, and return what computes it from points (S, T, K) and draws."""
        x = ledger.data.x
        completion = self._completion(ledger.data)
        store(ledger, completion)
        _add_normals(ledger)
        ledger.derived("curve", "time", "point")
        columns = np.searchsorted(x, completion.x)
        periods = np.arange(len(ledger.data.time))
        readout = completion.readout(np.append(x, extra))

        def evaluate(points: Array, draws: Draws) -> Evaluated:
            normals = draws["lasting_shape"], draws["changing_shape"]
            found = completion.evaluate(points.take(columns, axis=2), *normals, periods, readout)
            return Evaluated.of(found, len(x))

        return evaluate

    def read(self, fitted: Fitted) -> DrawnCurves:
        completion = _stored_completion(fitted)
        columns = np.searchsorted(fitted.data.x, completion.x)

        @cache  # the Gini is stored, so they may never be asked for
        def draws() -> ShapeDraws:
            return self._draws(fitted, completion)

        @lru_cache(1)  # a period's curves and its mean are asked for in turn
        def period(t: int) -> PeriodCurves:
            points, persistent, transitory = draws()
            # Periods after the data are drawn as the last one is.
            like = -1 if fitted.is_forecast else t
            curves = completion.period(like, points[:, t, columns], persistent, transitory[:, t])
            return curves._replace(mean_income=None) if fitted.is_forecast else curves

        return DrawnCurves(
            at=period,
            has_means=completion.has_means and not fitted.is_forecast,
            persistent_error=lambda: draws().persistent @ completion.transitory[:, 0],
        )

    def future(self, fitted: Fitted, horizon: Horizon) -> Variables:
        persistent = self._draws(fitted, _stored_completion(fitted)).persistent
        transitory = horizon.rng.standard_normal((len(persistent), horizon.periods, TRANSITORY))
        return {
            "lasting_shape": (("shape_normal",), persistent),
            "changing_shape": (("time", "shape_change"), transitory),
        }

    def symbolic(self, lookup: Lookup, x: Array, p: Array) -> Tensor:
        completion = rebuild(lambda name: lookup(name).eval(mode="FAST_COMPILE"))
        points = self.noise.points(lookup("weights") @ self.basis(x).T, lookup)
        normals = lookup("lasting_shape"), lookup("changing_shape")
        return _SymbolicCurves(completion, x, *normals).evaluate(points, p).extra

    def _completion(self, data: LorenzData) -> Completion:
        """Find the curves' distribution between the points; one that no period has is no point."""
        samples = None if self.sizes is None else samples_of(data, self.sizes)
        if data.amounts is not None:
            if samples:
                estimates = denoised(samples) - samples.bias
                return complete_population(data, samples.population_batches(), estimates)
            return complete_figures(data)
        known = np.isfinite(data.cumulative).any(axis=0)
        if not known.any():
            average = self.basis(data.x).mean(axis=1)
            return complete_shares(np.tile(average, (len(data.time), 1)), data.x, False)
        if data.noisy or not self.noise.meets_the_data:
            points = smoothed_curves(data)
        elif samples:
            points = denoised(samples)
        else:
            points = filled(data.cumulative, data.x, data.debt > 0)
        points, x = points[:, known], data.x[known]
        if self.corrects_rounding:
            points = unrounded(points, x, data.units)  # or ties would be flat stretches
        return complete_shares(points, x, data.debt > 0, data.rounding)

    def _draws(self, fitted: Fitted, completion: StoredCompletion) -> ShapeDraws:
        """Return the result's draws, with those drawn again that `var_names` left out."""
        rng = np.random.default_rng(0)  # a result always gives the same numbers
        combined = fitted.draws("weights") @ self.basis(fitted.data.x).T
        points, leeway = self.noise.drawn_points(fitted, combined, rng)
        if "lasting_shape" in fitted.posterior and "changing_shape" in fitted.posterior:
            return ShapeDraws(points, fitted.draws("lasting_shape"), fitted.draws("changing_shape"))
        return restore_shapes(fitted, completion, points, leeway, rng)


@dataclass(frozen=True)
class _SymbolicCurves:
    """Each period's completed curve in a model's graph, whose table has the points `x`."""

    completion: Completion
    x: Array
    persistent: Tensor  # (N,)
    transitory: Tensor  # (T, TRANSITORY)

    def evaluate(self, points: Tensor, extra: Array, periods: list[int] | None = None) -> Evaluated:
        """Evaluate the curves through `points`, at `x` and at the `extra` points.

        The points (T, K) are of all the periods, or else of these `periods`.
        """
        completion = self.completion
        rows = np.arange(len(completion.layout)) if periods is None else np.array(periods)
        transitory = self.transitory if periods is None else self.transitory[rows]
        known = points[:, np.searchsorted(self.x, completion.x)]
        plan, contrasts = completion.arrays
        constants = rows, completion.readout(np.append(self.x, extra)), *plan, *contrasts
        found = Evaluate()(known[None], self.persistent[None], transitory[None], *constants)[0]
        return Evaluated.of(found, len(self.x))


def _stored_completion(fitted: Fitted) -> StoredCompletion:
    if fitted.earlier_completion:
        return fitted.earlier_completion(fitted)
    return rebuild(fitted.constant)
