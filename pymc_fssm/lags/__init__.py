"""Distributed lags with piecewise monotone coefficients, after Demetriou and Vassiliou."""

import importlib
from typing import Any

from pymc_fssm.curves.monotone import piecewise_monotone
from pymc_fssm.lags.regression import LagFit, example_data, fit

__all__ = ["LagFit", "example_data", "fit", "piecewise_monotone", "sample"]


def __getattr__(name: str) -> Any:
    if name == "sample":  # only it needs PyMC
        return importlib.import_module(f"{__name__}.bayes").sample
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
