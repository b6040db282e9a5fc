"""Tables that a release read rightly, and their look-alikes that must be refused."""

import numpy as np
import pandas as pd
import pytest

import pymc_fssm as fs
from examples.common import DATA
from pymc_fssm.cli import main
from tests.helpers import needs_data

# A reading that is not expected to warn must not.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

YEARS = list(range(2001, 2007))
SHARES = pd.DataFrame(
    [
        [7.5, 12.7, 17.2, 23.1, 39.5],
        [7.2, 12.5, 17.2, 23.2, 39.9],
        [7.3, 12.5, 17.1, 23.1, 40.0],
        [7.0, 12.3, 16.9, 23.0, 40.8],
        [6.8, 12.0, 16.7, 22.9, 41.6],
        [6.6, 11.9, 16.6, 22.9, 42.0],
    ],
    pd.Index(YEARS, name="year"),
    ["Q1", "Q2", "Q3", "Q4", "Q5"],
)
MEANS = (1500 * SHARES).round()  # the overall mean is 30,000
FIFTHS = [0.2, 0.4, 0.6, 0.8]
CUMULATIVE = SHARES.cumsum(axis=1).to_numpy()[:, :-1] / 100
CLASSES = ["Under 10000", "10000-20000", "20000-30000", "30000-50000", "Over 50000"]
WORDS = ["Lowest", "Second", "Middle", "Fourth", "Highest"]
WORLD_BANK = [f"SI.DST.{code}.20" for code in ("FRST", "02ND", "03RD", "04TH", "05TH")]
RENAMED = ["Swaziland"] * 3 + ["Eswatini"] * 3
UNEQUAL = SHARES + np.array([-4, -5, -4, -2, 15])  # another country's


def labelled(labels, table=SHARES):
    return table.set_axis(list(labels), axis=1)


def beside(name, values, table=SHARES):
    return table.assign(**{name: values})


def long(table, group="group", value="share"):
    return table.rename_axis(columns=group).stack().rename(value).to_frame()


def across(table):
    return table.T.rename_axis("group")


def with_limits(table):
    """Give each quintile of a long table the incomes between which it lies."""
    lower = np.tile([0, 10_000, 20_000, 30_000, 50_000], len(YEARS))
    return table.assign(lower=lower, upper=np.where(lower < 50_000, np.roll(lower, -1), np.nan))


def with_line(table, number, line):
    lines = table.to_csv().splitlines()
    return "\n".join([*lines[:number], line, *lines[number:]])


def assert_right(data):
    assert list(data.time) == YEARS
    np.testing.assert_allclose(data.x, FIFTHS)
    np.testing.assert_allclose(data.cumulative, CUMULATIVE, atol=1e-12)
    assert data.amounts is None


EQUAL = {"population": [20] * 5}
PLAIN = {
    # Labels
    "numbered from 0": (labelled(range(5)), {}),
    "numbered from 0, across": (across(labelled(range(5))), {}),
    "numbered from 0, means": (labelled(range(5), MEANS), {"kind": "means"}),
    "numbered from 0, cumulative": (labelled(range(5), SHARES.cumsum(axis=1).round(1)), {}),
    "World Bank codes": (labelled(WORLD_BANK), {}),
    "World Bank codes, long": (long(labelled(WORLD_BANK)).iloc[::-1], {}),
    "bands that end before the next": (labelled(["0-19", "20-39", "40-59", "60-79", "80-100"]), {}),
    "cumulative, after a letter": (
        labelled(["L20", "L40", "L60", "L80"], SHARES.cumsum(axis=1).round(1).iloc[:, :4]),
        {},
    ),
    "limits after a letter": (labelled(["s20", "s40", "s60", "s80", "s100"]), EQUAL),
    "next before middle": (
        labelled(["Bottom 20%", "Next 20%", "Middle 20%", "Fourth 20%", "Top 20%"]),
        EQUAL,
    ),
    "limits as remarks": (labelled(f"Q{k} ({text})" for k, text in enumerate(CLASSES, 1)), {}),
    "a title about deciles": ("Income by decile group\n\n" + MEANS.to_csv(), {}),
    "a title about poverty": ("Above the poverty threshold\n\n" + MEANS.to_csv(), {}),
    "a heading among the groups": (with_line(across(MEANS), 3, "Better off,,,,,,"), {}),
    "quintiles in a column q": (long(labelled(range(1, 6)), "q"), {}),
    "cumulative, richest first": (
        labelled("edcba", SHARES.cumsum(axis=1).round(1).iloc[:, ::-1]),
        {"kind": "cumulative"},
    ),
    # Other columns
    "bottom 40%": (beside("Bottom 40%", (SHARES["Q1"] + SHARES["Q2"]).round(1)), {}),
    "row ids": (beside("id", range(1, 7)), {}),
    "row ids, long": (beside("id", range(30), long(SHARES)), {"value": "share"}),
    "households": (beside("households", np.arange(5000, 5060, 10), MEANS), {}),
    "a base year": (beside("base", 2015, MEANS), {}),
    "a code with a digit": (beside("iso3", "TUR", labelled(WORDS, MEANS)), {}),
    "a numeric code with a digit": (beside("NUTS2", 840, labelled(WORDS, MEANS)), {}),
    "an empty column": (beside("checked", "", labelled("abcde", MEANS)), {"kind": "means"}),
    "a wave for each year": (
        beside("round", np.repeat([f"Wave {k}" for k in range(1, 7)], 5), long(SHARES)),
        {"time": "year", "where": "round=*"},
    ),
    # Periods
    "one month": (beside("month", 6), {}),
    "one month, by name": (beside("month", "March"), {}),
    "the month of each survey": (beside("month", [3, 3, 6, 4, 9, 3]), {}),
    "one quarter, long": (beside("quarter", "Q4", long(SHARES)), {}),
    "one quarter under the years": (with_line(across(SHARES), 1, ",Q4,Q4,Q4,Q4,Q4,Q4"), {}),
    "a total that looks like years": (
        with_line(across(SHARES), 1, "All households,1949,1934,1962,1999,1978,2024"),
        {"columns": "3:7"},
    ),
    # Options outrank guesses
    "population, on classes": (labelled(CLASSES), EQUAL),
    "population, on classes, long": (long(labelled(CLASSES)).iloc[::-1], EQUAL),
    "population, on means of classes": (labelled(CLASSES, MEANS), EQUAL | {"kind": "means"}),
    "population, on open bands": (labelled(["<20%", "20-40%", "40-60%", "60-80%", ">80%"]), EQUAL),
    "population, beside a top group": (beside("Top 5%", 16.0), EQUAL),
    "columns, beside ids": (beside("id", range(1, 7)), {"columns": "Q1:Q5"}),
    "columns, beside a column like groups": (
        beside("table", [f"Part {k}" for k in (1, 1, 1, 2, 2, 2)], labelled("abcde")),
        {"columns": "a:e", "where": "table=*"},
    ),
    "columns, in a long table": (long(labelled("abcde")), {"columns": "a,b,c,d,e"}),
    "group, on a column q": (long(SHARES, "q"), {"group": "q"}),
    "keep": (beside("z", np.arange(90.0, 96), labelled("abcde")), {"keep": "z"}),
    "mean": (beside("z", 31_000, labelled("abcde")), {"mean": "z"}),
    "where, on quarters": (
        pd.concat([beside("quarter", 1, UNEQUAL), beside("quarter", 2)]),
        {"where": "quarter=2"},
    ),
    "time and duplicates, on quarters": (
        pd.concat([beside("quarter", 1, UNEQUAL), beside("quarter", 2)]),
        {"time": "year", "duplicates": "last"},
    ),
}


@pytest.mark.parametrize(("table", "options"), PLAIN.values(), ids=PLAIN)
def test_a_table_is_read(read, table, options):
    assert_right(read(table, **options))


DOUBTFUL = {
    "limits in columns": (with_limits(long(SHARES)), {"value": "share"}, "'lower'.*not used"),
    "a threshold": (beside("Top 5% threshold", 70_000, MEANS), {"kind": "means"}, "not used"),
    "renamed": (beside("country", RENAMED), {}, "Swaziland, Eswatini.*--by country"),
    "renamed, long": (beside("country", np.repeat(RENAMED, 5), long(SHARES)), {}, "Eswatini"),
    "a new currency": (
        beside("currency", ["DEM"] * 3 + ["EUR"] * 3, MEANS.mul([2, 2, 2, 1, 1, 1], axis=0)),
        {},
        "DEM, EUR",
    ),
    "a heading among the years": (with_line(SHARES, 4, "New method,,,,,"), {}, "--by heading"),
    "another income's Gini": (beside("Gini", 0.52), {}, "Gini in column G.*0.520"),
    "another income's Gini, means": (beside("Gini", 0.52, MEANS), {}, "Gini in column G"),
    "another income's mean": (beside("Mean", 41_000, MEANS), {"kind": "means"}, "1.37 times"),
    "another income's bottom 40%": (beside("Bottom 40%", 3.0), {}, "at odds.*Bottom 40%"),
    "a share beside means": (beside("Bottom 10%", 2.9, MEANS), {}, "in percent.*Bottom 10%"),
    "a column like a sixth group": (
        beside("jobs", np.arange(70_000, 70_060, 10), MEANS),
        {},
        "'jobs' may be one more group",
    ),
    "numbered from x0": (labelled(f"x{k}" for k in range(5)), {}, "taken as equal"),
    "a total and its parts under each year": (
        "group,"
        + ",".join(f"{year}," for year in YEARS)
        + "\n"
        + ",Total,Urban" * 6
        + "\n"
        + across(pd.concat([SHARES, UNEQUAL]).sort_index(kind="stable")).to_csv(header=False),
        {},
        "Total, Urban.*--value",
    ),
    "numbered from v11": (labelled(f"v{k}" for k in range(11, 16)), {}, "taken as equal"),
    "called a ratio": (long(SHARES, value="ratio"), {}, "ratio.*another statistic"),
    "at PPP": (long(MEANS, value="USD at PPP"), {}, "PPP.*another statistic"),
    "kind, on classes": (labelled(CLASSES), {"kind": "shares"}, "classes.*--population"),
    "kind, on an index": (long(MEANS, value="index"), {"kind": "means"}, "another statistic"),
    "kind, on limits": (long(MEANS, value="limit"), {"kind": "means"}, "as --kind asks"),
}


@pytest.mark.parametrize(("table", "options", "warning"), DOUBTFUL.values(), ids=DOUBTFUL)
def test_a_weak_guess_is_read_with_a_warning(read, table, options, warning):
    with pytest.warns(UserWarning, match=warning) as caught:
        data = read(table, **options)
    assert_right(data)
    assert f"Warning: {caught[0].message}" in data.notes


FOUR = MEANS.drop(columns="Q5")
TWO_COUNTRIES = pd.concat([SHARES[:3], UNEQUAL[3:]])
REFUSED = {
    "two countries": (
        beside("country", ["Norland"] * 3 + ["Sudmark"] * 3, TWO_COUNTRIES),
        {},
        "--by country",
    ),
    "two codes": (beside("id", [1, 1, 1, 2, 2, 2], TWO_COUNTRIES), {}, "--by id"),
    "a country a year": (
        beside("country", ["AT", "BE", "CZ", "ZA", "BR", "CO"], TWO_COUNTRIES),
        {},
        "--by country",
    ),
    "two concepts": (beside("welfare", ["income"] * 3 + ["consumption"] * 3), {}, "--by welfare"),
    "five limits as means": (
        labelled(["10th limit", "20th limit", "40th limit", "Median", "60th limit"], MEANS),
        {"columns": "B:F", "kind": "means"},
        "--kind quantiles",
    ),
    "two headings": (with_line(TWO_COUNTRIES, 4, "Sudmark,,,,,"), {}, "Sudmark.*--range"),
    "percentiles as means": (
        labelled(["P20", "P40", "P60", "P80"], FOUR),
        {"kind": "means"},
        "--kind quantiles",
    ),
    "limits as means": ("Upper limits\n\n" + FOUR.to_csv(), {"kind": "means"}, "--kind quantiles"),
    "means of classes": (labelled(CLASSES, MEANS), {"kind": "means"}, "--population"),
    "a missing group, by the mean": (
        beside("Mean", 30_000, FOUR),
        {"kind": "means"},
        "a group is missing",
    ),
    "a missing group, by the Gini": (beside("Gini", 0.34, FOUR), {}, "the Gini in column F"),
    "a misspelt group": (MEANS.rename(columns={"Q5": "Rest"}), {}, "'Rest' may be one more"),
    "groups among the groups": (
        labelled(["Bottom", "Lower middle", "Middle", "Upper middle", "Top"], MEANS),
        {},
        "'Lower middle' may be one more",
    ),
    "six columns of money": (
        beside("f", 90_000, labelled("abcde", MEANS)),
        {"kind": "means"},
        "--population",
    ),
    "five shares and a flag": (beside("f", 1, labelled("abcde")), {}, "--population"),
    "half of the deciles": (labelled((f"D{k}" for k in range(1, 6)), MEANS), {}, "do not cover"),
    "a top group that is not the sum of its parts": (
        beside("Top 10%", 60_000, beside("81-90", 40_000, MEANS)),
        {"kind": "means"},
        "the others leave it",
    ),
    "growth": (long(100 + SHARES, value="index"), {}, "Fewer than two groups"),
    "a top group larger than its fifth": (beside("Top 5%", 45.0), {}, "negative"),
    "too few sizes": (labelled(CLASSES), {"population": [50, 40, 10]}, "each of the 5 groups"),
}


@pytest.mark.parametrize(("table", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_a_look_alike_is_refused(read, table, options, message):
    with pytest.raises(fs.DataError, match=message):
        read(table, **options)


def test_classes_have_the_sizes_that_are_given(read):
    data = read(labelled(CLASSES), population=[30, 25, 20, 15, 10])
    np.testing.assert_allclose(data.x, [0.3, 0.55, 0.75, 0.9])
    np.testing.assert_allclose(data.cumulative, CUMULATIVE)


def test_classes_without_sizes_count_people(read):
    data = read(labelled(CLASSES))
    np.testing.assert_allclose(data.amounts.low[:, :4], CUMULATIVE)
    with pytest.warns(UserWarning, match="--population is not used"):
        read(labelled(CLASSES), kind="brackets", **EQUAL)


def test_a_further_bottom_group_adds_its_point(read):
    data = read(beside("Bottom 10%", 2.5))
    np.testing.assert_allclose(data.x, [0.1, *FIFTHS])
    np.testing.assert_allclose(data.cumulative, np.column_stack([[0.025] * 6, CUMULATIVE]))


def test_an_unusual_number_of_shares(read):
    with pytest.warns(UserWarning, match="taken as equal"):
        data = read("year,a,b,c,d,e,f\n2001,5,9,13,17,21,35\n")
    np.testing.assert_allclose(data.x, np.arange(1, 6) / 6)
    np.testing.assert_allclose(data.cumulative, [[0.05, 0.14, 0.27, 0.44, 0.65]])


def test_quartiles_in_a_column_q(read):
    data = read("year,q,share\n2001,1,10\n2001,2,18\n2001,3,27\n2001,4,45\n")
    assert data.time == (2001,)
    np.testing.assert_allclose(data.cumulative, [[0.1, 0.28, 0.55]])


@pytest.mark.parametrize("options", [{}, {"time": "year"}, {"duplicates": "last"}])
def test_quarters_that_divide_the_years_are_periods(read, options):
    table = beside("q", [1, 2, 3, 4, 1, 2]).set_axis(pd.Index([2001] * 4 + [2002] * 2, name="year"))
    data = read(table[["q", *SHARES]], **options)
    assert list(map(str, data.time)) == ["2001Q1", "2001Q2", "2001Q3", "2001Q4", "2002Q1", "2002Q2"]
    np.testing.assert_allclose(data.cumulative, CUMULATIVE)


def test_each_series_has_its_own_month(read):
    table = pd.concat({"A": beside("month", 3), "B": beside("month", 9)}, names=["area"])
    series = read(table, by="area")
    assert_right(series["A"])
    assert_right(series["B"])


def test_each_series_has_its_own_groups(read):
    quartiles = pd.DataFrame([[10, 18, 27, 45]] * 6, SHARES.index, SHARES.columns[:4])
    series = read(pd.concat({"A": long(SHARES), "B": long(quartiles)}, names=["area"]), by="area")
    assert_right(series["A"])
    np.testing.assert_allclose(series["B"].x, [0.25, 0.5, 0.75])
    np.testing.assert_allclose(series["B"].cumulative, [[0.1, 0.28, 0.55]] * 6)


@pytest.mark.parametrize("lay_out", [across, lambda table: table.rename_axis(None)])
def test_years_far_apart(read, lay_out):
    data = read(lay_out(SHARES[:2].set_axis([1960, 2020])))
    assert (data.time[0], data.time[-1]) == (1960, 2020)
    np.testing.assert_allclose(data.cumulative[[0, -1]], CUMULATIVE[:2])


def test_other_values_under_a_second_header_of_years_are_another_table(read):
    later = across(UNEQUAL.set_axis(range(2011, 2017)))
    with pytest.warns(UserWarning, match="Row 7 begins another table, which --range reads"):
        assert_right(read(across(SHARES).to_csv() + later.to_csv()))


@needs_data
def test_the_first_block_of_a_published_table():
    with pytest.warns(UserWarning, match="2 blocks|thresholds"):
        data = fs.read_shares(DATA / "published" / "abs.xlsx", sheet="Table 1.1", kind="means")
    assert any("2 blocks" in note for note in data.notes)
    np.testing.assert_allclose(data.cumulative[0], [0.073, 0.196, 0.365, 0.590], atol=1e-3)


def test_the_command_prints_a_warning_once(tmp_path, capsys):
    beside("country", RENAMED).to_csv(tmp_path / "table.csv")
    assert main(["read", str(tmp_path / "table.csv")]) == 0
    assert capsys.readouterr().err.count("Warning: The column 'country' changes") == 1


@pytest.mark.parametrize(("growth", "status"), [(1, 0), (5, 2)])
def test_a_regression_on_a_renamed_country(tmp_path, capsys, growth, status):
    """Its figures are no shares, so it is their level that tells of another country."""
    x = 100 + np.random.default_rng(0).normal(size=40).cumsum()
    x[20:] *= growth
    table = pd.DataFrame({"year": range(1980, 2020), "country": np.repeat(RENAMED[2:4], 20)})
    table.assign(x=x, y=0.7 * x + np.sin(x)).to_csv(tmp_path / "table.csv", index=False)
    flags = ["--y", "y", "--x", "x", "--max-lag", "2", "--sections", "1"]
    assert main(["lags", str(tmp_path / "table.csv"), *flags]) == status
    assert "'country' changes down the rows" in capsys.readouterr().err
