"""The offline HTML pages: one fit's report, and a comparison of models."""

import base64
from collections.abc import Callable, Mapping, Sequence
from itertools import cycle, zip_longest
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd

from pymc_fssm import __version__
from pymc_fssm._compat import Result
from pymc_fssm.arrays import Array, Label
from pymc_fssm.data.calendar import show
from pymc_fssm.reading.recipes.toml_text import as_toml
from pymc_fssm.report.charts import COLOURS, Chart
from pymc_fssm.report.csv_text import to_csv
from pymc_fssm.report.curve_charts import density_chart, fit_charts, lorenz_chart
from pymc_fssm.report.digits import intervals, number
from pymc_fssm.report.findings import Findings
from pymc_fssm.report.methods import methods
from pymc_fssm.report.names import measure_title
from pymc_fssm.results.convergence import Convergence, diagnose
from pymc_fssm.results.fit_warnings import stored_warnings
from pymc_fssm.results.table import measures
from pymc_fssm.results.view import View
from pymc_fssm.writing import write_text

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")), autoescape=True
)
_TABLED = ("gini", "adjusted_gini", "top_10", "bottom_50", "palma")
_ESTIMATE = ["mean", "lower", "upper"]
_FIGURE = ["time", "figure", "published", "mean"]
_FRACTION_DECIMALS = 5
_MARKS = {"data": "", "gap": " (no data)", "forecast": " (forecast)"}
_MOST_COLUMNS = 4  # of measures, which a page has room for
_MOST_FIGURES = 50  # in the table of the fit


def write_page(template: str, path: Path, title: str, command: str, **content: object) -> None:
    """Fill a template with this `content`, and write it."""
    page = _TEMPLATES.get_template(template)
    write_text(path, page.render(title=title, command=command, version=__version__, **content))


def measure_chart(found: Findings, measure: str) -> Chart:
    """Draw one of a fit's measures over time."""
    rows = found.rows(measure)
    labels = list(map(show, rows["time"].to_numpy()))
    estimates = rows[_ESTIMATE].to_numpy()
    return estimates_chart(measure_title(measure), labels, found.kinds(len(rows)), estimates)


def estimates_chart(
    title: str, labels: Sequence[str], kinds_of_period: Sequence[str], estimates: Array,
    ticks: Array | None = None,
) -> Chart:  # fmt: skip
    """Draw `estimates` (T, 3) with their intervals. Data, gaps and a forecast look different."""
    mean, lower, upper = estimates.T
    kinds = np.array(kinds_of_period)
    chart = Chart.around(title, labels, estimates) if ticks is None else Chart(title, labels, ticks)
    past = kinds != "forecast"
    future = kinds == "forecast"
    future[past.sum() - 1] = future.any()  # the forecast sets out from the last estimate

    def during(periods: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.where(periods, values, np.nan)

    chart.band(during(past, lower), during(past, upper), COLOURS[0], "95% interval")
    chart.band(during(future, lower), during(future, upper), COLOURS[1], "Its 95% interval")
    chart.line(during(past, mean), COLOURS[0], "Estimate")
    chart.line(during(future, mean), COLOURS[1], "Forecast", dashed=True)
    if len(labels) <= 150 or past.sum() == 1:
        chart.dots(during(kinds == "data", mean), COLOURS[0], "Period with data")
    chart.dots(during(kinds == "gap", mean), COLOURS[0], "Period without data", hollow=True)
    order = [
        "Estimate",
        "95% interval",
        "Period with data",
        "Period without data",
        "Forecast",
        "Its 95% interval",
    ]
    chart.legend = {text: chart.legend[text] for text in order if text in chart.legend}
    chart.readings = [
        f"{label}{_MARKS[kind]}: {text}"
        for label, kind, text in zip(labels, kinds, intervals(estimates), strict=True)
    ]
    return chart


def _convergence_table(checks: Mapping[str, Convergence]) -> list[list[str]]:
    rows = [
        [label, str(variable), f"{row['r_hat']:.3f}", f"{row['ess']:,.0f}"]
        for label, check in checks.items()
        for variable, row in check.table.iterrows()
    ]
    return [["Model", "Variable", "Largest R-hat", "Smallest ESS"], *rows] if rows else []


def _figure_row(time: Label, figure: str, published: float, fitted: float) -> list[str]:
    is_fraction = figure.startswith(("bottom_", "below "))
    decimals = _FRACTION_DECIMALS if is_fraction else None
    return [show(time), figure, number(published, decimals), number(fitted, decimals)]


def _figures_section(figures: pd.DataFrame | None, is_sampled: bool) -> dict[str, object] | None:
    """Show the figures that the fit misses, or else those of the last period."""
    if figures is None or figures.empty:
        return None
    missed = figures[~figures["ok"]]
    shown = missed if len(missed) else figures[figures["time"] == figures["time"].iloc[-1]]
    rows = [_figure_row(*row) for row in shown.head(_MOST_FIGURES)[_FIGURE].to_numpy()]
    return {
        "count": len(figures),
        "missed": len(missed),
        "leeway": "their sampling error" if is_sampled else "their rounding",
        "is_cut": len(shown) > len(rows),
        "table": [["Period", "Figure", "Published", "Fitted"], *rows],
        "download": _download(figures),
    }


def _download(table: pd.DataFrame) -> str:
    return (
        "data:text/csv;base64," + base64.b64encode(to_csv(table).encode(errors="replace")).decode()
    )


def _measures_table(found: Findings, names: Sequence[str]) -> list[list[str]]:
    """Lay out a column a measure, with the latest period first."""
    times = found.rows("gini")["time"].to_numpy()
    kinds = found.kinds(len(times))
    periods = [show(time) + _MARKS[kind] for time, kind in zip(times, kinds, strict=True)]
    columns = [intervals(found.rows(name)[_ESTIMATE].to_numpy()) for name in names]
    rows = [list(row) for row in zip_longest(periods, *columns, fillvalue="")]
    return [["Period", *map(measure_title, names)], *reversed(rows)]


def write_report(path: Path, title: str, command: str, found: Findings) -> None:
    """Write the page for one fit."""
    defined = found.table[np.isfinite(found.table["mean"])]["measure"].unique()
    charts = {name: measure_chart(found, name) for name in defined}
    headcounts = [name for name in charts if name.startswith("headcount_")]
    shares = [name for name in _TABLED if name in charts]
    amounts = [name for name in ("median", *headcounts) if name in charts]
    tables = [
        _measures_table(found, names[first : first + _MOST_COLUMNS])
        for names in (shares, amounts)
        for first in range(0, len(names), _MOST_COLUMNS)
    ]
    checks = {found.view.specification.name: found.convergence} if found.convergence else {}
    write_page(
        "report.html", path, title, command,
        problems=[found.problem] if found.problem else [],
        misfits=[found.misfit] if found.misfit else [],
        figures=_figures_section(found.figures, found.view.has_sampling_error),
        warnings=found.warnings,
        lead=found.sentences(),
        charts=charts,
        incomes=[charts[name] for name in amounts],
        surveys=found.surveys(),
        tables=tables,
        download=_download(found.table),
        remarks=found.table.attrs.get("notes", []),
        lorenz_chart=lorenz_chart(found.view),
        density_chart=density_chart(found.view),
        fit_charts=fit_charts(found.view, found.figures),
        methods=methods(found),
        reading=found.view.data.notes,
        recipe=found.view.data.recipe and as_toml(found.view.data.recipe),
        convergence=_convergence_table(checks),
    )  # fmt: skip


def write_comparison(
    path: Path, title: str, command: str, results: Mapping[str, Result], scores: pd.DataFrame,
    reword: Callable[[str], str],
) -> None:  # fmt: skip
    """Write the page that compares several fits; `scores` is from `compare`."""
    verdict = "predicts held-out periods best" if len(scores) > 1 else "is the only model fitted"
    lead = [f"{scores.index[0]} {verdict}."]
    close = [
        label for label, row in scores[1:].iterrows() if -row["elpd_diff"] < 2 * row["diff_se"]
    ]
    if close:
        lead.append(f"The lead over {', '.join(close)} is within two standard errors.")
    lead.append("The scores judge the observed shares only; they do not say whose Gini is right.")
    views = {label: View(result) for label, result in results.items()}
    if unsampled := [label for label, view in views.items() if not view.has_sampling_error]:
        lead.append(
            f"The intervals of {', '.join(unsampled)} leave out sampling error, for want of a "
            "sample size, standard errors or margins of error."
        )
    warnings = [
        f"{label}: {reword(text)}"
        for label, view in views.items()
        for text in stored_warnings(view.posterior.attrs)
    ]
    checks = {label: diagnose(view) for label, view in views.items()}
    ginis = {
        label: measures(result, "gini", uncertainty="posterior")[_ESTIMATE].to_numpy().T
        for label, result in results.items()
    }
    data = next(iter(views.values())).data
    labels = list(map(show, data.time))
    chart = Chart.around(
        "Each model's Gini, with its posterior's 95% interval", labels, *ginis.values()
    )
    for (label, (mean, lower, upper)), colour in zip(ginis.items(), cycle(COLOURS)):
        chart.band(lower, upper, colour)
        (chart.line if len(labels) > 1 else chart.dots)(mean, colour, label)
    chart.readings = [
        f"{period}: " + ", ".join(f"{label} {number(rows[0, t])}" for label, rows in ginis.items())
        for t, period in enumerate(labels)
    ]
    shown = scores.drop(columns=["plain_elpd", "plain_pareto_k"]).reset_index()
    shown["converged"] = shown["converged"].map({1: "yes", 0: "no"})
    rows = shown.map(lambda cell: f"{cell:.2f}" if isinstance(cell, float) else cell)
    write_page(
        "comparison.html", path, title, command,
        problems=[f"{label}: {reword(c.problem)}" for label, c in checks.items() if c.problem],
        warnings=warnings,
        lead=lead,
        chart=chart,
        table=[list(rows.columns), *rows.to_numpy().tolist()],
        download=_download(scores.reset_index()),
        reading=data.notes,
        recipe=data.recipe and as_toml(data.recipe),
        convergence=_convergence_table(checks),
    )  # fmt: skip
