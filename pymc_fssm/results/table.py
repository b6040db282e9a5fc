"""The tidy table of measures over time."""

import warnings
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from pymc_fssm._compat import Result
from pymc_fssm.arrays import Array, ByPeriod, Flags
from pymc_fssm.indices.catalogue import DEFAULT, POVERTY, needs_line, needs_population, needs_scale
from pymc_fssm.results.gather import members_of
from pymc_fssm.results.measure_draws import STORED, MeasureDraws
from pymc_fssm.results.money import Money
from pymc_fssm.results.view import View

_POLYGONS = (
    "This model draws polygons, which have no inequality inside the groups: its Gini is a lower "
    "bound, and its intervals do not allow for that. Use the FSSM for the Gini itself."
)
_INFINITE = "infinite for the fitted curves, which give some people no income or have a long top"
_UNDEFINED = "undefined: drawn curves have negative incomes, or a tail too heavy to integrate"
_AT_ITS_LIMIT = "exactly 1, since the moment behind it is infinite for the fitted bottom tail"


def usual_measures(view: View, money: Money) -> list[str]:
    """List the measures that `measures` gives by default."""
    names = [*DEFAULT, *(POVERTY if np.isfinite(money.lines).any() else ())]
    names += ["mean", "median"] if money.has_scale else []
    return names + [
        name for name in STORED if name.replace("_within", "_between") in view.posterior
    ]


def measures(
    result: Result,
    which: str | Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    uncertainty: str = "total",
    mean_income: "ByPeriod | None" = None,
    poverty_line: "ByPeriod | None" = None,
    name: str | None = None,
    population: "ByPeriod | None" = None,
) -> pd.DataFrame:
    """Summarise inequality measures over time.

    Parameters
    ----------
    result : DataTree or InferenceData
        From `pm.sample`, `fit`, `load`, `forecast` or `gather`.
    which : str or sequence of str, optional
        "gini", "adjusted_gini", "top_10", "bottom_40", "share_50_90", "palma", "s80_s20",
        "p90_p10", "theil", "mld", "atkinson_0.5", "hoover", "wolfson", "relative_poverty" (below
        60% of the median; "relative_poverty_50" for 50%), "headcount", "poverty_gap" and
        "poverty_severity". In money: "mean", "median", "p90", "mean_top_10", "mean_bottom_40" and
        "mean_50_90". Of a combined result: "theil_between", "theil_within", "mld_between" and
        "mld_within". Also "entropy_2", "watts", "sen_shorrocks_thon", "poor", "rank_50000" and
        "prosperity_gap_28". A poverty measure may have its line in its name, as "headcount_3.0"
        has, and "top_1/bottom_50" is a ratio. Other numbers may stand in the names. By default
        the usual ones.
    prob : float
        The probability of the equal-tailed interval.
    uncertainty : {"total", "posterior"}
        With the automatic basis they are the same. With a basis of your own, "total" adds to the
        posterior the uncertainty about the shape inside the groups.
    mean_income, poverty_line : float, array (T,) or Series, optional
        In one currency. The mean is by default the table's own, and in the FSSM's gaps and
        forecasts the drawn one. It may also be draws, over (chain, draw, time). Amounts are NaN in
        a period without a mean.
    name : str, optional
        Which model, if the result holds several. Without it a gathered result gives them all,
        under a first column `model`.
    population : float, array (T,) or Series, optional
        The number of people, for "poor". A union knows its own.

    Returns
    -------
    DataFrame
        Columns time, measure, mean, sd, lower, upper. A measure that is infinite or undefined
        for the fitted curves is inf or NaN, with a warning, repeated in ``attrs["notes"]``.

    Examples
    --------
    >>> import pymc_fssm as fs
    >>> result = fs.fit(fs.example_data()[0], random_seed=1, progressbar=False)
    >>> table = fs.measures(result, ["gini", "top_10"]).set_index(["measure", "time"])
    >>> print(table.loc[("gini", 2009), "mean"].round(2))
    0.08
    """
    if name is None and (members := members_of(result)):
        of_model = partial(
            measures,
            which=which,
            prob=prob,
            uncertainty=uncertainty,
            mean_income=mean_income,
            poverty_line=poverty_line,
            population=population,
        )
        return _stacked({label: of_model(member) for label, member in members.items()})
    view = View(result, name)
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1, such as 0.95; found {prob}.")
    if which is None:
        view.require_lorenz()
        which = usual_measures(view, Money(view, view.curves(), mean_income, poverty_line))
    names = [which] if isinstance(which, str) else list(which)
    periods = len(view.time)
    draws = MeasureDraws(view, names, uncertainty, mean_income, poverty_line, population)
    summaries = np.empty((4, len(names), periods))
    scaled = np.ones(periods, bool)
    for t in range(periods):
        plain, total = draws.at(t)
        if any(map(needs_scale, names)):
            scaled[t] = np.isfinite(draws.money.mean(t)).all()
        with np.errstate(invalid="ignore"):
            limits = np.quantile(
                total, [(1 - prob) / 2, (1 + prob) / 2], axis=1, method="closest_observation"
            )
            summaries[..., t] = plain.mean(axis=1), total.std(axis=1), *limits
    table = pd.DataFrame(
        {"time": np.tile(view.time, len(names)), "measure": np.repeat(names, periods)}
        | dict(zip(("mean", "sd", "lower", "upper"), summaries.reshape(4, -1), strict=True))
    )
    table.attrs["notes"] = _explain_gaps(names, summaries[0], scaled, draws.money)
    if draws.adds_shape and draws.curves.is_lower_bound:
        table.attrs["notes"].append(_POLYGONS)
    for note in table.attrs["notes"]:
        warnings.warn(note, stacklevel=2)
    return table


def _stacked(tables: dict[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Put several models' tables under one another, with their labels in a first column."""
    table = pd.concat(tables.values(), ignore_index=True)
    table.insert(0, "model", [label for label, part in tables.items() for _ in part.index])
    table.attrs["notes"] = [
        f"{label}: {note}" for label, part in tables.items() for note in part.attrs["notes"]
    ]
    return table


def _explain_gaps(names: Sequence[str], means: Array, scaled: Flags, money: Money) -> list[str]:
    is_atkinson = np.char.startswith(names, "atkinson")[:, None]
    reasons = {
        _INFINITE: np.isposinf(means),
        _UNDEFINED: np.isnan(means),
        _AT_ITS_LIMIT: (means == 1) & is_atkinson,
    }
    unknown = np.outer(list(map(needs_scale, names)), ~scaled)
    unknown |= np.outer(list(map(needs_line, names)), np.isnan(money.lines))
    unknown |= np.outer(list(map(needs_population, names)), np.isnan(money.population))
    notes = []
    for reason, where in reasons.items():
        where = where & ~unknown
        if affected := [name for name, row in zip(names, where, strict=True) if row.any()]:
            notes.append(f"{', '.join(affected)} in {where.any(axis=0).sum()} period(s): {reason}.")
    return notes
