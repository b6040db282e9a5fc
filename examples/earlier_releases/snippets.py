"""Run the code in a release's README, manual and docstrings."""

import ast
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from examples.earlier_releases.release import Outcome, Release, last_lines, run_python

BLOCK = re.compile(r"^```(python|sh|console|\{code-cell\}).*\n((?s:.*?))^```", re.MULTILINE)
COMMAND = re.compile(r"(?:\$ |!)?(?:\S*/)?pymc-fssm (.*)")
# What a page takes for granted when it shows a fragment.
GRANTED = """\
import numpy as np, pymc as pm, pymc_fssm as fs
data = fs.example_data()[0]
"""
RUN_COMMAND = """\
import subprocess, sys
subprocess.run(f'"{{sys.executable}}" -m pymc_fssm ' + {!r}, shell=True, check=True)
"""


def _as_python(language: str, block: str) -> Iterator[str]:
    """Yield a block's code. Of shell commands the package's are kept; the rest install or test."""
    is_shell = language in ("sh", "console")
    for line in re.split(r"\n| && ", block) if is_shell else block.splitlines():
        if command := COMMAND.fullmatch(line):
            yield RUN_COMMAND.format(command[1])
        elif not is_shell and not re.match(r":\w+:", line):  # a cell's own options
            yield line


def _page_script(page: Path) -> str:
    """Join a page's blocks, which build on one another."""
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    script = "\n".join(line for language, block in blocks for line in _as_python(language, block))
    return GRANTED + script if script and "import " not in script else script


def _docstring_examples(package: Path) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each docstring with examples."""
    for path in sorted(package.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                text = ast.get_docstring(node) or ""
                if ">>>" in text:
                    module = path.relative_to(package.parent).as_posix()
                    yield f"{module}::{getattr(node, 'name', '')}", text


def _run(name: str, text: str, release: Release, *runner: str) -> Outcome:
    folder = Path(tempfile.mkdtemp(dir=release.folder))
    (folder / "snippet").write_text(text, encoding="utf-8")
    ran = run_python([*runner, "snippet"], folder)
    if ran.returncode:
        return Outcome(name, "failed", last_lines(ran.stdout))
    return Outcome(name, "passed")


def check(release: Release, match: str) -> Iterator[Outcome]:
    """Run each page and each docstring whose name holds `match`, in an empty folder."""
    for page in sorted(release.source.rglob("*.md")):
        name = page.relative_to(release.source).as_posix()
        if match in name and (script := _page_script(page)):
            # As in a notebook, the code has no file that worker processes would run again.
            yield _run(name, script, release, "-c", "exec(open('snippet').read())")
    for name, text in _docstring_examples(release.source / "pymc_fssm"):
        if match in name:
            yield _run(name, text, release, "-m", "doctest")
