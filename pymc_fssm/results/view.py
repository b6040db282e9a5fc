"""One model's part of a result, under its plain names."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from pymc_fssm._compat import Result, groups
from pymc_fssm.components.fitted import Fitted, Horizon
from pymc_fssm.components.recorder import DESCRIPTION, FORMAT_VERSION
from pymc_fssm.components.state_space import StateSpace
from pymc_fssm.curves.basis import Basis
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.data.errors import listed
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.registry import find_model
from pymc_fssm.results.migrations import migrate


def prefixes(datasets: dict[str, xr.Dataset]) -> list[str]:
    """List the variable prefixes of this package's models in a result, checking their format."""
    constants = datasets.get("constant_data", xr.Dataset())
    marks = [str(name) for name in constants.data_vars if str(name).endswith(DESCRIPTION)]
    if not marks:
        raise ValueError(
            "This result holds no pymc-fssm model. Pass what pm.sample, fit or load returned, "
            "with its constant_data group."
        )
    newest = max(int(constants[mark].item()) for mark in marks)
    if newest > FORMAT_VERSION:
        raise ValueError(
            f"This result has format {newest}, and this pymc-fssm reads up to {FORMAT_VERSION}. "
            "Upgrade the package."
        )
    return [mark.removesuffix(DESCRIPTION) for mark in marks]


class View:
    """The specification, draws and data of the model called `name`, or of the only one."""

    def __init__(self, result: Result, name: str | None = None) -> None:
        self._groups = groups(result)
        found = {prefix.rstrip("_:"): prefix for prefix in prefixes(self._groups)}
        if name is None and len(found) == 1:
            name = next(iter(found))
        if (name or "") not in found:
            raise ValueError(
                f"Say which model with name=; this result has {listed(map(repr, found))}."
            )
        self._prefix = found[name or ""]
        mark = self._groups["constant_data"][self._prefix + DESCRIPTION]
        self.description = migrate(json.loads(str(mark[mark.dims[0]].item())), int(mark.item()))
        self.specification = find_model(self.description["model"]).from_json(self.description)
        self.posterior = self.group("posterior")
        self.sample_stats = self._groups.get("sample_stats", xr.Dataset())
        self.data = self._read_data()
        self.fitted = Fitted(self.posterior, self.group("constant_data"), self.data)
        self.draws = self.fitted.draws

    def group(self, name: str) -> xr.Dataset:
        """Return a group with the prefix taken off its names; empty if there is no such group."""
        dataset = self._groups.get(name, xr.Dataset())
        dataset = dataset[[v for v in dataset.data_vars if str(v).startswith(self._prefix)]]
        plain = {v: str(v).removeprefix(self._prefix) for v in dataset.data_vars}
        prefix = self.description["dim_prefix"]
        dims = {d: str(d).removeprefix(prefix) for d in dataset.dims}
        # Another model in the same result may own the plain names.
        clashing = [d for d, new in dims.items() if new == d and list(dims.values()).count(d) > 1]
        dataset = dataset.drop_dims(clashing)
        names = {old: new for old, new in (plain | dims).items() if old != new}
        return dataset.rename({k: v for k, v in names.items() if k in dataset or k in dataset.dims})

    def with_prefix(self, dataset: xr.Dataset) -> xr.Dataset:
        """Give a group with plain names this model's prefix."""
        prefix = self.description["dim_prefix"]
        if not self._prefix:
            return dataset
        names = {dim: f"{prefix}{dim}" for dim in dataset.dims if dim not in ("chain", "draw")}
        return dataset.rename(names | {name: f"{self._prefix}{name}" for name in dataset.data_vars})

    def _read_data(self) -> LorenzData:
        y, means = self.group("observed_data")["y"], self.description["mean_income"]
        time = y["time"].to_numpy()
        return LorenzData(
            y.to_numpy(),
            y["point"].to_numpy(),
            tuple(time if time.dtype.kind == "M" else time.tolist()),
            tuple(self.description["notes"]),
            self.description["rounding"],
            None if means is None else np.array(means),
        )

    @property
    def time(self) -> pd.Index:
        """The periods of the posterior: the data's, or a forecast's."""
        return self.fitted.time

    @property
    def basis(self) -> Basis:
        """The basis curves."""
        if (basis := self.specification.basis_curves()) is None:
            raise ValueError(f"The {self.specification.name} model has no basis curves.")
        return basis

    def curves(self) -> DrawnCurves:
        """Return the drawn curves."""
        return self.specification.curves(self.fitted)

    def state_space(self, rng: np.random.Generator, most_draws: int | None = None) -> StateSpace:
        """Return the model in NumPy, thinned evenly to `most_draws`."""
        self.require_fit()
        fitted = self.fitted.thinned(most_draws) if most_draws else self.fitted
        return self.specification.state_space(fitted, Horizon(rng))

    def require_fit(self) -> None:
        """Raise if the result is a forecast."""
        if self.fitted.is_forecast:
            raise ValueError("This is a forecast; pass the fit that it came from.")

    def require_lorenz(self) -> None:
        """Raise unless the curves are Lorenz curves."""
        if not self.specification.is_lorenz:
            raise ValueError(
                f"These are {self.basis.shape} curves, which have no inequality measures. "
                "Use curve(result, x) for their values."
            )
