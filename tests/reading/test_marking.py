"""Tables that are read by saying what their cells are."""

import numpy as np
import pytest

import pymc_fssm as fs
from pymc_fssm.reading.grid import File
from pymc_fssm.reading.marking.draft import Draft

WIDE = """\
A title
round,year,poor,middling,rich,typical,cpi
I,2019,20,30,50,100,1.0
II,2020,19,30,51,104,1.1
III,2021,18,30,52,110,1.2
"""
ACROSS = """\
,2019,2020,2021
first quartile,10,9,8
second quartile,20,20,20
third quartile,30,30,30
fourth quartile,40,41,42
typical,100,104,110
"""
LONG = "area,year,who,share\n" + "".join(
    f"{area},{year},{who},{share}\n"
    for area, poor in (("north", 20), ("south", 10))
    for year in (2019, 2020)
    for who, share in (("them", poor), ("us", 100 - poor), ("typical", 1000 + year))
)
TAX = """\
Returns of 2022
from,to,returns,income
0,15000,200,1800
15000,30000,500,11000
30000,,300,18000
"""


@pytest.fixture
def blank(tmp_path):
    def opened(text):
        path = tmp_path / "table.csv"
        path.write_text(text)
        return Draft.guessed(File(path)).cleared()

    return opened


def only(draft):
    """Return the one series, as the draft shows it and as its recipe's file gives it."""
    assert draft.outcome.problem == ""
    recipe = draft.file.path.with_name("recipe.toml")
    recipe.write_text(draft.toml)
    data = fs.read_shares(draft.file.path, recipe=recipe)
    np.testing.assert_array_equal(data.cumulative, draft.outcome.series[None].cumulative)
    return data


def named(draft, *meanings):
    for number, meaning in reversed(list(enumerate(meanings))):
        draft = draft.with_group(draft.groups[number], meaning)
    return draft


def roles(draft):
    initials = {"": ".", "unused": "x"}
    rows = [
        [draft.roles.of(r, c) for c in range(len(row))] for r, row in enumerate(draft.grid.rows)
    ]
    return ["".join(initials.get(role, role[:1]) for role in row) for row in rows]


def test_labels_that_say_nothing_are_asked_about_and_never_guessed(blank):
    draft = blank(WIDE).marked("C3:E5", "shares")
    assert "who is in 'Column C: poor'" in draft.outcome.problem
    draft = named(draft, "0-50%", "50-80%", "80-100%").marked("F4", "mean")
    data = only(draft)
    assert (data.time, data.x.tolist()) == ((2019, 2020, 2021), [0.5, 0.8])
    np.testing.assert_allclose(data.cumulative[:, 0], [0.2, 0.19, 0.18])
    np.testing.assert_array_equal(data.mean_income, [100, 104, 110])
    assert roles(draft) == [".", "..ggg..", ".pvvvbx", ".pvvvbx", ".pvvvbx"]
    assert draft.further_lines() == {"F": "Column F: typical", "G": "Column G: cpi"}


def test_the_order_of_the_marks_does_not_matter(blank):
    one = blank(WIDE).marked("B3:B5", "periods").marked("C2:E5", "shares").with_equal_groups()
    other = blank(WIDE).marked("C3:E5", "shares").with_equal_groups().marked("B1:B5", "periods")
    assert one.toml == other.toml
    np.testing.assert_allclose(only(one).x, [1 / 3, 2 / 3])


def test_periods_across_with_labels_that_name_their_groups(blank):
    draft = blank(ACROSS).marked("B2:D5", "shares").marked("C6", "mean")
    data = only(draft)
    np.testing.assert_allclose(data.cumulative[-1], [0.08, 0.28, 0.58])
    np.testing.assert_array_equal(data.mean_income, [100, 104, 110])
    assert roles(draft) == [".ppp", "gvvv", "gvvv", "gvvv", "gvvv", ".bbb"]


def test_a_long_table_by_area_and_for_one_area(blank):
    draft = named(blank(LONG).marked("D2:D13", "shares"), "0-50%", "50-100%", None)
    assert "2019 appears twice" in draft.outcome.problem
    draft = draft.marked("D4", "mean")
    areas = draft.marked("A2", "areas").outcome.series
    assert {area: data.cumulative[0, 0] for area, data in areas.items()} == {
        "north": 0.2,
        "south": 0.1,
    }
    south = only(draft.marked("A9", "only"))
    np.testing.assert_array_equal(south.mean_income, [3019, 3020])


def test_brackets_by_their_limits_with_totals_in_thousands(blank):
    draft = blank(TAX).marked("C3:C5", "brackets").marked("A1", "periods")
    draft = (
        draft.marked("A3:A5", "lower").marked("B3:B5", "upper").marked("D3:D5", "bracket_totals")
    )
    recipe = draft.toml.replace(
        'kind = "bracket_totals"', 'kind = "bracket_totals"\nmoney_unit = 1000'
    )
    data = only(draft.with_toml(recipe))
    assert data.time == (2022,)
    assert data.mean_income[0] == pytest.approx(30_800)


def test_rows_and_columns_are_left_out(blank):
    draft = (
        blank(WIDE).marked("C3:F5", "shares").marked("F1", "without_columns").with_equal_groups()
    )
    data = only(draft.marked("A4", "without_rows"))
    assert (data.time, data.observed_periods) == ((2019, 2020, 2021), [0, 2])


def test_further_values_go_on_in_another_block(blank):
    text = "year,Q1,Q2,Q3,Q4,year,Q1,Q2,Q3,Q4\n"
    text += "2001,10,20,30,40,2003,8,20,30,42\n2002,9,20,30,41,2004,7,20,30,43\n"
    draft = blank(text).marked("B2:E3", "shares").marked("G2:J3", "shares", is_added=True)
    np.testing.assert_allclose(only(draft).cumulative[:, 0], [0.1, 0.09, 0.08, 0.07])


def test_a_refusals_offer_reads_the_file(tmp_path):
    path = tmp_path / "twice.csv"
    path.write_text(
        "year,Q1,Q2,Q3,Q4,Q5\n2001,5,10,15,25,45\n2001,4,10,15,25,46\n2002,3,10,15,25,47\n"
    )
    refused = Draft.guessed(File(path))
    last = next(offer for offer in refused.outcome.offers if "last" in offer.reading)
    np.testing.assert_allclose(only(refused.with_offer(last)).cumulative[:, 0], [0.04, 0.03])


@pytest.mark.parametrize(
    ("cells", "role", "advice"),
    [
        ("A1", "shares", "hold no numbers"),
        ("B3:D5", "periods", "one column or in one row"),
        ("F3", "mean", "First select the values"),
        ("what", "shares", "like B2:F9"),
        ("Z99", "shares", "like B2:F9"),
        ("C3", "", "Say what"),
    ],
)
def test_a_mark_that_makes_no_sense_says_what_to_do(blank, cells, role, advice):
    with pytest.raises(fs.DataError, match=advice):
        blank(WIDE).marked(cells, role)


def test_names_that_are_written_once_hold_for_the_rows_below(blank):
    table = "area,year,Q1,Q2,Q3,Q4\n" + "".join(
        f"{area * (year == 2019)},{year},{poor},20,30,{50 - poor}\n"
        for area, poor in (("north", 10), ("south", 5))
        for year in (2019, 2020)
    )
    draft = blank(table).marked("C2:F5", "shares")
    assert "mark it as the names of areas" in draft.outcome.problem
    series = draft.marked("A2", "areas").outcome.series
    assert {key: data.time for key, data in series.items()} == dict.fromkeys(
        ["north", "south"], (2019, 2020)
    )
    assert only(draft.marked("A4", "only")).cumulative[:, 0] == pytest.approx([0.05, 0.05])


@pytest.mark.parametrize(
    ("table", "cells"),
    [
        ("year,households,Q1,Q2,Q3,Q4\n2019,1950,10,20,30,40\n2020,1962,9,20,30,41", "C2:F3"),
        (",2019,2020\nmedian,1810,1835\nQ1,10,9\nQ2,20,20\nQ3,30,30\nQ4,40,41", "B3:C6"),
    ],
)
def test_figures_that_look_like_years_are_not_the_periods(blank, table, cells):
    assert only(blank(table).marked(cells, "shares")).time == (2019, 2020)


def test_years_and_quarters_are_marked_together(blank):
    rows = ["2019,2", ",3", ",4", "2020,1"]
    table = "y,part,Q1,Q2,Q3,Q4\n" + "".join(f"{row},10,20,30,40\n" for row in rows)
    data = only(blank(table).marked("C2:F5", "shares").marked("A2:B5", "periods"))
    assert list(map(str, data.time)) == ["2019Q2", "2019Q3", "2019Q4", "2020Q1"]


@pytest.mark.parametrize(
    ("header", "parts", "last"),
    [
        ("month", [1, 2, 3], "2019M3"),
        ("part", ["Jan", "Feb", "Mar"], "2019M3"),
        ("part", [4, 5, 6], "2019M6"),
        ("quarter", [1, 2], "2019Q2"),
        ("part", [3, 4], "2019Q4"),
    ],
)
def test_a_few_parts_of_a_year_are_not_told_by_their_count(blank, header, parts, last):
    table = f"y,{header},Q1,Q2,Q3,Q4\n" + "".join(f"2019,{part},10,20,30,40\n" for part in parts)
    end = len(parts) + 1
    data = only(blank(table).marked(f"C2:F{end}", "shares").marked(f"A2:B{end}", "periods"))
    assert str(data.time[-1]) == last


def test_totals_have_a_unit_of_their_own(blank):
    draft = blank(TAX).marked("C3:C5", "brackets").marked("A3:A5", "lower")
    draft = draft.marked("B3:B5", "upper").marked("D3:D5", "bracket_totals")
    draft = draft.with_setting("totals_unit", "1000")
    assert only(draft).mean_income == pytest.approx([30_800])
    assert (draft.settings["money_unit"], draft.settings["totals_unit"]) == ("1", "1000")


def test_one_periods_median_is_one_cell(blank):
    table = "who,share,typical\nQ1,5,50\nQ2,10,100\nQ3,15,150\nQ4,22,220\nQ5,48,480"
    draft = blank(f"{table}\nall,100,200").marked("B2:B6", "shares").marked("C7", "mean")
    data = only(draft.marked("C4", "median"))
    assert data.summary()["p50"].tolist() == [150]


def test_labels_are_sought_past_other_values(blank):
    table = "who,limit,share\nQ1,700,10\nQ2,1300,20\nQ3,2900,30\nQ4,5100,40"
    assert blank(table).marked("C2:C5", "shares").groups[0].label == "Row 2: Q1"
