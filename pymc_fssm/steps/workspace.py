"""Carry a block's values between PyMC's point and the kernels' arrays."""

import warnings
from collections.abc import Callable

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant

from pymc_fssm.arrays import Array, Flags, Json
from pymc_fssm.data.errors import DataError
from pymc_fssm.kernels.autoregression import MU, NU, PHI, SIGMA, Dynamics
from pymc_fssm.kernels.state import States, SufficientStatistics
from pymc_fssm.steps.block import NORMALS, Block
from pymc_fssm.steps.wiring import Wiring

Point = dict[str, np.ndarray]

_OUT_OF_REACH = 5  # times the basis's largest value; assumed, as far past noise and below percent


def observed_values(model: pm.Model, block: Block) -> Array:
    """Return the block's data (T, K) as they are now, without copying them."""
    data = model.rvs_to_values[model.named_vars[block.observed]]
    if isinstance(data, SharedVariable):
        return data.get_value(borrow=True, return_internal_type=True)
    return data.data if isinstance(data, Constant) else data.eval(mode="FAST_COMPILE")


def _check_observations(values: Array, block: Block) -> None:
    """Check a table that `pm.set_data` or `pm.observe` may have put in after the model's checks."""
    sizes = np.abs(np.ma.filled(values, np.nan))
    if np.isinf(sizes).any():
        row = np.argwhere(np.isinf(sizes))[0, 0]
        raise DataError(f"Row {row} of the data is infinite. Mark a missing cell with NaN.")
    reach = np.abs(block.basis_values).max()
    # Not an error, since a draw from a vague prior can be this far out.
    if (sizes > _OUT_OF_REACH * reach).any():
        warnings.warn(
            f"The data of {block.observed} go up to {np.nanmax(sizes):.3g}, and no curve of the "
            f"model passes {reach:.3g}, so the fit will mean nothing. If they are in percent, "
            "divide them by 100.",
            stacklevel=2,
        )


def _standardised(gaps: Array, seen: Flags, covariance: Array) -> Array:
    """Divide `gaps` (T, K, L) by the roots of their `covariance` (T or 1, K, K), where `seen`."""
    if len(covariance) > 1:
        both = seen[:, :, None] & seen[:, None, :]
        covariance = np.where(both, covariance, np.eye(seen.shape[1]))
        return np.linalg.solve(np.linalg.cholesky(covariance), gaps)
    standard = np.zeros(gaps.shape)
    for cells in np.unique(seen[seen.any(axis=1)], axis=0):
        alike = np.ix_((seen == cells).all(axis=1), cells)
        root = np.linalg.cholesky(covariance[0][np.ix_(cells, cells)])
        standard[alike] = np.linalg.inv(root) @ gaps[alike]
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


# From the value that PyMC samples to what the kernels hold, and back; other roles need neither.
_SCALE = (lambda value: np.exp(0.5 * value), lambda scale: 2 * np.log(scale))
_TRANSFORMS: dict[str, tuple[Callable, Callable]] = {
    "phi": (lambda value: np.tanh(0.5 * value), lambda phi: 2 * np.arctanh(phi)),
    "sigma2": _SCALE,
    "nu2": _SCALE,
    "shocks": (np.exp, np.log),
}


class Workspace:
    """The kernels' view of one block, for a step that updates `roles`."""

    def __init__(self, wiring: Wiring, roles: set[str], compile_kwargs: Json) -> None:
        self.wiring = wiring
        self.block = wiring.block
        self.roles = roles
        block = wiring.block
        model = wiring.model
        if block.observed is not None:
            _check_observations(observed_values(model, block), block)
        self.names = {role: value.name for role, value in wiring.values.items()}
        self.cells = table_cells(block)
        # The roles that the kernels' arrays hold; the mixture's step reads its variances itself.
        apart = {*NORMALS, *wiring.orphans, *(["nu2"] if block.likelihood == "mixture" else [])}
        self.held = [role for role in self.names if role not in apart]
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
        self._source = np.zeros((0, 0))
        nothing = np.zeros((0, components + 1, components + 1))
        self.statistics = SufficientStatistics(nothing, 0.0, nothing)
        self._live = [key for key, value in block.given.items() if isinstance(value, str)]
        for key, value in block.given.items():
            if not isinstance(value, str):
                self._accept(key, value)
        expressions = [model.named_vars[block.given[key]] for key in self._live]
        if expressions := [*expressions, *wiring.fixed.values()]:
            self._evaluate = model.compile_fn(
                model.replace_rvs_by_values(expressions),
                inputs=model.value_vars,
                on_unused_input="ignore",
                **compile_kwargs,
            )

    def free_rows(self, roles: set[str]) -> np.ndarray:
        """Mark the rows (R,) of the parameter table that belong to `roles`."""
        free = np.zeros(len(self.parameters), dtype=bool)
        for role in roles & self.cells.keys() - self.wiring.orphans:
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

    def _hold(self, role: str, value: Array) -> None:
        if role == "state":
            self.path[:] = value.reshape(self.path.shape)
        elif role == "shocks":
            self.dynamics.variance_scales[:] = value
        else:
            self.parameters[self.cells[role]] = value

    def _summarise_data(self) -> None:
        """Reduce each period to the Gram matrix of its standardised gaps to the basis curves."""
        if self.values.shape != (len(self.path), len(self.block.basis_values)):
            raise ValueError(
                f"The data now have shape {self.values.shape}, which is not the shape that the "
                "model was built for. Build it again to change the periods or the points."
            )
        seen = np.isfinite(self.values)
        gaps = self.values[..., None] - self.block.basis_values
        gaps = np.where(seen[..., None], gaps / np.asarray(self.noise)[..., None], 0)
        if self.block.covariance is not None:
            gaps = _standardised(gaps, seen, self.block.covariance)
        self.statistics = self.statistics._replace(
            gram=gaps.mT @ gaps, observations=float(seen.sum())
        )

    def read(self, point: Point) -> None:
        """Load the block's values, the user's expressions and the data, all as they are now."""
        self.read_given(point)
        self.load(point)

    def read_given(self, point: Point) -> None:
        """Load the user's expressions and the data alone."""
        if self._live or self.wiring.fixed:
            values = iter(self._evaluate(point))
            for key in self._live:
                self._accept(key, next(values))
            for role in self.wiring.fixed:
                self._hold(role, next(values))
        if self.block.observed is not None:
            source = observed_values(self.wiring.model, self.block)
            if source is not self._source or "nu" in self._live:
                self._source = source
                self.values = np.ma.filled(source, np.nan)
                self._summarise_data()

    def load(self, point: Point) -> None:
        """Load the block's own values alone."""
        for role in self.held:
            value = point[self.names[role]]
            self._hold(role, _TRANSFORMS[role][0](value) if role in _TRANSFORMS else value)

    def value(self, role: str, states: States) -> Array:
        """Return a role's value as PyMC keeps it, from `states` with any leading axes."""
        if role in self.cells:
            value = states.parameters[..., *self.cells[role]]
        else:
            value = states.path if role == "state" else states.variance_scales
        return _TRANSFORMS[role][1](value) if role in _TRANSFORMS else value

    def write(self, point: Point, roles: set[str]) -> None:
        """Store `roles` in `point`, transformed as PyMC keeps them."""
        for role in roles.intersection(self.held):
            value = self.value(role, self.states)
            old = point[self.names[role]]
            point[self.names[role]] = np.array(value, old.dtype).reshape(old.shape)

    def redraw_idle(self, point: Point, rng: np.random.Generator) -> None:
        """Draw from their priors those of the step's variables that no other term involves."""
        for role, name in self.names.items():
            if role not in self.roles or role in self.wiring.readers:
                continue
            if role in NORMALS:
                point[name] = rng.standard_normal(point[name].shape, point[name].dtype)
            elif role in self.wiring.orphans:
                shape, scale = self.prior(role)
                # On the log scale, since a gamma variable of a tiny shape underflows.
                logs = np.log(rng.gamma(shape + 1)) - rng.exponential(1 / shape)
                point[name] = np.array(np.log(scale) - logs, point[name].dtype)
