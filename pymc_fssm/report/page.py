"""The offline HTML report."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymc_fssm import __version__
from pymc_fssm._compat import Result
from pymc_fssm.data.calendar import show
from pymc_fssm.report import plots, style
from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.queries import prob_increase
from pymc_fssm.results.view import View
from pymc_fssm.writing import write_text

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True
)
_TABLED = ("gini", "adjusted_gini", "top_10", "bottom_50", "palma")


@dataclass
class Section:
    """A heading with any of paragraphs, pictures and a table."""

    heading: str
    paragraphs: list[str] = field(default_factory=list)
    pictures: list[dict[str, Any]] = field(default_factory=list)
    table: pd.DataFrame | None = None


def _picture(
    caption: str, draw: Callable[..., Axes], *args: Any, square: bool = False, **kwargs: Any
) -> dict[str, Any]:
    """Render a plot; if it fails, the page says so and keeps everything else."""
    figure, image = (
        Figure(figsize=(5, 4.8) if square else (8.5, 4.3), layout="constrained"),
        io.BytesIO(),
    )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            draw(*args, ax=figure.subplots(), **kwargs)
            figure.savefig(image, format="png", dpi=130)
    except Exception as error:
        warnings.warn(f"A plot could not be drawn: {error}", stacklevel=2)
        return {"caption": f"This plot could not be drawn ({error}): {caption}"}
    return {
        "caption": caption,
        "square": square,
        "data": base64.b64encode(image.getvalue()).decode(),
    }


def _interval(row: Any) -> str:
    return f"{row['mean']:.3f} ({row['lower']:.3f} to {row['upper']:.3f})"


def finding(result: Result, table: pd.DataFrame) -> list[str]:
    """Say in plain words what the Gini did. `table` holds the measures, a forecast's too."""
    view, gini = View(result), table[table["measure"] == "gini"]
    past, future = gini[: len(view.time)], gini[len(view.time) :]
    first, last = past.iloc[0], past.iloc[-1]
    start, end = show(first["time"]), show(last["time"])
    lines = [f"The Gini coefficient in {end} was {_interval(last)}; brackets hold 95% intervals."]
    if len(past) > 1:
        rose = prob_increase(result, first["time"], last["time"])
        verdict = "rose" if rose > 0.95 else "fell" if rose < 0.05 else "shows no clear change"
        chance = max(rose, 1 - rose)
        lines.insert(0, f"Inequality {verdict} between {start} and {end}.")
        lines.append(
            f"In {start} it was {_interval(first)}. The probability of a "
            f"{'rise' if rose > 0.5 else 'fall'} is "
            f"{'above 99%' if chance > 0.99 else f'{chance:.0%}'}."
        )
        low, high = (past.loc[find(past["mean"])] for find in (pd.Series.idxmin, pd.Series.idxmax))
        lines.append(
            f"The estimate is lowest in {show(low['time'])} ({low['mean']:.3f}) and highest in "
            f"{show(high['time'])} ({high['mean']:.3f})."
        )
    if "break_size" in view.posterior:
        for label, draws in zip(
            view.posterior["break"].to_numpy(), view.draws("break_size").T, strict=True
        ):
            lower, upper = np.quantile(100 * draws, [0.025, 0.975])
            lines.append(
                f"The break in {label} moved it by {100 * draws.mean():+.1f} points "
                f"({lower:+.1f} to {upper:+.1f})."
            )
    if len(future):
        lines.append(
            f"The forecast for {show(future['time'].iloc[-1])} is {_interval(future.iloc[-1])}."
        )
    return lines


def _convergence(results: Mapping[str, Result]) -> tuple[Section, list[str]]:
    checks = {label: diagnose(View(result)) for label, result in results.items()}
    problems = [f"{label}: {check.problem}" for label, check in checks.items() if check.problem]
    table = pd.concat(
        {label: check.table for label, check in checks.items()}, names=["Model", "Variable"]
    )
    shown = pd.DataFrame(
        {
            "Largest R-hat": table["r_hat"].map("{:.3f}".format),
            "Smallest ESS": table["ess"].map("{:.0f}".format),
        }
    )
    passed = "Converged: every R-hat is at most 1.01, every effective sample size at least 400."
    return Section("Convergence", problems or [passed], table=shown.reset_index()), problems


def _write(
    path: Path,
    title: str,
    lead: list[str],
    sections: list[Section],
    results: Mapping[str, Result],
    command: str,
) -> None:
    convergence, problems = _convergence(results)
    notes = View(next(iter(results.values()))).data.notes
    sections = [*sections, Section("How the input was read", list(notes)), convergence]
    page = _TEMPLATES.get_template("page.html").render(
        title=title,
        lead=lead,
        problems=problems,
        sections=sections,
        command=command,
        version=__version__,
    )
    write_text(path, page)


def write_report(
    path: Path,
    title: str,
    command: str,
    result: Result,
    table: pd.DataFrame,
    forecast: Result | None = None,
) -> None:
    """Write the page for one fit; `table` holds its measures and then the forecast's."""
    view = View(result)
    gini = _picture(
        "The band covers both the posterior and the unknown shape inside the groups. No curve "
        "through the observed shares can have a Gini outside the grey marks.",
        plots.plot_measure, result, forecast=forecast,
    )  # fmt: skip
    pictures = [gini]
    if "adjusted_gini" in view.posterior:
        pictures.append(
            _picture(
                "The same without the seasonal pattern.",
                plots.plot_measure,
                result,
                "adjusted_gini",
                forecast=forecast,
            )
        )
    checks = [
        _picture(
            "Fitted (lines) and observed (dots) shares of each group.", plots.plot_fit, result
        ),
        _picture("The first and the last Lorenz curve.", plots.plot_lorenz, result, square=True),
    ]
    if view.specification.basis_curves() is not None:
        checks.append(
            _picture(
                "The basis curves that every estimate combines.",
                plots.plot_basis,
                result,
                square=True,
            )
        )
        checks.append(_picture("The weight of each basis curve.", plots.plot_weights, result))
    columns = {
        style.measure_title(name): [_interval(row) for _, row in rows.iterrows()]
        for name, rows in table.groupby("measure", sort=False)
        if name in _TABLED
    }
    periods = [
        show(label) + " (forecast)" * (i >= len(view.time))
        for i, label in enumerate(table["time"][table["measure"] == "gini"])
    ]
    about = [
        "Means with 95% intervals, latest first. measures.csv has these and more.",
        *table.attrs.get("notes", []),
    ]
    sections = [
        Section("The Gini over time", pictures=pictures),
        Section("Measures", about, table=pd.DataFrame({"Period": periods, **columns})[::-1]),
        Section("How well the model fits", pictures=checks),
    ]
    _write(
        path, title, finding(result, table), sections, {view.specification.name: result}, command
    )


def write_comparison(
    path: Path, title: str, command: str, results: Mapping[str, Result], scores: pd.DataFrame
) -> None:
    """Write the page that compares several fits; `scores` is from `compare`."""
    lead = [f"{scores.index[0]} predicts held-out periods best."]
    close = [
        label for label, row in scores[1:].iterrows() if -row["elpd_diff"] < 2 * row["diff_se"]
    ]
    if close:
        lead.append(f"The lead over {', '.join(close)} is within two standard errors.")
    lead.append("The scores judge the observed shares only; they do not say whose Gini is right.")
    about = (
        "elpd is the log predictive density of each period given the others (higher is better), "
        "reliable where pareto_k is below 0.7. The log_ columns are losses (lower is better)."
    )
    shown = scores.drop(columns=["plain_elpd", "plain_pareto_k"]).reset_index()
    shown = shown.map(lambda cell: f"{cell:.2f}" if isinstance(cell, float) else cell)
    picture = _picture("Each model's Gini, with its 95% interval.", plots.plot_compare, results)
    sections = [
        Section("Scores", [about], table=shown),
        Section("The Gini over time", pictures=[picture]),
    ]
    _write(path, title, lead, sections, results, command)
