"""The options for reading a table, shared by `read_shares` and the command line."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pymc_fssm.data.errors import DataError

CHOICES = {
    "kind": ("shares", "cumulative", "means", "totals", "brackets", "quantiles"),
    "duplicates": ("first", "last"),
    "decimal": (".", ","),
    "dates": ("dmy", "mdy"),
}


def split_items(value: Any) -> list[str]:
    """Accept a list, or text separated by commas."""
    if value is None:
        return []
    return [str(item).strip() for item in (value.split(",") if isinstance(value, str) else value)]


@dataclass
class ReadOptions:
    """See `read_shares`. Lists may be given as text, as on the command line."""

    sheet: str | int | None = None
    time: str | None = None
    columns: Any = None
    group: str | None = None
    value: str | None = None
    where: Any = None
    by: Any = None
    kind: str | None = None
    population: Any = None
    duplicates: str | None = None
    merge_bottom: int = 1
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    keep: Any = None
    standard_errors: Any = None
    cell_range: str | None = None
    limits: Any = None
    mean: str | None = None
    median: str | None = None

    def __post_init__(self) -> None:
        for option, allowed in CHOICES.items():
            if getattr(self, option) not in (None, *allowed):
                raise DataError(
                    f"{option} must be one of {' '.join(allowed)}, not {getattr(self, option)!r}."
                )
        for option in ("columns", "by", "keep", "standard_errors"):
            setattr(self, option, split_items(getattr(self, option)))
        self.where = _conditions(self.where)
        for option, example in (("population", "50,40,9,1"), ("limits", "10000,25000,50000")):
            if (given := getattr(self, option)) is not None:
                try:
                    numbers = [float(item) for item in split_items(given)]
                except ValueError:
                    numbers = []
                if not numbers or not all(map(math.isfinite, numbers)):
                    raise DataError(f"{option} must be numbers, like {example}; found {given!r}.")
                setattr(self, option, numbers)
        if self.limits is not None and self.kind not in (None, "brackets"):
            raise DataError(
                "--limits are the incomes between brackets. Drop it, or use --kind brackets."
            )


def _conditions(where: Mapping[str, Any] | Sequence[str] | str | None) -> list[tuple[str, str]]:
    if isinstance(where, Mapping):
        return [(str(column), str(value)) for column, value in where.items()]
    conditions = []
    for text in [where] if isinstance(where, str) else where or []:
        column, equals, value = text.partition("=")
        if not equals:
            raise DataError(f"--where takes COLUMN=VALUE, not {text!r}.")
        conditions.append((column, value))
    return conditions
