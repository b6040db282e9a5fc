"""What a table's own words and marks say of its figures is heeded, or warned of."""

import warnings

import numpy as np
import pytest

import pymc_fssm as fs
from pymc_fssm.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FIFTHS = "Lowest,Second,Third,Fourth,Highest"
MEDIANS = [12233, 20795, 29902, 43058, 72781]
WIDE = f"Year,{FIFTHS}\n2020,{','.join(map(str, MEDIANS))}"


def row(data):
    return data.summary().iloc[0].to_dict()


@pytest.mark.parametrize("kind", [None, "quantiles"])
@pytest.mark.parametrize(
    "table",
    [
        f"Median income by quintile\n{WIDE}",
        "year,quintile,median income\n"
        + "\n".join(f"2020,{rank},{value}" for rank, value in enumerate(MEDIANS, 1)),
    ],
)
def test_a_groups_median_is_the_income_at_its_middle(read, table, kind):
    places = ["p10", "p30", "p50", "p70", "p90"]
    assert row(read(table, kind=kind)) == dict(zip(places, MEDIANS, strict=True))


def test_medians_that_are_read_as_means_are_warned_of(read):
    with pytest.warns(UserWarning, match="speaks of medians"):
        data = read(f"Median income by quintile\n{WIDE}", kind="means")
    assert data.mean_income[0] == pytest.approx(np.mean(MEDIANS))


LIMITS = [16549, 25083, 35916, 53712]
FIGURES = f"2020,6,11,16,23,44,{','.join(map(str, LIMITS))},38274"
IN_NAMES = [f"{name} share" for name in FIFTHS.split(",")]
IN_NAMES += [f"{name} upper limit" for name in FIFTHS.split(",")[:4]]
SIDE_BY_SIDE = [
    f"Year,{','.join(IN_NAMES)},Mean income\n{FIGURES}",
    f"Year,Share (%),,,,,Upper limit ($),,,,Mean income\n,{FIFTHS},Lowest,Second,Third,Fourth\n"
    + FIGURES,
]
BOTH = {"0.2": 0.06, "0.4": 0.17, "0.6": 0.33, "0.8": 0.56, "mean": 38274}
BOTH |= dict(zip(["p20", "p40", "p60", "p80"], LIMITS, strict=True))


@pytest.mark.parametrize("columns", [None, "B:J", "B:K"])
@pytest.mark.parametrize("table", SIDE_BY_SIDE)
def test_shares_and_their_limits_are_read_together(read, table, columns):
    assert row(read(table, columns=columns)) == pytest.approx(BOTH)


def test_shares_beside_the_thresholds_that_are_asked_for_are_warned_of(read):
    with pytest.warns(UserWarning, match="limits between|The groups in column B") as caught:
        read(SIDE_BY_SIDE[0], kind="quantiles")
    assert "The groups in column B" in str(caught[-1].message)


def test_a_mean_among_the_named_columns_is_no_group(read):
    with pytest.warns(UserWarning, match="--mean G"):
        data = read(f"Year,{FIFTHS},Mean income\n2020,6,11,16,23,44,38274", columns="B:G")
    np.testing.assert_allclose(data.cumulative, [[0.06, 0.17, 0.33, 0.56]])


def test_cut_offs_beside_means_and_shares_that_agree(read):
    table = "Quartile,Top cut-off,Mean income,Share (%)\n1,600,400,10\n2,900,800,20\n"
    with pytest.warns(UserWarning, match="mean is a multiple of 1,000"):
        data = read(table + "3,1400,1200,30\n4,,1600,40")
    right = {"0.25": 0.1, "0.5": 0.3, "0.75": 0.6, "p25": 600, "p50": 900, "p75": 1400}
    assert row(data) == pytest.approx(right | {"mean": 1000})


@pytest.mark.parametrize(
    ("title", "period"),
    [
        ("Survey under the Statistics Act 1975", 2021),
        ("Incomes in the first quarter of 2021", "2021Q1"),
        ("Incomes; 2021 Q3", "2021Q3"),
        ("Incomes in the 2nd half 2021", "2021H2"),
        ("Shares of 2021 Q1 to Q5", 2021),
    ],
)
def test_the_period_of_a_title(write, title, period):
    path = write(f"{title}\nGroup,Share\nBottom 50%,20\nMiddle 40%,45\nTop 10%,35", "t_2021.csv")
    assert fs.read_shares(path).time == (period,)


def test_a_title_that_the_files_name_contradicts(write):
    table = "Panel of 1990\nGroup,Share\nBottom 50%,20\nMiddle 40%,45\nTop 10%,35"
    paths = [write(table, f"t_{year}.csv") for year in (2020, 2021)]
    with pytest.warns(UserWarning, match="add --period 2020"):
        fs.read_shares(paths[0])
    with pytest.raises(fs.DataError, match=r"--period 2020,2021 \(shares, 2 periods") as refusal:
        fs.read_shares(paths)
    assert "--duplicates" not in str(refusal.value)


UPPER = {"figures": [{"kind": "brackets", "rows": "2:", "columns": "B", "upper": "A"}]}


@pytest.mark.parametrize("recipe", [None, UPPER])
def test_upper_limits_with_a_closed_top(read, recipe):
    table = "Upper limit,Number of taxpayers\n1000,200\n3000,500\n9000,300"
    right = pytest.approx({"below 1000": 0.2, "below 3000": 0.7})
    with pytest.raises(fs.DataError, match=r"--limits 1000,3000 \(brackets"):
        read(table, recipe=recipe)
    assert row(read(table, recipe=recipe, limits="1000,3000")) == right
    assert row(read(table.replace("9000", ""), recipe=recipe)) == right


def test_points_that_may_part_thousands(read):
    thresholds = "Jahr;P10;P50;P90\n2020;12.233;29.902;72.781"
    with pytest.raises(fs.DataError, match="--decimal ,"):
        read(thresholds, kind="quantiles")
    assert row(read(thresholds, decimal=","))["p10"] == 12233
    means = "Mean income\nJahr;Bottom 50%;Top 50%\n2020;12.000;136.000"
    with pytest.warns(UserWarning, match="--decimal ','"):
        assert read(means).mean_income[0] == 74
    assert read(means, decimal=",").mean_income[0] == 74_000
    assert read("Jahr;Bottom 50%;Top 50%\n2020;20.125;79.875").cumulative[0] == [0.20125]


def test_a_doubt_about_the_figures_is_a_warning(read):
    table = "Year,Under £200,£200-£999,£1000+,Mean\n2020,1300,14400,4300,38250"
    with pytest.warns(UserWarning, match="yearly or monthly"):
        read(table)


def test_a_period_with_a_mean_alone_is_warned_of(read):
    with pytest.warns(UserWarning, match="mean of 2021 is left out"):
        data = read("Year,Bottom 50%,Top 50%,Mean\n2020,20,80,900\n2021,,,950")
    assert data.time == (2020,)


@pytest.mark.parametrize(
    ("names", "counts"),
    [
        ("Under $150,$150 to $499,$500 and over,$500 to $999,$1000 and over", "20,50,30,25,5"),
        ("Under $500,Under $150,$150 to $499,$500 to $999,$1000 and over", "70,20,50,25,5"),
        ("Under $150,$150 to $499,$500 to $999,$150 to $999,$1000 and over", "20,50,25,75,5"),
    ],
)
def test_a_subtotal_gives_way_to_its_parts(read, names, counts):
    right = {"below 150": 0.2, "below 500": 0.7, "below 1000": 0.95}
    assert row(read(f"Year,{names}\n2020,{counts}")) == pytest.approx(right)


def test_another_areas_bracket_is_not_said_to_be_left_out(read):
    table = "area,year,lower,upper,households\n"
    table += "A,2022,0,100,20\nA,2022,100,300,50\nA,2022,300,,30\n"
    table += "B,2022,0,100,20\nB,2022,100,200,30\nB,2022,200,300,20\nB,2022,300,,30\n"
    areas = read(table, by="area")
    assert row(areas["B"]) == pytest.approx({"below 100": 0.2, "below 200": 0.5, "below 300": 0.7})
    assert not [note for data in areas.values() for note in data.notes if "Not read" in note]


@pytest.mark.parametrize("gap", ["", ","])
def test_years_that_are_wrapped_side_by_side(read, gap):
    header = "Year,Bottom 50%,Top 50%"
    table = f"Mean income\n{header},{gap}{header}\n2017,200,800,{gap}2020,170,830\n"
    table += f"2018,190,810,{gap}2021,160,840\n2019,180,820"
    data = read(table)
    assert data.time == (2017, 2018, 2019, 2020, 2021)
    np.testing.assert_allclose(data.cumulative[:, 0], [0.2, 0.19, 0.18, 0.17, 0.16])
    np.testing.assert_allclose(data.mean_income, 500)
    assert read(table, recipe=data.recipe).time == data.time


MEANS = "Income 2020\nGroup,Mean income {}\nBottom 50%,{}\nMiddle 40%,{}\nTop 10%,{}"


@pytest.mark.parametrize(
    "unit",
    ["($ thousands)", "(£'000)", "in thousands of 2020 dollars", "(1000 EUR)", "(thousands)"],
)
def test_a_stated_unit_is_warned_of_until_it_is_given(read, unit):
    table = MEANS.format(unit, 400, 1125, 3500)
    with pytest.warns(UserWarning, match="--money-unit 1000"):
        read(table)
    assert read(table, money_unit=1000).mean_income[0] == pytest.approx(1e6)


def test_the_unit_of_brackets_and_that_of_their_counts(read):
    rows = "\nUnder 15,300,310\n15-30,500,490\n30 and over,200,200"
    with pytest.warns(UserWarning, match="--money-unit 1000"):
        read("Income ($ thousands),2020,2021" + rows)
    read("Numbers in thousands\nIncome,2020,2021" + rows)


def test_a_recipes_unit_is_held_to_the_next_edition(read):
    recipe = read(MEANS.format("($ thousands)", 400, 1125, 3500), money_unit=1000).recipe
    del recipe["expect"]
    with pytest.warns(UserWarning, match="add --money-unit 1[.]"):
        read(MEANS.format("($)", 400, 1125, 3500), recipe=recipe)


def test_files_in_different_units(write):
    first = write(MEANS.format("($)", 400, 1125, 3500), "a.csv")
    second = write(MEANS.format("($ thousands)", 0.4, 1.125, 3.5).replace("2020", "2021"), "b.csv")
    with pytest.warns(UserWarning, match="different units"):
        np.testing.assert_allclose(fs.read_shares([first, second]).mean_income, 1000)


def test_the_command_shows_the_mean_of_group_means(write, capsys):
    assert main(["read", str(write(MEANS.format("($)", 400, 1125, 3500)))]) == 0
    printed, notes = capsys.readouterr()
    assert printed.splitlines() == ["time,0.5,0.9", "2020,0.2,0.65"]
    assert "The mean income is 1,000 in 2020." in notes


@pytest.mark.parametrize("with_recipe", [False, True])
@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Year,p,q,r,s,t,F", "B:F"),
        ("Year,p,q,r,s,t,b", "B:F"),
        ("Year,p,q,r,s,t,E", "B,C,D,E,F"),
        ("Year,A,B,C,D,E,x", "A:E"),
        ("Year,C,q,r,s,t,x", "C:t"),
    ],
)
def test_letters_are_taken_as_headers_only_if_all_of_them_are(read, header, columns, with_recipe):
    groups = header.split(",")[1:6]
    table = f"{header}\n2020,6,11,16,23,44,50"
    with warnings.catch_warnings(action="ignore"):  # of the column that is left out
        recipe = read(table, columns=groups, kind="means").recipe if with_recipe else None
        data = read(table, columns=columns, kind="means", recipe=recipe)
    np.testing.assert_allclose(data.cumulative, [[0.06, 0.17, 0.33, 0.56]])
