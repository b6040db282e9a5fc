"""The report's charts of whole distributions, and of their fit to the table."""

from itertools import pairwise

import numpy as np
import pandas as pd

from pymc_fssm.curves.bounds import with_ends
from pymc_fssm.data.calendar import show
from pymc_fssm.report import densities
from pymc_fssm.report.charts import COLOURS, Chart, round_ticks
from pymc_fssm.report.digits import number
from pymc_fssm.results.view import View

_MOST_GROUPS = 10  # assumed: more lines cannot be told apart


def _first_and_last(view: View) -> dict[int, str]:
    return {t: show(view.time.to_numpy()[t]) for t in (0, len(view.time) - 1)}


def _amount(value: float) -> str:
    return f"{value:,.10g}"


def lorenz_chart(view: View) -> Chart:
    """Draw the first and the last period's Lorenz curves."""
    grid = np.linspace(0, 1, 101)
    curves = view.curves()
    periods = _first_and_last(view)
    means = [curves.at(t).of_draws(np.s_[::10]).value(grid[1:-1]).mean(axis=0) for t in periods]
    title = "The Lorenz curve: the share of the total that the poorest so many percent hold"
    chart = Chart.around(title, [f"{100 * p:.0f}" for p in grid], grid, *means)
    chart.line(grid, "#999999", "Equality", dashed=True)
    for label, mean, colour in zip(periods.values(), means, COLOURS, strict=False):
        chart.line(with_ends(mean), colour, label)
    return chart


def density_chart(view: View) -> Chart | None:
    """Draw the first and the last period's densities; None unless the model has smooth ones."""
    if not view.specification.keeps_the_figures:
        return None
    periods = _first_and_last(view)
    incomes, in_money = densities.drawn_incomes(view, list(periods), densities.RANKS)
    middles = round_ticks(*densities.usual_range(incomes), densities.BARS)
    step = middles[1] - middles[0]
    edges = np.append(middles, middles[-1] + step) - step / 2
    percents = [100 * densities.people_between(draws, edges) for draws in incomes]
    bands = [np.quantile(draws, [0.025, 0.975], axis=0) for draws in percents]
    unit = "" if in_money else " times the mean"
    title = f"The density of income: the percent of people in each step of {_amount(step)}{unit}"
    chart = Chart.around(title, list(map(_amount, middles)), 0, *bands)
    for label, draws, band, colour in zip(periods.values(), percents, bands, COLOURS, strict=False):
        chart.band(band[0], band[1], colour)
        chart.line(draws.mean(axis=0), colour, label)
    return chart


def fit_charts(view: View, figures: pd.DataFrame | None) -> list[Chart]:
    """Draw each kind of published figure as dots, and the fit as lines.

    Shares are drawn through time. Brackets and thresholds may differ from period to period, so
    they are drawn for the last one that has them, from the `figures` of `check_fit`.
    """
    charts = [_shares_chart(view)]
    if figures is not None and len(figures):
        charts.append(_brackets_chart(_latest(figures, r"below (.+)")))
        charts.append(_thresholds_chart(_latest(figures, r"p([\d.]+)")))
    return [chart for chart in charts if chart]


def _shares_chart(view: View) -> Chart | None:
    observed = np.diff(with_ends(view.data.published))
    if not np.isfinite(observed).any() or observed.shape[1] > _MOST_GROUPS:
        return None
    fitted = np.diff(with_ends(view.draws("curve").mean(axis=0)))
    labels = list(map(show, view.data.time))
    chart = Chart.around("Each group's share of the total", labels, fitted, observed)
    for g, (low, high) in enumerate(pairwise(100 * with_ends(view.data.x))):
        colour = COLOURS[g % len(COLOURS)]
        label = f"{low:.4g} to {high:.4g}%"
        chart.line(fitted[:, g], colour, label, dashed=g >= len(COLOURS))
        chart.dots(observed[:, g], colour, "" if label in chart.legend else label)
    return chart


def _latest(figures: pd.DataFrame, pattern: str) -> pd.DataFrame:
    """Return the last period's figures with such a name, in order of the `place` that it holds."""
    places = figures["figure"].str.extract(f"^{pattern}$", expand=False).astype(float)
    rows = figures.assign(place=places).dropna(subset="place")
    if rows.empty:
        return rows
    last = rows[rows["time"] == rows["time"].iloc[-1]]
    return last.drop_duplicates("place").sort_values("place")


def _brackets_chart(rows: pd.DataFrame) -> Chart | None:
    if rows.empty:
        return None
    limits = list(map(_amount, rows["place"]))
    between = [f"{low} to {high}" for low, high in pairwise(limits)]
    brackets = [f"under {limits[0]}", *between, f"{limits[-1]}+"]
    percents = 100 * np.diff(with_ends(rows[["published", "mean"]].to_numpy().T))
    title = f"The percent of people in each bracket, in {show(rows['time'].to_numpy()[0])}"
    labels = [brackets[0], *(f"from {limit}" for limit in limits)]  # short enough for a phone
    chart = _against(title, labels, *percents)
    chart.readings = [
        f"{bracket}: published {published:.2f}%, fitted {fitted:.2f}%"
        for bracket, published, fitted in zip(brackets, *percents, strict=True)
    ]
    return chart


def _thresholds_chart(rows: pd.DataFrame) -> Chart | None:
    if len(rows) < 2:
        return None
    title = f"The income at each published percentile, in {show(rows['time'].to_numpy()[0])}"
    labels = list(map(_amount, rows["place"]))
    incomes = rows[["published", "mean"]].to_numpy().T
    chart = _against(title, labels, *incomes)
    chart.readings = [
        f"Percentile {label}: published {number(published)}, fitted {number(fitted)}"
        for label, published, fitted in zip(labels, *incomes, strict=True)
    ]
    return chart


def _against(title: str, labels: list[str], published: np.ndarray, fitted: np.ndarray) -> Chart:
    chart = Chart.around(title, labels, 0, published, fitted)
    chart.line(fitted, COLOURS[0], "Fitted")
    chart.dots(published, COLOURS[1], "Published", hollow=True)
    return chart
