"""Read tables with a release and with the present code, and compare the numbers."""

import csv
import json
import os
import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from examples.earlier_releases.made_up import Table
from examples.earlier_releases.ordinary_tables import ordinary_tables
from examples.earlier_releases.release import ROOT, Outcome, Release, last_lines, run_python

Reading = dict[str, Any]  # as read_tables.py writes it
SUFFIXES = {".csv", ".tsv", ".xls", ".xlsx", ".ods", ".dta", ".parquet"}
RECIPE = re.compile(r"^\|[^|]*\| `(\S+\.\w+) (--[^`]*)`", re.MULTILINE)


class Case(NamedTuple):
    """A file with options. If it is made up, `table` knows its right values."""

    name: str
    path: Path
    options: dict[str, Any]
    table: Table | None = None


def _keywords(words: Sequence[str]) -> dict[str, Any]:
    """Turn the flags of `pymc-fssm read` into the keywords of `read_shares`."""
    options: dict[str, Any] = {}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        keyword = "cell_range" if flag == "--range" else flag[2:].replace("-", "_")
        if keyword == "where":
            options.setdefault(keyword, []).append(value)
        else:
            options[keyword] = int(value) if keyword == "merge_bottom" else value
    return options


def _files(folder: Path, recipes: Sequence[tuple[str, str]]) -> Iterator[Case]:
    """Yield each table with no options, with its recipes, and with those in expected.json."""
    for path in sorted(path for path in folder.rglob("*") if path.suffix in SUFFIXES):
        option_sets = {"", *(flags for name, flags in recipes if name == path.name)}
        if (listing := path.with_name("expected.json")).exists():
            expected = json.loads(listing.read_text(encoding="utf-8"))
            option_sets.add(shlex.join(expected.get(path.name, {}).get("options", [])))
        for flags in sorted(option_sets):
            name = f"{path.relative_to(folder).as_posix()} {flags}".strip()
            yield Case(name, path, _keywords(shlex.split(flags)))


def _cases(release: Release) -> Iterator[Case]:
    yield from _files(release.source, [])
    if data := os.environ.get("PYMC_FSSM_DATA"):
        manual = (release.source / "docs" / "reading.md").read_text(encoding="utf-8")
        yield from _files(Path(data).resolve(), RECIPE.findall(manual))
    for number, table in enumerate(ordinary_tables()):
        path = release.folder / f"table{number}.csv"
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(table.rows())
        yield Case(table.describe(), path, table.all_options(), table)


def _read_all(cases: Sequence[Case], folder: Path, source: Path) -> list[Reading]:
    """Read the cases with the package in `source`."""
    (folder / "jobs.json").write_text(json.dumps([[str(c.path), c.options] for c in cases]))
    reader = Path(__file__).with_name("read_tables.py")
    ran = run_python([reader, "jobs.json", "readings.json"], folder, [source])
    if ran.returncode:
        raise SystemExit(f"The reader in {source} did not run:\n{last_lines(ran.stdout)}")
    return json.loads((folder / "readings.json").read_text())


def _series_difference(old: Reading, new: Reading) -> str:
    if old["time"] != new["time"]:
        spans = [f"{len(s['time'])} from {s['time'][0]} to {s['time'][-1]}" for s in (old, new)]
        return "the periods were {}, and are {}".format(*spans)
    kept = np.isin(np.round(new["x"], 8), np.round(old["x"], 8))
    if kept.sum() < len(old["x"]):
        return f"the points were {old['x']}, and are {new['x']}"
    # A group that the release passed over may now add a point.
    cumulative = np.array(new["cumulative"])[:, kept]
    new = new | {"cumulative": np.where(np.isnan(old["cumulative"]), np.nan, cumulative)}
    for name in sorted(old.keys() - {"time", "x"}):
        before = np.array(old[name])
        now = np.array(new.get(name, []))
        if before.shape != now.shape or not np.allclose(before, now, atol=1e-9, equal_nan=True):
            return f"the values of {name} differ"
    return ""


def difference(old: Reading, new: Reading) -> str:
    """Say how a reading falls short of the release's; empty if it does not."""
    if "error" in new:
        return new["error"]
    for key, series in old["series"].items():
        if key not in new["series"]:
            return f"the series {key} is left out"
        if found := _series_difference(series, new["series"][key]):
            return f"{key}: {found}" if key else found
    return ""


def judge(case: Case, old: Reading, new: Reading) -> Outcome:
    """Hold the present reading to the release's, unless that is known to be wrong."""
    if case.table and "series" in old and not case.table.is_right(old["series"]):
        return Outcome(case.name, "skipped", "the release misread it")
    if case.table and "series" in new and not case.table.is_right(new["series"]):
        return Outcome(case.name, "failed", "it is now misread")
    if "error" in old:
        return Outcome(case.name, "skipped", "the release refused it")
    found = difference(old, new)
    return Outcome(case.name, "failed" if found else "passed", found)


def check(release: Release, match: str) -> Iterator[Outcome]:
    """Compare the readings of the tables whose names hold `match`."""
    cases = [case for case in _cases(release) if match in case.name]
    old = _read_all(cases, release.folder, release.source)
    new = _read_all(cases, release.folder, ROOT)
    yield from map(judge, cases, old, new)
