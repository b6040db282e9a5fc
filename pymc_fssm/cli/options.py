"""From flags to the library's keywords."""

import secrets
from argparse import Namespace
from collections.abc import Sequence

import pandas as pd

from pymc_fssm.arrays import Json, Label
from pymc_fssm.cli.money import index_values
from pymc_fssm.components.dynamics.design import covariate_columns
from pymc_fssm.data.calendar import make_calendar, show
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.registry import command_names, find_model
from pymc_fssm.reading.cells import Spelling, read_numbers
from pymc_fssm.reading.options import split_items

# Flags that set a model's option of the same name.
_MODEL_FLAGS = (
    *("basis", "priors", "sampler", "dynamics", "seasons", "covariates", "breaks"),
    *("heavy_tails", "sample_size", "standard_errors", "growth_index", "family"),
)


def _flags_of(model: str) -> list[str]:
    """List the flags that a model, named as on the command line, takes."""
    names = command_names()
    if model not in names:
        raise ValueError(f"There is no model {model!r}; choose from {', '.join(names)}.")
    taken = find_model(names[model][0]).option_names()
    return [flag for flag in _MODEL_FLAGS if flag in taken]


def check_flags(arguments: Namespace, models: list[str]) -> None:
    """Refuse a flag that none of the models takes."""
    used = {flag for model in models for flag in _flags_of(model)}
    for flag in _MODEL_FLAGS:
        if flag not in used and getattr(arguments, flag) is not None:
            raise ValueError(
                f"--{flag.replace('_', '-')} does not apply to {', '.join(models)}. Drop it."
            )


def _rows(data: LorenzData, columns: list[str], labels: Sequence[Label]) -> pd.DataFrame:
    return data.columns[columns].rename(index=show).reindex([show(label) for label in labels])


def model_options(arguments: Namespace, model: str, data: LorenzData) -> Json:
    """Return the arguments of `fit` that pick the model and set its options."""
    flags = {flag: getattr(arguments, flag) for flag in _flags_of(model)}
    options = {flag: value for flag, value in flags.items() if value is not None}
    options.pop("standard_errors", None)  # the reader put them in the data
    if "breaks" in options:
        options["breaks"] = split_items(options["breaks"])
    if "covariates" in options:
        options["covariates"] = _rows(data, split_items(options["covariates"]), data.time)
    if "growth_index" in options:
        options["growth_index"] = index_values(options["growth_index"], data)
    if (size := options.get("sample_size", "")) in data.columns:
        options["sample_size"] = _rows(data, [size], data.time).to_numpy()[:, 0]
    elif size:
        options["sample_size"] = read_numbers([size], lambda _: "--sample-size", Spelling(","))[0]
    name, variant = command_names()[model]
    return {"model": name, **variant, **options}


def sampling(arguments: Namespace) -> Json:
    """Return the arguments of `fit` that steer the sampler; a seed is drawn if none was given."""
    if arguments.seed is None:
        # Many series must be able to resume, which needs the same seed again.
        arguments.seed = 0 if getattr(arguments, "by", None) else secrets.randbelow(10**6)
        arguments.words += ["--seed", str(arguments.seed)]
    settings = {
        name: getattr(arguments, name)
        for name in ("draws", "tune", "chains", "cores", "target_accept")
    }
    return settings | {"random_seed": arguments.seed, "progressbar": not arguments.quiet}


def future_covariates(arguments: Namespace, data: LorenzData) -> pd.DataFrame | None:
    """Take the covariates' future from the file's rows after the last shares."""
    if not (arguments.forecast and arguments.covariates):
        return None
    labels = make_calendar(data.time).following(arguments.forecast)
    future = _rows(data, split_items(arguments.covariates), labels)
    covariate_columns(future, labels)
    return future
