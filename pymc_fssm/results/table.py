"""The tidy table of measures over time."""

import warnings
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from pymc_fssm._compat import Result
from pymc_fssm.arrays import Array, ByPeriod, Flags
from pymc_fssm.indices.catalogue import DEFAULT, IN_MONEY, POVERTY
from pymc_fssm.results.gather import members_of
from pymc_fssm.results.measure_draws import STORED, MeasureDraws, Money
from pymc_fssm.results.view import View

_POLYGONS = (
    "This model draws polygons, which have no inequality inside the groups: its Gini is a lower "
    "bound, and its intervals do not allow for that. Use the FSSM for the Gini itself."
)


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
        "mld_within". Other numbers may stand in the names. By default the usual ones.
    prob : float
        The probability of the equal-tailed interval.
    uncertainty : {"total", "posterior"}
        With the automatic basis they are the same. With a basis of your own, "total" adds to the
        posterior the uncertainty about the shape inside the groups.
    mean_income, poverty_line : float, array (T,) or Series, optional
        In one currency. The table's own mean is the default. A forecast has none, and amounts
        are NaN in a period without one.
    name : str, optional
        Which model, if the result holds several. Without it a gathered result gives them all,
        under a first column `model`.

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
    draws = MeasureDraws(view, names, uncertainty, mean_income, poverty_line)
    summaries = np.empty((4, len(names), periods))
    scaled = np.empty(periods, bool)
    for t in range(periods):
        plain, total = draws.at(t)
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
    table.attrs["notes"] = _explain_gaps(
        names, summaries[0], scaled, np.isfinite(draws.money.lines)
    )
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


def _explain_gaps(names: Sequence[str], means: Array, scaled: Flags, has_line: Flags) -> list[str]:
    reasons = {
        "infinite for the fitted curves, which give some people no income": np.isposinf(means),
        "undefined: drawn curves have negative incomes, or a tail too heavy to integrate": np.isnan(
            means
        ),
        "exactly 1, since the moment behind it is infinite for the fitted bottom tail": (means == 1)
        & np.char.startswith(names, "atkinson")[:, None],
    }
    poverty = np.isin(names, POVERTY)[:, None]
    in_money = poverty | np.array([bool(IN_MONEY.fullmatch(name)) for name in names])[:, None]
    unknown = (in_money & ~scaled) | (poverty & ~has_line)
    notes = []
    for reason, where in reasons.items():
        where = where & ~unknown
        if affected := [name for name, row in zip(names, where, strict=True) if row.any()]:
            notes.append(f"{', '.join(affected)} in {where.any(axis=0).sum()} period(s): {reason}.")
    return notes
