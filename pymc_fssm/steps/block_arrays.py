"""A block as the kernels hold it: one chain's arrays, their priors and their data."""

from collections.abc import Set

import numpy as np

from pymc_fssm.arrays import Array, Flags
from pymc_fssm.kernels.autoregression import MU, NU, PHI, SIGMA, Dynamics
from pymc_fssm.kernels.gaps import find_gaps
from pymc_fssm.kernels.state import States, SufficientStatistics
from pymc_fssm.steps.block import NORMALS, Block

VARIANCES = ("sigma2", "nu2")  # the kernels hold their roots


def _standardised(misses: Array, seen: Flags, covariance: Array) -> Array:
    """Divide `misses` (T, K, L) by the roots of their `covariance` (T or 1, K, K), where `seen`."""
    if len(covariance) > 1:
        both = seen[:, :, None] & seen[:, None, :]
        covariance = np.where(both, covariance, np.eye(seen.shape[1]))
        return np.linalg.solve(np.linalg.cholesky(covariance), misses)
    standard = np.zeros(misses.shape)
    for cells in np.unique(seen[seen.any(axis=1)], axis=0):
        alike = np.ix_((seen == cells).all(axis=1), cells)
        root = np.linalg.cholesky(covariance[0][np.ix_(cells, cells)])
        standard[alike] = np.linalg.inv(root) @ misses[alike]
    return standard


def table_cells(block: Block) -> dict[str, tuple]:
    """Return where each role sits in the kernels' parameter table."""
    rows, _, components = block.hyper.shape
    after_effects = MU + block.design.shape[1]
    below = np.tril_indices(components, -1)
    return {
        "phi": (PHI, slice(None)),
        "sigma2": (SIGMA, slice(None)),
        "nu2": (NU, 0),
        "mu": (MU, slice(None)),
        "effects": (slice(MU + 1, after_effects), slice(None)),
        "lift": (slice(after_effects, after_effects + components), slice(None)),
        "loading": (rows - components + below[0], below[1]),
    }


class BlockArrays:
    """The arrays of a `block` whose free roles have these `names`, to update some of its `roles`.

    The `orphans` are free variances on which nothing depends.
    """

    def __init__(
        self, block: Block, names: dict[str, str], roles: set[str], orphans: Set[str] = frozenset()
    ) -> None:
        self.block = block
        self.names = names
        self.orphans = orphans
        self.cells = table_cells(block)
        # The roles that the kernels' arrays hold; the mixture's step reads its variances itself.
        apart = {*NORMALS, *orphans, *(["nu2"] if block.likelihood == "mixture" else [])}
        self.held = [role for role in names if role not in apart]
        periods = len(block.design)
        rows, _, components = block.hyper.shape
        self.path = np.zeros((periods, components))
        self.parameters = np.zeros((rows, components))
        self.parameters[[SIGMA, NU]] = 1  # where the user gives them, they enter as arrays
        self.dynamics = Dynamics(
            design=np.ascontiguousarray(block.design),
            offset=np.zeros_like(self.path),
            precision=np.ones_like(self.path),
            variance_scales=np.ones(periods),
            hyper=block.hyper,
            free=self.free_rows(roles),
            tail_df=block.tail_df if "shocks" in roles else 0.0,
        )
        self.states = States(self.parameters, self.path, self.dynamics.variance_scales)
        self.noise: Array | float = 1.0
        self.values = np.zeros((0, 0))
        self.gaps = np.zeros((0, 2), int)  # in which a jump can move; see `kernels.gaps`
        nothing = np.zeros((0, components + 1, components + 1))
        self.statistics = SufficientStatistics(nothing, 0.0, nothing)
        for key, value in block.given.items():
            if not isinstance(value, str):
                self._accept(key, value)

    def free_rows(self, roles: set[str]) -> np.ndarray:
        """Mark the rows (R,) of the parameter table that belong to `roles`."""
        free = np.zeros(len(self.parameters), dtype=bool)
        for role in roles & self.cells.keys() - self.orphans:
            free[self.cells[role][0]] = True
        return free

    def prior(self, role: str) -> tuple[Array, Array]:
        """Return the two hyperparameters of a role of the parameter table."""
        first, second = (self.block.hyper[:, k][self.cells[role]] for k in range(2))
        return first, second

    def _accept(self, stand_in: str, value: Array) -> None:
        if stand_in == "mu":
            self.dynamics.offset[:] = value
        elif stand_in == "phi":
            self.parameters[PHI] = value
        elif stand_in == "sigma":
            self.dynamics.precision[:] = value**-2.0
        else:
            self.noise = value

    def observe(self, values: Array) -> None:
        """Reduce each period of `values` (T, K) to the Gram matrix of the basis's misses."""
        self.values = values
        if self.values.shape != (len(self.path), len(self.block.basis_values)):
            raise ValueError(
                f"The data now have shape {self.values.shape}, which is not the shape that the "
                "model was built for. Build it again to change the periods or the points."
            )
        seen = np.isfinite(self.values)
        misses = self.values[..., None] - self.block.basis_values
        misses = np.where(seen[..., None], misses / np.asarray(self.noise)[..., None], 0)
        if self.block.covariance is not None:
            misses = _standardised(misses, seen, self.block.covariance)
        self.statistics = self.statistics._replace(
            gram=misses.mT @ misses, observations=float(seen.sum())
        )
        if self.dynamics.tail_df:
            self.gaps = find_gaps(seen.any(axis=1))

    def _held_value(self, role: str, states: States) -> Array:
        if role in self.cells:
            return states.parameters[..., *self.cells[role]]
        return states.path if role == "state" else states.variance_scales

    def value(self, role: str, states: States) -> Array:
        """Return the value of a role's variable, from `states` with any leading axes."""
        value = self._held_value(role, states)
        return value**2 if role in VARIANCES else value
