"""The commands that sample."""

import shlex
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_fssm as fs
from pymc_fssm._compat import Result
from pymc_fssm.cli import options
from pymc_fssm.cli.arguments import in_flags
from pymc_fssm.cli.tables import Series, note, stack
from pymc_fssm.data.errors import series_label
from pymc_fssm.models.registry import find_model
from pymc_fssm.reading.options import split_items
from pymc_fssm.report import pages
from pymc_fssm.report.csv_text import to_csv
from pymc_fssm.report.findings import Findings
from pymc_fssm.workflow.many import DESCRIBING_FILES, Fits, folder_name, replace_fit
from pymc_fssm.workflow.progress import progress_bar
from pymc_fssm.writing import write_text

UNION = "combined"  # the folder of --combine; a series' own always ends in a digest


def _command(arguments: Namespace) -> str:
    return shlex.join(["pymc-fssm", *arguments.words])


def _save(result: Result, path: Path) -> None:
    """Save a fit. A run that was cut short keeps its draws, but replaces no finished result."""
    if result.posterior.attrs.get("cut_short"):
        partial = fs.save(result, path.with_suffix(".partial.nc"))
        note([f"Sampling was cut short. The draws so far are in {partial}."])
        raise KeyboardInterrupt
    replace_fit(result, path)


def _publish(arguments: Namespace, folder: Path, title: str, found: Findings) -> None:
    """Write the measures and the page; the draws are already safe."""
    write_text(folder / "measures.csv", to_csv(found.table))
    pages.write_report(folder / "report.html", title, _command(arguments), found)


def _findings(result: Result, periods: int = 0, covariates: pd.DataFrame | None = None) -> Findings:
    future = fs.forecast(result, periods, covariates=covariates) if periods else None
    return Findings.of(result, future, in_flags)


def demo(arguments: Namespace, series: Series, errors: dict[Hashable, str]) -> int:
    """Fit the example, and print its Gini beside the exact one."""
    note(["Income across 48 US states, 1929 to 2009 (Bureau of Economic Analysis, via libpysal)."])
    note(["The model sees only quintile shares. The first run compiles the sampler."])
    result = fs.fit(series[None], **options.sampling(arguments))
    exact, table = fs.example_data()[1].to_numpy(), fs.measures(result, "gini")
    table = table.rename(columns={"mean": "gini"})[["time", "gini", "lower", "upper"]]
    arguments.stdout.write(to_csv(table.assign(exact=exact).round(4)))
    estimates = {"the model": table["gini"], "trapezoids": fs.crude_gini(result).to_numpy()}
    note(
        f"RMSE of {name} against the exact Gini: {np.sqrt(np.mean((own - exact) ** 2)):.4f}"
        for name, own in estimates.items()
    )
    if arguments.out:
        _save(result, arguments.out / "fit.nc")
        _publish(arguments, arguments.out, "Income across 48 US states", _findings(result, 5))
        note([f"Open {arguments.out / 'report.html'}"])
    return 0


def fit(arguments: Namespace, series: Series, errors: dict[Hashable, str]) -> int:
    """Fit one series or many, write their files, and print the Gini."""
    options.check_flags(arguments, [arguments.model])
    if arguments.combine and not arguments.by:
        raise ValueError("--combine joins the series of --by. Add --by COL.")
    chosen = {
        key: options.model_options(arguments, arguments.model, data) for key, data in series.items()
    }
    ahead = {key: options.future_covariates(arguments, data) for key, data in series.items()}
    settings = dict(next(iter(chosen.values())))
    if not find_model(settings.pop("model"))(**settings).has_forecast and arguments.forecast:
        raise ValueError("Periods that are fitted separately have no forecast. Drop --forecast.")
    if arguments.by:
        return _fit_many(arguments, series, errors, chosen, ahead)
    result = fs.fit(series[None], **chosen[None], **options.sampling(arguments))
    _save(result, arguments.out / "fit.nc")
    found = _findings(result, arguments.forecast, ahead[None])
    _publish(arguments, arguments.out, arguments.file.name, found)
    note([" ".join(found.sentences()), f"Open {arguments.out / 'report.html'}"])
    arguments.stdout.write(to_csv(found.rows("gini")))
    return 0


def _fit_many(
    arguments: Namespace, series: Series, errors: dict[Hashable, str], chosen: dict, ahead: dict
) -> int:
    out, source = arguments.out, arguments.file.name
    if arguments.combine:
        _check_union(arguments, series)
    for name in (
        *DESCRIBING_FILES,
        "series.csv",
        *(f"{UNION}/{own}" for own in ("fit.nc", *DESCRIBING_FILES)),
    ):
        (out / name).unlink(missing_ok=True)  # they would describe series that are about to change
    fits = fs.fit_many(series, out=out, series_options=chosen, **options.sampling(arguments))
    errors |= fits.errors
    current = {folder_name(key) for key in fits}
    if stale := [
        path.parent for path in out.glob("*-????????/fit.nc") if path.parent.name not in current
    ]:
        note(
            [
                "These folders are from an earlier run, and not of this one: "
                f"{', '.join(p.name for p in stale)}."
            ]
        )
    if not fits:
        raise ValueError("No series could be fitted.")
    note([f"{len(fits.skipped)} series were already fitted."] * bool(fits.skipped))
    tables, entries = {}, []
    with progress_bar("Reporting", not arguments.quiet) as show:
        for done, key in enumerate(fits, 1):
            found = _findings(fits[key], arguments.forecast, ahead[key])
            _publish(arguments, out / folder_name(key), f"{source}: {series_label(key)}", found)
            tables[key] = found.table
            entries.append(pages.Entry.of(series_label(key), folder_name(key), found))
            show(done, len(fits))
    write_text(out / "measures.csv", to_csv(stack(tables, arguments.by)))
    status = {
        key: pd.DataFrame(
            {
                "folder": [folder_name(key) if key in fits.stored else ""],
                "problem": [in_flags(errors.get(key) or fits.problems.get(key, ""))],
            }
        )
        for key in [*fits, *errors]
    }
    write_text(out / "series.csv", to_csv(stack(status, arguments.by)))
    failures = {series_label(key): in_flags(message) for key, message in errors.items()}
    if arguments.combine and errors:
        failures["All areas together"] = "They were not combined, since some area was not fitted."
        note([failures["All areas together"]])
    elif arguments.combine:
        entries.insert(0, _publish_union(arguments, series, fits))
    pages.write_overview(out / "report.html", source, _command(arguments), entries, failures)
    note([f"{len(fits)} series fitted, {len(errors)} failed. Open {out / 'report.html'}"])
    ginis = {key: table[table["measure"] == "gini"] for key, table in tables.items()}
    arguments.stdout.write(to_csv(stack(ginis, arguments.by)))
    return int(bool(errors))


def _check_union(arguments: Namespace, series: Series) -> None:
    for key, data in series.items():
        if data.mean_income is None and data.amounts is None:
            raise ValueError(
                f"--combine needs each area's mean income, and {series_label(key)} has none. Add "
                "--mean COL."
            )
        if not (data.columns[arguments.combine].dropna() > 0).all():
            raise ValueError(
                f"{series_label(key)}: the sizes in {arguments.combine} must be positive."
            )


def _publish_union(arguments: Namespace, series: Series, fits: Fits) -> pages.Entry:
    union = fs.combine(fits, {key: data.columns[arguments.combine] for key, data in series.items()})
    found, folder = _findings(union), arguments.out / UNION
    replace_fit(union, folder / "fit.nc")
    _publish(arguments, folder, f"{arguments.file.name}: all areas together", found)
    note([f"All areas together: {' '.join(found.sentences())} Its files are in {folder}."])
    return pages.Entry.of("All areas together", UNION, found)


def compare(arguments: Namespace, series: Series, errors: dict[Hashable, str]) -> int:
    """Fit several models to one series, write their files, and print the scores."""
    models = list(dict.fromkeys(split_items(",".join(arguments.models))))
    options.check_flags(arguments, models)
    data, sampling, results = series[None], options.sampling(arguments), {}
    for name in ("compare.csv", "report.html"):
        (arguments.out / name).unlink(missing_ok=True)  # they describe the fits before these
    for model in models:
        note([f"Fitting {model}"])
        try:
            results[model] = fs.fit(
                data, **options.model_options(arguments, model, data), **sampling
            )
        except ValueError as error:
            note([f"{model} was left out: {in_flags(str(error))}"])
            continue
        _save(results[model], arguments.out / f"{model}.nc")
    if not results:
        raise ValueError("No model could be fitted.")
    scores = fs.compare(
        results,
        reloo=arguments.reloo,
        leave_future_out=arguments.leave_future_out,
        progressbar=not arguments.quiet,
    )
    text = to_csv(scores.reset_index())
    write_text(arguments.out / "compare.csv", text)
    arguments.stdout.write(text)
    pages.write_comparison(
        arguments.out / "report.html",
        arguments.file.name,
        _command(arguments),
        results,
        scores,
        in_flags,
    )
    note([f"Open {arguments.out / 'report.html'}"])
    return int(len(results) < len(models))
