"""`fit --by`: a folder for each series, and the files that sum them up."""

import warnings
from argparse import Namespace
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import pymc_fssm as fs
from pymc_fssm._compat import Result
from pymc_fssm.cli import options
from pymc_fssm.cli.arguments import in_flags
from pymc_fssm.cli.money import further_measures
from pymc_fssm.cli.publishing import command_line, findings, publish, publish_workbook
from pymc_fssm.cli.tables import Series, note, stack, with_keys
from pymc_fssm.data.errors import listed, series_label
from pymc_fssm.reading.doubts import warnings_among
from pymc_fssm.reading.options import split_items
from pymc_fssm.report.csv_text import to_csv
from pymc_fssm.report.overview import Entry, write_overview
from pymc_fssm.warning_filters import collected_warnings
from pymc_fssm.workflow.folders import DESCRIBING_FILES, folder_name, replace_fit
from pymc_fssm.workflow.many import Fits, fit_each, warn_of, warning_texts
from pymc_fssm.workflow.progress import progress_bar
from pymc_fssm.writing import write_text

UNION = "combined"  # the folder of --combine; a series' own always ends in a digest
_UNION_LABEL = "All areas together"


class _Summary(NamedTuple):
    """What the files that sum up all the series need of one."""

    table: pd.DataFrame
    entry: Entry
    warnings: list[str]  # from measuring it


@dataclass(frozen=True)
class _Reporter:
    """Measures one series and, if it has a `folder`, writes its own files there."""

    arguments: Namespace
    label: str
    folder: str
    covariates: pd.DataFrame | None  # of its forecast

    def __call__(self, result: Result) -> _Summary:
        arguments = self.arguments
        further = further_measures(arguments)
        with collected_warnings() as caught:
            found = findings(result, arguments.forecast, self.covariates, further, not self.folder)
        if self.folder:
            publish(
                arguments, arguments.out / self.folder, f"{arguments.source}: {self.label}", found
            )
        return _Summary(
            found.table, Entry.of(self.label, self.folder, found), warning_texts(caught)
        )


def fit_series(
    arguments: Namespace, series: Series, errors: dict[Hashable, str], chosen: dict, ahead: dict
) -> int:
    """Fit every series with its `chosen` options, and forecast it with the covariates `ahead`."""
    out = arguments.out
    _remove_summaries(out)
    sampling = options.sampling(arguments)
    # A worker is sent the flags, but nothing that belongs to this process.
    flags = Namespace(**vars(arguments) | {"stdout": None, "wait_for_compiler": None})
    folders = {key: "" if arguments.overview_only else folder_name(key) for key in series}
    reporters = {
        key: _Reporter(flags, series_label(key), folders[key], ahead[key]) for key in series
    }
    if arguments.overview_only:
        seed = sampling.pop("random_seed")
        fits = fit_each(
            series, sampling, chosen, seed, sampling.pop("progressbar"), summarisers=reporters
        )
        warn_of(fits)
    else:
        fits = fs.fit_many(series, out=out, series_options=chosen, **sampling)
    errors |= fits.errors
    _note_stale_folders(out, {folders[key] for key in fits})
    write_text(out / "series.csv", to_csv(_statuses(series, fits, errors, folders, arguments.by)))
    if not fits:
        raise ValueError("No series could be fitted.")
    if fits.skipped:
        note([f"{len(fits.skipped)} series were already fitted."])

    summaries = (
        fits.stored if arguments.overview_only else _report(fits, reporters, arguments.quiet)
    )
    for summary in summaries.values():
        for text in summary.warnings:
            warnings.warn(f"{summary.entry.label}: {text}", stacklevel=1)
    table = stack({key: summary.table for key, summary in summaries.items()}, arguments.by)
    write_text(out / "measures.csv", to_csv(table))
    publish_workbook(arguments, table, ["The report says which series failed or have warnings."])

    entries = [summary.entry for summary in summaries.values()]
    failures = {series_label(key): in_flags(message) for key, message in errors.items()}
    if arguments.combine and errors:
        failures[_UNION_LABEL] = "They were not combined, since some area was not fitted."
        note([failures[_UNION_LABEL]])
    elif arguments.combine:
        entries.insert(0, _publish_union(arguments, series, fits))
    write_overview(
        out / "report.html", arguments.source, command_line(arguments), entries, failures
    )
    note([f"{len(fits)} series fitted, {len(errors)} failed. Open {out / 'report.html'}"])
    # By position, since a column of --by may have the same name.
    is_gini = table.iloc[:, len(split_items(arguments.by)) + 1] == "gini"
    arguments.stdout.write(to_csv(table[is_gini]))
    return int(bool(errors))


def _report(
    fits: Fits, reporters: dict[Hashable, _Reporter], quiet: bool
) -> dict[Hashable, _Summary]:
    summaries = {}
    with progress_bar("Reporting", not quiet) as show:
        for key in fits:
            summaries[key] = reporters[key](fits[key])
            show(len(summaries), len(fits))
    return summaries


def _remove_summaries(out: Path) -> None:
    """Remove the files that would describe series which are about to change."""
    for name in (*DESCRIBING_FILES, "series.csv"):
        (out / name).unlink(missing_ok=True)
    for name in (*DESCRIBING_FILES, "fit.nc"):
        (out / UNION / name).unlink(missing_ok=True)


def _note_stale_folders(out: Path, current: set[str]) -> None:
    found = {path.parent.name for path in out.glob("*-????????/fit.nc")}
    if stale := sorted(found - current):
        note([f"These folders are from an earlier run, and not of this one: {listed(stale, 50)}."])


def _statuses(
    series: Series,
    fits: Fits,
    errors: dict[Hashable, str],
    folders: dict[Hashable, str],
    by: str | list[str],
) -> pd.DataFrame:
    """Return series.csv."""
    keys = [*fits, *errors]
    of_reader = {key: warnings_among(data.notes) for key, data in series.items()}
    rows = [
        {
            "folder": folders[key] if key in fits.stored else "",
            "problem": in_flags(errors.get(key) or fits.problems.get(key, "")),
            "warnings": in_flags(" ".join(of_reader.get(key, []) + fits.warnings.get(key, []))),
        }
        for key in keys
    ]
    return with_keys(pd.DataFrame(rows), keys, by)


def _publish_union(arguments: Namespace, series: Series, fits: Fits) -> Entry:
    union = fs.combine(fits, {key: data.columns[arguments.combine] for key, data in series.items()})
    folder = arguments.out / UNION
    replace_fit(union, folder / "fit.nc")
    found = findings(union, further=further_measures(arguments))
    if arguments.forecast:
        note(["The union has no forecast here. In Python, `combine` joins the areas' forecasts."])
    publish(arguments, folder, f"{arguments.source}: all areas together", found)
    note([f"{_UNION_LABEL}: {' '.join(found.sentences())} Its files are in {folder}."])
    return Entry.of(_UNION_LABEL, UNION, found)
