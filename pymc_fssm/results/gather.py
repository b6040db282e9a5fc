"""Several models of the same data, side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pymc_fssm._compat import Result
from pymc_fssm.data.calendar import show
from pymc_fssm.results.view import View

# What means the same in every model.
_SHARED = {"posterior": ("gini", "curve"), "log_likelihood": ("y",), "posterior_predictive": ("y",)}


def views_of_same_data(results: Mapping[str, Result]) -> dict[str, View]:
    """Open each result, and refuse them unless all were fitted to the same observations."""
    if not isinstance(results, Mapping) or not results:
        raise TypeError('Give the results as a dict: {"fssm": result, "dlm": other}.')
    views = {label: View(result) for label, result in results.items()}
    (first, reference), *others = ((label, view.data) for label, view in views.items())
    for label, data in others:
        if list(map(show, data.time)) != list(map(show, reference.time)):
            difference = "periods"
        elif data.x.shape != reference.x.shape or not np.allclose(data.x, reference.x):
            difference = "points"
        elif not np.allclose(data.cumulative, reference.cumulative, 0, 1e-9, equal_nan=True):
            difference = "shares"
        else:
            continue
        raise ValueError(
            f"{label!r} and {first!r} were fitted to different data: their {difference} differ. "
            "Fit every model to the same table."
        )
    return views


def gather(results: Mapping[str, Result]) -> xr.DataTree:
    """Put what several results share into one tree, with a `model` dimension.

    Parameters
    ----------
    results : dict of results
        Fits of the same data, by label. Those with fewer chains or draws are padded with NaN.

    Returns
    -------
    DataTree
        `posterior` has `gini` (model, chain, draw, time) and `curve`; `log_likelihood` and
        `posterior_predictive` are there if every result has them; `observed_data` is common.
    """
    views = views_of_same_data(results)
    gathered = {"observed_data": next(iter(views.values())).group("observed_data")[["y"]]}
    for group, names in _SHARED.items():
        parts = [view.group(group) for view in views.values()]
        if shared := [name for name in names if all(name in part for part in parts)]:
            models = pd.Index(list(views), name="model", dtype=object)
            gathered[group] = xr.concat(
                [part[shared] for part in parts], models, join="outer", combine_attrs="drop"
            )
    return xr.DataTree.from_dict(gathered)
