"""The distribution of a table's curves, in the form in which a result keeps it.

`kernels.increments` has the equations of a draw. Its normals z_t are standard. Along a few
orthonormal directions H only a share s of them is persistent,

    z_t = (I - H H') l + H (sqrt(s) H' l + sqrt(1 - s) c_t),

where the standard normals l last through the series, and each period draws c_t anew.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymc_fssm.arrays import Array, Flags, Integers
from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.curves.drawn import PeriodCurves
from pymc_fssm.curves.interpolation.contrasts import figure_weights, supports
from pymc_fssm.curves.quantiles import QuantileFunctions
from pymc_fssm.kernels import increments as kernels
from pymc_fssm.kernels.tilting import Rows

# Assumed. A result stores this many normals for each period and draw. They span the Gini's error,
# and the main errors of some quantiles; finer details last through the series.
TRANSITORY = 6
# All are assumed, and saved results are evaluated with them. A cell is in a tail if it lies beyond
# these log odds and is no jump. Its log increment may always rise by the least room.
_TAIL = 4.6
_NARROW = 0.01
_LEAST_ROOM = 1.0


def stack_padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Stack arrays, padding the end of each axis with zeros up to the longest."""
    shape = np.max([array.shape for array in arrays], axis=0).tolist()
    stacked = np.zeros((len(arrays), *shape))
    for whole, array in zip(stacked, arrays, strict=True):
        whole[tuple(map(slice, array.shape))] = array
    return stacked.astype(arrays[0].dtype)


def sparse_rows(rows: Sequence[Array], freedom: Array) -> Rows:
    """Pack each of P layouts' contrasts (F, n), beside their increments' `freedom` (P, n)."""
    starts, stops = zip(*map(supports, rows), strict=True)
    weights = []
    offsets = []
    packed = 0
    for dense, start, stop in zip(rows, starts, stops, strict=True):
        weights += [row[a:b] for row, a, b in zip(dense, start, stop, strict=True)]
        lengths = stop - start
        offsets.append(packed + lengths.cumsum() - lengths - start)
        packed += lengths.sum()
    return Rows(
        number=np.array([len(dense) for dense in rows]),
        start=stack_padded(starts),
        stop=stack_padded(stops),
        offset=stack_padded(offsets),
        weights=np.concatenate(weights),
        freedom=np.array(freedom, order="C"),
    )


@dataclass(frozen=True, eq=False)
class Completion:
    """How the curves of T periods are drawn, given their K points at `x` and N standard normals.

    Periods that publish at the same ranks may share a layout. The P layouts are padded to n
    increments and F contrasts. A period without data has all of its nearest neighbour's.
    """

    x: Array  # (K,)
    layout: Integers  # (T,)
    typical: Array  # (T, n), increments
    centre: Array  # (T, K + 2), the features of the points at which a curve is typical
    scale: Array  # (T,), multiplies the errors
    in_money: Flags  # (T,), whether the increments are amounts, and so give the mean income
    sizes: Integers  # (P, 2), each layout's own n and F
    nodes: Array  # (P, n)
    # (P, F, 5). The log odds at which a contrast's upper figure starts and ends, the same of its
    # lower figure, and 1 if there is a lower figure.
    contrasts: Array
    has_debts: Flags  # (P,)
    first_rise: Integers  # (P,); see `kernels.increments.Plan`
    poorest: Array  # (P, 2); likewise
    freedom: Array  # (P, n)
    root: Array  # (P, N, n + F), of the errors' covariance
    # Some saved files have further columns, which are not used.
    slopes: Array  # (P, K + 2, n), of the log increments on the features
    transitory: Array  # (N, TRANSITORY), the directions H
    persistent_share: float  # s

    @cached_property
    def _kinds(self) -> list[QuantileFunctions]:
        counts = self.sizes[:, 0]
        return [QuantileFunctions(row[:n]) for row, n in zip(self.nodes, counts, strict=True)]

    def kind(self, t: int) -> QuantileFunctions:
        """Return the kind of curve that period t has."""
        return self._kinds[self.layout[t]]

    def _dense_rows(self, p: int) -> Array:
        low, high, lower_low, lower_high, has_lower = self.contrasts[p, : self.sizes[p, 1]].T
        upper = figure_weights(self._kinds[p], low, high, self.has_debts[p])
        lower = figure_weights(self._kinds[p], lower_low, lower_high, self.has_debts[p])
        return upper - has_lower[:, None] * lower

    def _ceiling(self, t: int) -> Array:
        """Return the largest errors (n,) of period t, which keep its tails from running away.

        In a Pareto tail of any index, the stretch dz at the log odds z adds under dz / (e z) to the
        mean.
        """
        kind = self.kind(t)
        typical = self.typical[t, : len(kind.nodes)]
        has_debts = self.has_debts[self.layout[t]]
        mean = typical[0] if has_debts else typical @ kind.mean_weights
        odds = np.abs(kind.nodes[:-1] + kind.widths / 2)
        beyond = np.minimum(kind.mean_weights, 1 - kind.mean_weights)[1:]
        with np.errstate(divide="ignore"):
            room = np.log(mean * kind.widths) - np.log(np.e * odds * beyond * typical[1:])
        ceiling = np.full(self.typical.shape[1], kernels.LARGEST_ERROR)
        in_tails = np.flatnonzero((odds > _TAIL) & (kind.widths > _NARROW))
        ceiling[1 + in_tails] = room[in_tails].clip(_LEAST_ROOM, kernels.LARGEST_ERROR)
        return ceiling

    @cached_property
    def arrays(self) -> tuple[kernels.Plan, Rows]:
        """The same, as the kernels take it."""
        rows = [self._dense_rows(p) for p in range(len(self.sizes))]
        # Where the points give every target, the contrasts' own errors are not needed.
        columns = slice(self.typical.shape[1] if (self.first_rise >= 0).all() else None)
        root = self.root[..., columns]
        along = self.transitory.T @ root
        fading = np.sqrt(self.persistent_share) - 1
        plan = kernels.Plan(
            widths=np.diff(with_ends(self.x)),
            layout=self.layout,
            typical=self.typical,
            ceiling=np.array([self._ceiling(t) for t in range(len(self.layout))]),
            centre=self.centre,
            scale=self.scale,
            persistent_root=root + fading * self.transitory @ along,
            transitory_root=np.sqrt(1 - self.persistent_share) * along,
            slopes=self.slopes[..., : self.typical.shape[1]],
            first_rise=self.first_rise,
            has_debts=self.has_debts,
            poorest=self.poorest,
            mean_weights=stack_padded([kind.mean_weights for kind in self._kinds]),
            gini_weights=stack_padded([kind.gini_weights for kind in self._kinds]),
        )
        # numba compiles again for each layout in memory, and for arrays that are read-only.
        fields: list[Any] = [np.array(field, order="C") for field in plan]
        return kernels.Plan(*fields), sparse_rows(rows, self.freedom)

    @property
    def has_means(self) -> bool:
        """Whether any period's mean income is drawn with its curve."""
        return bool(self.in_money.any())

    def evaluate(
        self, points: Array, persistent: Array, transitory: Array, periods: Integers,
        readout: Array | None = None,
    ) -> Array:  # fmt: skip
        """Return the curves at a `readout`'s P points, the Gini and the mean, (S, T, P + 2).

        Without one, return the relative incomes at the nodes and the mean, (S, T, n + 1).
        The `points` are (S, T, K), and the normals `persistent` (S, N) and `transitory` (S, T, H).
        """
        readout = np.empty((0, 0, 0)) if readout is None else readout
        points, persistent, transitory = (
            np.require(part, requirements=("C", "W")) for part in (points, persistent, transitory)
        )
        plan, rows = self.arrays
        return kernels.evaluate(points, persistent, transitory, periods, readout, *plan, *rows)

    def period(self, t: int, points: Array, persistent: Array, transitory: Array) -> PeriodCurves:
        """Return S draws of period t's curve.

        The `points` are (S, K), and the normals `persistent` (S, N) and `transitory` (S, H).
        """
        kind = self.kind(t)
        periods = np.array([t % len(self.layout)])
        drawn = self.evaluate(points[:, None], persistent, transitory[:, None], periods)
        return PeriodCurves(
            kind=kind,
            coefficients=drawn[:, 0, : len(kind.nodes)],
            knots=kind.knots,
            mean_income=drawn[:, 0, -1] if self.in_money[t] else None,
        )

    def readout(self, p: Array) -> Array:
        """Return what `evaluate` needs to know of the points `p` (P,), as (layouts, P, 3)."""
        return np.array([np.column_stack(kind.lorenz_terms(p)) for kind in self._kinds], float)
