"""Collects the names, dimensions and constants of a model that has no PyMC graph."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pymc_fssm.arrays import Array, Label, Tensor
from pymc_fssm.components.fitted import Variables
from pymc_fssm.data.lorenz_data import LorenzData

Dims = tuple[str, ...]


class Book(Protocol):
    """Where a part enters what it adds to a model of the `data`: a `Recorder` or a `Ledger`."""

    data: LorenzData

    def add_dim(self, name: str, labels: Sequence[Label] | np.ndarray) -> None:
        """Add a dimension with its labels."""

    def constant(self, name: str, values: Tensor, *dims: str) -> Tensor:
        """Store data in the result's `constant_data`."""

    def normal(self, name: str, *dims: str) -> Tensor:
        """Add a free variable of standard normals."""


class Ledger:
    """What a result will hold, under its plain names."""

    def __init__(self, data: LorenzData) -> None:
        self.data = data
        self.labels: dict[str, Sequence] = {"time": data.time, "point": list(data.x)}
        self.constants: Variables = {}
        self.free: dict[str, Dims] = {}
        self.normals: list[str] = []  # those of the free variables that are drawn from their prior
        self._derived: dict[str, Dims] = {}

    def add_dim(self, name: str, labels: Sequence[Label] | np.ndarray) -> None:
        self.labels[name] = labels if isinstance(labels, range) else list(labels)

    def constant(self, name: str, values: Array, *dims: str) -> Array:
        self.constants[name] = dims, values
        return values

    def sampled(self, name: str, *dims: str) -> None:
        """Add a free variable that a sampler must draw."""
        self.free[name] = dims

    def normal(self, name: str, *dims: str) -> None:
        self.free[name] = dims
        self.normals.append(name)

    def derived(self, name: str, *dims: str) -> None:
        """Add a function of the free variables."""
        self._derived[name] = dims

    @property
    def posterior(self) -> dict[str, Dims]:
        """The dimensions of every variable, in the order of `pm.sample`."""
        return self.free | self._derived

    def shape(self, name: str) -> tuple[int, ...]:
        """Return that of one draw of a variable."""
        return tuple(len(self.labels[dim]) for dim in self.posterior[name])

    @property
    def cells(self) -> int:
        """How many numbers one draw of the posterior has."""
        return sum(math.prod(self.shape(name)) for name in self.posterior)
