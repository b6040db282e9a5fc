"""One model's part of a result, under its plain names."""

import json
from collections.abc import Hashable
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pymc_fssm._compat import Result, groups
from pymc_fssm.arrays import Integers, Label
from pymc_fssm.components.fitted import Fitted, Horizon
from pymc_fssm.components.saved_format import DESCRIBED, DESCRIPTION, FORMAT_VERSION, choose_prefix
from pymc_fssm.components.state_space import StateSpace
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.data.amounts import Amounts
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import listed
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.registry import find_saved
from pymc_fssm.results.members import Groups, is_gathered, unpacked
from pymc_fssm.results.migrations import migrate_curves, migrate_description, migrate_fitted


def prefixes(datasets: dict[str, xr.Dataset]) -> list[str]:
    """List the variable prefixes of this package's models in a result, checking their format."""
    if is_gathered(datasets):
        return [prefix for member in unpacked(datasets).values() for prefix in prefixes(member)]
    constants = datasets["constant_data"].variables if "constant_data" in datasets else {}
    marks = [str(name) for name in constants if str(name).endswith(DESCRIPTION)]
    if not marks:
        raise ValueError(
            "This result holds no pymc-fssm model. Pass what pm.sample, fit or load returned, "
            "with its constant_data group."
        )
    newest = max(int(constants[mark].to_numpy().item()) for mark in marks)
    if newest > FORMAT_VERSION:
        raise ValueError(
            f"This result has format {newest}, and this pymc-fssm reads up to {FORMAT_VERSION}. "
            "Upgrade the package."
        )
    return [mark.removesuffix(DESCRIPTION) for mark in marks]


def _choose_member(members: dict[Hashable, Groups], name: str | None) -> Groups:
    """Return the groups of the gathered model with this label, or of the only one."""
    if name is None and len(members) == 1:
        return next(iter(members.values()))
    if name not in members:
        raise ValueError(f"Say which model with name=; there are {listed(map(repr, members))}.")
    return members[name]


def _with_dimension(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    """Give back a dimension that was selected away, to the variables that had it."""
    if dim in ("chain", "draw"):
        return dataset.expand_dims(dim)
    raise ValueError(
        f"Selecting one period drops its dimension. Select it as a list: sel({dim}=[...])."
    )


def _during(dataset: xr.Dataset, posterior: xr.Dataset) -> xr.Dataset:
    """Select the periods that the `posterior` has."""
    if "time" not in dataset.dims or dataset.variables["time"].equals(posterior.variables["time"]):
        return dataset
    return dataset.sel(time=posterior["time"])


def _labels(observed: xr.Dataset) -> tuple[Label, ...]:
    values = observed.variables["time"].to_numpy()
    return tuple(values if values.dtype.kind == "M" else values.tolist())


def _place(labels: tuple[Label, ...], saved: list[str]) -> tuple[tuple[Label, ...], Integers]:
    """Return all the model's periods, and the rows among them of a result's `labels`.

    `saved` has the labels that the model was built with, as text; format 1 has none.
    """
    if saved:
        with suppress(ValueError, TypeError, KeyError):  # which mean that the labels are new
            whole_time = tuple(map(type(labels[0]), saved))
            places = {show(label): row for row, label in enumerate(whole_time)}
            return whole_time, np.array([places[show(label)] for label in labels])
        if len(labels) != len(saved):
            raise ValueError(
                "This result has periods that its model was not built with, and not all of its "
                "periods. Measure the whole result, and select afterwards."
            )
    return labels, np.arange(len(labels))


class View:
    """The specification, draws and data of the model called `name`, or of the only one."""

    def __init__(self, result: Result | Groups, name: str | None = None) -> None:
        self._groups = dict(result) if isinstance(result, dict) else groups(result)
        if is_gathered(self._groups):
            self._groups = _choose_member(unpacked(self._groups), name)
            name = None
        self._prefix = choose_prefix(prefixes(self._groups), name)
        stored = self._groups["constant_data"].variables
        mark = stored[self._prefix + DESCRIPTION]
        self.format = int(mark.to_numpy().item())
        text = str(stored[mark.dims[0]].to_numpy().item())
        self.description = migrate_description(json.loads(text), self.format)
        self.specification = find_saved(self.description["model"]).from_json(self.description)
        # Draws from the prior are a result too.
        self.posterior = self.group("posterior" if "posterior" in self._groups else "prior")
        if not {"chain", "draw", "time"} <= set(self.posterior.dims):
            raise ValueError(
                "This result has no draws of the model over chain, draw and time, in a posterior "
                "or a prior group. Pass it with those dimensions."
            )
        constants = self.group("constant_data")
        observed = self.group("observed_data")
        if "forecast" not in self.posterior.attrs:  # the posterior alone may have been sliced
            observed = _during(observed, self.posterior)
            constants = _during(constants, self.posterior)
        whole_time, rows = _place(_labels(observed), self.description["time"])
        self.data = self._read_data(observed, rows)
        fitted = Fitted(self.posterior, constants, self.data, whole_time, rows)
        self.fitted = migrate_fitted(fitted, self.format)
        self.draws = self.fitted.draws

    def group(self, name: str) -> xr.Dataset:
        """Return a group with the prefix taken off its names; empty if there is no such group."""
        if name not in self._groups:
            return xr.Dataset()
        dataset = self._groups[name]
        if self._prefix:
            dataset = dataset[[v for v in dataset.data_vars if str(v).startswith(self._prefix)]]
        # Selecting a single chain, draw or period drops its dimension.
        for dim in ("chain", "draw", self.description["dim_prefix"] + "time"):
            if dim in dataset.coords and dim not in dataset.dims:
                dataset = _with_dimension(dataset, dim)
        prefix = self.description["dim_prefix"]
        if not (self._prefix or prefix):
            return dataset
        plain = {v: str(v).removeprefix(self._prefix) for v in dataset.data_vars}
        dims = {d: str(d).removeprefix(prefix) for d in dataset.dims}
        # Another model in the same result may own the plain names.
        clashing = [d for d, new in dims.items() if new == d and list(dims.values()).count(d) > 1]
        dataset = dataset.drop_dims(clashing)
        names = {old: new for old, new in (plain | dims).items() if old != new}
        return dataset.rename({k: v for k, v in names.items() if k in dataset or k in dataset.dims})

    def thinned(self, most: int) -> "View":
        """Return a view of about so many of the draws, evenly spread."""
        chains, draws = self.fitted.sample_shape
        thin = copy(self)
        thin.posterior = self.posterior.isel(draw=slice(None, None, max(chains * draws // most, 1)))
        thin.fitted = replace(self.fitted, posterior=thin.posterior)
        thin.draws = thin.fitted.draws
        return thin

    def with_prefix(self, dataset: xr.Dataset) -> xr.Dataset:
        """Give a group with plain names this model's prefix."""
        prefix = self.description["dim_prefix"]
        if not self._prefix:
            return dataset
        names = {dim: f"{prefix}{dim}" for dim in dataset.dims if dim not in ("chain", "draw")}
        return dataset.rename(names | {name: f"{self._prefix}{name}" for name in dataset.data_vars})

    def _read_data(self, observed: xr.Dataset, rows: Integers) -> LorenzData:
        stored = {key: self.description[key] for key in DESCRIBED}
        for key in ("mean_income", "coarser", "implied"):
            stored[key] = stored[key] and np.array(stored[key])[rows]
        if stored["amounts"]:
            stored["amounts"] = Amounts(
                **{k: np.array(v)[rows] for k, v in stored["amounts"].items()}
            )
        stored["notes"] = tuple(stored["notes"])
        stored["recipe"] = self.description.get("recipe")
        y = observed.variables["y"].transpose("time", ...).to_numpy()
        return LorenzData(y, observed.variables["point"].to_numpy(), _labels(observed), **stored)

    @property
    def sample_stats(self) -> xr.Dataset:
        """The sampler's statistics, which all the models of a result share."""
        return self._groups.get("sample_stats", xr.Dataset())

    @property
    def time(self) -> pd.Index:
        """The periods of the posterior: the data's, or a forecast's."""
        return self.fitted.time

    @property
    def surveyed_periods(self) -> list[int]:
        """The positions of the periods that have data; of a union, those in which any area has."""
        if self.fitted.is_forecast:
            return []
        if "surveyed" in self.fitted.constants:
            return np.flatnonzero(self.fitted.constant("surveyed")).tolist()
        return self.data.observed_periods

    @property
    def has_level(self) -> bool:
        """Whether the level of income was followed through time."""
        return "level_step" in self.posterior

    @property
    def has_sampling_error(self) -> bool:
        """Whether the fit had a sample size, standard errors or margins; of a union, every fit."""
        # Errors are saved as the sizes that they imply, and a size of 1 stands for none.
        sizes = getattr(self.specification, "sample_size", None)
        if sizes is not None:
            return bool((np.asarray(sizes, float) > 1).any())
        return bool(self.posterior.attrs.get("has_sampling_error"))

    @property
    def basis(self) -> Basis:
        """The basis curves."""
        if (basis := self.specification.basis_curves()) is None:
            raise ValueError(f"The {self.specification.name} model has no basis curves.")
        return basis

    def curves(self) -> DrawnCurves:
        """Return the drawn curves."""
        return migrate_curves(self.specification.curves(self.fitted), self.fitted, self.format)

    def state_space(self, rng: np.random.Generator) -> StateSpace:
        """Return the model in NumPy."""
        self.require_fit()
        return self.specification.state_space(self.fitted, Horizon(rng))

    def require_fit(self) -> None:
        """Raise if the result is a forecast, or has lost some of its periods."""
        self.require_last_periods()
        if len(self.fitted.rows) < len(self.fitted.whole_time):
            raise ValueError("This result holds only some of its periods; pass the whole fit.")

    def require_last_periods(self) -> None:
        """Raise unless the result is a fit whose periods run, without a hole, to the data's end."""
        if self.fitted.is_forecast:
            raise ValueError("This is a forecast; pass the fit that it came from.")
        rows = self.fitted.rows
        whole_time = self.fitted.whole_time
        if not np.array_equal(rows, np.arange(rows[0], len(whole_time))):
            raise ValueError(
                "This result holds only some of its periods, and they do not run on to its last, "
                f"{show(whole_time[-1])}. Pass the whole fit, or fit the shorter table."
            )

    def require_lorenz(self) -> None:
        """Raise unless the curves are Lorenz curves."""
        if not self.specification.is_lorenz:
            raise ValueError(
                f"These are {self.basis.shape} curves, which have no inequality measures. "
                "Use curve(result, x) for their values."
            )
