"""What the FSSM asks of its curve, and the paper's kind: a convex combination of the basis.

With basis curves h_l and weights w_t, period t's curve and its Gini are

    f_t(p) = sum_l w_tl h_l(p),    G(f_t) = sum_l w_tl G(h_l)

(Hiraki et al. 2024). Any shape that all the h_l have and that averaging keeps, f_t has too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.recorder import Lookup, Recorder
from pymc_fssm.curves.assumed_shape import assumed_curves
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.curves.kinds import Combinations


class Ginis(NamedTuple):
    """A model's Ginis (T,), and a function for those that some periods have under other weights."""

    actual: Tensor
    under: Callable[[Tensor, list[int]], Tensor]


class Added(NamedTuple):
    """What the rest of a model's graph needs of its curves."""

    ginis: Ginis | None  # if they are Lorenz curves
    extra: Tensor  # (T, P), the curves at the extra points
    means: Tensor | None = None  # (T,), where amounts of money imply them


class Curve(Protocol):
    """How the weights of the basis become each period's whole curve."""

    def add(self, recorder: Recorder, combined: Tensor, extra: Array) -> Added:
        """Add `curve`, given the basis's combination (T, K), and evaluate it at `extra` (P,)."""

    def read(self, fitted: Fitted) -> DrawnCurves:
        """Return the same curves for a result's draws."""

    def future(self, fitted: Fitted, horizon: Horizon) -> Variables:
        """Draw what `read` needs of the periods after the data, besides their weights."""

    def symbolic(self, lookup: Lookup, x: Array, p: Array) -> Tensor:
        """Return the curves (T, P) at `p`, in a model that was built for the points `x`."""


@dataclass(frozen=True)
class Combination:
    """The weighted average of the `basis`, and nothing else."""

    basis: Basis

    def add(self, recorder: Recorder, combined: Tensor, extra: Array) -> Added:
        recorder.derived("curve", combined, "time", "point")
        if self.basis.shape != "lorenz":
            return Added(None, None)
        of_basis = self.basis.gini
        ginis = Ginis(recorder["weights"] @ of_basis, lambda weights, periods: weights @ of_basis)
        return Added(ginis, recorder["weights"] @ self.basis(extra).T)

    def read(self, fitted: Fitted) -> DrawnCurves:
        return assumed_curves(Combinations(self.basis), fitted.draws("weights"), fitted.data)

    def future(self, fitted: Fitted, horizon: Horizon) -> Variables:
        return {}

    def symbolic(self, lookup: Lookup, x: Array, p: Array) -> Tensor:
        return lookup("weights") @ self.basis(p).T
