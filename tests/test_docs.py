"""The documentation's code runs, and the package keeps its layers."""

import ast
import re
import shlex
from pathlib import Path

import pytest

import pymc_fssm as fs
from pymc_fssm.cli import main

ROOT = Path(__file__).parent.parent
# A module may import only from its own layer and those before it.
LAYERS = [
    "arrays",
    "files",
    "_compat",
    "data",
    "kernels",
    "curves",
    "lags",
    "steps",
    "models",
    "results",
    "fitting",
    "report",
    "cli",
]


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = (
        re.findall(r"```(python|console)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL),
        {},
    )
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        for command in re.findall(r"^\$ pymc-fssm (.*)", code, re.MULTILINE):
            assert main(shlex.split(command)) == 0
    assert len(fs.measures(names["result"], "gini")) > 1


def test_every_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [
        name for name in fs.__all__ if not getattr(fs, name).__doc__ or f"`{name}" not in reference
    ] == []


def test_imports_point_one_way():
    for path in (ROOT / "pymc_fssm").glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pymc_fssm."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(path.parent.name), (
                    path
                )
