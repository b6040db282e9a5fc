"""The package's error and warnings, and the limits past which input is refused."""

from collections.abc import Hashable, Iterable

# The limits are assumed: far beyond any published table, and within a usual machine's memory.
MOST_FILE_BYTES = 200 * 2**20
MOST_PERIODS = 10_000
MOST_POINTS = 1_000
# Thresholds, brackets' limits and brackets' means. A period costs the cube of their number.
MOST_AMOUNTS_A_PERIOD = 2_500
MOST_AMOUNTS = 1_000_000  # over all periods
MOST_RESULT_BYTES = 8 * 2**30


class DataError(ValueError):
    """Input that cannot be used; the message says where, and what to do."""


class ConvergenceWarning(UserWarning):
    """The chains disagree, or hold too few independent draws."""


class MisfitWarning(UserWarning):
    """The fit does not give back some of the table's figures; `check_fit` lists them."""


def listed(items: Iterable[object], most: int = 6) -> str:
    """Join the first few items for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def series_label(key: Hashable) -> str:
    """Write a series' key as text."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)
