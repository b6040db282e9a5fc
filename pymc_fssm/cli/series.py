"""`fit --by`: a folder for each series, and the files that sum them up."""

import warnings
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path

import pandas as pd

import pymc_fssm as fs
from pymc_fssm.cli import options
from pymc_fssm.cli.arguments import in_flags
from pymc_fssm.cli.money import further_measures
from pymc_fssm.cli.publishing import command_line, findings, publish
from pymc_fssm.cli.tables import Series, note, stack
from pymc_fssm.data.errors import series_label
from pymc_fssm.process import collected_warnings
from pymc_fssm.report import pages
from pymc_fssm.report.csv_text import to_csv
from pymc_fssm.workflow.folders import DESCRIBING_FILES, folder_name, replace_fit
from pymc_fssm.workflow.many import Fits, warning_texts
from pymc_fssm.workflow.progress import progress_bar
from pymc_fssm.writing import write_text

UNION = "combined"  # the folder of --combine; a series' own always ends in a digest
_UNION_LABEL = "All areas together"


def fit_series(
    arguments: Namespace, series: Series, errors: dict[Hashable, str], chosen: dict, ahead: dict
) -> int:
    """Fit every series with its `chosen` options, and forecast it with the covariates `ahead`."""
    out = arguments.out
    source = arguments.source
    _remove_summaries(out)
    fits = fs.fit_many(series, out=out, series_options=chosen, **options.sampling(arguments))
    errors |= fits.errors
    _note_stale_folders(out, fits)
    write_text(out / "series.csv", to_csv(stack(_statuses(fits, errors), arguments.by)))
    if not fits:
        raise ValueError("No series could be fitted.")
    if fits.skipped:
        note([f"{len(fits.skipped)} series were already fitted."])

    tables = {}
    entries = []
    with progress_bar("Reporting", not arguments.quiet) as show:
        for done, key in enumerate(fits, 1):
            label = series_label(key)
            with collected_warnings() as caught:
                found = findings(
                    fits[key], arguments.forecast, ahead[key], further_measures(arguments)
                )
            for text in warning_texts(caught):
                warnings.warn(f"{label}: {text}", stacklevel=1)
            publish(arguments, out / folder_name(key), f"{source}: {label}", found)
            tables[key] = found.table
            entries.append(pages.Entry.of(label, folder_name(key), found))
            show(done, len(fits))
    write_text(out / "measures.csv", to_csv(stack(tables, arguments.by)))

    failures = {series_label(key): in_flags(message) for key, message in errors.items()}
    if arguments.combine and errors:
        failures[_UNION_LABEL] = "They were not combined, since some area was not fitted."
        note([failures[_UNION_LABEL]])
    elif arguments.combine:
        entries.insert(0, _publish_union(arguments, series, fits))
    pages.write_overview(out / "report.html", source, command_line(arguments), entries, failures)
    note([f"{len(fits)} series fitted, {len(errors)} failed. Open {out / 'report.html'}"])
    ginis = {key: table[table["measure"] == "gini"] for key, table in tables.items()}
    arguments.stdout.write(to_csv(stack(ginis, arguments.by)))
    return int(bool(errors))


def _remove_summaries(out: Path) -> None:
    """Remove the files that would describe series which are about to change."""
    for name in (*DESCRIBING_FILES, "series.csv"):
        (out / name).unlink(missing_ok=True)
    for name in (*DESCRIBING_FILES, "fit.nc"):
        (out / UNION / name).unlink(missing_ok=True)


def _note_stale_folders(out: Path, fits: Fits) -> None:
    found = {path.parent.name for path in out.glob("*-????????/fit.nc")}
    if stale := sorted(found - set(map(folder_name, fits))):
        note([f"These folders are from an earlier run, and not of this one: {', '.join(stale)}."])


def _statuses(fits: Fits, errors: dict[Hashable, str]) -> dict[Hashable, pd.DataFrame]:
    """Return each series' row of series.csv."""
    rows = {}
    for key in [*fits, *errors]:
        row = {
            "folder": folder_name(key) if key in fits.stored else "",
            "problem": in_flags(errors.get(key) or fits.problems.get(key, "")),
            "warnings": in_flags(" ".join(fits.warnings.get(key, ()))),
        }
        rows[key] = pd.DataFrame([row])
    return rows


def _publish_union(arguments: Namespace, series: Series, fits: Fits) -> pages.Entry:
    union = fs.combine(fits, {key: data.columns[arguments.combine] for key, data in series.items()})
    folder = arguments.out / UNION
    replace_fit(union, folder / "fit.nc")
    found = findings(union, further=further_measures(arguments))
    if arguments.forecast:
        note(["The union has no forecast here. In Python, `combine` joins the areas' forecasts."])
    publish(arguments, folder, f"{arguments.source}: all areas together", found)
    note([f"{_UNION_LABEL}: {' '.join(found.sentences())} Its files are in {folder}."])
    return pages.Entry.of(_UNION_LABEL, UNION, found)
