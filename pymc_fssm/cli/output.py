"""One command at a time in an output folder."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

LOCK_NAME = ".pymc-fssm.lock"
_WAIT_SECONDS = 2  # the workers of a killed command hold its lock until they notice


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder for this command. The system frees it when the process ends, even by a kill."""
    path = folder / LOCK_NAME
    lock = FileLock(path)
    try:
        lock.acquire(timeout=_WAIT_SECONDS)
    except Timeout:
        raise OSError(
            f"Another pymc-fssm command is writing to {folder}. Wait until it ends, or choose "
            "another --out."
        ) from None
    except OSError as error:  # some network disks have no locks
        warnings.warn(
            f"Cannot lock {folder}: {error.strerror}. Let no other command write there meanwhile.",
            stacklevel=1,
        )
    try:
        yield
    finally:
        # This comes first, so that it is never another command's file. On Windows an open file
        # cannot be removed, and `release` does it.
        if lock.is_locked:
            with suppress(OSError):
                path.unlink()
        lock.release()
