"""Forecasts: each posterior draw carried forward by its own dynamics."""

import numpy as np

from pymc_fssm._compat import Result, from_groups
from pymc_fssm.arrays import ByPeriod, Covariates, Seed
from pymc_fssm.components.fitted import Horizon
from pymc_fssm.data.errors import MOST_PERIODS, MOST_RESULT_BYTES
from pymc_fssm.results.view import View

WORKING_COPIES = 4  # the work needs about so many times what is kept


def forecast(
    result: Result,
    periods: int = 5,
    *,
    covariates: Covariates = None,
    random_seed: Seed = 0,
    name: str | None = None,
    growth_index: "ByPeriod | None" = None,
) -> Result:
    """Draw the curves of the periods after the data.

    Parameters
    ----------
    result : DataTree or InferenceData
        A fit of any model but the Dirichlet with separate periods.
    periods : int
        How many, on the data's own calendar.
    covariates : DataFrame or array (periods, P), optional
        Their future values, if the model has covariates.
    random_seed : seed or Generator
        Fixed by default, so that a result always gives the same forecast.
    name : str, optional
        Which model, if the result holds several.
    growth_index : Series or array (periods,), optional
        A scenario for the index that the model was fitted with, in place of the values that it
        had past the table's end. It may be in another unit if it has the last period too.

    Returns
    -------
    DataTree or InferenceData
        A result whose `posterior` has `gini` (time) and `curve` (time, point) for the future,
        and `mean_income` (time) if the table of an FSSM has a scale.
        `measures`, `curve`, `save` and the plots take it like a fit.

    Examples
    --------
    >>> import pymc_fssm as fs
    >>> result = fs.fit(fs.example_data()[0], random_seed=1, progressbar=False)
    >>> fs.measures(fs.forecast(result, 2), "gini")["time"].tolist()
    [2010, 2011]
    """
    view = View(result, name)
    rng = np.random.default_rng(random_seed)
    if not (isinstance(periods, int | np.integer) and 1 <= periods <= MOST_PERIODS):
        raise ValueError(
            f"periods must be a whole number from 1 to {MOST_PERIODS:,}, not {periods}."
        )
    if WORKING_COPIES * view.posterior.nbytes * periods / len(view.time) > MOST_RESULT_BYTES:
        raise ValueError(f"A forecast of {periods:,} periods would fill the memory; ask for fewer.")
    view.require_last_periods()
    if not view.specification.has_forecast:
        raise ValueError("Separate periods have no forecast; use other dynamics.")
    if growth_index is not None and "pass_through" not in view.posterior:
        raise ValueError("This fit has no pass_through. Give growth_index to the fit too.")
    horizon = Horizon(rng, periods, covariates, growth_index)
    variables = view.specification.forecast(view.fitted, horizon)
    posterior = view.fitted.forecast_of(variables).posterior
    coords = {dim: view.posterior[dim] for dim in posterior.dims if dim in view.posterior.dims}
    future = np.array(view.fitted.calendar.following(periods))
    inherited = {group: view.group(group) for group in ("observed_data", "constant_data")}
    return from_groups(
        {"posterior": posterior.assign_coords(coords | {"time": future}), **inherited}
    )
