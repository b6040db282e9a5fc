"""Collects the variables of a model that is drawn without a PyMC graph."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pymc_fssm.arrays import Array, Label, Tensor
from pymc_fssm.components.fitted import Variables
from pymc_fssm.data.lorenz_data import LorenzData


class Constants(Protocol):
    """Where a part stores what it has estimated from the `data`: a `Recorder` or a `Ledger`."""

    data: LorenzData

    def add_dim(self, name: str, labels: Sequence[Label] | np.ndarray) -> None:
        """Add a dimension with its labels."""

    def constant(self, name: str, values: Tensor, *dims: str) -> Tensor:
        """Store data in the result's `constant_data`."""


class Ledger:
    """A result's variables under their plain names, with `count` draws from this `rng`."""

    def __init__(self, data: LorenzData, count: int, rng: np.random.Generator) -> None:
        self.data = data
        self.count = count
        self.rng = rng
        self.labels: dict[str, Sequence] = {"time": data.time, "point": list(data.x)}
        self.constants: Variables = {}
        self.posterior: Variables = {}
        self.statistics: Variables = {}

    def __getitem__(self, name: str) -> Array:
        _, values = self.posterior[name] if name in self.posterior else self.constants[name]
        return values

    def add_dim(self, name: str, labels: Sequence[Label] | np.ndarray) -> None:
        self.labels[name] = labels if isinstance(labels, range) else list(labels)

    def constant(self, name: str, values: Array, *dims: str) -> Array:
        self.constants[name] = dims, values
        return values

    def keep(self, name: str, draws: Array, *dims: str) -> Array:
        """Store `draws` (S, ...) in the posterior."""
        self.posterior[name] = dims, draws
        return draws

    def normals(self, name: str, *dims: str) -> Array:
        """Draw standard normals, and store them in the posterior."""
        shape = [len(self.labels[dim]) for dim in dims]
        return self.keep(name, self.rng.standard_normal((self.count, *shape)), *dims)
