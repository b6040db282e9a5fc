"""Carry a block's values between PyMC's point and the kernels' arrays."""

import warnings
from collections.abc import Callable

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant

from pymc_fssm.arrays import Array, Integers, Json
from pymc_fssm.data.errors import DataError
from pymc_fssm.kernels.gaps import move_jumps
from pymc_fssm.kernels.state import States
from pymc_fssm.steps.block import NORMALS, Block
from pymc_fssm.steps.block_arrays import BlockArrays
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


# From the value that PyMC samples to what the kernels hold, and back; other roles need neither.
_SCALE = (lambda value: np.exp(0.5 * value), lambda scale: 2 * np.log(scale))
_TRANSFORMS: dict[str, tuple[Callable, Callable]] = {
    "phi": (lambda value: np.tanh(0.5 * value), lambda phi: 2 * np.arctanh(phi)),
    "sigma2": _SCALE,
    "nu2": _SCALE,
    "shocks": (np.exp, np.log),
}


class Workspace(BlockArrays):
    """The kernels' view of one block of a model, for a step that updates `roles`."""

    def __init__(self, wiring: Wiring, roles: set[str], compile_kwargs: Json) -> None:
        self.wiring = wiring
        self.roles = roles
        block = wiring.block
        model = wiring.model
        if block.observed is not None:
            _check_observations(observed_values(model, block), block)
        names = {role: value.name for role, value in wiring.values.items()}
        super().__init__(block, names, roles, wiring.orphans)
        self._source = np.zeros((0, 0))
        self._live = [key for key, value in block.given.items() if isinstance(value, str)]
        expressions = [model.named_vars[block.given[key]] for key in self._live]
        if expressions := [*expressions, *wiring.fixed.values()]:
            self._evaluate = model.compile_fn(
                model.replace_rvs_by_values(expressions),
                inputs=model.value_vars,
                on_unused_input="ignore",
                **compile_kwargs,
            )

    def _hold(self, role: str, value: Array) -> None:
        if role == "state":
            self.path[:] = value.reshape(self.path.shape)
        elif role == "shocks":
            self.dynamics.variance_scales[:] = value
        else:
            self.parameters[self.cells[role]] = value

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
                self.observe(np.ma.filled(source, np.nan))

    def load(self, point: Point) -> None:
        """Load the block's own values alone."""
        for role in self.held:
            value = point[self.names[role]]
            self._hold(role, _TRANSFORMS[role][0](value) if role in _TRANSFORMS else value)

    def value(self, role: str, states: States) -> Array:
        """Return a role's value as PyMC keeps it, from `states` with any leading axes."""
        value = self._held_value(role, states)
        return _TRANSFORMS[role][1](value) if role in _TRANSFORMS else value

    def write(self, point: Point, roles: set[str]) -> None:
        """Store `roles` in `point`, transformed as PyMC keeps them."""
        for role in roles.intersection(self.held):
            value = self.value(role, self.states)
            old = point[self.names[role]]
            point[self.names[role]] = np.array(value, old.dtype).reshape(old.shape)

    def settle(self, point: Point, proposal: Point, is_accepted: bool) -> None:
        """Take the `proposal` that the arrays hold into `point`, or put `point` back in them."""
        if is_accepted:
            point.update(proposal)
        else:
            self.load(point)

    def move_jumps(self, point: Point, gaps: Integers, rng: np.random.Generator) -> None:
        """Move any jump within its gap, in some of the `gaps`, and store the result in `point`."""
        if len(gaps):
            move_jumps(gaps, States(*(field[None] for field in self.states)), self.dynamics, rng)
            self.write(point, {"state", "shocks"})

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
