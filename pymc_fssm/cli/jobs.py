"""The commands that sample."""

import secrets
import shlex
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track

import pymc_fssm as fs
from pymc_fssm._compat import Result
from pymc_fssm.cli.tables import Series, note, stack, to_csv
from pymc_fssm.components.dynamics.design import covariate_columns
from pymc_fssm.data.calendar import make_calendar, show
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.registry import command_names, find_model
from pymc_fssm.reading.cells import read_numbers
from pymc_fssm.reading.options import split_items
from pymc_fssm.report import page
from pymc_fssm.workflow.many import folder_name, series_label
from pymc_fssm.writing import write_text

# Flags that set a model's option of the same name.
_MODEL_FLAGS = (
    *("basis", "priors", "sampler", "dynamics", "seasons", "covariates", "breaks"),
    *("heavy_tails", "sample_size", "standard_errors", "family"),
)


def _flags_of(model: str) -> list[str]:
    """List the flags that a model, named as on the command line, takes."""
    names = command_names()
    if model not in names:
        raise ValueError(f"There is no model {model!r}; choose from {', '.join(names)}.")
    taken = find_model(names[model][0]).option_names()
    return [flag for flag in _MODEL_FLAGS if flag in taken]


def _check_flags(arguments: Namespace, models: list[str]) -> None:
    used = {flag for model in models for flag in _flags_of(model)}
    for flag in _MODEL_FLAGS:
        if flag not in used and getattr(arguments, flag) is not None:
            raise ValueError(
                f"--{flag.replace('_', '-')} does not apply to {', '.join(models)}. Drop it."
            )


def _rows(data: LorenzData, columns: list[str], labels: Any) -> pd.DataFrame:
    return data.columns[columns].rename(index=show).reindex([show(label) for label in labels])


def _model_options(arguments: Namespace, model: str, data: LorenzData) -> dict[str, Any]:
    flags = {flag: getattr(arguments, flag) for flag in _flags_of(model)}
    options = {flag: value for flag, value in flags.items() if value is not None}
    options.pop("standard_errors", None)  # the reader put them in the data
    if "breaks" in options:
        options["breaks"] = split_items(options["breaks"])
    if "covariates" in options:
        options["covariates"] = _rows(data, split_items(options["covariates"]), data.time)
    if (size := options.get("sample_size", "")) in data.columns:
        options["sample_size"] = _rows(data, [size], data.time).to_numpy()[:, 0]
    elif size:
        options["sample_size"] = read_numbers([size], lambda _: "--sample-size", ",", None)[0]
    name, variant = command_names()[model]
    return {"model": name, **variant, **options}


def _sampling(arguments: Namespace) -> dict[str, Any]:
    if arguments.seed is None:
        # Many series must be able to resume, which needs the same seed again.
        arguments.seed = 0 if getattr(arguments, "by", None) else secrets.randbelow(10**6)
        arguments.words += ["--seed", str(arguments.seed)]
    settings = {name: getattr(arguments, name) for name in ("draws", "tune", "chains", "cores")}
    return settings | {"random_seed": arguments.seed, "progressbar": not arguments.quiet}


def _command(arguments: Namespace) -> str:
    return shlex.join(["pymc-fssm", *arguments.words])


def _future_covariates(arguments: Namespace, data: LorenzData) -> pd.DataFrame | None:
    """Take the covariates' future from the file's rows after the last shares."""
    if not (arguments.forecast and arguments.covariates):
        return None
    labels = make_calendar(data.time).following(arguments.forecast)
    future = _rows(data, split_items(arguments.covariates), labels)
    covariate_columns(future, labels)
    return future


def _publish(
    arguments: Namespace, folder: Path, title: str, result: Result, future: Result | None
) -> pd.DataFrame:
    """Write the measures and the page; the draws are already safe."""
    table = fs.measures(result)
    if future is not None:
        order = {name: i for i, name in enumerate(table["measure"].unique())}
        notes, table = table.attrs["notes"], pd.concat([table, fs.measures(future)])
        table = table.sort_values(
            "measure", key=lambda names: names.map(order), kind="stable", ignore_index=True
        )
        table.attrs["notes"] = notes
    write_text(folder / "measures.csv", to_csv(table))
    page.write_report(folder / "report.html", title, _command(arguments), result, table, future)
    return table


def _save(result: Result, path: Path) -> None:
    """Save a fit. A run that was cut short keeps its draws, but replaces no finished result."""
    if result.posterior.attrs.get("cut_short"):
        partial = fs.save(result, path.with_suffix(".partial.nc"))
        note([f"Sampling was cut short. The draws so far are in {partial}."])
        raise KeyboardInterrupt
    fs.save(result, path)


def demo(arguments: Namespace, series: Series, errors: dict[Hashable, str]) -> int:
    """Fit the example, and print its Gini beside the exact one."""
    note(["Income across 48 US states, 1929 to 2009 (Bureau of Economic Analysis, via libpysal)."])
    note(["The model sees only quintile shares. The first run compiles the sampler."])
    result, exact = fs.fit(series[None], **_sampling(arguments)), fs.example_data()[1].to_numpy()
    table = fs.measures(result, "gini").rename(columns={"mean": "gini"})
    table = table[["time", "gini", "lower", "upper"]].assign(exact=exact)
    arguments.stdout.write(to_csv(table.round(4)))
    errors_by = {
        "the model": table["gini"] - exact,
        "trapezoids": fs.crude_gini(result).to_numpy() - exact,
    }
    note(
        f"RMSE of {name} against the exact Gini: {np.sqrt(np.mean(e**2)):.4f}"
        for name, e in errors_by.items()
    )
    if arguments.out:
        _save(result, arguments.out / "fit.nc")
        _publish(
            arguments, arguments.out, "Income across 48 US states", result, fs.forecast(result, 5)
        )
        note([f"Open {arguments.out / 'report.html'}"])
    return 0


def fit(arguments: Namespace, series: Series, errors: dict[Hashable, str]) -> int:
    """Fit one series or many, write their files, and print the Gini."""
    _check_flags(arguments, [arguments.model])
    if arguments.forecast and arguments.dynamics == "separate":
        raise ValueError("Periods that are fitted separately have no forecast. Drop --forecast.")
    options = {
        key: _model_options(arguments, arguments.model, data) for key, data in series.items()
    }
    ahead = {key: _future_covariates(arguments, data) for key, data in series.items()}
    sampling, out, tables = _sampling(arguments), arguments.out, {}

    def publish(key: Hashable, folder: Path, result: Result) -> None:
        future = (
            fs.forecast(result, arguments.forecast, covariates=ahead[key])
            if arguments.forecast
            else None
        )
        title = arguments.file.name + ("" if key is None else f": {series_label(key)}")
        tables[key] = _publish(arguments, folder, title, result, future)

    if arguments.by:
        fits = fs.fit_many(series, out=out, series_options=options, **sampling)
        errors |= fits.errors
        if not fits:
            raise ValueError("No series could be fitted.")
        note([f"{len(fits.skipped)} series were already fitted."] * bool(fits.skipped))
        for key in track(fits, "Reporting", console=Console(stderr=True), disable=arguments.quiet):
            publish(key, out / folder_name(key), fits[key])
        write_text(out / "measures.csv", to_csv(stack(tables, arguments.by)))
        status = {
            key: pd.DataFrame(
                {
                    "folder": [folder_name(key) * (key in fits)],
                    "problem": [errors.get(key) or fits.problems.get(key, "")],
                }
            )
            for key in [*fits, *errors]
        }
        write_text(out / "series.csv", to_csv(stack(status, arguments.by)))
        note([f"{len(fits)} series fitted, {len(errors)} failed; {out / 'series.csv'} lists them."])
    else:
        result = fs.fit(series[None], **options[None], **sampling)
        _save(result, out / "fit.nc")
        publish(None, out, result)
        note([" ".join(page.finding(result, tables[None])), f"Open {out / 'report.html'}"])
    ginis = {key: table[table["measure"] == "gini"] for key, table in tables.items()}
    arguments.stdout.write(to_csv(stack(ginis, arguments.by)))
    return int(bool(errors))


def compare(arguments: Namespace, series: Series, errors: dict[Hashable, str]) -> int:
    """Fit several models to one series, write their files, and print the scores."""
    models = list(dict.fromkeys(split_items(",".join(arguments.models))))
    _check_flags(arguments, models)
    data, sampling, results = series[None], _sampling(arguments), {}
    for model in models:
        note([f"Fitting {model}"])
        try:
            results[model] = fs.fit(data, **_model_options(arguments, model, data), **sampling)
        except ValueError as error:
            note([f"{model} was left out: {error}"])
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
    page.write_comparison(
        arguments.out / "report.html", arguments.file.name, _command(arguments), results, scores
    )
    note([f"Open {arguments.out / 'report.html'}"])
    return int(len(results) < len(models))
