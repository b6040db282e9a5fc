"""The distribution of a table's curves between its points, where shares say nothing directly.

The latent values of period t's pieces are normal, around a regression on the log ratios r_t of
neighbouring groups' incomes:

    latent_t = r_t slopes + intercept_t + scale_t root z_t.

z_t is standard normal. Along a few orthonormal directions H only a share s of it is persistent,

    z_t = (I - H H') l + H (sqrt(s) H' l + sqrt(1 - s) c_t),

where the standard normals l last through the series, and each period draws c_t anew.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pymc_fssm.arrays import Array, Integers, Tensor
from pymc_fssm.curves.drawn import PeriodCurves
from pymc_fssm.kernels.format_2_pieces import Plan
from pymc_fssm.results.migrations.format_2 import regression
from pymc_fssm.results.migrations.format_2.pieces import (
    Pieces,
    latent_values,
    log_ratios,
    make_plan,
)
from pymc_fssm.results.migrations.format_2.reference import (
    FineCurves,
    Reference,
    ShapeFamily,
    reference,
)

# Assumed. A result stores this many normals for each period and draw. They span the Gini's error
# exactly, and the main errors of the watched quantiles; finer details last through the series.
TRANSITORY = 6
_WATCHED = np.array([0.01, 0.05, 0.15, 0.5, 0.85, 0.95, 0.99])


@dataclass(frozen=True, eq=False)
class Completion:
    """How N latent values are drawn in each of T periods, for curves through points at `x` (K,).

    Where the points come from amounts of money, K errors of their log ratios and one of the log
    mean income follow the latent values, and N stands for all of them.
    """

    x: Array
    debt: float
    slopes: Array  # (K, N), on the log ratios
    intercept: Array  # (T, N)
    scale: Array  # (T,), multiplies the errors
    root: Array  # (1 or T, N, N), of the errors' covariance
    transitory: Array  # (N, TRANSITORY), the directions H
    persistent_share: float  # s
    mean: Array  # (T,), the mean income where amounts only imply it; else 0

    @cached_property
    def pieces(self) -> Pieces:
        """The kind of curve."""
        return Pieces(make_plan(self.x, self.slopes, self.debt))

    def normals(self, persistent: Tensor, transitory: Tensor) -> Tensor:
        """Return z from the `persistent` l (..., N) and the `transitory` c (..., TRANSITORY)."""
        fading = (np.sqrt(self.persistent_share) - 1) * (persistent @ self.transitory)
        fresh = np.sqrt(1 - self.persistent_share) * transitory
        return persistent + (fading + fresh) @ self.transitory.T

    def offsets(self, t: int, persistent: Array, transitory: Array) -> Array:
        """Return period t's latent offsets (S, N), from its standard normals."""
        root = self.scale[t] * self.root[t if len(self.root) > 1 else 0]
        return self.intercept[t] + self.normals(persistent, transitory) @ root.T

    @property
    def has_means(self) -> bool:
        """Whether any period's mean income is drawn with its curve."""
        return bool(self.mean.any())

    def period(self, t: int, points: Array, persistent: Array, transitory: Array) -> PeriodCurves:
        """Return period t's curves through `points` (S, K), from its standard normals."""
        offsets = self.offsets(t, persistent, transitory)
        return PeriodCurves(
            kind=self.pieces,
            coefficients=self.pieces.complete(points, offsets),
            knots=self.pieces.plan.edges[1:-1],
            mean_income=self.mean[t] * np.exp(offsets[:, -1]) if self.mean[t] else None,
        )


def fine_latents(curves: FineCurves, plan: Plan) -> Array:
    """Return the latent values (M, N) under which pieces follow these curves."""
    edges = plan.edges
    first, below_last, whole = curves.area(edges[[1, -2, -1]]).T
    areas = np.column_stack([first, whole - below_last])
    return latent_values(plan, curves.lorenz(edges), curves.income(edges), areas)


@lru_cache(16)
def examples(families: tuple[ShapeFamily, ...], x: tuple[float, ...], in_debt: bool) -> list[tuple]:
    """List the fitting families, with their samples' log ratios (M, K) and latent values (M, N)."""
    points = np.array(x)
    plan = make_plan(np.array(x))
    return [
        (
            family,
            log_ratios(family.sample.lorenz(points), points),
            fine_latents(family.sample, plan),
        )
        for family in families
        if bool(family.debt) == in_debt
    ]


def widened(covariance: Array, plan: Plan, prior: Reference) -> Array:
    """Scale covariances (..., N, N) to the size of the errors on countries left out of the prior.

    The incomes between two last pieces get more, for the detail that those pieces hide.
    """
    detail = np.zeros(covariance.shape[-1])
    last = np.flatnonzero(plan.splits[:, 2] - plan.splits[:, 0] == 2)
    detail[len(plan.given) - 1 + 2 * last] = prior.constants["detail_sd"] ** 2
    return prior.constants["spread"] ** 2 * covariance + np.diag(detail)


def symmetric_root(covariance: Array) -> Array:
    """Return the symmetric roots of (..., N, N), which vary smoothly from period to period."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))[..., None, :] @ vectors.mT


def transitory_directions(pieces: Pieces, points: Array, offsets: Array, root: Array) -> Array:
    """Return the directions (N, TRANSITORY) of the standard normals that matter most."""
    moved = offsets + np.vstack([np.zeros(len(root)), 1e-4 * root.T])
    rows = pieces.complete(np.tile(points, (len(moved), 1)), moved)
    watched = np.column_stack([pieces.gini(rows), pieces.slope(rows, _WATCHED, 1 - _WATCHED)])
    gradients = watched[1:] - watched[0]
    gradients /= np.linalg.norm(gradients, axis=0) + 1e-300
    gradients[:, 0] *= 100
    vectors = np.linalg.svd(gradients)[0][:, :TRANSITORY]
    vectors *= np.where(gradients[:, 0] @ vectors < 0, -1, 1)  # towards inequality
    return np.pad(vectors, ((0, 0), (0, TRANSITORY - vectors.shape[1])))


def over_time(values: Array, known: Integers, periods: int) -> Array:
    """Spread rows of `values` for the periods `known` over all periods, by straight lines."""
    place = np.interp(np.arange(periods), known, np.arange(len(known)))
    before = place.astype(int)
    part = (place - before).reshape(-1, *[1] * (values.ndim - 1))
    return (1 - part) * values[before] + part * values[np.minimum(before + 1, len(known) - 1)]


def complete(points: Array, x: Array, debt: float = 0.0) -> Completion:
    """Find the distribution of the curves through `points` (T, K) at `x`; rows of NaN are gaps."""
    prior = reference()
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    observed = log_ratios((points[known] + debt * x) / (1 + debt), x)
    fits = [
        fit
        for family, features, targets in examples(prior.families, tuple(x), debt > 0)
        for fit in regression.regress(family.weight, features, targets, observed)
    ]
    probabilities = regression.probabilities(np.array([fit.log_odds for fit in fits]))
    means, covariances = regression.blend(fits, probabilities)
    slopes = np.tensordot(probabilities.mean(axis=1), [fit.slopes for fit in fits], 1)
    pieces = Pieces(make_plan(x, slopes, debt))
    intercept = means - observed @ slopes
    covariances = widened(covariances, pieces.plan, prior)
    # The periods share one pattern of errors, and each has its own size: the Gini's.
    sizes = np.einsum("tii->t", covariances)
    root = symmetric_root((covariances / sizes[:, None, None]).mean(axis=0))
    transitory = transitory_directions(
        pieces, points[known].mean(axis=0), intercept.mean(axis=0), root
    )
    on_gini = np.linalg.lstsq(root, transitory[:, 0])[0]
    scale = np.sqrt(covariances @ on_gini @ on_gini)
    intercept, scale = (over_time(part, known, len(points)) for part in (intercept, scale))
    return Completion(
        x=x,
        debt=debt,
        slopes=slopes,
        intercept=intercept,
        scale=scale,
        root=root[None],
        transitory=transitory,
        persistent_share=prior.constants["persistent_share"],
        mean=np.zeros(len(points)),
    )
