"""The commands that sample."""

import json
from argparse import Namespace
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

import pymc_fssm as fs
from pymc_fssm._compat import FOR_ARVIZ, Result
from pymc_fssm.cli import limits, money, options
from pymc_fssm.cli.arguments import in_flags
from pymc_fssm.cli.publishing import command_line, findings, publish, publish_workbook, save_fit
from pymc_fssm.cli.series import fit_series
from pymc_fssm.cli.tables import Series, note
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.registry import find_model
from pymc_fssm.reading.options import split_items
from pymc_fssm.report import pages
from pymc_fssm.report.csv_text import to_csv
from pymc_fssm.results.fit_warnings import WARNINGS
from pymc_fssm.warning_filters import overheard_warnings
from pymc_fssm.workflow.limits import check_leave_future_out
from pymc_fssm.workflow.many import warning_texts
from pymc_fssm.writing import write_text

_DEMO_FORECAST = 5
_DEMO_TITLE = "The average incomes of 48 US states"
_DEMO_SUBJECT = "Inequality among the states' average incomes"


def _fit(data: LorenzData, settings: dict) -> Result:
    """Fit a table, and keep its warnings in the result, for the report."""
    with overheard_warnings() as caught:
        result = fs.fit(data, **settings)
    result.posterior.attrs[WARNINGS] = json.dumps(warning_texts(caught))
    return result


def demo(arguments: Namespace, series: Series, errors: dict[Hashable, str]) -> int:
    """Fit the example, and print its Gini beside the exact one."""
    note([f"{_DEMO_TITLE}, 1929 to 2009 (Bureau of Economic Analysis, via libpysal)."])
    note(["The Gini is between the states' averages, and far below that between households."])
    note(["The model sees only quintile shares."])
    arguments.wait_for_compiler()
    result = _fit(series[None], options.sampling(arguments))
    exact = fs.example_data()[1].to_numpy()
    table = fs.measures(result, "gini")
    table = table.rename(columns={"mean": "gini"})[["time", "gini", "lower", "upper"]]
    arguments.stdout.write(to_csv(table.assign(exact=exact).round(4)))
    estimates = {"the model": table["gini"], "trapezoids": fs.crude_gini(result).to_numpy()}
    note(
        f"RMSE of {name} against the exact Gini: {np.sqrt(np.mean((gini - exact) ** 2)):.4f}"
        for name, gini in estimates.items()
    )
    if arguments.out:
        save_fit(result, arguments.out / "fit.nc")
        found = findings(result, _DEMO_FORECAST)
        publish(arguments, arguments.out, _DEMO_TITLE, replace(found, subject=_DEMO_SUBJECT))
        note([f"Open {arguments.out / 'report.html'}"])
    return 0


def fit(arguments: Namespace, series: Series, errors: dict[Hashable, str]) -> int:
    """Fit one series or many, write their files, and print the Gini."""
    options.check_flags(arguments, [arguments.model])
    if arguments.combine and not arguments.by:
        raise ValueError("--combine joins the series of --by. Add --by COL.")
    if arguments.overview_only and not arguments.by:
        raise ValueError("--overview-only sums up the series of --by. Add --by COL.")
    if arguments.overview_only and arguments.combine:
        raise ValueError("--combine needs the draws of every series. Drop --overview-only.")
    money.check_measures(arguments, series)
    limits.check_draws(arguments, series)
    if arguments.combine:
        limits.check_union(arguments, series)
    chosen = {
        key: options.model_options(arguments, arguments.model, data) for key, data in series.items()
    }
    ahead = {key: options.future_covariates(arguments, data) for key, data in series.items()}
    settings = dict(next(iter(chosen.values())))
    if not find_model(settings.pop("model"))(**settings).has_forecast and arguments.forecast:
        raise ValueError("Periods that are fitted separately have no forecast. Drop --forecast.")
    limits.check_forecast(arguments, series, chosen)
    arguments.wait_for_compiler()
    if arguments.by:
        return fit_series(arguments, series, errors, chosen, ahead)
    result = _fit(series[None], chosen[None] | options.sampling(arguments))
    save_fit(result, arguments.out / "fit.nc")
    found = findings(result, arguments.forecast, ahead[None], money.further_measures(arguments))
    publish(arguments, arguments.out, arguments.source, found)
    doubts = filter(None, [found.misfit, found.problem, *found.warnings])
    publish_workbook(arguments, found.table, [*doubts, *found.sentences()])
    note([" ".join(found.sentences()), f"Open {arguments.out / 'report.html'}"])
    arguments.stdout.write(to_csv(found.rows("gini")))
    return 0


def compare(arguments: Namespace, series: Series, errors: dict[Hashable, str]) -> int:
    """Fit several models to one series, write their files, and print the scores."""
    models = list(dict.fromkeys(split_items(",".join(arguments.models))))
    options.check_flags(arguments, models)
    data = series[None]
    sampling = options.sampling(arguments)
    results = {}
    limits.check_draws(arguments, series)
    check_leave_future_out(data, arguments.leave_future_out)
    arguments.wait_for_compiler()
    for name in ("compare.csv", "report.html"):
        (arguments.out / name).unlink(missing_ok=True)  # they describe the fits before these
    for model in models:
        note([f"Fitting {model}"])
        try:
            results[model] = _fit(data, options.model_options(arguments, model, data) | sampling)
        except ValueError as error:
            note([f"{model} was left out: {in_flags(str(error))}"])
            continue
        save_fit(results[model], arguments.out / f"{model}.nc")
    if not results:
        raise ValueError("No model could be fitted.")
    scores = fs.compare(
        results,
        reloo=arguments.reloo,
        leave_future_out=arguments.leave_future_out,
        progressbar=not arguments.quiet,
    ).drop(columns=FOR_ARVIZ, errors="ignore")
    text = to_csv(scores.reset_index())
    write_text(arguments.out / "compare.csv", text)
    arguments.stdout.write(text)
    pages.write_comparison(
        arguments.out / "report.html",
        arguments.source,
        command_line(arguments),
        results,
        scores,
        in_flags,
    )
    note([f"Open {arguments.out / 'report.html'}"])
    return int(len(results) < len(models))
