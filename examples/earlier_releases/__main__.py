"""Run earlier releases' public tests, documented code and readable tables on the present code.

The releases come from the clone's history. The exit status is 1 if anything fails that is not
listed, with its reason, in accepted.py.
"""

import argparse
import re
import tempfile
import textwrap
import time
from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from examples.earlier_releases import public_tests, snippets, tables
from examples.earlier_releases.accepted import ACCEPTED
from examples.earlier_releases.release import Outcome, commits, unpack

PARTS = {"tables": tables.check, "snippets": snippets.check, "tests": public_tests.check}


def is_accepted(commit: str, name: str) -> bool:
    """Say whether a difference is on the list of those that break no promise."""
    patterns = (re.escape(listed).replace(r"\*", ".*") for listed in ACCEPTED.get(commit, {}))
    return any(re.fullmatch(pattern, name) for pattern in patterns)


def report(commit: str, part: str, outcomes: Iterable[Outcome]) -> Counter[str]:
    """Print each failure as it comes, and then the counts, which are returned."""
    start = time.monotonic()
    counts = Counter({"passed": 0, "failed": 0, "accepted": 0})
    skipped: Counter[str] = Counter()
    for name, status, detail in outcomes:
        if status == "skipped":
            skipped[detail] += 1
        elif status == "failed" and is_accepted(commit, name):
            counts["accepted"] += 1
        else:
            counts[status] += 1
            if status == "failed":
                print(f"FAILED {commit} {name}\n{textwrap.indent(detail, '    ')}", flush=True)
    totals = [f"{count} {status}" for status, count in counts.items()]
    totals += [f"{count} skipped ({reason})" for reason, count in skipped.items()]
    print(f"{commit} {part}: {', '.join(totals)}; {time.monotonic() - start:.0f} s", flush=True)
    return counts


def main() -> int:
    """Run the parts that were asked for, and return the exit status."""
    parser = argparse.ArgumentParser("python -m examples.earlier_releases", description=__doc__)
    parser.add_argument("--release", action="append", choices=commits(), help="by default all")
    parser.add_argument("--part", action="append", choices=PARTS, help="by default all")
    parser.add_argument("--match", default="", help="only what has this word in its name")
    parser.add_argument("--quick", action="store_true", help="leave out the tests marked as slow")
    arguments = parser.parse_args()
    checks = PARTS | {"tests": partial(public_tests.check, quick=arguments.quick)}
    counts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for commit in dict.fromkeys(arguments.release or commits()):
            release = unpack(commit, Path(scratch))
            for part in dict.fromkeys(arguments.part or PARTS):
                counts += report(commit, part, checks[part](release, arguments.match))
    if not counts:
        parser.error(f"nothing was run, since no name holds {arguments.match!r}")
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
