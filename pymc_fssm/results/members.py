"""How a gathered result holds its models whole, beside what they share.

Each model's groups are kept under the names `model_0_posterior`, `model_0_constant_data` and so on.
Their attribute `LABEL` is the model's label, as text.
"""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

Groups = dict[str, xr.Dataset]

LABEL = "gathered_as"
_MEMBER = re.compile(r"model_(\d+)_(\w+)")


def packed(members: Mapping[str, Groups]) -> Groups:
    """Return the groups of several results, by label, under names that do not clash."""
    found = {}
    for number, (label, datasets) in enumerate(members.items()):
        for group, dataset in datasets.items():
            found[f"model_{number}_{group}"] = dataset.assign_attrs({LABEL: str(label)})
    return found


def is_gathered(datasets: Groups) -> bool:
    """Say whether these are the groups of a gathered result."""
    return any(_is_members(name, dataset) for name, dataset in datasets.items())


def _is_members(name: str, dataset: xr.Dataset) -> bool:
    return bool(_MEMBER.fullmatch(name)) and LABEL in dataset.attrs


def unpacked(datasets: Groups) -> dict[Hashable, Groups]:
    """Undo `packed`, for the models that the shared groups still have after any selection."""
    by_text: dict[str, Groups] = {}
    for name, dataset in datasets.items():
        if _is_members(name, dataset):
            group = _MEMBER.fullmatch(name).group(2)  # type: ignore[union-attr]
            by_text.setdefault(dataset.attrs[LABEL], {})[group] = dataset
    labels = datasets.get("posterior", xr.Dataset()).coords.get("model", list(by_text))
    return {label: by_text[str(label)] for label in np.atleast_1d(labels).tolist()}
