"""Tables with known values: small made-up ones with a quirk each, and published ones.

Each folder's `expected.json` gives the options, and the earliest period's values or what a refusal
must name.
"""

import csv
import json
import re
from pathlib import Path

import pytest

from examples.common import DATA
from pymc_fssm.cli import main

FOLDERS = [Path(__file__).with_name("cases"), DATA / "published"]
CASES = {
    folder / name: case
    for folder in FOLDERS
    if folder.exists()
    for name, case in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items()
}
each_case = pytest.mark.parametrize("path", CASES, ids=lambda path: path.name)


def mentions(text, words):
    return any(word.casefold() in text.casefold() for word in words)


def assert_values(case, cells):
    """Hold a printed row, by its headers, to the case's shares and amounts."""
    shares = {round(float(x), 6): float(cell) for x, cell in cells.items() if x[0] == "0"}
    points = [round(x, 6) for x in case.get("x", [])]
    assert [shares[x] for x in points] == pytest.approx(case.get("first_row", []), abs=1e-3)
    assert not shares.keys() & set(case.get("unknown_x", []))
    for header, right in case.get("amounts", {}).items():
        if header.startswith("below "):
            limit = int(header.removeprefix("below ")) * case.get("units", [1])[-1]
            assert float(cells[f"below {limit}"]) == pytest.approx(right, abs=1e-3)
        else:
            assert float(cells[header]) == pytest.approx(right, rel=1e-3)


@each_case
def test_a_table_is_read_rightly_and_again_by_its_recipe(path, tmp_path, capsys):
    case = CASES[path]
    recipe = str(tmp_path / "recipe.toml")
    status = main(["read", str(path), *case["options"], "--save-recipe", recipe])
    printed, message = capsys.readouterr()
    message = message.replace(str(path), "")
    header, *rows = list(csv.reader(printed.splitlines())) or [[]]
    rows = [row for row in rows if row[0] == case.get("series", row[0])]
    if status == 2 or not rows:
        assert case["expect"] != "read", message
        assert mentions(message, case["must_name"])
        assert not mentions(message, case.get("must_not_name", []))
        return
    if case["expect"] == "refuse":
        assert mentions(message, case.get("unless_read_as", []))
        assert case["wrong_x"] not in header
        return
    time = header.index("time")
    assert len(rows) == case["periods"]
    assert re.search(case.get("first_time", ""), rows[0][time])
    cells = zip(header[time + 1 :], rows[0][time + 1 :], strict=True)
    assert_values(case, {name: cell for name, cell in cells if cell})
    assert main(["read", str(path), "--recipe", recipe]) == 0
    assert capsys.readouterr().out == printed
