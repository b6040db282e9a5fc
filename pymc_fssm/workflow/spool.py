"""Arrays that wait in a temporary file until some of their rows are needed."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple

import numpy as np

from pymc_fssm.arrays import Array

_IN_MEMORY_BYTES = 4 * 2**20  # a small job needs no disk
_FLOAT_BYTES = 8


class Place(NamedTuple):
    """Where a matrix starts in the file, and how many columns it has."""

    offset: int
    columns: int


class Spool:
    """Matrices in a file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._size = 0

    def put(self, matrix: Array) -> Place:
        """Store a matrix (S, C)."""
        place = Place(self._size, matrix.shape[1])
        try:
            self._file.seek(self._size)
            self._size += self._file.write(np.asarray(matrix, np.float64).tobytes())
            self._file.flush()
        except OSError as error:
            raise OSError(
                f"Cannot write a temporary file: {error.strerror or error}. Set TMPDIR to a "
                "folder with more room."
            ) from None
        return place

    def get(self, place: Place, rows: range) -> Array:
        """Read consecutive rows of a stored matrix."""
        row_bytes = _FLOAT_BYTES * place.columns
        self._file.seek(place.offset + rows.start * row_bytes)
        return np.frombuffer(self._file.read(len(rows) * row_bytes)).reshape(len(rows), -1)


@contextmanager
def temporary_spool() -> Iterator[Spool]:
    """Yield a spool whose file the system removes, however the process ends."""
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        yield Spool(file)
