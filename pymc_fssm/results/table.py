"""Draws of measures, and the tidy table that summarises them."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pymc_fssm._compat import Result
from pymc_fssm.arrays import Array, ByPeriod, Flags
from pymc_fssm.checks import require
from pymc_fssm.curves.drawn import Curves
from pymc_fssm.data.calendar import show
from pymc_fssm.indices.catalogue import DEFAULT, POVERTY, find_measure
from pymc_fssm.indices.distribution import Distribution, quadrature
from pymc_fssm.results import shape_error
from pymc_fssm.results.view import View

_CHUNK_DRAWS = 500  # with a few hundred nodes, this many curves stay in the processor's cache
_SHAPE_DRAWS = 32  # enough to size the shape error, which hardly varies between draws


def _relative_line(
    view: View, mean_income: "ByPeriod | None", poverty_line: "ByPeriod | None"
) -> Array:
    periods = len(view.time)
    if poverty_line is None:
        return np.full(periods, np.nan)
    if mean_income is None and not view.fitted.is_forecast:
        mean_income = view.data.mean_income
    if mean_income is None:
        raise ValueError("A poverty_line needs mean_income: a number, or one for each period.")
    if isinstance(mean_income, pd.Series) and not isinstance(mean_income.index, pd.RangeIndex):
        mean_income = mean_income.rename(index=show).reindex(map(show, view.time))
    means, line = np.asarray(mean_income, dtype=float), np.asarray(poverty_line, dtype=float)
    if not {means.shape, line.shape} <= {(), (periods,)} or (means <= 0).any() or (line <= 0).any():
        raise ValueError(
            f"mean_income and poverty_line must be positive: a number, or one for each of the "
            f"{periods} periods, with NaN where unknown."
        )
    return line / means + np.zeros(periods)


def measure_draws(
    view: View,
    names: Sequence[str],
    periods: Sequence[int],
    uncertainty: str,
    line: Array | None = None,
) -> Iterator[tuple[Array, Array]]:
    """Yield each period's plain draws (M, S), and those with the chosen `uncertainty`."""
    view.require_lorenz()
    require("uncertainty", uncertainty, ("total", "posterior"))
    curves, coefficients_at, knots = view.curves()
    rule, draws = quadrature(knots), int(np.prod(view.fitted.sample_shape))
    adjusted = [name.startswith("adjusted_") for name in names]
    if any(adjusted) and "adjusted_gini" not in view.posterior:
        raise ValueError("adjusted_gini needs a model fitted with seasons.")
    functions = [find_measure("gini" if name == "adjusted_gini" else name) for name in names]
    lines = np.full(len(view.time), np.nan) if line is None else line
    seen = np.isfinite(view.data.cumulative)
    # A period without data of its own is as coarse as the series as a whole.
    seen = seen if not view.fitted.is_forecast else np.zeros((len(lines), seen.shape[1]), bool)
    usual = np.isfinite(view.data.cumulative).any(axis=0) | ~np.isfinite(view.data.cumulative).any()

    # With survey noise the target is the population's figure, not an agency's published one.
    published = not view.specification.describes_population

    def evaluate(kind: Curves, rows: slice, t: int) -> Array:
        distribution = Distribution(kind, coefficients_at(t)[rows, None], rule, lines[t : t + 1])
        with np.errstate(all="ignore"):
            return np.array([function(distribution)[:, 0] for function in functions])

    for t in periods:
        chunks = (slice(first, first + _CHUNK_DRAWS) for first in range(0, draws, _CHUNK_DRAWS))
        plain = np.hstack([evaluate(curves, chunk, t) for chunk in chunks])
        few = slice(None, None, max(draws // _SHAPE_DRAWS, 1))
        error = np.zeros_like(plain)
        if uncertainty == "total":
            x = view.data.x[seen[t] if seen[t].any() else usual]
            errors = shape_error.relative_errors(x, names, draws, t, published)
            for groups, relative in zip(shape_error.parts(x), errors, strict=True):
                levelled = evaluate(shape_error.Levelled(curves, x, groups, rule), few, t)
                with np.errstate(invalid="ignore"):
                    part = np.nan_to_num(
                        (plain[:, few] - levelled).mean(axis=1), posinf=0, neginf=0
                    )
                error += part[:, None] * relative
        if any(adjusted):
            plain[adjusted] = view.draws("adjusted_gini")[:, t]
        yield plain, plain + error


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
        From `pm.sample`, `fit`, `load` or `forecast`.
    which : str or sequence of str, optional
        "gini", "adjusted_gini", "top_10", "bottom_40", "share_50_90", "palma", "s80_s20",
        "p90_p10", "theil", "mld", "atkinson_0.5", "hoover", "wolfson", "relative_poverty" (below
        60% of the median; "relative_poverty_50" for 50%), "headcount", "poverty_gap" and
        "poverty_severity". Other numbers may stand in the names. By default the usual ones.
    prob : float
        The probability of the equal-tailed interval.
    uncertainty : {"total", "posterior"}
        "total" adds to the posterior the uncertainty about the shape inside the groups.
    mean_income, poverty_line : float or array (T,), optional
        For absolute poverty, in one currency. A table of group means supplies the first.
    name : str, optional
        Which model, if the result holds several.

    Returns
    -------
    DataFrame
        Columns time, measure, mean, sd, lower, upper. A measure that is infinite or undefined
        for the fitted curves is inf or NaN, with a warning, repeated in ``attrs["notes"]``.
    """
    view = View(result, name)
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1, such as 0.95; found {prob}.")
    if which is None:
        which = [*DEFAULT, *(POVERTY if poverty_line is not None else ())]
        which += ["adjusted_gini"] if "adjusted_gini" in view.posterior else []
    names = [which] if isinstance(which, str) else list(which)
    if poverty_line is None and set(names) & set(POVERTY):
        raise ValueError("Absolute poverty needs poverty_line, and mean_income in the same unit.")
    line, periods = _relative_line(view, mean_income, poverty_line), len(view.time)
    summaries = np.empty((4, len(names), periods))
    for t, (plain, total) in enumerate(
        measure_draws(view, names, range(periods), uncertainty, line)
    ):
        with np.errstate(invalid="ignore"):
            limits = np.quantile(
                total, [(1 - prob) / 2, (1 + prob) / 2], axis=1, method="closest_observation"
            )
            summaries[..., t] = plain.mean(axis=1), total.std(axis=1), *limits
    table = pd.DataFrame(
        {"time": np.tile(view.time, len(names)), "measure": np.repeat(names, periods)}
        | dict(zip(("mean", "sd", "lower", "upper"), summaries.reshape(4, -1), strict=True))
    )
    table.attrs["notes"] = _explain_gaps(names, summaries[0], np.isfinite(line))
    for note in table.attrs["notes"]:
        warnings.warn(note, stacklevel=2)
    return table


def _explain_gaps(names: Sequence[str], means: Array, has_line: Flags) -> list[str]:
    reasons = {
        "infinite for the fitted curves, which give some people no income": np.isposinf(means),
        "undefined: drawn curves have negative incomes, or a tail too heavy to integrate": np.isnan(
            means
        ),
        "exactly 1, since the moment behind it is infinite for the fitted bottom tail": (means == 1)
        & np.char.startswith(names, "atkinson")[:, None],
    }
    notes = []
    for reason, where in reasons.items():
        where = where & (has_line | ~np.isin(names, POVERTY)[:, None])
        if affected := [name for name, row in zip(names, where, strict=True) if row.any()]:
            notes.append(f"{', '.join(affected)} in {where.any(axis=0).sum()} period(s): {reason}.")
    return notes
