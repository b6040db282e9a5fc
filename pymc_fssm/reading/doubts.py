"""How the reader owns up: a warning among the notes, or a refusal with options to try."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pymc_fssm.data.errors import DataError

# Begins the note on a reading that rests on a weak guess. `read_shares` also warns of such a note.
WARNING = "Warning: "


def warnings_among(notes: Iterable[str]) -> list[str]:
    """Return the texts of those of a table's `notes` that are warnings."""
    return [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]


class Offer(NamedTuple):
    """Keywords of `read_shares` that may settle a doubt, and what they would read."""

    reading: str
    options: Mapping[str, Any]


class Doubt(DataError):
    """A refusal that options may settle. The message leaves them out, as they are tried first."""

    def __init__(self, problem: str, offers: Iterable[Offer] = ()) -> None:
        super().__init__(problem)
        self.offers = list(offers)


class CellError(DataError):
    """A value that has to be corrected. Reading another part of the sheet is no cure for it."""
