"""Compare a cell with the text that a user gave for it."""

import re
from functools import lru_cache

from pymc_fssm.reading.grid import tidy


@lru_cache(50_000)
def plain(text: str) -> str:
    """Drop what does not tell two labels apart: letter case, spacing and underscores."""
    return re.sub(r"[\s_]+", " ", tidy(text).casefold())


@lru_cache(50_000)
def matches(text: str, pattern: str) -> bool:
    """Say whether a cell holds `pattern`, in which a * stands for any text."""
    rest = plain(text)
    first, *others = plain(pattern).split("*")
    if not others:
        return rest == first
    if not rest.startswith(first):
        return False
    rest = rest.removeprefix(first)
    for piece in others[:-1]:
        if piece not in rest:
            return False
        rest = rest[rest.index(piece) + len(piece) :]
    return rest.endswith(others[-1])


def for_any_year(text: str) -> str:
    """Put a * for the years in a label, such as that of the prices, which will change."""
    return re.sub(
        r"(?<![\d$,.])(?:19[5-9]|20[0-4])\d(?![,._]?\d| (?:to|and|or) | ?[-+])", "*", text
    )
