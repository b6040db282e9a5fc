"""Where each series' fit is kept, and whether it is the fit that is now asked for."""

import hashlib
import json
import re
from collections.abc import Hashable
from dataclasses import is_dataclass
from pathlib import Path
from typing import TypeGuard

import numpy as np
import xarray as xr

from pymc_fssm._compat import Result
from pymc_fssm.data.alignment import as_pandas
from pymc_fssm.data.errors import series_label
from pymc_fssm.results import checksum
from pymc_fssm.results.storage import save

# What the command writes beside a fit. They go when the fit is replaced, since they describe it.
DESCRIBING_FILES = ("report.html", "measures.csv", "measures.xlsx")


def _is_numpy_number(item: object) -> TypeGuard[np.generic]:
    return isinstance(item, np.generic) and item.dtype.kind in "biuf"


def _plain(item: object) -> object:
    """Write out in full whatever may stand in a table or an option; `repr` would abridge it."""
    if is_dataclass(item) and not isinstance(item, type):
        return vars(item)
    if _is_numpy_number(item):
        return item.item()
    if (labelled := as_pandas(item)) is not None:
        return labelled.to_csv(float_format="%.17g")
    return np.asarray(item).tolist() if hasattr(item, "__array__") and np.ndim(item) else repr(item)


def digest(value: object) -> str:
    """Hash tables, options and keys by their contents."""
    return hashlib.sha256(json.dumps(value, default=_plain).encode()).hexdigest()


def _without_numpy(key: Hashable) -> Hashable:
    if type(key) is tuple:
        return tuple(map(_without_numpy, key))
    return key.item() if _is_numpy_number(key) or isinstance(key, np.str_) else key


def key_digest(key: Hashable) -> str:
    """Return eight hexadecimal digits for a key; the same for 7 as for ``np.int64(7)``."""
    return digest(repr(_without_numpy(key)))[:8]


def folder_name(key: Hashable) -> str:
    """Name a series' folder: safe on any system, and distinct even where case is ignored."""
    readable = re.sub(r"\W+", "_", series_label(key)).strip("_")[:40]
    return f"{readable or 'series'}-{key_digest(key)}"


def saved_attributes(path: Path) -> dict | None:
    """Read a saved posterior's attributes: none if there is no file, and None if it is damaged."""
    if not path.exists():
        return {}
    try:
        if checksum.is_damaged(path):
            return None
        with xr.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
            return posterior.attrs
    except Exception:  # h5py has an exception of nearly every class for damage
        return None


def replace_fit(result: Result, path: Path) -> None:
    """Save a fit, and remove the files that described the one before it."""
    save(result, path)
    for name in DESCRIBING_FILES:
        path.with_name(name).unlink(missing_ok=True)
