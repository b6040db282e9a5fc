"""From a fit to the files that describe it."""

import shlex
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

import pymc_fssm as fs
from pymc_fssm._compat import Result
from pymc_fssm.cli.arguments import in_flags
from pymc_fssm.cli.limits import thinned_for_forecast
from pymc_fssm.cli.tables import note
from pymc_fssm.report import pages
from pymc_fssm.report.csv_text import to_csv
from pymc_fssm.report.findings import Findings
from pymc_fssm.report.workbook import write_workbook
from pymc_fssm.warning_filters import overheard_warnings
from pymc_fssm.workflow.folders import replace_fit
from pymc_fssm.workflow.many import warning_texts
from pymc_fssm.writing import write_text


def command_line(arguments: Namespace) -> str:
    """Write the command that repeats this run."""
    return shlex.join(["pymc-fssm", *arguments.words])


def save_fit(result: Result, path: Path) -> None:
    """Save a fit. A run that was cut short keeps its draws, but replaces no finished result."""
    if result.posterior.attrs.get("cut_short"):
        partial = fs.save(result, path.with_suffix(".partial.nc"))
        note([f"Sampling was cut short. The draws so far are in {partial}."])
        raise KeyboardInterrupt
    replace_fit(result, path)


def findings(
    result: Result, periods: int = 0, covariates: pd.DataFrame | None = None,
    further: Sequence[str] = (), is_brief: bool = False,
) -> Findings:  # fmt: skip
    """Summarise a fit, with a forecast of so many periods and with `further` measures."""
    if not periods:
        return Findings.of(result, None, in_flags, further, is_brief)
    kept, stride = thinned_for_forecast(result, periods)
    with overheard_warnings() as caught:
        future = fs.forecast(kept, periods, covariates=covariates)
    remarks = list(map(in_flags, warning_texts(caught)))
    if stride > 1:
        remarks.append(
            f"The forecast uses one draw in {stride}, which keeps it within the limit on size."
        )
        note(remarks[-1:])
    found = Findings.of(result, future, in_flags, further, is_brief)
    return replace(found, warnings=(*found.warnings, *remarks))


def publish_workbook(arguments: Namespace, table: pd.DataFrame, notes: Sequence[str]) -> None:
    """Write the measures for Excel, if that was asked for."""
    if arguments.excel:
        made = f"Made by pymc-fssm {fs.__version__}, with: {command_line(arguments)}"
        if arguments.forecast:
            notes = [
                f"The last {arguments.forecast} periods of each measure are forecasts.",
                *notes,
            ]
        write_workbook(arguments.out / "measures.xlsx", table, [*notes, made])


def publish(arguments: Namespace, folder: Path, title: str, found: Findings) -> None:
    """Write the measures and the page; the draws are already safe."""
    write_text(folder / "measures.csv", to_csv(found.table))
    pages.write_report(folder / "report.html", title, command_line(arguments), found)
