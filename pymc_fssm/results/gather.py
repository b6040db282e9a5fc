"""Several models of the same data, side by side."""

import warnings
from collections.abc import Hashable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from pymc_fssm._compat import Result, from_groups, groups
from pymc_fssm.data.calendar import show
from pymc_fssm.results import likelihood
from pymc_fssm.results.arviz_0 import tree_for_arviz
from pymc_fssm.results.members import is_gathered, packed, unpacked
from pymc_fssm.results.view import View

# What means the same in every model.
_SHARED = {"posterior": ("gini", "curve"), "posterior_predictive": ("y",)}


def members_of(result: object) -> dict[Hashable, Result] | None:
    """Return the results that a gathered one holds, by label; None for anything else."""
    if not (isinstance(result, xr.DataTree | Result) and is_gathered(groups(result))):
        return None
    return {label: from_groups(member) for label, member in unpacked(groups(result)).items()}


def by_label(results: "Mapping[str, Result] | Result") -> Mapping:
    """Accept a dict of results, or a gathered one."""
    if members := members_of(results):
        return members
    if isinstance(results, xr.DataTree | Result) or not (isinstance(results, Mapping) and results):
        raise TypeError('Give the results as a dict: {"fssm": result, "dlm": other}.')
    return results


def views_of_same_data(results: "Mapping[str, Result] | Result") -> dict[str, View]:
    """Open each result, and refuse them unless all were fitted to the same observations."""
    views = {label: View(result) for label, result in by_label(results).items()}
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
    """Put several results into one tree, with a `model` dimension on what they share.

    Parameters
    ----------
    results : dict of results
        Fits of the same data, by label.

    Returns
    -------
    DataTree
        `posterior` has `gini` (model, chain, draw, time) and `curve`, and `log_likelihood` and
        `posterior_predictive` have `y` if every result gives it. These groups have as many chains
        and draws as the shortest result; a longer one is thinned evenly. `observed_data` is common.
        Further groups keep each result whole, for `measures`, `compare` and `save`, and for any
        function that takes a label as `name`.
    """
    results = by_label(results)
    views = views_of_same_data(results)
    if len({str(label) for label in views}) < len(views):
        raise ValueError("Two labels are the same as text. Give each model a label of its own.")
    chains, draws = np.min([view.fitted.sample_shape for view in views.values()], axis=0)
    if more := [label for label, view in views.items() if view.fitted.sample_shape[0] > chains]:
        warnings.warn(
            f"Along `model`, {more[0]!r} keeps only its first {chains} chain(s), as many as every "
            "result has. Run the same number of chains to use them all there.",
            stacklevel=2,
        )
    parts = {group: [view.group(group) for view in views.values()] for group in _SHARED}
    parts["log_likelihood"] = _log_likelihoods(list(views.values()))
    gathered = {"observed_data": next(iter(views.values())).group("observed_data")[["y"]]}
    models = pd.Index(list(views), name="model", dtype=object, tupleize_cols=False)
    for group, datasets in parts.items():
        names = _SHARED.get(group, ("y",))
        if shared := [name for name in names if all(name in dataset for dataset in datasets)]:
            evened = [_thinned(dataset[shared], chains, draws) for dataset in datasets]
            gathered[group] = xr.concat(evened, models, join="override", combine_attrs="drop")
    whole = packed({label: groups(result) for label, result in results.items()})
    return tree_for_arviz(gathered | whole)


def _log_likelihoods(views: list[View]) -> list[xr.Dataset]:
    """Return log-likelihoods that can be compared: integrated, unless all were asked not to be."""
    stored = [view.group("log_likelihood") for view in views]
    kinds = {group["y"].attrs.get(likelihood.KIND) if "y" in group else None for group in stored}
    if kinds != {likelihood.GIVEN} and all(view.group("posterior") for view in views):
        with suppress(ValueError):  # from a forecast, a part of a fit, or one without its states
            return [likelihood.integrated(view).to_dataset() for view in views]
    if len({group.sizes.get("time") for group in stored}) > 1:
        return [xr.Dataset()]
    return stored


def _thinned(dataset: xr.Dataset, chains: int, draws: int) -> xr.Dataset:
    """Keep the first `chains`, and so many `draws` of each, evenly spread."""
    kept = np.arange(draws) * dataset.sizes["draw"] // draws
    dataset = dataset.isel(chain=slice(chains), draw=kept)
    return dataset.assign_coords(chain=np.arange(chains), draw=np.arange(draws))
