"""The options that a refusal prints have been tried, and read the table whole."""

import re
import shlex

import pytest

from pymc_fssm.cli import main

HEADER = "year,Q1,Q2,Q3,Q4,Q5"
ROWS = ["2019,5,10,15,25,45", "2020,4,11,15,25,45", "2021,4,10,15,25,46"]
BRACKETS = {"Under $100": 27, "$100 to $499": 46, "$500 and over": 27}
# Each table, and the printed rows that any of its readings must have.
TABLES = {
    "a figure beside the key": (
        ["year,area,median,bracket,n"]
        + [
            f"{year},{area},{year - 1800 + len(area)},{name},{n}"
            for area in ("North", "Southwest")
            for year in (2019, 2020, 2021)
            for name, n in BRACKETS.items()
        ],
        3,
    ),
    "two panels, each with a repeated year": (
        [HEADER, "Urban", *ROWS, ROWS[1], "Rural", *ROWS, ROWS[1]],
        3,
    ),
    "copied rows": ([HEADER, *sorted(2 * ROWS)], 3),
    "a table beside another": (
        [
            "Shares,,,,,,,1990,7,8",
            "group,2019,2020,2021,,,,1991,7,9",
            "Bottom 50%,20,19,18,,,,1992,6,9",
            "Top 50%,80,81,82,,,,1993,6,8",
        ],
        3,
    ),
    "thresholds or means": (["year,a,b,c,d,e", "2019,500,900,1400,2000,4000"], 1),
    "brackets that begin above nothing": (
        ["pay,n", "500 to 999,4", "1000 to 1999,30", "2000+,7"],
        1,
    ),
}


def advice(message):
    return re.findall(r"with (--(?:(?!with --).)*?) \([a-z]+, \d+ period", message)


@pytest.mark.parametrize(("lines", "periods"), TABLES.values(), ids=TABLES)
def test_each_piece_of_advice_reads_every_period(write, capsys, lines, periods):
    path = str(write("\n".join(lines)))
    assert main(["read", path]) == 2
    offers = advice(capsys.readouterr().err)
    assert offers
    for flags in offers:
        assert main(["read", path, *shlex.split(flags)]) == 0
        printed = capsys.readouterr().out.splitlines()
        assert len(printed) - 1 == periods * (2 if "--by" in flags else 1), flags


def test_a_panel_that_cannot_be_read_is_not_offered(write, capsys):
    counts = [f"{year},20,20,20,20,20" for year in (2019, 2020, 2021)]
    path = write("\n".join([HEADER, "Households", *counts, "Income", *ROWS]))
    assert main(["read", str(path)]) == 2
    message = capsys.readouterr().err
    assert "'Income' with --range A1:F1,A6:F9" in message
    assert "'Households' with" not in message


def test_a_recipe_is_advised_when_nothing_works(write, capsys):
    assert main(["read", str(write("r,x,z\n900,1,7\n500,2,8\n100,4,3"))]) == 2
    message = capsys.readouterr().err
    assert not advice(message)
    assert "--recipe" in message
