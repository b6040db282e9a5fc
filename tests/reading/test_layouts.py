"""One known table, however it is laid out, spelled or saved, gives the same numbers."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_fssm as fs

YEARS = [2015, 2016, 2017, 2018]
SHARES = np.array(
    [
        [7.5, 12.7, 17.2, 23.1, 39.5],
        [7.2, 12.5, 17.2, 23.2, 39.9],
        [7.3, 12.5, 17.1, 23.1, 40.0],
        [6.6, 11.9, 16.6, 22.9, 42.0],
    ]
)
CUMULATIVE = SHARES.cumsum(axis=1)[:, :-1] / 100
TABLE = pd.DataFrame(SHARES, pd.Index(YEARS, name="year"), [f"Q{k}" for k in range(1, 6)])
LABELS = [
    list(TABLE),
    [f"Quintile {k}" for k in range(1, 6)],
    ["Lowest fifth", "Second fifth", "Middle fifth", "Fourth fifth", "Highest fifth"],
    ["Poorest 20%", "2nd 20%", "3rd 20%", "4th 20%", "Richest 20%"],
    ["0-20%", "20-40%", "40-60%", "60-80%", "80-100%"],
    ["p0p20", "p20p40", "p40p60", "p60p80", "p80p100"],
    ["Bottom", "2nd", "3rd", "4th", "Top"],
]
NUMBERS = [
    "{:.1f}".format,
    "{:.1f}%".format,
    lambda value: f"{value / 100:.3f}",
    lambda value: f"{value:.1f}".replace(".", ","),
]


@st.composite
def written_tables(draw):
    labels, number = draw(st.sampled_from(LABELS)), draw(st.sampled_from(NUMBERS))
    year = draw(st.sampled_from(["{}", "{} p", "{} (1)", "FY{}"])).format
    periods, groups = draw(st.permutations(range(4))), draw(st.permutations(range(5)))
    cells = [["Year", *(labels[g] for g in groups)]]
    cells += [[year(YEARS[t]), *(number(SHARES[t, g]) for g in groups)] for t in periods]
    if draw(st.booleans()):
        cells = [[*row, number(100) if i else "Total"] for i, row in enumerate(cells)]
    layout = draw(st.sampled_from(["wide", "across", "long"]))
    if layout == "across":
        cells = [list(row) for row in zip(*cells, strict=True)]
        cells[0][0] = "Group"
    elif layout == "long":
        pairs = [(row, g) for row in cells[1:] for g in range(1, len(row))]
        cells = [["Year", "Group", "Share"], *([row[0], cells[0][g], row[g]] for row, g in pairs)]
    above = draw(st.sampled_from([[], [["Table 3. Shares of income"], []]]))
    below = draw(st.sampled_from([[], [[], ["Source: household survey, 2019 edition"]]]))
    return [*above, *cells, *below], draw(st.sampled_from(",;\t"))


@settings(max_examples=200)
@given(written=written_tables(), encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_any_layout_and_spelling(tmp_path_factory, written, encoding):
    path = tmp_path_factory.getbasetemp() / "layout.csv"
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=written[1]).writerows(written[0])
    data = fs.read_shares(path)
    assert [int(str(label).removeprefix("FY")) for label in data.time] == YEARS
    np.testing.assert_allclose(data.cumulative, CUMULATIVE, atol=1e-12)


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "dta", "parquet"])
def test_any_kind_of_file(tmp_path, suffix):
    writers = {"dta": TABLE.to_stata, "parquet": TABLE.to_parquet}
    writers.get(suffix, TABLE.to_excel)(tmp_path / f"table.{suffix}")
    data = fs.read_shares(tmp_path / f"table.{suffix}")
    assert list(data.time) == YEARS
    np.testing.assert_allclose(data.cumulative, CUMULATIVE, atol=1e-12)


def test_a_spreadsheets_error_is_named_with_its_cell(tmp_path):
    TABLE.to_excel(tmp_path / "table.xlsx")
    book = openpyxl.load_workbook(tmp_path / "table.xlsx")
    book.active["D3"] = "#REF!"
    book.save(tmp_path / "table.xlsx")
    with pytest.raises(fs.DataError, match=r"Row 3, column D.*#REF!"):
        fs.read_shares(tmp_path / "table.xlsx")


def test_a_range_picks_one_of_two_panels(tmp_path):
    other = TABLE.iloc[::-1].set_axis(TABLE.index)
    (tmp_path / "two.csv").write_text(f"Urban\n{other.to_csv()}\nRural\n{TABLE.to_csv()}")
    with pytest.raises(fs.DataError, match=r"Rural.*--range A8:F13"):
        fs.read_shares(tmp_path / "two.csv")
    data = fs.read_shares(tmp_path / "two.csv", cell_range="A8:F13")
    np.testing.assert_allclose(data.cumulative, CUMULATIVE, atol=1e-12)


def test_brackets_and_percentiles_are_known_by_their_labels(tmp_path):
    (tmp_path / "brackets.csv").write_text(
        'Year,"Under $15,000","$15,000 to $49,999","$50,000 and over",Mean\n2020,20,50,30,45000\n'
    )
    (tmp_path / "percentiles.csv").write_text("Year,P20,P70,Mean\n2020,15000,50000,45000\n")
    for name in ("brackets", "percentiles"):
        data = fs.read_shares(tmp_path / f"{name}.csv")
        np.testing.assert_allclose(data.amounts.income[0, :2], [15_000, 50_000])
        np.testing.assert_allclose(data.amounts.low[0, :2], [0.2, 0.7])
        assert data.mean_income[0] == 45_000


def test_sizes_in_labels_of_an_unknown_language_are_used_or_asked_for(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("Tahun,40% Terbawah,40% Menengah,20% Teratas\n2020,18,37,45\n")
    np.testing.assert_allclose(fs.read_shares(path).x, [0.4, 0.8])
    path.write_text("Tahun,40% Terbawah,Menengah,20% Teratas\n2020,18,37,45\n")
    with pytest.raises(fs.DataError, match="--population"):
        fs.read_shares(path)


def test_values_that_repeat_are_not_taken_for_labels(tmp_path):
    groups = ["All quintiles", *LABELS[2]]
    rows = [f"{g},{y},{v}" for y in YEARS for g, v in zip(groups, [100, *SHARES[0]], strict=True)]
    (tmp_path / "table.csv").write_text("\n".join(["group,year,share", *rows]))
    np.testing.assert_allclose(fs.read_shares(tmp_path / "table.csv").cumulative[3], CUMULATIVE[0])


def test_numbered_series_are_not_taken_for_groups(tmp_path):
    regions = {f"Region {k}": TABLE.rename_axis(columns="group").stack() for k in range(1, 13)}
    pd.concat(regions, names=["place"]).rename("share").to_csv(tmp_path / "table.csv")
    series = fs.read_shares(tmp_path / "table.csv", by="place")
    assert list(series) == list(regions)
    np.testing.assert_allclose(series["Region 12"].cumulative, CUMULATIVE)
    one = fs.read_shares(tmp_path / "table.csv", where={"place": "Region 3"})
    np.testing.assert_allclose(one.cumulative, CUMULATIVE)
    with pytest.raises(fs.DataError, match="--by"):
        fs.read_shares(tmp_path / "table.csv")


def test_two_years_in_one_cell_are_refused(tmp_path):
    TABLE.rename(index={2017: "2017 2019"}).to_csv(tmp_path / "table.csv")
    with pytest.raises(fs.DataError, match="2017 2019"):
        fs.read_shares(tmp_path / "table.csv")
