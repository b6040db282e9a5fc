"""What a fit says, as a table and in plain words."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_fssm._compat import Result
from pymc_fssm.data.calendar import label_array, show
from pymc_fssm.data.errors import listed
from pymc_fssm.indices.catalogue import needs_scale
from pymc_fssm.report.digits import intervals, number
from pymc_fssm.results.convergence import Convergence, diagnose
from pymc_fssm.results.fit_check import compare_figures, describe_misfit
from pymc_fssm.results.fit_warnings import stored_warnings
from pymc_fssm.results.money import Money
from pymc_fssm.results.queries import chance_of_rise
from pymc_fssm.results.table import measures, usual_measures
from pymc_fssm.results.view import View

_HEADCOUNT = re.compile(r"headcount_([\d.]+)")


def _of_row(row: pd.Series) -> str:
    return intervals(row[["mean", "lower", "upper"]].to_numpy(float)[None])[0]


def _measures(result: Result, further: Sequence[str], is_brief: bool) -> pd.DataFrame:
    if is_brief and not further:
        return measures(result, "gini")
    view = View(result)
    money = Money(view, view.curves())
    # A baseline's forecast has no amounts.
    possible = [name for name in further if money.has_scale or not needs_scale(name)]
    usual = ["gini"] if is_brief else usual_measures(view, money)
    return measures(result, list(dict.fromkeys([*usual, *possible])))


def _with_forecast(past: pd.DataFrame, future: pd.DataFrame) -> pd.DataFrame:
    """Put each measure's forecast after its estimates."""
    if future["time"].dtype.kind == "M":
        # pandas would join the dates in the finer unit, which may not reach the forecast's end.
        times = label_array([*past["time"].to_numpy(), *future["time"].to_numpy()])
        past = past.assign(time=times[: len(past)])
        future = future.assign(time=times[len(past) :])
    order = {name: i for i, name in enumerate(past["measure"].unique())}
    table = pd.concat([past, future]).sort_values(
        "measure", key=lambda names: names.map(order), kind="stable", ignore_index=True
    )
    table.attrs["notes"] = past.attrs["notes"]
    return table


@dataclass(frozen=True)
class Findings:
    """One fit's measures, with its forecast's after them, and whether they can be believed."""

    result: Result
    view: View
    table: pd.DataFrame
    convergence: Convergence | None  # None for a union, whose areas were checked
    problem: str
    figures: pd.DataFrame | None  # of `check_fit`, if the model is meant to keep them
    misfit: str
    warnings: tuple[str, ...]
    subject: str = "Inequality"  # of the headline

    @classmethod
    def of(
        cls, result: Result, future: Result | None, reword: Callable[[str], str],
        further: Sequence[str] = (), is_brief: bool = False,
    ) -> "Findings":  # fmt: skip
        """Summarise a result, with `further` measures after the usual ones.

        `reword` puts advice into the words of the user's interface. Findings that are brief have
        the Gini alone for the usual measures, and rely on the checks that `fit` made.
        """
        view = View(result)
        table = _measures(result, further, is_brief)
        if future is not None:
            table = _with_forecast(table, _measures(future, further, is_brief))
        check = diagnose(view) if view.specification.was_sampled and not is_brief else None
        problem = view.posterior.attrs.get("convergence_problem", check.problem if check else "")
        stored = stored_warnings(view.posterior.attrs)
        is_checked = view.specification.keeps_the_figures and (bool(stored) or not is_brief)
        figures = compare_figures(view) if is_checked else None
        misfit = "" if figures is None else describe_misfit(figures)
        others = [text for text in stored if text != misfit]
        return cls(
            result,
            view,
            table,
            convergence=check,
            problem=reword(problem),
            figures=figures,
            misfit=reword(misfit),
            warnings=tuple(map(reword, others)),
        )

    def rows(self, measure: str) -> pd.DataFrame:
        """Return one measure's rows."""
        return self.table[self.table["measure"] == measure]

    def kinds(self, count: int) -> list[str]:
        """Say for so many periods whether each is "data", a "gap" or a "forecast"."""
        observed = set(self.view.surveyed_periods)
        periods = len(self.view.time)
        past = ["data" if t in observed or not observed else "gap" for t in range(periods)]
        return past + ["forecast"] * (count - periods)

    def surveys(self) -> str:
        """Say which periods have data, if some have none."""
        time = self.view.data.time
        observed = [show(time[t]) for t in self.view.surveyed_periods]
        if not 0 < len(observed) < len(time):
            return ""
        if len(observed) > len(time) / 2:
            gaps = [label for label in map(show, time) if label not in set(observed)]
            return f"There are no data for {listed(gaps, 40)}, whose estimates are filled in."
        return f"There are data for {listed(observed, 40)}. The others are filled in."

    def sentences(self) -> list[str]:
        """Say what the Gini did. The first sentence is the answer."""
        gini = self.rows("gini")
        periods = len(self.view.time)
        past = gini[:periods]
        future = gini[periods:]
        first = past.iloc[0]
        last = past.iloc[-1]
        start = show(first["time"])
        end = show(last["time"])
        if periods == 1:
            lines = [f"The Gini coefficient in {end} was {_of_row(last)}."]
        else:
            rose = chance_of_rise(self.view, first["time"], last["time"], "gini", "total")
            verdict = "rose" if rose > 0.95 else "fell" if rose < 0.05 else "shows no clear change"
            chance = max(rose, 1 - rose)
            low = past.loc[past["mean"].idxmin()]
            high = past.loc[past["mean"].idxmax()]
            lines = [
                f"{self.subject} {verdict} between {start} and {end}: the Gini coefficient went "
                f"from {number(first['mean'])} to {number(last['mean'])}.",
                f"The probability of a {'rise' if rose > 0.5 else 'fall'} is "
                f"{'above 99%' if chance > 0.99 else f'{chance:.0%}'}.",
                f"In {end} the Gini was {_of_row(last)}.",
                f"It was lowest in {show(low['time'])}, at {number(low['mean'])}, and highest in "
                f"{show(high['time'])}, at {number(high['mean'])}.",
            ]
        if "break_size" in self.view.posterior:
            labels = self.view.posterior["break"].to_numpy()
            sizes = self.view.draws("break_size")
            for label, draws in zip(labels, 100 * sizes.T, strict=True):
                lower, upper = np.quantile(draws, [0.025, 0.975])
                lines.append(
                    f"The break in {label} moved it by {draws.mean():+.1f} points ({lower:+.1f} to "
                    f"{upper:+.1f})."
                )
        if len(future):
            lines.append(
                f"The forecast for {show(future['time'].iloc[-1])} is {_of_row(future.iloc[-1])}."
            )
        lines += self._poverty()
        lines.append("The ranges in parentheses are 95% intervals.")
        if not self.view.has_sampling_error:
            lines.append(_without_sampling_error(periods))
        elif np.isfinite(size := np.median(self.view.specification.households(periods))):
            samples = "a sample of about" if periods == 1 else "samples, typically of"
            lines.append(f"They allow for the error of {samples} {size:,.0f} households.")
        return lines

    def _poverty(self) -> list[str]:
        """Give the last period's poverty rate at each line that was asked for."""
        lines = []
        for name in self.table["measure"].unique():
            if not (line := _HEADCOUNT.fullmatch(name)):
                continue
            last = self.rows(name).iloc[len(self.view.time) - 1]
            if np.isfinite(last["mean"]):
                lines.append(
                    f"In {show(last['time'])} the fraction with an income below {line[1]} was "
                    f"{_of_row(last)}."
                )
        return lines


def _without_sampling_error(periods: int) -> str:
    subject = "They" if periods == 1 else "They, and the probability of a rise or a fall,"
    return (
        f"{subject} leave out sampling error, since the fit had no sample size, standard errors "
        "or margins of error. If the table comes from a survey, the truth is less certain: give "
        "its number of households with --sample-size."
    )
