"""Small made-up tables, each with one quirk; `cases/expected.json` says what is right."""

import csv
import json
import re
from pathlib import Path

import pytest

from pymc_fssm.cli import main

FOLDER = Path(__file__).with_name("cases")
CASES = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))


def mentions(text, words):
    return any(word.casefold() in text.casefold() for word in words)


@pytest.mark.parametrize("name", CASES)
def test_a_table_is_read_rightly_or_refused_with_its_cause(name, capsys):
    case, status = CASES[name], main(["read", str(FOLDER / name), *CASES[name]["options"]])
    printed, message = capsys.readouterr()
    message = message.replace(str(FOLDER / name), "")
    header, *rows = list(csv.reader(printed.splitlines())) or [[]]
    rows = [row for row in rows if row[0] == case.get("series", row[0])]
    if status == 2 or not rows:
        assert case["expect"] != "read", message
        assert mentions(message, case["must_name"])
        assert not mentions(message, case.get("must_not_name", []))
    elif case["expect"] == "refuse":
        assert mentions(message, case.get("unless_read_as", []))
        assert case["wrong_x"] not in header
    else:
        time = header.index("time")
        assert len(rows) == case["periods"]
        assert re.search(case.get("first_time", ""), rows[0][time])
        cells = zip(header[time + 1 :], rows[0][time + 1 :], strict=True)
        shares = {round(float(x), 6): float(cell) for x, cell in cells if cell}
        assert [shares[x] for x in case["x"]] == pytest.approx(case["first_row"], abs=1e-3)
        assert not shares.keys() & set(case.get("unknown_x", []))
