"""A checksum of a whole netCDF file, written after the file's last byte.

HDF5, the format beneath netCDF, records where its contents end, and its readers ignore what
follows. Whatever writes to the file cuts that off. So a file that is edited with xarray, ArviZ or
h5py has no checksum, and one that is damaged has a wrong one. The check needs no HDF5, which may
hang or crash on a damaged header.
"""

import hashlib
import os
from pathlib import Path

MARK = b"pymc-fssm sha256"
TRAILER_BYTES = len(MARK) + hashlib.sha256().digest_size
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# By the version of HDF5's superblock, where it holds the 8-byte address of the contents' end.
_END_ADDRESS_AT = {0: 40, 1: 44, 2: 28, 3: 28}
_HEAD_BYTES = 64
_BLOCK_BYTES = 2**20


def trailer(contents: bytes | memoryview) -> bytes:
    """Return what to write after the contents of an HDF5 file."""
    return MARK + hashlib.sha256(contents).digest()


def _end_of_contents(head: bytes) -> int | None:
    """Read from a file's first bytes where its contents end; None if they are not HDF5's."""
    if len(head) < _HEAD_BYTES or not head.startswith(_SIGNATURE):
        return None
    start = _END_ADDRESS_AT.get(head[len(_SIGNATURE)])
    return None if start is None else int.from_bytes(head[start : start + 8], "little")


def is_damaged(path: Path) -> bool:
    """Say whether a file had a checksum, and no longer agrees with it."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        end = _end_of_contents(file.read(_HEAD_BYTES))
        file.seek(max(size - TRAILER_BYTES, 0))
        has_mark = file.read(len(MARK)) == MARK
        if end is None or end > size:
            return has_mark

        # Damage may have hit the mark or the address of the end, so either one shows a trailer.
        ends_with_trailer = has_mark or size - end == TRAILER_BYTES
        file.seek(end)
        found = file.read(TRAILER_BYTES + 1)
        if not ends_with_trailer:
            # Some writers pad their files. A trailer that was cut or added to is no padding.
            return bool(found) and MARK.startswith(found[: len(MARK)])

        digest = hashlib.sha256()
        file.seek(0)
        for start in range(0, end, _BLOCK_BYTES):
            digest.update(file.read(min(_BLOCK_BYTES, end - start)))
        return found != MARK + digest.digest()
