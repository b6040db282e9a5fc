"""A result's `log_likelihood` group, in the form that leave-one-out needs."""

import numpy as np
import xarray as xr

from pymc_fssm._compat import Result, groups, set_group
from pymc_fssm.results import scores
from pymc_fssm.results.members import is_gathered
from pymc_fssm.results.view import View

# The attribute of the group's `y` that says what became of the periods' latent values.
KIND = "latent_values"
INTEGRATED = "integrated out"
GIVEN = "given"


def pointwise(view: View, conditional: bool = False) -> xr.DataArray:
    """Return the log densities (chain, draw, time) of the periods that have data."""
    rng = np.random.default_rng(0)  # a result always gives the same numbers
    space = view.state_space(rng)
    values = view.data.cumulative
    observed = view.data.observed_periods
    if conditional:
        found = scores.conditional(space, values, observed)
    else:
        found = scores.integrated(space, values, observed, observed, rng)
        correction = view.specification.score_correction(view.fitted)
        found += np.broadcast_to(correction, (len(found), len(values)))[:, observed]
    labels = view.posterior.coords
    return xr.DataArray(
        found.reshape(*view.fitted.sample_shape, len(observed)),
        {"chain": labels["chain"], "draw": labels["draw"], "time": labels["time"][observed]},
        ("chain", "draw", "time"),
        name="y",
        attrs={KIND: GIVEN if conditional else INTEGRATED},
    )


def integrated(view: View) -> xr.DataArray:
    """Return the same with the latent values integrated out; the result's own, if it has them."""
    view.require_fit()
    stored = view.group("log_likelihood").get("y")
    if stored is None or stored.attrs.get(KIND) != INTEGRATED:
        return pointwise(view)
    labels = view.posterior.indexes
    wanted = {
        "chain": labels["chain"],
        "draw": labels["draw"],
        "time": labels["time"][view.data.observed_periods],
    }
    # The user may have selected from the posterior alone.
    is_current = stored.dims == tuple(wanted) and all(
        stored.indexes[dim].equals(index) for dim, index in wanted.items()
    )
    return stored if is_current else pointwise(view)


def compute_log_likelihood(
    result: Result, *, name: str | None = None, conditional: bool = False
) -> Result:
    """Add the pointwise `log_likelihood` to a result, in place, for `az.loo` and `az.compare`.

    Each period's own latent values are integrated out, given those of the nearest periods that
    have data. With them given, as `pm.compute_log_likelihood` has them, leave-one-out is far too
    kind. For brackets and thresholds the density is that of the shares that they imply.
    The discounted DLM is no joint distribution, and needs ``compare(..., reloo=True)`` instead.

    Parameters
    ----------
    result : DataTree or InferenceData
        From `pm.sample`, `fit` or `load`, of any of the package's models.
    name : str, optional
        Which model, if the result holds several.
    conditional : bool
        Keep each period's state as given.

    Returns
    -------
    DataTree or InferenceData
        The same `result`. Its `log_likelihood` has `y` (chain, draw, time), for the periods that
        have data. Other variables of that group stay; if they have other periods, the last
        dimension of `y` is `observed_time`.

    Examples
    --------
    >>> import pymc_fssm as fs
    >>> result = fs.fit(fs.example_data()[0], random_seed=1, progressbar=False)
    >>> fs.compute_log_likelihood(result).log_likelihood["y"].shape
    (4, 1000, 81)
    """
    datasets = groups(result)
    if "posterior" not in datasets:
        raise ValueError("This result has no posterior. Pass what pm.sample, fit or load returned.")
    if is_gathered(datasets):
        raise ValueError(
            "A gathered result has its log-likelihood already. For another kind, call "
            "compute_log_likelihood on each result before gather."
        )
    view = View(result, name)
    new = view.with_prefix(pointwise(view, conditional).to_dataset())
    ((variable, values),) = new.data_vars.items()
    others = datasets.get("log_likelihood", xr.Dataset()).drop_vars([variable], errors="ignore")
    others = others[list(others.data_vars)]  # without the dimensions that only `variable` had
    time = values.dims[-1]
    if time in others.dims and not others.indexes[time].equals(new.indexes[time]):
        new = new.rename({time: f"observed_{time}"})
    set_group(result, "log_likelihood", others.merge(new, join="exact"))
    return result
