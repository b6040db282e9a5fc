"""The tables and recipes that docs/recipes.md prints."""

import re
from pathlib import Path

import pytest

import pymc_fssm as fs

PAGE = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```text\n(.*?)```\s+```toml\n(.*?)```", PAGE, re.DOTALL)
LAST_ROWS = [
    (2021, [0.19, 0.64, 0.77]),
    (2021, [11_500, 54_000, 31_000]),
    (2022, [0.2, 0.7, 9_000, 22_000, 60_000, 30_800]),
]


@pytest.mark.parametrize(("example", "expected"), list(zip(EXAMPLES, LAST_ROWS, strict=True)))
def test_a_printed_recipe_reads_its_table(write, example, expected):
    table, recipe = example
    period, figures = expected
    data = fs.read_shares(write(table), recipe=write(recipe, "recipe.toml"))
    assert data.summary().loc[period].tolist() == pytest.approx(figures)
