"""What the app's server admits, keeps and runs."""

import io
import shlex
import subprocess
import sys
import time

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pymc_fssm.app import routes
from pymc_fssm.app.desk import safe_name
from pymc_fssm.app.examples import example

BRACKETS = example("brackets")[1]


def finish(page):
    while page.ask("progress").json["status"] == "running":
        time.sleep(0.1)
    return page.ask("state").json


@pytest.mark.parametrize(
    ("address", "headers"),
    [
        ("http://127.0.0.1:8000/state", {}),
        ("http://127.0.0.1:8000/", {}),
        ("http://127.0.0.1:8000/tokem/state", {}),
        ("http://127.0.0.1:8000/tok%C3%A9n/state", {}),
        ("http://rebound.example:8000/token/state", {}),
        ("http://127.0.0.1:8001/token/state", {}),
        ("http://127.0.0.1:8000/token/state", {"Origin": "http://127.0.0.1:8001"}),
        ("http://127.0.0.1:8000/token/state", {"Origin": "null"}),
    ],
)
def test_only_the_page_with_its_token_is_answered(page, address, headers):
    assert page.client.get(address, headers=headers).status_code == 403
    assert page.ask("state", headers={"Origin": "http://127.0.0.1:8000"}).status_code == 200


@pytest.mark.parametrize(
    "name", ["../../up.csv", "C:\\up.csv", "recipe.toml", "..", "", "H", "nul.csv"]
)
def test_an_upload_stays_in_its_folder_under_a_name_of_its_own(page, tmp_path, name):
    stored = page.upload(BRACKETS, name)["table"]["name"]
    assert stored == safe_name(name)
    assert [path.relative_to(tmp_path).parts for path in tmp_path.rglob("*/*")] == [
        ("upload 1", stored)
    ]
    assert stored in ("up.csv", f"table_{name.strip('.')}")


def test_a_bad_file_leaves_the_table_and_the_choices(page, tmp_path, monkeypatch):
    page.upload(BRACKETS)
    page.post("choices", choices={"forecast": "3"})
    assert "empty" in page.upload(b"", "none.csv")["error"]
    assert str(tmp_path) not in page.upload(b"", "none.csv")["error"]
    assert "error" in page.upload(b"PK\x03\x04 no workbook", "bad.xlsx")
    monkeypatch.setitem(page.client.application.config, "MAX_CONTENT_LENGTH", 100)
    assert page.upload(BRACKETS)["error"] == routes._TOO_LARGE
    state = page.ask("state").json
    assert (state["table"]["name"], state["choices"]["forecast"]) == ("table.csv", "3")
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    "choice",
    [
        {"prices": "/etc/passwd"},
        {"forecast": "--out=x"},
        {"poverty_lines": "15,000"},
        {"growth": "file"},
    ],
)
def test_a_choice_can_name_no_file_and_no_flag(page, choice):
    page.upload(BRACKETS)
    assert "error" in page.post("fit", choices={"seed": "1"} | choice)
    assert page.desk.run is None


def test_undo_and_a_window_of_a_long_sheet(page):
    rows = "".join(f"area {a},{1900 + t},5,10,15,25,45\n" for a in range(200) for t in range(100))
    page.upload("area,year,Q1,Q2,Q3,Q4,Q5\n" + rows)
    page.post("edit/clear")
    page.mark("C2:G20001", "shares")
    assert page.mark("A2", "areas")["table"]["reading"]["count"] == 200
    window = page.ask("cells?top=20000&left=0&rows=5&columns=3").json
    assert window == [[["area 199", "area"], ["1999", "period"], ["5", "value"]]]
    assert page.ask("edge?row=1&column=2&down=1&right=0").json == {"row": 20000, "column": 2}
    assert not page.post("edit/undo")["table"]["has_areas"]


def test_a_fit_is_cancelled_and_a_failed_one_says_why(page):
    page.upload(example("states")[1])
    page.post("fit", choices={"seed": "1"})
    assert "is running" in page.post("fit", choices={"seed": "1"})["error"]
    assert page.post("cancel")["run"]["status"] == "cancelled"
    page.post("fit", choices={"seed": "1", "breaks": "1800"})
    state = finish(page)
    assert state["run"]["status"] == "failed"
    assert "1800" in state["run"]["problem"]
    assert state["choices"]["breaks"] == "1800"
    assert page.ask("download/recipe.toml").status_code == 404


AREAS = ["=1+1", "<b>'south\"</b>"]


def printed_tables(script, folder):
    """Run a script of the page, and return the tables that it prints."""
    script = script.replace("print(fs.", "(lambda t: print(t.to_csv(index=False)))(fs.")
    (folder / "with_csv.py").write_text(script.replace("print(area)", "pass"))
    ran = subprocess.run(
        [sys.executable, "with_csv.py"], cwd=folder, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    return [pd.read_csv(io.StringIO(part)) for part in ran.stdout.strip().split("\n\n")]


@pytest.mark.slow
@pytest.mark.parametrize("has_areas", [False, True])
def test_the_command_the_python_and_the_workbook_give_the_same_numbers(page, has_areas):
    table = pd.read_csv(io.BytesIO(BRACKETS), skiprows=1).assign(surveyed=4000)
    if has_areas:
        table = pd.concat([table.assign(area=area) for area in AREAS])
    state = page.upload(table.to_csv(index=False), "-my $(table).csv")
    if has_areas:
        page.mark("B2:G13", "brackets")
        page.mark("H2", "mean")
        state = page.mark("K2", "areas")
    assert state["table"]["reading"]["problem"] == ""
    page.upload(
        "year,gdp\n" + "".join(f"{y},{y - 1950}\n" for y in range(2015, 2026)), "g.csv", "growth"
    )
    choices = {"seed": "7", "forecast": "2", "poverty_lines": "15000, 20000", "prices": "I"}
    page.post(
        "fit", choices=choices | {"growth": "file", "sample_size_column": "J", "breaks": "2021"}
    )
    state = finish(page)
    assert state["run"]["status"] == "done", state["run"]["problem"]
    assert shlex.split(state["results"]["command"])[2] == "./-my $(table).csv"

    measures = pd.read_csv(io.BytesIO(page.ask("download/results/measures.csv").data))
    workbook = io.BytesIO(page.ask("download/results/measures.xlsx").data)
    disposition = page.ask("download/results/measures.csv").headers["Content-Disposition"]
    assert disposition.endswith("filename=measures.csv")
    np.testing.assert_allclose(pd.read_excel(workbook)["mean"], measures["mean"], 1e-9)
    if has_areas:
        labels = openpyxl.load_workbook(workbook)["Measures"]["A"][1:]
        assert {(cell.value, cell.data_type) for cell in labels} == {(area, "s") for area in AREAS}
    printed = pd.concat(printed_tables(state["results"]["script"], page.desk.done.files))
    np.testing.assert_allclose(np.sort(printed["mean"]), np.sort(measures["mean"]), 1e-8)
    for outside in ("../notes.txt", "..%2Fnotes.txt", "/etc/passwd"):
        assert page.ask(f"download/{outside}", follow_redirects=True).status_code == 404
    assert page.ask("download/everything.zip").data.startswith(b"PK")


@pytest.mark.slow
def test_the_unions_measures_are_downloaded_under_a_name_of_their_own(page):
    table = pd.read_csv(io.BytesIO(BRACKETS), skiprows=1).assign(people=4000)
    table = pd.concat([table.assign(area=area) for area in ("north", "south")])
    page.upload(table.to_csv(index=False))
    page.mark("B2:G13", "brackets")
    page.mark("H2", "mean")
    page.mark("K2", "areas")
    page.post("fit", choices={"seed": "7", "combine": "J"})
    state = finish(page)
    assert state["run"]["status"] == "done", state["run"]["problem"]
    sent = page.ask("download/results/combined/measures.csv")
    assert sent.headers["Content-Disposition"].endswith("filename=combined_measures.csv")
    assert "gini" in set(pd.read_csv(io.BytesIO(sent.data))["measure"])


def test_undo_brings_back_a_table_that_a_wrong_file_replaced(page, tmp_path):
    page.post("example/states")
    page.upload(BRACKETS)
    page.post("choices", choices={"poverty_lines": "9000"})
    letter = b"Dear colleague,\nhere is the table.\n"
    wrong = page.upload(letter, "letter.txt")["table"]
    assert wrong["table_before"] == "table.csv"
    assert "no rows of numbers" in wrong["reading"]["problem"]
    assert "--" not in wrong["reading"]["problem"]
    for _ in range(4):
        page.upload(letter, "letter.txt")
    for _ in range(5):
        state = page.post("edit/undo")
    assert (state["table"]["name"], state["choices"]["poverty_lines"]) == ("table.csv", "9000")
    assert not state["table"]["can_undo"]  # the example is six files back
    assert [path.name for path in tmp_path.rglob("*/*")] == ["table.csv"]


def test_a_new_table_starts_without_the_last_ones_options(page):
    page.upload(BRACKETS)
    page.post("choices", choices={"poverty_lines": "9000", "seed": "7"})
    choices = page.post("example/states")["choices"]
    assert (choices["poverty_lines"], choices["seed"]) == ("", "7")
    refusal = page.post("fit", choices={"poverty_lines": "9000", "seed": "7"})
    assert "Mark everybody's mean income" in refusal["error"]
