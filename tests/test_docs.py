"""The documentation's code runs, and its reference is whole."""

import re
import shlex
from pathlib import Path

import pytest

import pymc_fssm as fs
from pymc_fssm.cli import main

ROOT = Path(__file__).parent.parent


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
