"""Curves at any points, bounds from the data, and comparisons of two periods."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pymc_fssm._compat import Result
from pymc_fssm.arrays import Array, Label, Seed
from pymc_fssm.curves.bounds import mehran_bounds
from pymc_fssm.data.alignment import position
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import MOST_RESULT_BYTES
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.results.measure_draws import MeasureDraws
from pymc_fssm.results.money import Money
from pymc_fssm.results.view import View

_CURVES_SAMPLED = 200  # assumed: enough for synthetic incomes to show the posterior's spread


def curve(result: Result, x: ArrayLike, *, name: str | None = None) -> xr.DataArray:
    """Evaluate every drawn curve at any points.

    Parameters
    ----------
    result : DataTree or InferenceData
        From `pm.sample`, `fit`, `load` or `forecast`.
    x : float or array (P,)
        Population fractions, or points in the basis's interval.
    name : str, optional
        Which model, if the result holds several.

    Returns
    -------
    DataArray (chain, draw, time, point)
    """
    view = View(result, name)
    points = np.atleast_1d(np.asarray(x, dtype=float))
    if points.ndim != 1 or (
        view.specification.is_lorenz and not ((points >= 0) & (points <= 1)).all()
    ):
        raise ValueError("x must be a list of population fractions from 0 to 1.")
    curves = view.curves()
    shape = (*view.fitted.sample_shape, len(view.time), len(points))
    if 8 * np.prod(shape) > MOST_RESULT_BYTES:
        raise ValueError("That many points and draws would fill the memory; ask for fewer points.")
    values = np.stack([curves.at(t).value(points) for t in range(shape[2])], axis=1)
    coords = {dim: view.posterior[dim].to_numpy() for dim in ("chain", "draw", "time")}
    return xr.DataArray(values.reshape(shape), coords | {"point": points}, name="curve")


def gini_bounds(data: LorenzData | Result, *, name: str | None = None) -> pd.DataFrame:
    """Return Mehran's bounds: the least and greatest Gini of any curve through the points.

    Parameters
    ----------
    data : LorenzData, or a result
    name : str, optional
        Which model, if a result holds several.

    Returns
    -------
    DataFrame (T, 2)
        Columns lower and upper, indexed by time; NaN where no share was observed.
    """
    if not isinstance(data, LorenzData):
        view = View(data, name)
        view.require_lorenz()
        data = view.data
    bounds = mehran_bounds(data.published, data.x, data.debt > 0)
    return pd.DataFrame(bounds, pd.Index(data.time, name="time"), ["lower", "upper"])


def crude_gini(data: LorenzData | Result, *, name: str | None = None) -> pd.Series:
    """Return the Gini (T,) by trapezoids, which is the lower of `gini_bounds`; same arguments."""
    return gini_bounds(data, name=name)["lower"].rename("crude_gini")


def _positions(view: View, *labels: Label) -> list[int]:
    return [position(label, list(view.time.to_numpy())) for label in labels]


def prob_increase(
    result: Result,
    start: Label,
    end: Label,
    measure: str = "gini",
    *,
    uncertainty: str = "total",
    name: str | None = None,
) -> float:
    """Return the probability that a measure is higher in period `end` than in `start`.

    Parameters
    ----------
    result : DataTree or InferenceData
    start, end : period labels
    measure, uncertainty, name
        As in `measures`. A poverty measure needs its line in its name, as "headcount_3.0" has.

    Warns
    -----
    UserWarning
        If the fit had no `sample_size`, `standard_errors` or `margins`. Sampling error is then left
        out, and the probability is of the published figures, not of the population.
    """
    view = View(result, name)
    chance = chance_of_rise(view, start, end, measure, uncertainty)
    if not view.has_sampling_error:
        warnings.warn(
            "This probability leaves out sampling error. If the table comes from a survey, fit it "
            "with sample_size=, standard_errors= or margins=.",
            stacklevel=2,
        )
    return chance


def chance_of_rise(view: View, start: Label, end: Label, measure: str, uncertainty: str) -> float:
    """Do as `prob_increase` does, for a view and without its warning."""
    draws = MeasureDraws(view, [measure], uncertainty)
    before, after = (draws.at(t)[1] for t in _positions(view, start, end))
    if not np.isfinite([before, after]).all():
        raise ValueError(f"{measure} is infinite or undefined for some draws; see measures().")
    return float((after > before).mean())


def prob_dominates(
    result: Result, first: Label, second: Label, *, name: str | None = None
) -> float:
    """Return the posterior probability that period `first` Lorenz-dominates `second`.

    That is, its curve is nowhere lower and somewhere higher, at the 99 percentiles and the
    observed points.

    Parameters
    ----------
    result : DataTree or InferenceData
    first, second : period labels
    name : str, optional
        Which model, if the result holds several.
    """
    view = View(result, name)
    view.require_lorenz()
    curves = view.curves()
    points = np.union1d(np.arange(1, 100) / 100, view.data.x)
    one, other = (curves.at(t).value(points) for t in _positions(view, first, second))
    return float(((one >= other).all(axis=1) & (one > other).any(axis=1)).mean())


def sample_incomes(
    result: Result, time: Label, size: int, random_seed: Seed = None, *, name: str | None = None
) -> Array:
    """Draw synthetic incomes for one period, each from a curve of the posterior.

    Parameters
    ----------
    result : DataTree or InferenceData
    time : period label
    size : int
        How many incomes.
    random_seed : seed or Generator, optional
    name : str, optional
        Which model, if the result holds several.

    Returns
    -------
    ndarray (size,)
        In the table's money. Where the period has no scale they have a mean of 1, with a warning.
    """
    view = View(result, name)
    rng = np.random.default_rng(random_seed)
    view.require_lorenz()
    if not (isinstance(size, int | np.integer) and 1 <= size <= MOST_RESULT_BYTES // 64):
        raise ValueError(
            f"size must be a whole number from 1 to {MOST_RESULT_BYTES // 64:,}, not {size}."
        )
    curves = view.curves()
    (t,) = _positions(view, time)
    period = curves.at(t)
    count = len(period.coefficients)
    mean = Money(view, curves).mean(t)
    if np.isnan(mean).any():
        warnings.warn(
            f"{show(time)} has no scale, so incomes are relative to the mean.", stacklevel=2
        )
    means = np.broadcast_to(np.nan_to_num(mean, nan=1), count)
    places = rng.random(size).clip(1e-15)
    parts = np.array_split(places, min(size, _CURVES_SAMPLED))
    drawn = rng.integers(count, size=len(parts))
    return np.concatenate(
        [means[s] * period.of_draws([s]).incomes(p)[0] for s, p in zip(drawn, parts, strict=True)]
    )
