import numpy as np
import openpyxl
import pandas as pd
import pytest

from examples.common import DATA
from pymc_fssm import DataError, read_shares
from pymc_fssm.reading import grid
from tests.helpers import needs_data

WIDE = "year,Q1,Q2,Q3,Q4,Q5\n2000,5.0,10.0,15.0,25.0,45.0\n2001,4.5,10.5,15.0,24.0,46.0\n"
ROWS = {2000: [5, 10, 15, 25, 45], 2001: [4.5, 10.5, 15, 24, 46]}
EXPECTED = [[0.05, 0.15, 0.3, 0.55], [0.045, 0.15, 0.3, 0.54]]
LONG = "year,group,value\n" + "".join(
    f"{year},Q{g + 1},{row[g]}\n" for year, row in ROWS.items() for g in range(5)
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_shares(path, **options)

    return read


def headed(labels):
    return WIDE.replace("Q1,Q2,Q3,Q4,Q5", labels)


SAME = {
    "clean": WIDE,
    "byte-order mark": WIDE.encode("utf-8-sig"),
    "UTF-16 with tabs": WIDE.replace(",", "\t").encode("utf-16"),
    "Windows": WIDE.replace("year", "Année").replace("\n", "\r\n").encode("cp1252"),
    "Shift-JIS": headed(",".join(f"第{i}五分位" for i in range(1, 6)))
    .replace("year", "年")
    .encode("cp932"),
    "decimal commas": WIDE.replace(",", ";").replace(".", ","),
    "percent signs and flags": WIDE.replace(".0,", ".0%,")
    .replace("4.5", "4.5 b")
    .replace("46.0", "46.0*"),
    "title and notes": f"Table 3\nSurvey, 2002\n\n{WIDE}\nNote: 1, 2 are estimates\n",
    "footnoted years": WIDE.replace("2000", '"2000 19, 20"').replace("2001", "2001¹"),
    "missing mark": WIDE.replace("10.5", ".."),
    "newest first, richest first": "Year,Highest,Fourth,Middle,Second,Lowest\n"
    "2001,46,24,15,10.5,4.5\n2000,45,25,15,10,5\n",
    "words": headed("LOWEST FIFTH,second quintile,3rd 20%,Fourth fifth,Top 20 percent"),
    "bands": headed("p0p20,p20p40,p40p60,p60p80,p80p100"),
    "unlabelled": headed("a,b,c,d,e"),
    "long": LONG,
    "long, first value missing": LONG.replace("Q1,5\n", "Q1,n/a\n"),
    "across": "group,2001,2000\nQ1,4.5,5\nQ2,10.5,10\nQ3,15,15\nQ4,24,25\nQ5,46,45\n",
    "packed keys": "q,geo\\time\t2001 \t2000 \n"
    + "".join(f"QU{g + 1},AT\t{ROWS[2001][g]} e\t{ROWS[2000][g]} \n" for g in range(5)),
    "cumulative": "year,0.2,0.4,0.6,0.8\n2000,.05,.15,.3,.55\n2001,.045,.15,.3,.54\n",
    "means": 'year,Q1,Q2,Q3,Q4,Q5\n2000,500,"1,000","1,500","2,500","4,500"\n'
    '2001,450,"1,050","1,500","2,400","4,600"\n',
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_files_as_people_save_them(read, content):
    data = read(content)
    np.testing.assert_allclose(data.cumulative, EXPECTED)
    assert data.time == (2000, 2001)
    assert data.notes[0].startswith("Read 2 periods")


def test_spreadsheet_day_numbers_are_dates(read):
    data = read(WIDE.replace("2000", "44286").replace("2001", "44377"))
    assert data.time == (np.datetime64("2021-03-31"), np.datetime64("2021-06-30"))


def test_one_empty_group_is_the_rest_of_the_total(read):
    data = read(WIDE.replace("45.0", "").replace("46.0", ""))
    np.testing.assert_allclose(data.cumulative, EXPECTED)


def test_workbook_with_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this table"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Shares"],
        [],
        ["Year", "Q1", "Q2", "Q3", "Q4", "Q5"],
        *([y, *row] for y, row in ROWS.items()),
    ]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    np.testing.assert_allclose(read_shares(tmp_path / "book.xlsx").cumulative, EXPECTED)
    with pytest.raises(DataError, match="choose from Sheet, Data"):
        read_shares(tmp_path / "book.xlsx", sheet="other")


def test_a_nested_top_group_adds_a_point_where_it_is_known(read):
    data = read("year,Q1,Q2,Q3,Q4,Q5,Top 5%\n2000,5,10,15,25,45,20\n2001,4.5,10.5,15,24,46,\n")
    np.testing.assert_allclose(data.cumulative, np.column_stack([EXPECTED, [0.8, np.nan]]))
    assert data.x[-1] == 0.95


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]])
def test_wealth_groups_in_any_order(read, order):
    labels, values = (
        np.array(["Bottom50", "Next40", "Next9", "Top1"]),
        np.array(["200", "3000", "3800", "3000"]),
    )
    data = read(
        f"date,{','.join(labels[order])}\n2020:Q1,{','.join(values[order])}\n", kind="totals"
    )
    np.testing.assert_allclose([data.x, data.cumulative[0]], [[0.5, 0.9, 0.99], [0.02, 0.32, 0.7]])


DATED = WIDE.replace("2000", "01/02/2000").replace("2001", "01/03/2000")
TWO_BLOCKS = "\n".join(line + line[4:] for line in WIDE.splitlines())


@pytest.mark.parametrize(
    ("content", "message", "cure"),
    [
        (TWO_BLOCKS, "2 blocks.*--columns G:K", {"columns": "G:K"}),
        (
            WIDE + "2001,5,10,15,25,45\n",
            r"2001 appears twice \(rows 3, 4\).*--duplicates",
            {"duplicates": "first"},
        ),
        (DATED, "'01/02/2000'.*--dates", {"dates": "dmy"}),
        (
            "year;Q1;Q2;Q3;Q4;Q5\n2000;500;1.000;1.500;2.500;4.500\n",
            "'1.000'.*--decimal",
            {"decimal": ","},
        ),
        (
            LONG.replace("\n", ",1\n").replace("value,1", "one,other").replace("5,1\n", "5,2\n"),
            "--value",
            {"value": "ONE"},
        ),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, content, message, cure):
    with pytest.raises(DataError, match=message):
        read(content)
    data = read(content, **cure)
    np.testing.assert_allclose(data.cumulative, EXPECTED[: len(data.time)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WIDE.replace("4.5", "about 4"), r"Row 3, column B \(Q1\)"),
        (LONG.replace("Q1,5\n", "Q1,#DIV/0!\n"), "Row 2, column C"),
        (WIDE.replace("4.5,10.5", "16,-1"), r'2001, group "Q2".*negative'),
        (WIDE + "20024,5,10,15,25,45\n", "Row 4.*20024"),
        (WIDE.replace("2000", "20000") + "2002,5,10,15,25,45\n", "Row 2.*20000"),
        (WIDE.replace("4.5", "4,5"), "Row 3 has more values"),
        ("year,D1,D2,D3\n2000,2,3,5\n", "do not cover"),
        ("year,Q1,Q2,Q3,Q4\n2000,5,10,15,25\n", "sum to about 55"),
        ("year,Bottom50,Next9,Next40,Top1\n2000,2,38,30,30\n", '"Next9".*far richer'),
        ("", "is empty"),
        (b"PK\x03\x04broken", "cannot be opened"),
    ],
)
def test_bad_files_are_refused_by_place(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_file_size_limit(read, monkeypatch):
    monkeypatch.setattr(grid, "MOST_FILE_BYTES", 20)
    with pytest.raises(DataError, match="over the limit"):
        read(WIDE)


def test_one_bad_series_is_reported_and_the_rest_read(read):
    content = "area,year,Q1,Q2,Q3,Q4,Q5\n"
    content += "A,2000,5,10,15,25,45\nB,2000,5,10,15,25,4\nC,2000,4,11,15,25,45\n"
    with pytest.warns(UserWarning, match="B was left out"):
        assert list(read(content, by="area")) == ["A", "C"]
    assert read(content, where={"AREA": "c"}).cumulative[0, 0] == 0.04
    with pytest.raises(DataError, match=r"differ in area \(A, B, C\)"):
        read(content)


@needs_data
def test_census_workbooks():
    expected = pd.read_csv(
        DATA.parent / "reference" / "us_census_cumulative.csv", index_col=0
    ).iloc[:, :5]
    data = read_shares(DATA / "us_census_a4b.xlsx", columns="H:M", duplicates="first")
    np.testing.assert_allclose(data.cumulative, expected, atol=1e-6)
    older = read_shares(
        DATA / "us_census_a2_standard_errors.xls",
        columns="33:38",
        standard_errors="76:81",
        duplicates="first",
    )
    np.testing.assert_allclose(older.cumulative[:40], expected[:40], atol=0.002)
    assert np.isfinite(older.standard_errors[-1]).tolist() == [True] * 4 + [False, True]


@needs_data
@pytest.mark.parametrize(
    ("name", "options", "periods", "points"),
    [
        ("fed_wealth_levels.csv", {"value": "Net worth"}, 135, [0.5, 0.9, 0.99, 0.999]),
        ("japan_fies_quarterly.csv", {"kind": "means"}, 105, np.arange(1, 5) / 5),
        ("world_bank_pip.csv", {"where": "country_code=DEU"}, 30, np.arange(1, 10) / 10),
        (
            "eurostat_ilc_di01.tsv",
            {"where": ["geo=DE", "indic_il=SHARE", "currency=EUR"]},
            24,
            np.arange(1, 10) / 10,
        ),
    ],
)
def test_agency_files(name, options, periods, points):
    data = read_shares(DATA / name, **options)
    assert len(data.time) == periods
    np.testing.assert_allclose(data.x, points)


def test_shares_that_leave_out_losses_are_told_from_a_slip(read):
    habit = (
        "year,Q1,Q2,Q3,Q4,Q5\n2000,5.8,10,15,25,45\n2001,6.4,10,15,25,45\n2002,7.1,10,15,25,45\n"
    )
    data = read(habit)
    assert data.cumulative[2, 0] == pytest.approx(7.1 / 102.1)
    assert any("losses are left out" in note for note in data.notes)
    with pytest.raises(DataError, match=r"2002.*sum to 102\.1"):
        read(habit.replace("5.8", "5.0").replace("6.4", "5.0"))


def test_korean_text_among_numbers_is_decoded(read):
    labels = ",".join(f"소득 {rank}분위 (20.0%)" for rank in range(1, 6))
    assert "소득 1분위" in read(headed(labels).encode("cp949")).notes[0]
