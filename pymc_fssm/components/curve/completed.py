"""The curve between a table's points, drawn with the rest of the posterior.

Period t's curve passes through its points c_t, which the noise derives from the basis's
combination. Between them it is made of convex pieces,

    L_t = complete(c_t, a_t + B_t z_t),

where a_t and B_t come from `curves.interpolation`, and z_t is standard normal. z_t mixes a
persistent part, the variable `lasting_shape`, with a transitory one, `changing_shape`. The data say
nothing of z_t, so only a user's terms move it from its prior.
"""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Integers, Json, Tensor
from pymc_fssm.components.curve.combination import Ginis
from pymc_fssm.components.curve.evaluate import Evaluate
from pymc_fssm.components.curve.restoring import ShapeDraws, restore_shapes
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.observations.noise import Noise
from pymc_fssm.components.observations.survey import smoothed_curves
from pymc_fssm.components.recorder import Lookup, Recorder
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.curves.from_amounts import complete_amounts
from pymc_fssm.curves.interpolation.completion import TRANSITORY, Completion, complete, filled
from pymc_fssm.curves.interpolation.pieces import piece_of
from pymc_fssm.data.lorenz_data import LorenzData

# The fields of a `Completion`, each with the name and the dimensions under which a result has it.
_STORED = {
    "x": ("shape_x", ("shape_point",)),
    "slopes": ("shape_slopes", ("shape_point", "shape_latent")),
    "intercept": ("shape_intercept", ("time", "shape_error")),
    "scale": ("shape_scale", ("time",)),
    "root": ("shape_root", ("shape_pattern", "shape_error", "shape_normal")),
    "transitory": ("shape_changing", ("shape_normal", "shape_change")),
    "mean": ("shape_mean", ("time",)),
    "debt": ("shape_debt", ()),
    "persistent_share": ("shape_lasting", ()),
}


@dataclass(frozen=True)
class Completed:
    """Convex curves through the points that this `basis` and this `noise` give."""

    basis: Basis
    noise: Noise

    def add(self, recorder: Recorder, combined: Tensor) -> Ginis:
        x = recorder.data.x
        completion = self._completion(recorder.data)
        _store(recorder, completion)
        persistent = pm.Normal(recorder("lasting_shape"), dims=recorder.dims("shape_normal"))
        dims = recorder.dims("time", "shape_change")
        transitory = pm.Normal(recorder("changing_shape"), dims=dims)
        curves = _SymbolicCurves.of(completion, x, persistent, transitory)
        points = self.noise.points(combined, recorder.__getitem__)
        values, ginis = curves.evaluate(points, x)
        recorder.derived("curve", values, "time", "point")

        def ginis_under(weights: Tensor, periods: list[int]) -> Tensor:
            departures = (points - combined)[periods]
            return curves.during(periods).evaluate(weights @ self.basis(x).T + departures, x)[1]

        return Ginis(ginis, ginis_under)

    def read(self, fitted: Fitted) -> DrawnCurves:
        completion = _stored_completion(fitted)
        points, persistent, transitory = self._draws(fitted, completion)
        columns = np.searchsorted(fitted.data.x, completion.x)

        def offsets(t: int) -> Array:
            # Periods after the data have the last period's distribution.
            return completion.offsets(-1 if fitted.is_forecast else t, persistent, transitory[:, t])

        def coefficients(t: int) -> Array:
            return completion.pieces.complete(points[:, t, columns], offsets(t))

        def mean_income(t: int) -> Array:
            log_error = offsets(t)[:, -1]
            return (completion.mean[t] or np.nan) * np.exp(log_error)

        has_implied_means = completion.mean.any() and not fitted.is_forecast
        return DrawnCurves(
            kind=completion.pieces,
            at=coefficients,
            knots=completion.pieces.plan.edges[1:-1],
            mean_income=mean_income if has_implied_means else None,
            persistent_error=persistent @ completion.transitory[:, 0],
        )

    def future(self, fitted: Fitted, horizon: Horizon) -> Variables:
        persistent = self._draws(fitted, _stored_completion(fitted)).persistent
        transitory = horizon.rng.standard_normal((len(persistent), horizon.periods, TRANSITORY))
        return {
            "lasting_shape": (("shape_normal",), persistent),
            "changing_shape": (("time", "shape_change"), transitory),
        }

    def symbolic(self, lookup: Lookup, x: Array, p: Array) -> Tensor:
        completion = _rebuild(lambda name: lookup(name).eval(mode="FAST_COMPILE"))
        points = self.noise.points(lookup("weights") @ self.basis(x).T, lookup)
        normals = lookup("lasting_shape"), lookup("changing_shape")
        return _SymbolicCurves.of(completion, x, *normals).evaluate(points, p)[0]

    def _completion(self, data: LorenzData) -> Completion:
        """Find the curves' distribution between the points; one that no period has is no point."""
        if data.amounts is not None:
            return complete_amounts(data)
        known = np.isfinite(data.cumulative).any(axis=0)
        if not known.any():
            average = self.basis(data.x).mean(axis=1)
            return complete(np.tile(average, (len(data.time), 1)), data.x)
        if self.noise.meets_the_data and not data.noisy:
            points = filled(data.cumulative, data.x, data.debt)
        else:
            points = smoothed_curves(data)
        return complete(points[:, known], data.x[known], data.debt)

    def _draws(self, fitted: Fitted, completion: Completion) -> ShapeDraws:
        """Return the result's draws, with those drawn again that `var_names` left out."""
        rng = np.random.default_rng(0)  # a result always gives the same numbers
        combined = fitted.draws("weights") @ self.basis(fitted.data.x).T
        points, leeway = self.noise.drawn_points(fitted, combined, rng)
        if "lasting_shape" in fitted.posterior and "changing_shape" in fitted.posterior:
            return ShapeDraws(points, fitted.draws("lasting_shape"), fitted.draws("changing_shape"))
        return restore_shapes(fitted, completion, points, leeway, rng)


@dataclass(frozen=True)
class _SymbolicCurves:
    """Each period's completed curve in a model's graph."""

    completion: Completion
    columns: Integers  # which of the table's points the curves pass through
    offsets: Tensor  # (T, N)

    @classmethod
    def of(
        cls, completion: Completion, x: Array, persistent: Tensor, transitory: Tensor
    ) -> "_SymbolicCurves":
        """Build the curves of a table with points `x` from their standard normals."""
        normals = completion.normals(persistent, transitory)
        if len(completion.root) == 1:
            errors = normals @ completion.root[0].T
        else:
            errors = (completion.root * normals[:, None]).sum(axis=2)
        offsets = completion.intercept + completion.scale[:, None] * errors
        return cls(completion, np.searchsorted(x, completion.x), offsets)

    def during(self, periods: list[int]) -> "_SymbolicCurves":
        """Keep the curves of some periods."""
        return replace(self, offsets=self.offsets[periods])

    def evaluate(self, points: Tensor, p: Array) -> tuple[TensorVariable, TensorVariable]:
        """Return the values (T, P) at `p` and the Ginis (T,) of curves through `points` (T, K)."""
        edges, given, splits, slopes, debt = self.completion.pieces.plan
        constants = edges, given, splits, slopes, np.array([debt]), piece_of(edges, p), p
        found = Evaluate()(points[:, self.columns], self.offsets, *constants)
        return found[:, :-1], found[:, -1]


def _store(recorder: Recorder, completion: Completion) -> None:
    for field, (name, dims) in _STORED.items():
        values = np.asarray(getattr(completion, field))
        for dim, size in zip(dims, values.shape, strict=True):
            if dim != "time":
                recorder.add_dim(dim, range(size))
        recorder.constant(name, values, *dims)


def _rebuild(constant: Lookup) -> Completion:
    """Undo `_store`, given a way to get its arrays."""
    fields: Json = {
        field: constant(name) if dims else constant(name).item()
        for field, (name, dims) in _STORED.items()
    }
    return Completion(**fields)


def _stored_completion(fitted: Fitted) -> Completion:
    completion = _rebuild(fitted.constant)
    if len(completion.root) == 1:
        return completion
    # There is a root for each period, and selecting some of a result's periods does not cut them.
    return replace(completion, root=completion.root[fitted.rows])
