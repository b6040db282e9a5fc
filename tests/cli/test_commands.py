import io
import multiprocessing
import os
import re
import subprocess
import sys
from itertools import count

import pandas as pd
import pytest

import pymc_fssm as fs
from examples.common import rmse
from pymc_fssm.cli import limits, main
from pymc_fssm.data.examples import FOLDER
from pymc_fssm.report import pages
from pymc_fssm.report.findings import Findings
from pymc_fssm.results.view import View
from pymc_fssm.workflow import many
from pymc_fssm.workflow.runners import JointChains
from tests.helpers import quick_fit

SHORT = ["--draws", "50", "--tune", "50", "--chains", "2", "--cores", "1", "--quiet"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.read_csv(FOLDER / "us_states.csv")[:10].assign(n=900, price=range(10), area="all").to_csv(
        "t.csv", index=False
    )

    def run(*words):
        code = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return code, pd.read_csv(io.StringIO(out)) if out else None, err

    return run


def test_read_and_help_do_not_import_pymc():
    code = (
        "import sys, contextlib; from pymc_fssm.cli import main\n"
        f"main(['read', {str(FOLDER / 'us_states.csv')!r}])\n"
        "with contextlib.suppress(SystemExit): main(['fit', '--help'])\n"
        "assert not {'pymc', 'numba'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("time,0.2,0.4,0.6,0.8\n1929,0.11066")
    assert done.stderr.startswith("Read 81 periods")


def test_demo_shows_the_estimate_beside_the_exact_gini(run, tmp_path):
    code, table, _ = run("demo", "--out", "out", *SHORT)
    headline = re.search('<p class="lead">(.*)</p>', (tmp_path / "out/report.html").read_text())[1]
    assert "average incomes" in headline
    assert (code, len(table)) == (0, 81)
    crude = fs.crude_gini(fs.example_data()[0]).to_numpy()
    assert rmse(table["gini"] - table["exact"]) < rmse(crude - table["exact"]) / 3


def test_fit_writes_its_three_files(run, tmp_path):
    options = [
        "--forecast",
        2,
        "--breaks",
        1933,
        "--heavy-tails",
        "--sample-size",
        "n",
        "--seasons",
        2,
    ]
    code, table, notes = run("fit", "t.csv", "--out", "out", *options, *SHORT)
    assert (code, list(table["time"])) == (0, list(range(1929, 1941)))
    assert "Warning: The fit has not converged" in notes
    assert (
        (tmp_path / "out/measures.csv")
        .read_text()
        .startswith("time,measure,mean,sd,lower,upper\n1929,gini,")
    )
    page = (tmp_path / "out/report.html").read_text()
    assert page.count('<figure data-measure="gini"') == 1
    assert all(
        text in page for text in ("The break in 1933", "Read 10 periods", "--seed", "not converged")
    )
    assert "leave out sampling error" not in page
    assert "up to their sampling error" in page
    assert "[[figures]]" in page
    recipe = View(fs.load(tmp_path / "out/fit.nc")).data.recipe
    assert recipe["figures"][0]["groups"]["B"] == "0-20%"
    assert sorted(os.listdir("out")) == ["fit.nc", "measures.csv", "report.html"]
    assert "break_size" in fs.load("out/fit.nc").posterior


def test_the_overview_alone_has_the_ginis_of_the_whole_run(run, tmp_path):
    table = pd.read_csv("t.csv").drop(columns=["n", "price", "gini"])[:3]
    table.assign(area=["=1+1", "b", "c"], year=2000).to_csv("areas.csv", index=False)
    words = ["fit", "areas.csv", "--by", "area", "--cores", 1, "--draws", 200, "--quiet"]
    _, whole, _ = run(*words, "--out", "whole")
    code, brief, _ = run(*words, "--out", "brief", "--overview-only", "--excel")
    assert code == 0
    pd.testing.assert_frame_equal(brief, whole)
    files = ["measures.csv", "measures.xlsx", "report.html", "series.csv"]
    assert sorted(os.listdir("brief")) == files
    assert "/report.html" not in (tmp_path / "brief/report.html").read_text()
    sheet = pd.read_excel("brief/measures.xlsx", engine="openpyxl")  # a formula reads as NaN
    assert list(sheet["area"]) == ["=1+1", "b", "c"]
    assert list(sheet["mean"]) == pytest.approx(list(whole["mean"]))


def test_the_readers_warnings_reach_the_overview(run, tmp_path):
    means = {
        "round": [2, 2, 3, 4, 5, 5, 7, 8, 10, 18],
        "fine": [21, 28, 35, 43, 52, 61, 74, 88, 109, 187],
    }
    table = pd.DataFrame(means, [f"D{group}" for group in range(1, 11)]).T.assign(year=2020)
    table.to_csv("areas.csv", index_label="area")
    run("fit", "areas.csv", "--by", "area", "--kind", "means", "--out", "out", "--overview-only")
    statuses = pd.read_csv("out/series.csv", index_col="area", keep_default_na=False)
    assert "multiples of 1," in statuses.loc["round", "warnings"]
    assert statuses.loc["fine", "warnings"] == ""
    assert (tmp_path / "out/report.html").read_text().count("multiples of 1,") == 1


def test_the_overview_says_which_figure_a_fit_misses(run, tmp_path, monkeypatch):
    monkeypatch.setattr("pymc_fssm.report.findings.describe_misfit", lambda _: "It misses p90.")
    table = pd.read_csv("t.csv").drop(columns=["n", "price", "gini"])[:1]
    table.assign(area="north").to_csv("areas.csv", index=False)
    run("fit", "areas.csv", "--by", "area", "--out", "out", "--cores", 1)
    assert "It misses p90." in (tmp_path / "out/report.html").read_text()


def test_a_forecasts_warning_reaches_the_report(run, tmp_path):
    pd.read_csv("t.csv").assign(mean=range(50, 60), gdp=range(80, 90)).to_csv("t.csv", index=False)
    run("fit", "t.csv", "--out", "out", "--growth-index", "gdp", "--forecast", 1, *SHORT)
    assert "does not give the growth into 1939" in (tmp_path / "out/report.html").read_text()


def test_a_failed_page_loses_nothing(run, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "write_report", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run("fit", "t.csv", "--out", "out", "--covariates", "price", *SHORT)
    assert (tmp_path / "out/measures.csv").exists()
    assert "effects" in fs.load("out/fit.nc").posterior


def test_an_interrupt_keeps_the_draws_and_the_earlier_result(run, tmp_path, monkeypatch):
    run("fit", "t.csv", "--out", "out", *SHORT)
    earlier, step, calls = (tmp_path / "out/fit.nc").read_bytes(), JointChains.step, count()

    def interrupted(self, tuning):
        if next(calls) == 80:
            raise KeyboardInterrupt
        return step(self, tuning)

    monkeypatch.setattr(JointChains, "step", interrupted)
    assert run("fit", "t.csv", "--out", "out", *SHORT)[0] == 130
    assert (tmp_path / "out/fit.nc").read_bytes() == earlier
    assert fs.load("out/fit.partial.nc").posterior["gini"].shape[:2] == (2, 30)


def test_labels_stay_text_and_a_bad_series_does_not_stop_the_rest(run, tmp_path):
    label, rows = "=../<script>$x^$</script>", pd.read_csv("t.csv")
    pd.concat([rows.assign(area=label), rows.assign(area="bad", Q1=-1)]).to_csv(
        "many.csv", index=False
    )
    code, table, notes = run("fit", "many.csv", "--by", "area", "--out", "out", *SHORT)
    assert (code, set(table["area"])) == (1, {f"'{label}"})
    assert "bad was left out" in notes
    (page,) = tmp_path.glob("out/*/report.html")
    assert "&lt;script&gt;" in page.read_text()
    assert "<script>" not in page.read_text()
    assert (
        "1 series were already fitted"
        in run("fit", "many.csv", "--by", "area", "--out", "out", *SHORT)[2]
    )


def test_warnings_reach_the_table_and_the_pages_of_their_series(run, tmp_path):
    usual = pd.DataFrame([[9, 11, 15, 22, 43]] * 3, columns=[f"Q{k}" for k in range(1, 6)])
    usual.insert(0, "year", [2001, 2002, 2003])
    unequal = usual.assign(Q1=0.5, Q2=1.5, Q3=4, Q4=9, Q5=85)
    pd.concat([usual.assign(area="a"), unequal.assign(area="b")]).to_csv("many.csv", index=False)
    for _ in ("fitted", "skipped"):
        notes = run("fit", "many.csv", "--by", "area", "--basis", "oracle", "--out", "o", *SHORT)[2]
        assert "Warning: b: The basis cannot reach" in notes
        series = pd.read_csv("o/series.csv", index_col="area", keep_default_na=False)
        assert series.loc["a", "warnings"] == ""
        assert "--basis auto" in series.loc["b", "warnings"]
        folders = [*series["folder"], ""]
        texts = [(tmp_path / "o" / folder / "report.html").read_text() for folder in folders]
        assert ["cannot reach" in text for text in texts] == [False, True, True]
        assert all("leave out sampling error" in text for text in texts)
    notes = run("fit", "many.csv", "--where", "area=b", "--basis", "oracle", "--out", "b", *SHORT)[
        2
    ]
    assert "Warning: The basis cannot reach" in notes
    assert "cannot reach" in (tmp_path / "b/report.html").read_text()


@pytest.mark.parametrize("margins", [None, [30, 30, 30, 30]])
def test_margins_of_error_count_as_sampling_error(margins):
    data = fs.LorenzData.from_brackets([[200, 400, 300, 100]], [10, 25, 60], margins=margins)
    sentences = Findings.of(quick_fit(data, draws=10, tune=10), None, str).sentences()
    assert ("leave out sampling error" in sentences[-1]) == (margins is None)


@pytest.mark.skipif(multiprocessing.get_start_method() != "fork", reason="workers inherit a patch")
def test_a_dead_worker_is_reported_and_the_rest_are_fitted(run, monkeypatch):
    rows = pd.read_csv("t.csv")
    pd.concat([rows[:5].assign(area="a"), rows.assign(area="b")]).to_csv("many.csv", index=False)

    def dying(data, **options):
        return os._exit(9) if len(data.time) == 5 else fs.fit(data, **options)

    monkeypatch.setattr(many, "fit", dying)
    code, table, _ = run("fit", "many.csv", "--by", "area", "--out", "out", *SHORT)
    assert (code, set(table["area"])) == (1, {"b"})
    assert "status 9" in pd.read_csv("out/series.csv", index_col="area").loc["a", "problem"]


HOLDER = """
from pathlib import Path
from pymc_fssm.cli.output import locked
with locked(Path("out")):
    print("held", flush=True)
    input()
"""


def test_a_folder_takes_one_command_and_is_freed_by_a_kill(run, monkeypatch):
    monkeypatch.setattr("pymc_fssm.cli.output._WAIT_SECONDS", 0)
    os.mkdir("out")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], **pipes) as holder:
        assert holder.stdout.readline().strip() == b"held"
        for words in (["demo"], ["fit", "t.csv"], ["compare", "t.csv"]):
            code, _, notes = run(*words, "--out", "out", *SHORT)
            assert code == 2
            assert "Another pymc-fssm command is writing to out" in notes
        holder.kill()
    monkeypatch.setattr("pymc_fssm.cli.output._WAIT_SECONDS", 60)
    assert run("fit", "t.csv", "--out", "out", *SHORT)[0] == 0


def test_a_fit_that_outgrows_its_forecast_is_thinned_with_a_note(run, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FIRST_DRAWS", 1)
    monkeypatch.setattr(limits, "MOST_FORECAST_CURVES", 1000)
    monkeypatch.setattr(limits, "_ALWAYS_IN_TIME", 1)
    code, table, notes = run("fit", "t.csv", "--out", "out", "--forecast", 3, "--quiet")
    assert (code, len(table)) == (0, 13)
    assert "The forecast uses one draw in" in notes
    assert "The forecast uses one draw in" in (tmp_path / "out/report.html").read_text()


def test_lags_sorts_a_file_that_runs_newest_first(run):
    pd.read_csv(FOLDER / "us_pce_gdp.csv").iloc[::-1].to_csv("back.csv", index=False)
    words = ["lags", "back.csv", "--y", "pce", "--x", "gdp"]
    table = run(*words, "--max-lag", 7, "--sections", 2)[1]
    assert round(table["coefficient"][0], 4) == 0.2964
    code, _, notes = run(*words, "--max-lag", "0:10000", "--sections", "1:10000")
    assert code == 2
    assert "of --max-lag" in notes


def test_compare(run, tmp_path):
    code, table, _ = run("compare", "t.csv", "--out", "out", "--models", "fssm,dlm-sv", *SHORT)
    assert (code, set(table["model"])) == (0, {"fssm", "dlm-sv"})
    assert f"{table['model'][0]} predicts" in (tmp_path / "out/report.html").read_text()


def test_lags(run):
    code, table, notes = run(
        "lags",
        FOLDER / "us_pce_gdp.csv",
        "--y",
        "pce",
        "--x",
        "GDP",
        "--max-lag",
        7,
        "--sections",
        2,
    )
    assert (code, round(table["coefficient"][0], 4)) == (0, 0.2964)
    assert "1,046,534.4" in notes


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["read", "absent.csv"], "Cannot read absent.csv"),
        (["fit", "t.csv", "--out", "t.csv/out"], "Cannot write to"),
        (["fit", "t.csv", "--out", "o", "--model", "dlm", "--seasons"], "--seasons does not apply"),
        (
            ["fit", "t.csv", "--out", "o", "--covariates", "price", "--forecast", 1],
            "1939: the covariate",
        ),
        (["compare", "t.csv", "--out", "o", "--models", "arima"], "no model 'arima'"),
        (
            ["fit", "t.csv", "--out", "o", "--forecast", 1000, "--draws", 4000],
            "--forecast 1000 is past",
        ),
        (["fit", "t.csv", "--out", "o", "--forecast", 10_000], "--forecast 10000 is past"),
        (["fit", "t.csv", "--out", "o", "--by", "area", "--draws", 10**8], "GiB"),
        (["compare", "t.csv", "--out", "o", "--draws", 10**8], "GiB"),
        (["compare", "t.csv", "--out", "o", "--leave-future-out", 10], "--leave-future-out 10"),
    ],
)
def test_bad_input_exits_2_before_sampling(run, words, message, monkeypatch):
    monkeypatch.setattr(fs, "fit", None)
    monkeypatch.setattr(fs, "fit_many", None)
    code, table, notes = run(*words)
    assert (code, table) == (2, None)
    assert message in notes.splitlines()[-1]
