"""A progress bar on standard error, which leaves standard output to tables."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from pymc_fssm.process import PROGRESS_FILE
from pymc_fssm.writing import write_text

_SECONDS_BETWEEN_WRITES = 0.2


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that takes how much is done, and of how much."""
    path = os.environ.get(PROGRESS_FILE) if shown else None
    written = 0.0

    def update(done: int, total: int) -> None:
        nonlocal written
        progress.update(task, completed=done, total=total)
        if path and (done == total or time.monotonic() > written + _SECONDS_BETWEEN_WRITES):
            written = time.monotonic()
            with suppress(OSError):  # on Windows, while it is being read
                write_text(Path(path), json.dumps({"label": label, "done": done, "total": total}))

    with Progress(console=Console(stderr=True), disable=not shown or bool(path)) as progress:
        task = progress.add_task(label, total=None)
        yield update
