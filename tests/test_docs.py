"""The README's code and the docstrings' examples run, and the reference is whole."""

import doctest
import json
import re
from pathlib import Path

import pytest

import pymc_fssm as fs
from docs import convergence_check

ROOT = Path(__file__).parent.parent
WITH_EXAMPLES = [name for name in fs.__all__ if ">>>" in getattr(fs, name).__doc__]


def run_readme(blocks):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[:blocks]:
        exec(code, names)
    return names["result"]


def test_the_readmes_first_program_runs():
    assert len(fs.measures(run_readme(1), "gini")) > 1


@pytest.mark.compiled
@pytest.mark.slow
def test_the_whole_readme_runs():
    assert run_readme(None).log_likelihood["y"].sizes["time"] == 81


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_runs(name):
    example = doctest.DocTestParser().get_doctest(getattr(fs, name).__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r"^   (\w+)", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE)
    assert set(fs.__all__) == set(listed)


def test_the_build_finds_a_page_whose_fit_has_not_converged(tmp_path):
    for page, text in {"good": "Sampling 4 chains", "bad": "ConvergenceWarning: R-hat 1.6"}.items():
        cells = [{"source": "text"}, {"outputs": [{"name": "stderr", "text": [text]}]}]
        (tmp_path / f"{page}.ipynb").write_text(json.dumps({"cells": cells}))
    assert convergence_check.unconverged(tmp_path) == ["bad"]


def test_no_page_holds_the_marks_of_a_merge():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    assert not [page.name for page in pages if re.search("^[<>]{7} ", page.read_text(), re.M)]
