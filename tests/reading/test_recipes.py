"""Recipes that are written by hand, saved, overruled, and used on next year's file."""

import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_fssm as fs
from pymc_fssm.cli import main
from pymc_fssm.reading.recipes.matching import for_any_year
from pymc_fssm.reading.recipes.toml_text import as_toml

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

THIRDS = ["0-50%", "50-90%", "90-100%"]
CURVES = [[0.2, 0.65], [0.19, 0.63], [0.18, 0.6]]
NAMES = "Bottom 50%,Middle 40%,Top 10%"
WIDE = f"Shares\nYear,{NAMES}\n2020,20,45,35\n2021,19,44,37\n"
ACROSS = "Group,2020,2021\nBottom 50%,20,19\nMiddle 40%,45,44\nTop 10%,35,37\n"
LONG = "year,group,share\n" + "".join(
    f"{year},{name},{value}\n"
    for year, values in ((2020, (20, 45, 35)), (2021, (19, 44, 37)))
    for name, value in zip(NAMES.split(","), values, strict=True)
)


def shares(**keys):
    return {"figures": [{"kind": "shares", **keys}]}


def groups(keys, meanings=THIRDS):
    return dict(zip(keys, meanings, strict=True))


BY_HAND = {
    "columns": (
        "x,y,z,t\n20,45,35,2020\n19,44,37,2021",
        shares(rows="2:", periods="D", groups=groups("ABC")),
    ),
    "rows, richest first": (
        "2021,2020\n37,35\n44,45\n19,20",
        shares(columns="A:", periods=1, groups=groups("432")),
    ),
    "labels, and a period written once": (
        "2020,a,20\n,b,45\n,c,35\nnote\n2021,c,37\n,a,19\n,b,44",
        shares(
            rows="1:", columns="C", periods="A", fill_down="A", labels="B", groups=groups("abc")
        ),
    ),
    "labels under the periods": (
        ",2020,,,2021\n,a,b,c,a,b,c\nNorth,1,2,97,1,2,97\nSouth,20,45,35,19,44,37",
        shares(
            rows="3:", columns="B:", periods=1, labels=2, where={"A": "s*"}, groups=groups("abc")
        ),
    ),
    "upper limits": (
        "2020,50,20\n2020,90,45\n2020,100,35\n2021,50,19\n2021,90,44\n2021,100,37",
        shares(rows="1:", columns="C", periods="A", upper="B"),
    ),
    "sizes": (
        "2020,500,20\n2020,400,45\n2020,100,35\n2021,550,19\n2021,440,44\n2021,110,37",
        shares(rows="1:", columns="C", periods="A", sizes="B"),
    ),
    "periods in the headings": (
        "Survey of 2020\na,20\nb,45\nc,35\nSurvey of 2021\na,19\nb,44\nc,37",
        shares(rows="1:", columns="B", periods="heading", labels="A", groups=groups("abc")),
    ),
    "a row to skip": (
        "2020,20,45,35\nChange,-1,-1,2\n2021,19,44,37",
        shares(rows="1:", periods="A", skip="change", groups=groups("BCD")),
    ),
    "two blocks": (
        "20,45,35,19,44,37",
        {
            "rows": 1,
            "figures": [
                {"kind": "shares", "period": 2020, "groups": groups("ABC")},
                {"kind": "shares", "period": 2021, "groups": groups("DEF")},
            ],
        },
    ),
}


@pytest.mark.parametrize(("table", "recipe"), BY_HAND.values(), ids=BY_HAND)
def test_a_recipe_reads_what_nothing_labels(read, table, recipe):
    data = read(table, recipe=recipe)
    assert data.time == (2020, 2021)
    np.testing.assert_allclose(data.x, [0.5, 0.9])
    np.testing.assert_allclose(data.cumulative, CURVES[:2])
    np.testing.assert_array_equal(read(table, recipe=data.recipe).cumulative, data.cumulative)


def test_counts_that_are_cumulated_from_the_top(read):
    meanings = ["50 and over", "20 and over", "all"]
    recipe = {"figures": [{"kind": "brackets", "columns": "A", "groups": groups("123", meanings)}]}
    shown = read("100,x\n400,y\n1000,z", recipe=recipe).summary()
    assert shown.iloc[0].to_dict() == pytest.approx({"below 20": 0.6, "below 50": 0.9})


PANELS = f"Year,{NAMES}\nBefore tax\n2020,10,40,50\n2021,9,40,51\n{{}}"
PANELS += "After tax\n2020,20,45,35\n2021,19,44,37\n{}"
NEXT_YEAR = {
    "a row below": (WIDE + "Source: survey", WIDE + "2022,18,42,40\nSource: survey", {}),
    "a row above": (
        f"Year,{NAMES}\n2021,19,44,37\n2020,20,45,35\nAverage,19.5,44.5,36",
        f"Year,{NAMES}\n2022,18,42,40\n2021,19,44,37\n2020,20,45,35\nAverage,19,44,37",
        {},
    ),
    "a column": (
        ACROSS,
        "Group,2020,2021,2022\nTop 10%,35,37,40\nBottom 50%,20,19,18\nMiddle 40%,45,44,42",
        {},
    ),
    "rows of a long table": (
        LONG,
        LONG + "2022,Bottom 50%,18\n2022,Middle 40%,42\n2022,Top 10%,40",
        {},
    ),
    "a row in each panel": (
        PANELS.format("", ""),
        PANELS.format("2022,8,40,52\n", "2022,18,42,40"),
        {"cell_range": "A1:D1,A5:D7"},
    ),
}


@pytest.mark.parametrize(("old", "new", "options"), NEXT_YEAR.values(), ids=NEXT_YEAR)
def test_a_saved_recipe_reads_next_years_file(read, write, old, new, options):
    saved = write(as_toml(read(old, **options).recipe), "recipe.toml")
    data = read(new, recipe=saved)
    assert data.time == (2020, 2021, 2022)
    np.testing.assert_allclose(data.cumulative, CURVES)


@pytest.mark.parametrize(
    ("label", "pattern"),
    [("Mean (2023 dollars)", "Mean (* dollars)"), ("20000 and over",) * 2, ("under 20000",) * 2],
)
def test_a_saved_label_frees_its_year_and_keeps_its_amounts(label, pattern):
    assert for_any_year(label) == pattern


def test_a_recipe_takes_the_period_from_each_files_title(read):
    table = "Earners, {}\nPay,Number\nUnder 10,5\n10 to 20,3\nOver 20,2"
    assert read(table.format(2022), recipe=read(table.format(2021)).recipe).time == (2022,)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (WIDE, WIDE.replace(NAMES, "Top 10%,Middle 40%,Bottom 50%"), "expects 'Bottom 50%' in.*B2"),
        (LONG, LONG.replace("Top 10%", "Top 5%"), "'Top 10%' is not among the labels"),
        (WIDE, WIDE + "2O22,18,42,40", "Row 5, column A: '2O22' is not a period"),
        (WIDE, WIDE + "2022,18,4,2,40", "Row 5 has more values"),
    ],
)
def test_a_file_that_no_longer_fits_its_recipe_is_refused(read, old, new, message):
    recipe = read(old).recipe
    with pytest.raises(fs.DataError, match=message):
        read(new, recipe=recipe)


def test_a_period_just_outside_the_recipe_is_warned_of(read):
    with pytest.warns(UserWarning, match="period in A4"):
        data = read(WIDE, recipe=shares(rows=3, periods="A", groups=groups("BCD")))
    assert data.time == (2020,)


WRAPPED = "Group,2018,2019\nBottom 50%,20,19\nTop 50%,80,81\nTotal,100,100\n\n"
WRAPPED += "Group,2020,2021\nBottom 50%,20,19\nTop 50%,80,81\nTotal,100,100\n"
CLASSES = "Pay,Number\n{}Under 100,500\n100 to 200,300\nOver 200,200\nTotal,1000"
WITH_GINI = "Year,Bottom 50%,Top 50%,Gini{}\n2020,20,80,0.4{}"
GROWN = {
    "a block": (WRAPPED, WRAPPED + "\nGroup,2022\nBottom 50%,18\nTop 50%,82", "period in B11"),
    "a bracket": (CLASSES.format(""), CLASSES.format("No income,90\n"), "of 'No income'[.]"),
    "a column": (WITH_GINI.format("", ""), WITH_GINI.format(",Top 1%", ",9"), "of column E 'Top"),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("old", "new", "warning"), GROWN.values(), ids=GROWN)
def test_a_saved_recipe_warns_of_what_is_new_and_of_nothing_else(read, write, old, new, warning):
    saved = write(as_toml(read(old).recipe), "recipe.toml")
    read(old, recipe=saved)
    with pytest.warns(UserWarning, match=warning):
        read(new, recipe=saved)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_row_that_a_recipe_stops_short_of_is_warned_of(read):
    table = "from,n\n0,500\n100,300\n200,200\n300,50"
    recipe = {"figures": [{"kind": "brackets", "rows": "2:4", "columns": "B", "lower": "A"}]}
    with pytest.warns(UserWarning, match="numbers of row 5"):
        read(table, recipe=recipe)
    assert read(table, recipe=recipe | {"unused": [5]}).summary().values.tolist() == [[0.5, 0.8]]


def test_series_with_different_groups_share_one_recipe(read):
    table = "area,year,group,share\nA,2020,Bottom 50%,20\nA,2020,Top 50%,80\n"
    table += "B,2020,Bottom 90%,60\nB,2020,Top 10%,40\nC,2020,Bottom 50%,99\nC,2020,Top 50%,99"
    with pytest.warns(UserWarning, match="C was left out"):
        recipe = read(table, by="area")["A"].recipe
    series = read(table, recipe=recipe)
    assert {key: data.cumulative.tolist() for key, data in series.items()} == {
        "A": [[0.2]],
        "B": [[0.6]],
    }


@pytest.mark.parametrize(
    "top",
    [
        {"groups": {"2": "under 50", "3": "50 and over"}},
        {"rows": "2:", "labels": "A", "groups": {"low": "under 50", "high": "50 and over"}},
    ],
)
def test_groups_at_the_top_serve_every_block(read, top):
    blocks = [{"kind": "brackets", "columns": "B"}, {"kind": "bracket_means", "columns": "C"}]
    data = read("class,n,mean\nlow,600,30\nhigh,400,80", recipe=top | {"figures": blocks})
    assert data.mean_income.tolist() == pytest.approx([50])


def test_options_outrank_a_recipe(read):
    table = f"area,year,{NAMES},z\nA,2020,10,40,50,900\nB,2020,20,45,35,700"
    recipe = read(table, where="area=A").recipe
    data = read(
        table, recipe=recipe, where="area=B", population="60,30,10", mean="z", money_unit=10
    )
    np.testing.assert_allclose([data.x, data.cumulative[0]], [[0.6, 0.9], CURVES[0]])
    assert data.mean_income.tolist() == [7000]
    assert list(read(table, recipe=recipe, where="area=*", by="area")) == ["A", "B"]
    with pytest.warns(UserWarning, match="column D"):
        assert read(table, recipe=recipe, columns="C,E").cumulative.tolist() == [[0.1, 0.5]]


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ({}, r"\[\[figures\]\]"),
        (shares(row="3:"), "figures no. 1: the key 'row'.*Write rows"),
        (shares(rows="4:3", groups=groups("BCD")), "rows: '4:3' is not like"),
        (shares(rows="3:", groups={"B": "poor"}), "groups: B: 'poor' is no part"),
        (shares(rows="3:", groups={"poor": "0-50%"}), "labels ="),
        (shares(rows="3:", columns="B"), "give the groups in one way"),
        (shares(rows="3:", groups=groups("BCD"), sheet="x"), "Move it to the top"),
        (shares(rows="3:", groups=groups("BCD")) | {"file": "../other.csv"}, "'file' is not known"),
        (shares(rows="3:", groups=groups("BCD")) | {"version": 2}, "version 1"),
        (shares(rows="3:", periods="A", groups=groups("BCZ")), "group in Z"),
        (shares(rows="3:", periods="B", groups=groups("BCD")), "B, which holds its values"),
        (
            shares(rows="3:", periods="A", groups=groups("BCD") | {"D": "95-100%"}),
            "'column C' ends at 90%, and 'column D' begins at 95%",
        ),
    ],
)
def test_a_wrong_recipe_is_refused_by_its_key(read, recipe, message):
    with pytest.raises(fs.DataError, match=message):
        read(WIDE, recipe=recipe)


KEYS = ["kind", "rows", "columns", "periods", "labels", "groups", "where", "lower", "skip", "by"]
ATOMS = st.sampled_from(
    ["A", "B:", "3:", "2", "B2", "heading", "means", "0-50%", "*", 3, 1e99, None]
)
VALUES = ATOMS | st.lists(ATOMS, max_size=2) | st.dictionaries(ATOMS, ATOMS, max_size=2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=150)
@given(changes=st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3))
def test_any_recipe_reads_a_curve_or_is_refused(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "recipe_table.csv"
    path.write_text(WIDE)
    keys = {"rows": "3:", "periods": "A", "groups": groups("BCD")} | changes
    try:
        data = fs.read_shares(path, recipe=shares(**keys))
    except fs.DataError:
        return
    assert data.observed_periods


@given(text=st.text(st.characters(exclude_categories=["Cs"])))
def test_any_text_stays_text_in_a_saved_recipe(text):
    recipe = shares(rows="2:", groups={"B": "0-50%"}, where={"A": text}) | {"expect": {"B1": text}}
    assert tomllib.loads(as_toml(recipe)) == recipe


def test_the_command_does_not_save_a_recipe_over_its_table(write, capsys):
    path = write(WIDE)
    assert main(["read", str(path), "--save-recipe", str(path)]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert path.read_text() == WIDE
