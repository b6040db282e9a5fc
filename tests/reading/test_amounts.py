"""Brackets and thresholds as agencies print them, and the figures that stand beside them."""

import numpy as np
import pandas as pd
import pytest

import pymc_fssm as fs
from pymc_fssm.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COUNTS = [200, 500, 300]
BELOW = {"below 15000": 0.2, "below 30000": 0.7}
MEANS = [9_000, 22_000, 60_000]
MEAN = 30_800
LABELS = ["Under 15000", "15000 to 29999", "30000 and over"]


def down(labels=LABELS, **columns):
    return pd.DataFrame({"n": COUNTS} | columns, pd.Index(labels, name="income"))


def first_row(data):
    return data.summary().iloc[0].dropna().to_dict()


def assert_has(data, figures):
    shown = first_row(data)
    assert {name: shown[name] for name in figures} == pytest.approx(figures)


@pytest.mark.parametrize(
    "labels",
    [
        "0-15K|15-30K|30K+",
        "(0,1.5e+04]|(1.5e+04,3e+04]|(3e+04,Inf]",
        "lt_15k|15k_30k|30k_plus",
        "unter 15 000 EUR|15 000 bis unter 30 000 EUR|30 000 EUR und mehr",
        "Hasta 15.000|De 15.001 a 30.000|Más de 30.000",
        "0 à 15 000|15 001 à 30 000|+ de 30 000",
        "до 15 тыс.|от 15 до 30 тыс.|свыше 30 тыс.",
        "1.5万円未満|1.5~3|3万円以上",
        "Not over $15,000|Over $15,000 but not over $30,000|Over $30,000",
        "$0-$14,999 ($0-$288)|$15,000-$29,999 ($288-$577)|$30,000 or more ($577 or more)",
    ],
)
def test_spellings_of_brackets(read, labels):
    assert first_row(read(down(labels.split("|")))) == pytest.approx(BELOW)


def test_classes_of_age_are_no_brackets(read):
    with pytest.raises(fs.DataError):
        read("Age,Households\nUnder 25,500\n25 to 64,3000\n65 and over,2500")


@pytest.mark.parametrize("lowest", ["1 to 14999", "Under 15000"])
@pytest.mark.parametrize("none", ["No income", "Nil income", "Sem rendimento", "0"])
def test_people_without_income_are_counted(read, none, lowest):
    table = pd.DataFrame({"n": [50, 150, 500, 300]}, [none, lowest, *LABELS[1:]])
    assert_has(read(table.rename_axis("income")), BELOW)


def test_losses_without_a_mean_join_the_next_bracket(read):
    table = pd.DataFrame({"n": [50, 150, 500, 300]}, ["Loss", "0 to 14999", *LABELS[1:]])
    assert first_row(read(table.rename_axis("income"))) == pytest.approx(BELOW)


def test_a_line_that_may_be_a_bracket_is_warned_of(read):
    table = pd.DataFrame({"Number": [70, *COUNTS]}, ["Nobody at work", *LABELS])
    with pytest.warns(UserWarning, match="'Nobody at work' stands beside the brackets"):
        assert_has(read(table.rename_axis("income")), BELOW)


def test_cumulative_counts(read):
    nested = down(["Under 15000", "Under 30000", "Under 90000"], n=[200, 700, 900])
    nested.loc["Total"] = 1000
    assert_has(read(nested), BELOW | {"below 90000": 0.9})
    with pytest.warns(UserWarning, match="cumulative"):
        assert first_row(read(down(n=[20, 70, 100]))) == pytest.approx(BELOW)


TOTALS = np.multiply(COUNTS, MEANS)
MONEY = {
    "means, unasked": (down(Average=MEANS), {}),
    "totals in thousands, unasked": (down(Amount=TOTALS / 1000), {}),
    "means, by name": (down(z=MEANS), {"bracket_means": "z"}),
    "totals, and their unit": (down(z=TOTALS / 1000), {"bracket_totals": "z", "money_unit": 1000}),
    "all in thousands": (
        down(["Under 15", "15 to 30", "30 and over"], z=[9, 22, 60]),
        {"bracket_means": "z", "money_unit": 1000},
    ),
    "limits in thousands": (
        down(["Under 15", "15 to 30", "30 and over"], Mean=MEAN),
        {"money_unit": 1000},
    ),
    "a wide table": (
        f"year,{','.join(LABELS)},low,mid,high\n2020,200,500,300,9000,22000,60000",
        {"columns": "B:D", "bracket_means": "E:G"},
    ),
    "under each year": (
        "income,2020,,2021,\n,Number,Amount,Number,Amount\n"
        + "\n".join(f"{a},{n},{t},{n},{t}" for a, n, t in zip(LABELS, COUNTS, TOTALS, strict=True)),
        {},
    ),
}


@pytest.mark.parametrize(("table", "options"), MONEY.values(), ids=MONEY)
def test_the_money_beside_the_counts_is_used(read, table, options):
    assert_has(read(table, **options), BELOW | {"mean": MEAN})


def test_midpoints_are_not_taken_for_means(read):
    assert "mean" not in first_row(read(down(z=[7500, 22_499.5, 45_000]), value="n"))


def test_margins_are_passed_on_when_asked_for(read):
    table = down(moe=[20, 30, 25])
    right = fs.LorenzData.from_brackets([COUNTS], [15_000, 30_000], margins=[20, 30, 25])
    np.testing.assert_allclose(read(table, margins="moe").households, right.households)
    assert read(table).households is None


def test_a_download_of_data_census_gov(write):
    names = [f"Total:!!{label}" for label in LABELS]
    header = ",".join(f"Estimate!!{name},Margin of Error!!{name}" for name in names)
    table = f"GEO_ID,NAME,{'a,' * 5}a\nGeography,Name,{header}\n04US01,Alabama,200,9,500,9,300,9"
    data = fs.read_shares(write(table, "ACSDT1Y2022.B19001-2024-03-01T1200.csv"))
    assert data.time == (2022,)
    assert first_row(data) == pytest.approx(BELOW)


def test_percentiles_outrank_the_labels(read):
    data = read("year,Q1,Q2,Q3\n2020,900,2000,4500", percentiles="10,50,90")
    assert first_row(data) == {"p10": 900, "p50": 2000, "p90": 4500}


def test_numbers_under_a_header_of_percentiles_are_no_ranks(read):
    table = "percentile,pay\n" + "\n".join(f"{p},{1000 + p * p}" for p in range(1, 96))
    assert_has(read(table), {"p1": 1001, "p95": 10_025})


@pytest.mark.parametrize("bound", ["2,500-", "250,000+"])
def test_a_bound_is_no_income(read, bound):
    with pytest.warns(UserWarning, match="Row 3, column B.*only a bound"):
        data = read(f'year,P20,P50,P80\n2020,2600,9000,20000\n2021,"{bound}",9100,21000')
    assert np.isnan(data.summary().loc[2021, "p20"])


def test_shares_and_thresholds_side_by_side(read):
    both = {"0.5": 0.2, "0.9": 0.65, "p50": 700, "p90": 2000}
    wide = "year,Bottom 50%,Middle 40%,Top 10%,P50,P90\n2020,20,45,35,700,2000"
    with pytest.warns(UserWarning, match="thresholds.*--columns B:F"):
        assert read(wide).amounts is None
    assert first_row(read(wide, columns="B:F")) == pytest.approx(both)
    long = "Group,Share,Upper limit\nBottom 50%,20,700\nMiddle 40%,45,2000\nTop 10%,35,"
    assert first_row(read(long)) == pytest.approx(both)
    gpinter = "year,average,p,thr,bracketsh\n2010,1000,0.5,700,0.45\n,,0.9,2000,0.35"
    with pytest.warns(UserWarning, match="mean is a multiple of 1,000"):
        assert first_row(read(gpinter)) == pytest.approx(both | {"mean": 1000})


def test_a_mean_beside_shares_is_used_and_a_median_warned_of(read):
    with pytest.warns(UserWarning, match="median in column F.*--median F"):
        data = read("year,Bottom 50%,Middle 40%,Top 10%,Mean,Median\n2020,20,45,35,1000,700")
    assert data.mean_income.tolist() == [1000]
    other = read("year,Bottom 50%,Top 50%,Average household size\n2020,20,80,2.4")
    assert other.mean_income is None


def test_one_file_a_year(write, capsys):
    titled = [
        write(f"Pay in {year}\n{down().to_csv()}", f"{year % 7}.csv") for year in (2020, 2010, 2015)
    ]
    assert fs.read_shares(titled).time == (2010, 2015, 2020)
    bare = [write(down(), "a.csv"), write(down(n=[100, 500, 400]), "b.csv")]
    with pytest.raises(fs.DataError, match=r"a\.csv names no period.*--period"):
        fs.read_shares(bare)
    recipe = fs.read_shares(bare[0]).recipe
    shown = fs.read_shares(bare, period=[2021, 2020], recipe=recipe).summary()
    assert shown["below 15000"].to_dict() == {2020: 0.1, 2021: 0.2}
    assert main(["read", *map(str, bare), "--period", "2021,2020"]) == 0
    assert capsys.readouterr().out.splitlines()[1] == "2020,0.1,0.6"
    with pytest.raises(fs.DataError, match=r"2020 appears twice \(in a\.csv, b\.csv\)"):
        fs.read_shares(bare, period=[2020, 2020])


def test_a_frame_whose_labels_contradict_its_limits_is_refused():
    table = pd.DataFrame([COUNTS], [2020], LABELS)
    assert_has(fs.LorenzData.from_brackets(table, [15_000, 30_000]), BELOW)
    with pytest.raises(fs.DataError, match=r"poorest first: table\[\['Under 15000', '15000 to"):
        fs.LorenzData.from_brackets(table.sort_index(axis=1), [15_000, 30_000])


def test_a_point_among_hundreds_may_be_a_thousands_separator(read):
    table = down(n=["400", "1.000", "600"])
    with pytest.raises(fs.DataError, match=r"'1\.000'.*--decimal ,"):
        read(table)
    assert first_row(read(table, decimal=",")) == pytest.approx(BELOW)


def test_counts_may_stand_before_their_labels(read):
    table = down().reset_index()[["n", "income"]].to_csv(index=False)
    assert first_row(read(table)) == pytest.approx(BELOW)


def test_a_quintile_above_a_dash_is_no_open_bracket(read):
    data = read("year,Q1,Q2,Q3,Q4,Q5\n,-,-,-,-,-\n2000,5,10,15,25,45\n")
    assert data.cumulative[0] == pytest.approx([0.05, 0.15, 0.3, 0.55])


def test_a_first_count_that_looks_like_a_year_is_a_count(read):
    table = down(n=[2000, 5000, 3000]).reset_index()[["n", "income"]].to_csv(index=False)
    assert first_row(read(table)) == pytest.approx(BELOW)


def test_groups_with_their_own_sizes_are_not_said_to_be_equal(read):
    header = "year,p0p20,p20p40,p40p60,p60p80,p80p90,p90p100"
    data = read(f"{header}\n2020,100,200,300,400,1000,2000\n", kind="means")
    assert data.cumulative[0] == pytest.approx([0.04, 0.12, 0.24, 0.4, 0.6])
    assert not any("equal" in note for note in data.notes)


def test_labels_may_stand_right_of_the_periods(read):
    table = "2021,2020,Share\n20,21,Bottom 50%\n45,46,Middle 40%\n35,33,Top 10%\n"
    data = read(table)
    assert data.time == (2020, 2021)
    assert data.cumulative == pytest.approx(np.array([[0.21, 0.67], [0.2, 0.65]]))
    assert read(table, recipe=data.recipe).summary().equals(data.summary())


def test_top_groups_beside_a_long_table_do_not_make_it_wide(read):
    shares = {"Lowest": 5, "Second": 10, "Middle": 15, "Fourth": 25, "Highest": 45}
    rows = [f"{year},{name},{shares[name]},20,8" for year in (2001, 2002) for name in shares]
    data = read("\n".join(["year,group,value,Top 5%,Top 1%", *rows]))
    assert data.cumulative[0, :4] == pytest.approx([0.05, 0.15, 0.3, 0.55])


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(("small", "fault"), [(55, "left out"), (68, "counted twice")])
def test_a_small_area_near_100_is_counts_if_the_others_are(small, fault, is_long, tmp_path):
    def areas(other):
        counts = pd.DataFrame([[15, small, 23], other], ["small", "other"], LABELS)
        table = counts.rename_axis(index="area", columns="income")
        table = table.stack().rename("n") if is_long else table
        table.reset_index().assign(year=2020).to_csv(tmp_path / "areas.csv", index=False)
        return tmp_path / "areas.csv"

    with pytest.warns(UserWarning, match=f"small: The brackets sum to about .* {fault}"):
        series = fs.read_shares(areas(COUNTS), by="area")
    assert first_row(series["small"])["below 15000"] == pytest.approx(15 / (38 + small))
    with pytest.warns(UserWarning, match=f"small was left out: .* {fault}"):
        assert list(fs.read_shares(areas([20, 50, 30]), by="area")) == ["other"]
