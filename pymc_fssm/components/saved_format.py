"""The description of a model and its table that travels in a result, and the format's version.

Plain `pm.sample` stores no text. So a result has a constant called `DESCRIPTION`, whose value is
the version and whose one coordinate is the description, as JSON.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, is_dataclass
from datetime import date

import numpy as np

from pymc_fssm.arrays import Json
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import listed
from pymc_fssm.data.lorenz_data import LorenzData

FORMAT_VERSION = 3
DESCRIPTION = "fssm_format"
# The fields of `LorenzData` that the description holds; `observed_data` has the others.
DESCRIBED = ("notes", "rounding", "coarser", "noisy", "mean_income", "amounts", "implied")


def _to_json(value: object) -> object:
    if isinstance(value, Basis):
        return value.to_dict()
    if isinstance(value, np.datetime64 | date):
        return show(value)
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return np.asarray(value).tolist()


def describe(specification: Json, data: LorenzData, dim_prefix: str = "") -> str:
    """Write the text that travels in a result."""
    table = {name: getattr(data, name) for name in DESCRIBED}
    if data.recipe is not None:  # optional, so that the format stays the same
        table["recipe"] = data.recipe
    labels = {"dim_prefix": dim_prefix, "time": list(map(show, data.time))}
    return json.dumps(specification | table | labels, default=_to_json)


def choose_prefix(prefixes: Sequence[str], name: str | None) -> str:
    """Return the prefix of the model called `name`, or of the only one."""
    found = {prefix.rstrip("_:"): prefix for prefix in prefixes}
    if name is None and len(found) == 1:
        return prefixes[0]
    if (name or "") not in found:
        raise ValueError(f"Say which model with name=; there are {listed(map(repr, found))}.")
    return found[name or ""]
