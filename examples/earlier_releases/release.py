"""An earlier release, unpacked from git, and the record of trying one of its promises."""

import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

ROOT = Path(__file__).resolve().parents[2]
PINNED = ROOT / "tests" / "releases"


class Outcome(NamedTuple):
    """What became of one test, page or table. `detail` says why it failed or was skipped."""

    name: str
    status: Literal["passed", "failed", "skipped"]
    detail: str = ""


@dataclass(frozen=True)
class Release:
    """A release's commit, and a scratch folder that holds its files in `source`."""

    commit: str
    folder: Path

    @property
    def source(self) -> Path:
        return self.folder / "source"

    def public_names(self) -> set[str]:
        """Return the names that it promised, such as "fit" and "lags.fit"."""
        pinned = json.loads((PINNED / f"{self.commit}.json").read_text(encoding="utf-8"))
        return set(pinned["signatures"])


def commits() -> list[str]:
    """List the commits of the releases."""
    return sorted(path.stem for path in PINNED.glob("*.json"))


def unpack(commit: str, scratch: Path) -> Release:
    """Take a release out of the clone's history, into a folder under `scratch`."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(
            f"git cannot give the release {commit}: {archive.stderr.decode().strip()}. Run this "
            "in a clone with the whole history; `git fetch --unshallow` completes one."
        )
    release = Release(commit, scratch / commit)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(release.source, filter="data")
    return release


def run_python(
    arguments: Sequence[str | Path], folder: Path, imports: Sequence[Path] = (ROOT,)
) -> subprocess.CompletedProcess[str]:
    """Run Python in `folder`, with the packages in `imports` ahead of the installed ones."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, imports)),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
        "MPLBACKEND": "Agg",
        "PYTHONUTF8": "1",
    }
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    )


def last_lines(text: str, count: int = 12) -> str:
    """Return the end of a program's output, where its error is."""
    return "\n".join(text.strip().splitlines()[-count:])
