"""Carry a block's values between PyMC's point and the kernels' arrays."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_fssm.arrays import Array
from pymc_fssm.curves.selection import convex_least_squares
from pymc_fssm.kernels.autoregression import MEAN, NOISE, PERSISTENCE, SCALE, Dynamics
from pymc_fssm.kernels.vector import precision_bands
from pymc_fssm.steps.block import Block, placeholder_path

Point = dict[str, np.ndarray]

# Where each role sits in the kernels' parameter table.
_ROWS: dict[str, Any] = {
    "phi": PERSISTENCE,
    "sigma2": SCALE,
    "nu2": NOISE,
    "mu": MEAN,
    "effects": slice(MEAN + 1, None),
}


class Workspace:
    """The kernels' view of one block, for a step that updates `roles`."""

    def __init__(
        self, model: pm.Model, block: Block, roles: set[str], compile_kwargs: dict[str, Any]
    ) -> None:
        self.block, self.roles = block, roles
        self.names = {
            role: model.rvs_to_values[model[name]].name
            for role, name in block.names.items()
            if role in (*_ROWS, "state", "shocks")
        }
        periods, (rows, _, components) = len(block.design), block.hyper.shape
        self.path = np.zeros((periods, components))
        self.parameters = np.zeros((rows, components))
        self.parameters[[SCALE, NOISE]] = 1  # where the user gives them, they enter as arrays
        free = np.zeros(rows, dtype=bool)
        for role in roles & _ROWS.keys():
            free[_ROWS[role]] = True
        self.dynamics = Dynamics(
            design=np.ascontiguousarray(block.design),
            offset=np.zeros_like(self.path),
            precision=np.ones_like(self.path),
            shocks=np.ones(periods),
            hyper=block.hyper,
            free=free,
            tail_df=block.tail_df if "shocks" in roles else 0.0,
        )
        self.bands: Array | None = None
        self.noise: Array | float = 1.0
        self.data = None if block.observed is None else model.rvs_to_values[model[block.observed]]
        self.values, self.gram, self.observations = np.zeros((0, 0)), np.zeros((0, 0, 0)), 0.0
        self._source = None
        symbolic = {key: model[name] for key, name in block.given.items() if isinstance(name, str)}
        self._accept(
            {key: value for key, value in block.given.items() if not isinstance(value, str)}
        )
        self._live = list(symbolic)
        if symbolic:
            self._evaluate = model.compile_fn(
                model.replace_rvs_by_values(list(symbolic.values())),
                inputs=model.value_vars,
                on_unused_input="ignore",
                **compile_kwargs,
            )

    def _accept(self, given: dict[str, Array]) -> None:
        if "mu" in given:
            self.dynamics.offset[:] = given["mu"]
        if "phi" in given:
            self.parameters[PERSISTENCE] = given["phi"]
        if "sigma" in given:
            self.dynamics.precision[:] = given["sigma"] ** -2.0
        self.noise = given.get("nu", self.noise)
        if "transition" in given:
            self.bands = precision_bands(given["transition"], given["covariance"], len(self.path))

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
            both = seen[:, :, None] & seen[:, None, :]
            covariance = np.where(both, self.block.covariance, np.eye(seen.shape[1]))
            gaps = np.linalg.solve(np.linalg.cholesky(covariance), gaps)
        self.gram, self.observations = gaps.transpose(0, 2, 1) @ gaps, float(seen.sum())

    def read(self, point: Point) -> None:
        """Load the block's values, the user's expressions and the data, all as they are now."""
        if self._live:
            self._accept(dict(zip(self._live, self._evaluate(point), strict=True)))
        if self.data is not None:
            values = self.data.get_value(borrow=True, return_internal_type=True)
            if values is not self._source or "nu" in self._live:
                self._source, self.values = values, np.ma.filled(values, np.nan)
                self._summarise_data()
        for role, name in self.names.items():
            value = point[name]
            if role == "state":
                self.path[:] = value.reshape(self.path.shape)
            elif role == "shocks":
                self.dynamics.shocks[:] = np.exp(value)
            elif role == "phi":
                self.parameters[PERSISTENCE] = np.tanh(0.5 * value)
            elif role in ("sigma2", "nu2"):
                if role == "sigma2" or value.ndim == 0:  # the mixture's step reads its own
                    self.parameters[_ROWS[role]] = np.exp(0.5 * value)
            else:
                self.parameters[_ROWS[role]] = value

    def _transformed(self, role: str) -> Any:
        if role == "state":
            return self.path
        if role == "shocks":
            return np.log(self.dynamics.shocks)
        value = self.parameters[_ROWS[role]]
        if role == "phi":
            return 2 * np.arctanh(value)
        if role in ("sigma2", "nu2"):
            return 2 * np.log(value[0] if role == "nu2" else value)
        return value

    def write(self, point: Point, roles: set[str]) -> None:
        """Store `roles` in `point`, transformed as PyMC keeps them."""
        for role in roles:
            old = point[self.names[role]]
            point[self.names[role]] = np.array(self._transformed(role), old.dtype).reshape(
                old.shape
            )

    def scatter(self, point: Point, rng: np.random.Generator) -> None:
        """Replace default initial values by widely dispersed ones; keep the user's own.

        `pm.sample` does not jitter for custom steps, and chains that start together flatter R-hat.
        """
        self.read(point)
        shape = self.path.shape
        if not np.allclose(self.path, placeholder_path(*shape)):
            return
        block, table, hyper = self.block, self.parameters, self.block.hyper
        untouched = {"state"} | {
            role
            for role, default in (("mu", hyper[MEAN, 0]), ("phi", 0.0))
            if role in self.names and np.allclose(table[_ROWS[role]], default)
        }
        for role in {"sigma2", "nu2"} & self.names.keys():
            shape_, scale = hyper[_ROWS[role]]
            default = scale / np.where(shape_ > 1, shape_ - 1, shape_ + 1)
            if np.allclose(table[_ROWS[role]] ** 2, default, atol=0):
                untouched.add(role)

        level = hyper[MEAN, 0]
        if self.observations:
            seen = np.isfinite(self.values)
            used = seen.any(axis=0)
            average = np.nanmean(self.values[:, used], axis=0)
            floor = 0.2 / (shape[1] + 1)
            weights = convex_least_squares(block.basis_values[used], average, floor)
            level = np.log(weights[1:] / weights[0])
        level = level + 0.7 * rng.standard_normal(shape[1])
        scale = 0.1 * np.exp(0.5 * rng.standard_normal(shape[1]))
        if "mu" in self.names and "mu" not in untouched:
            level = table[MEAN]
        self.path[:] = level + scale * rng.standard_normal(shape)
        odds = np.exp(np.append(0, level))
        misfit = odds @ self.gram.sum(axis=0) @ odds / odds.sum() ** 2 if self.observations else 0
        noise = np.sqrt(misfit / self.observations) if misfit > 0 else table[NOISE]
        starts = {
            "mu": level,
            "phi": rng.uniform(0.4, 0.95, shape[1]),
            "sigma2": scale,
            "nu2": noise,
        }
        for role in untouched - {"state"}:
            table[_ROWS[role]] = starts[role]
        self.write(point, untouched)
