"""The differences between PyMC 5 and PyMC 6, and between the ArviZ versions they bring.

`results/arviz_0.py` has one more, which only `gather` meets.
"""

import importlib.util
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.step_methods.compound import BlockedStep

PYMC_6 = int(pm.__version__.split(".")[0]) >= 6

# What pm.sample returns: a DataTree on PyMC 6, an InferenceData on PyMC 5.
if PYMC_6 or TYPE_CHECKING:
    Result: TypeAlias = xr.DataTree
else:
    import arviz as az

    Result = az.InferenceData


class ChainStep(BlockedStep):
    """A step that is told when a new chain begins."""

    rng: np.random.Generator

    def start_chain(self) -> None:
        """Forget the previous chain."""

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        """Take a chain's generator from PyMC 6."""
        self.set_rng(rng)

    def set_rng(self, rng: np.random.Generator) -> None:
        """Take a chain's generator from PyMC 5."""
        self.rng = rng
        self.start_chain()


class Differentiable:
    """Lets an Op define its gradient as `pullback`, which PyTensor 2 calls `L_op`."""

    if not PYMC_6:

        def L_op(self, *arguments: object) -> object:
            """Forward to `pullback`."""
            return self.pullback(*arguments)  # type: ignore[attr-defined]


def groups(result: Result) -> dict[str, xr.Dataset]:
    """Return a result's groups by name, without copying them."""
    if isinstance(result, xr.DataTree):
        return {name: child.to_dataset() for name, child in result.children.items()}
    if not callable(getattr(result, "groups", None)):
        raise TypeError(
            f"Expected what pm.sample, fit or load returns, not {type(result).__name__}."
        )
    return {name: result[name] for name in result.groups()}


def from_groups(datasets: dict[str, xr.Dataset]) -> Result:
    """Assemble groups into this PyMC's kind of result."""
    if not PYMC_6:
        return Result(**datasets)  # type: ignore[arg-type]
    tree = xr.DataTree()
    # `from_dict` would copy each group twice more.
    tree.children = {name: xr.DataTree(dataset) for name, dataset in datasets.items()}
    return tree


def set_group(result: Result, name: str, dataset: xr.Dataset) -> None:
    """Add a group to a result, or replace it."""
    if isinstance(result, xr.DataTree):
        result[name] = xr.DataTree(dataset)
    elif name in result.groups():
        setattr(result, name, dataset)
    else:
        result.add_groups({name: dataset})


class _TableForArviZ0(pd.DataFrame):
    """Answers `plot_compare` when it asks for the `scale`.

    A real column of text would make each model's row one of objects.
    """

    @property
    def _constructor(self) -> type:
        return _TableForArviZ0

    def __getitem__(self, key: object) -> object:
        if isinstance(key, str) and key == "scale" and key not in self.columns:
            return pd.Series("log", self.index)
        return super().__getitem__(key)


FOR_ARVIZ = ["rank", "dse", "elpd_loo"]  # the columns that `for_plot_compare` may add


def for_plot_compare(table: pd.DataFrame) -> pd.DataFrame:
    """Give a table of scores the names under which this ArviZ's `plot_compare` looks for them."""
    table = table.assign(rank=range(len(table)), dse=table["diff_se"])
    return table if PYMC_6 else _TableForArviZ0(table.assign(elpd_loo=table["elpd"]))


def nuts_options() -> dict[str, object]:
    """Return what makes `pm.sample` use nutpie if it is installed, as PyMC 6 does unasked."""
    return {"nuts_sampler": "nutpie"} if not PYMC_6 and importlib.util.find_spec("nutpie") else {}


def pointwise_loo(result: Result) -> tuple[xr.DataArray, xr.DataArray]:
    """Return PSIS-LOO's pointwise scores and Pareto k, for a result with one likelihood."""
    import arviz  # here, since PyMC 6 does without it and it doubles the time to import

    loo = arviz.loo(result, pointwise=True)
    return loo.elpd_i if PYMC_6 else loo.loo_i, loo.pareto_k
