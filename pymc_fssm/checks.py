"""Checks of options that several layers share."""

from collections.abc import Collection


def require(option: str, value: object, allowed: Collection[str]) -> None:
    """Raise unless `value` is one of the `allowed` choices."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{option} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
