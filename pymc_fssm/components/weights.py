"""From states to the weights of basis curves, and from those to a curve.

w_t = softmax(0, u_t),    f_t(x) = sum_l w_tl h_l(x).
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from pymc_fssm.arrays import Array, Tensor
from pymc_fssm.components.ledger import Book
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.bases.selection import best_fit
from pymc_fssm.data.calendar import show
from pymc_fssm.data.lorenz_data import LorenzData


def symbolic_weights(state: Tensor) -> TensorVariable:
    """Turn states (..., D) into weights (..., D + 1); the first curve is the reference."""
    first = pt.zeros((*tuple(state.shape)[:-1], 1), state.dtype)  # uncompiled, `zeros_like` is slow
    return pt.special.softmax(pt.concatenate([first, state], -1), axis=-1)


def weights_of(state: Array) -> Array:
    """Do as `symbolic_weights` does, to an array."""
    # NumPy is slow along a short last axis, so the curves go first meanwhile.
    logs = np.zeros((state.shape[-1] + 1, *state.shape[:-1]))
    logs[1:] = np.moveaxis(state, -1, 0)
    return np.ascontiguousarray(np.moveaxis(special.softmax(logs, axis=0), 0, -1))


@dataclass(frozen=True)
class WeightedBasis:
    """The function from states (..., D) to their combination (..., K) of basis `values` (K, L)."""

    values: Array

    def __call__(self, state: Array) -> Array:
        return weights_of(state) @ self.values.T


def add_basis(recorder: Book, basis: Basis) -> Array:
    """Add the dimensions of `basis`; return its values (K, L) at the data's points."""
    if len(basis) < 2:
        raise ValueError("The basis has one curve, so nothing can vary. Give at least two.")
    recorder.add_dim("basis", basis.names)
    recorder.add_dim("component", basis.names[1:])
    return basis(recorder.data.x)


def add_weights(recorder: Recorder, state: Tensor) -> TensorVariable:
    """Add `weights` (T, L) for the states (T, D)."""
    return recorder.derived("weights", symbolic_weights(state), "time", "basis")


def lorenz_basis(basis: Basis | str, data: LorenzData) -> Basis:
    """Resolve the `basis` argument of a Lorenz model."""
    if isinstance(basis, str):
        return Basis.auto(data) if basis == "auto" else Basis.named(basis)
    if not isinstance(basis, Basis) or basis.shape != "lorenz":
        raise ValueError("basis must be 'auto', a name, or a Basis of Lorenz curves.")
    return basis


def warn_if_unreachable(basis: Basis, data: LorenzData) -> None:
    """Warn if the best convex combinations miss the data by more than noise explains."""
    values = basis(data.x)
    misses = data.cumulative - best_fit(values, data.cumulative)
    if not np.isfinite(misses).any():
        return
    # Noise changes from period to period; what the basis cannot reach persists.
    changes = np.diff(misses[np.isfinite(misses).any(axis=1)], axis=0)
    noise = np.sqrt(np.nanmean(changes**2) / 2) if np.isfinite(changes).any() else 0.0
    size = np.sqrt(np.nanmean(misses**2))
    if size > max(0.005 * np.ptp(values), 2 * noise):
        row, column = np.unravel_index(np.nanargmax(np.abs(misses)), misses.shape)
        span = ""
        if basis.shape == "lorenz":
            span = f" Its Ginis run from {basis.gini.min():.2f} to {basis.gini.max():.2f}."
        warnings.warn(
            f"The basis cannot reach the data: its best fit misses by {size:.3g} (rms), and by "
            f"{abs(misses[row, column]):.3g} at x = {data.x[column]:g} in {show(data.time[row])}."
            f"{span} Add curves that surround the data"
            + (", or use basis='auto'." if span else "."),
            stacklevel=5,
        )
