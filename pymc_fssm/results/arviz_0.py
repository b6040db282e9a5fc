"""A DataTree that ArviZ 0, which comes with PyMC 5, takes for an InferenceData.

`gather` returns a DataTree under either PyMC, and ArviZ 0 knows none. All it asks of an
InferenceData is that `groups` can be called, and that each group is a Dataset.
"""

from typing import Any

import xarray as xr

from pymc_fssm._compat import PYMC_6, Result


class _Group(xr.Dataset):
    """A node's data as a Dataset, which still answers as a node does, to `to_dataset` say."""

    __slots__ = ("_node",)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(xr.DataTree, name):
            return super().__getattr__(name)
        return getattr(xr.DataTree(xr.Dataset(self.data_vars, self.coords, self.attrs)), name)

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        if hasattr(self, "_node"):  # a selection from a group has none
            self._node[key] = value


def _as_dataset(item: Any) -> Any:
    if not isinstance(item, xr.DataTree):
        return item
    group = _Group(item.dataset.data_vars, item.dataset.coords, item.attrs)
    group._node = item
    return group


class _Paths(tuple):
    """A tree's paths; a call gives the groups' names instead."""

    def __call__(self) -> list[str]:
        return [path.removeprefix("/") for path in self[1:]]


class _Tree(xr.DataTree):
    __slots__ = ()

    @property
    def groups(self) -> _Paths:
        return _Paths(super().groups)

    def __getitem__(self, key: str) -> Any:
        return _as_dataset(super().__getitem__(key))

    def __getattr__(self, name: str) -> Any:
        return _as_dataset(super().__getattr__(name))


def tree_for_arviz(datasets: dict[str, xr.Dataset]) -> xr.DataTree:
    """Assemble groups into a DataTree that the installed ArviZ takes."""
    if PYMC_6:
        return xr.DataTree.from_dict(datasets)
    Result.register(_Tree)
    return _Tree.from_dict(datasets)
