"""Lorenz curves and inequality through time, from published income shares, in PyMC."""

import importlib
from typing import TYPE_CHECKING, Any

# ruff: noqa: F401
if TYPE_CHECKING:
    from pymc_fssm import lags
    from pymc_fssm.curves.basis import Basis
    from pymc_fssm.data.errors import DataError
    from pymc_fssm.data.examples import example_data
    from pymc_fssm.data.lorenz_data import LorenzData
    from pymc_fssm.data.reader import read_shares
    from pymc_fssm.fitting.compare import compare
    from pymc_fssm.fitting.many import fit_many
    from pymc_fssm.fitting.single import ConvergenceWarning, fit
    from pymc_fssm.models.argp import argp_lorenz
    from pymc_fssm.models.dirichlet import dirichlet_lorenz
    from pymc_fssm.models.dlm import dlm_lorenz
    from pymc_fssm.models.fssm import fssm, fssm_lorenz
    from pymc_fssm.models.mixture import mixture_lorenz
    from pymc_fssm.models.priors import Priors
    from pymc_fssm.models.states import ar1_path
    from pymc_fssm.report.plots import (
        plot_basis,
        plot_compare,
        plot_fit,
        plot_lorenz,
        plot_measure,
        plot_weights,
    )
    from pymc_fssm.results.forecasting import forecast
    from pymc_fssm.results.gather import gather
    from pymc_fssm.results.queries import (
        crude_gini,
        curve,
        gini_bounds,
        prob_dominates,
        prob_increase,
    )
    from pymc_fssm.results.storage import load, save
    from pymc_fssm.results.table import measures
    from pymc_fssm.steps import (
        FFBSStep,
        JointLaplaceStep,
        PoissonPGAugmentedStep,
        TruncNormalARStep,
    )

__version__ = "0.1.0"

# Names load on first use, so that reading a table does not wait for PyMC.
_MODULES = {
    "curves.basis": ["Basis"],
    "data.errors": ["DataError"],
    "data.examples": ["example_data"],
    "data.lorenz_data": ["LorenzData"],
    "data.reader": ["read_shares"],
    "fitting.compare": ["compare"],
    "fitting.many": ["fit_many"],
    "fitting.single": ["ConvergenceWarning", "fit"],
    "models.argp": ["argp_lorenz"],
    "models.dirichlet": ["dirichlet_lorenz"],
    "models.dlm": ["dlm_lorenz"],
    "models.fssm": ["fssm", "fssm_lorenz"],
    "models.mixture": ["mixture_lorenz"],
    "models.priors": ["Priors"],
    "models.states": ["ar1_path"],
    "report.plots": [
        *("plot_basis", "plot_compare", "plot_fit", "plot_lorenz", "plot_measure", "plot_weights"),
    ],
    "results.forecasting": ["forecast"],
    "results.gather": ["gather"],
    "results.queries": ["crude_gini", "curve", "gini_bounds", "prob_dominates", "prob_increase"],
    "results.storage": ["load", "save"],
    "results.table": ["measures"],
    "steps": ["FFBSStep", "JointLaplaceStep", "PoissonPGAugmentedStep", "TruncNormalARStep"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted([*_HOMES, "lags"])


def __getattr__(name: str) -> Any:
    if name == "lags":
        return importlib.import_module(f"{__name__}.lags")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
