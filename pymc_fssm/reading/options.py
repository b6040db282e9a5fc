"""The options for reading a table, shared by `read_shares` and the command line."""

import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError

CHOICES = {
    "kind": ("shares", "cumulative", "means", "totals", "brackets", "quantiles"),
    "duplicates": ("first", "last"),
    "decimal": (".", ","),
    "dates": ("dmy", "mdy"),
}
_LISTS_OF_NAMES = ("columns", "by", "keep", "standard_errors", "margins")
_LISTS_OF_NUMBERS = {
    "population": "50,40,9,1",
    "limits": "10000,25000,50000",
    "percentiles": "10,50,90",
}


def split_items(value: Any) -> list[str]:
    """Accept a list, or text separated by commas."""
    if value is None:
        return []
    items = value.split(",") if isinstance(value, str) else value
    return [str(item).strip() for item in items]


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
    period: Any = None  # a list, with an item for each file
    percentiles: Any = None
    bracket_means: str | None = None
    bracket_totals: str | None = None
    margins: Any = None
    money_unit: float | None = None

    def __post_init__(self) -> None:
        for option, allowed in CHOICES.items():
            given = getattr(self, option)
            if given not in (None, *allowed):
                raise DataError(f"{option} must be one of {' '.join(allowed)}, not {given!r}.")
        for option in _LISTS_OF_NAMES:
            setattr(self, option, split_items(getattr(self, option)))
        for option in _LISTS_OF_NUMBERS:
            setattr(self, option, _numbers(option, getattr(self, option)))
        self.where = _conditions(self.where)
        self.period = _periods(self.period)
        self._check_together()

    def _check_together(self) -> None:
        if self.limits is not None and self.kind not in (None, "brackets"):
            raise DataError(
                "--limits are the incomes between brackets. Drop it, or use --kind brackets."
            )
        if self.percentiles is not None:
            if self.kind not in (None, "quantiles", "cumulative") or self.limits or self.population:
                raise DataError(
                    "--percentiles says where thresholds lie. Drop it, or drop --kind, --limits "
                    "and --population."
                )
            if not all(0 < place < 100 for place in self.percentiles):
                raise DataError("--percentiles must lie between 0 and 100, like 10,50,90.")
            self.kind = self.kind or "quantiles"
        if self.bracket_means and self.bracket_totals:
            raise DataError("Give --bracket-means or --bracket-totals, and not both.")
        unit = self.money_unit
        if unit is not None and not (isinstance(unit, int | float) and 0 < unit < 1e30):
            raise DataError(f"--money-unit must be a positive number, like 1000, not {unit!r}.")

    def plus(self, more: Mapping[str, Any]) -> "ReadOptions":
        """Return these options with some more; conditions and keys add to the present ones."""
        changes = dict(more)
        changes["where"] = self.where + _conditions(more.get("where"))
        changes["by"] = self.by + split_items(more.get("by"))
        return replace(self, **changes)


def as_flags(options: Mapping[str, Any]) -> str:
    """Write keywords of `read_shares` as the command's flags, ready for a shell."""
    words = []
    for name, value in options.items():
        flag = "--range" if name == "cell_range" else "--" + name.replace("_", "-")
        if name == "where":
            texts = [f"{column}={wanted}" for column, wanted in value]
        else:
            texts = [",".join(map(str, value)) if isinstance(value, list) else str(value)]
        for text in texts:
            separator = "=" if text.startswith("-") else " "
            words.append(flag + separator + shlex.quote(text))
    return " ".join(words)


def _numbers(option: str, given: Any) -> list[float] | None:
    if given is None:
        return None
    try:
        numbers = [float(item) for item in split_items(given)]
    except (TypeError, ValueError):
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)):
        example = _LISTS_OF_NUMBERS[option]
        raise DataError(f"{option} must be numbers, like {example}; found {given!r}.")
    return numbers


def _periods(given: Any) -> list[str]:
    if given is None or isinstance(given, str):
        return split_items(given)
    labels = given if hasattr(given, "__iter__") else [given]
    return [show(label) for label in labels]


def _conditions(where: Mapping[str, Any] | Sequence[Any] | str | None) -> list[tuple[str, str]]:
    if isinstance(where, Mapping):
        return [(str(column), str(value)) for column, value in where.items()]
    conditions = []
    for condition in [where] if isinstance(where, str) else where or []:
        if isinstance(condition, tuple):
            conditions.append(condition)
            continue
        column, equals, value = condition.partition("=")
        if not equals:
            raise DataError(f"--where takes COLUMN=VALUE, not {condition!r}.")
        conditions.append((column, value))
    return conditions
