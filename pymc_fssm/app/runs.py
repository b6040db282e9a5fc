"""One fit, which is the command in a process and a folder of its own."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pymc_fssm.app.choices import RECIPE, RESULTS, Job
from pymc_fssm.app.script import as_python
from pymc_fssm.arrays import Json
from pymc_fssm.process import PROGRESS_FILE

COMMAND = "command.txt"
SCRIPT = "repeat.py"
RESERVED = (RECIPE, RESULTS, COMMAND, SCRIPT)  # names that no upload may have
_PREFIX = "pymc-fssm: "  # of the command's own errors
_MOST_NOTES = 30


class Run:
    """Starts the `job` in `folder`, with this `recipe` and copies of the `uploads`."""

    def __init__(self, folder: Path, job: Job, recipe: str, uploads: Iterable[Path]) -> None:
        self.folder = folder
        self.files = folder / "files"  # all that the command sees, and that the user may take
        self.job = job
        self.recipe = recipe
        self.command = shlex.join(["pymc-fssm", *job.words()])
        self.script = as_python(job)
        self._is_cancelled = False
        self.files.mkdir(parents=True)
        for upload in uploads:
            shutil.copyfile(upload, self.files / upload.name)
        for name, text in {
            RECIPE: recipe,
            COMMAND: f"{self.command}\n",
            SCRIPT: self.script,
        }.items():
            (self.files / name).write_text(text, "utf-8")
        variables = {
            PROGRESS_FILE: str(folder / "progress.json"),
            "PYTHONIOENCODING": "utf-8",
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        with (folder / "notes.txt").open("wb") as notes:
            # -P keeps Python from importing an upload. In a group of its own, its workers end too.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "pymc_fssm", *job.words()], cwd=self.files,
                env=os.environ | variables, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL,
                stderr=notes, start_new_session=True,
            )  # fmt: skip

    @property
    def results(self) -> Path:
        """The command's own folder."""
        return self.files / RESULTS

    @property
    def status(self) -> str:
        """Whether it is "running", "cancelled", "failed" or "done"."""
        if self._is_cancelled:
            return "cancelled"
        if self._process.poll() is None:
            return "running"
        # The status is 1 if only some series were fitted.
        has_report = (self.results / "report.html").exists()
        return "done" if self._process.returncode in (0, 1) and has_report else "failed"

    def cancel(self) -> None:
        """End the command and its workers, if it is running."""
        if self.status != "running":
            return
        self._is_cancelled = True
        with suppress(ProcessLookupError):
            if hasattr(os, "killpg"):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
        self._process.wait()

    def discard(self) -> None:
        """End it, and remove its files."""
        self.cancel()
        shutil.rmtree(self.folder, ignore_errors=True)

    def notes(self) -> list[str]:
        """Return the latest lines that the command has written for its user."""
        text = (self.folder / "notes.txt").read_text("utf-8", errors="replace")
        return text.splitlines()[-_MOST_NOTES:]

    def problem(self) -> str:
        """Say why it failed."""
        notes = self.notes()
        for number, line in enumerate(notes):
            if line.startswith(_PREFIX):
                earlier = [note for note in notes[:number] if "was not fitted" in note]
                return "\n".join([line.removeprefix(_PREFIX), *notes[number + 1 :], *earlier[:3]])
        if self._process.returncode < 0:
            return "The system stopped the fit, perhaps for want of memory. Try fewer areas."
        return f"The fit ended with an error that was not foreseen: {notes[-1] if notes else ''}"

    def progress(self) -> Json:
        """Return the `label` of its present stage, and how much of it is `done` of the `total`."""
        try:
            return json.loads((self.folder / "progress.json").read_text())
        except (OSError, ValueError):  # it has no stage yet
            return {}
