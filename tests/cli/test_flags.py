"""Each flag reaches the library as the argument that it stands for."""

import io
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import pymc_fssm as fs
from pymc_fssm.cli import main
from pymc_fssm.data.examples import FOLDER

STATES = FOLDER / "us_states.csv"


def call_of_fit(words, monkeypatch):
    """Return the arguments and the keywords with which the command `fit` calls the function."""
    stopped = Mock(side_effect=ValueError("stopped"))
    monkeypatch.setattr(fs, "fit", stopped)
    main(["fit", *map(str, words), "--cores", "1"])
    stopped.assert_called_once()
    return stopped.call_args


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--dynamics var", {"model": "fssm", "dynamics": "var"}),
        ("--basis set1 --priors paper", {"basis": "set1", "priors": "paper"}),
        ("--sampler nuts --target-accept 0.97", {"sampler": "nuts", "target_accept": 0.97}),
        ("--model dirichlet --family dagum", {"model": "dirichlet", "family": "dagum"}),
    ],
)
def test_flags_of_the_model(flags, expected, tmp_path, monkeypatch):
    _, keywords = call_of_fit([STATES, "--out", tmp_path, *flags.split()], monkeypatch)
    assert expected.items() <= keywords.items()


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        (
            "a,b,Q1,Q2,Q3,Q4,Q5\n1990,2020,5,10,15,25,45",
            "--time b --columns C:G",
            {"time": 2020, "0.4": 0.15},
        ),
        ("year,Q1,Q2,Q3,Q4,Q5\n2020,-1,11,15,25,50", "--merge-bottom 2", {"0.4": 0.1, "0.8": 0.5}),
        (
            "年,g,v\n" + "\n".join(f"2020,Q{i},{v}" for i, v in enumerate([5, 10, 15, 25, 45], 1)),
            "--encoding cp932 --time 年 --group g --value v",
            {"time": 2020, "0.6": 0.3},
        ),
    ],
    ids=["time", "merge-bottom", "a long table"],
)
def test_flags_of_the_reader(text, flags, expected, tmp_path, capsys):
    (tmp_path / "t.csv").write_text(text, encoding="cp932")
    assert main(["read", str(tmp_path / "t.csv"), *flags.split()]) == 0
    row = pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[0]
    assert row[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flag", "values"),
    [
        ("bracket_means", [60, 140, 400]),
        ("bracket_totals", [3000, 4200, 8000]),
        ("margins", [5, 4, 3]),
    ],
)
def test_flags_of_brackets(flag, values, tmp_path, monkeypatch):
    names = ["year", "under 100", "100 to 200", "200 or more", "a", "b", "c"]
    pd.DataFrame([[2020, 50, 30, 20, *values]], columns=names).to_csv(
        tmp_path / "t.csv", index=False
    )
    words = [tmp_path / "t.csv", "--columns", "B:D", f"--{flag.replace('_', '-')}", "E:G"]
    (data,), _ = call_of_fit([*words, "--out", tmp_path], monkeypatch)
    expected = fs.LorenzData.from_brackets([[50, 30, 20]], [100, 200], **{flag: [values]})
    np.testing.assert_equal(vars(data.amounts), vars(expected.amounts))
    np.testing.assert_equal(data.households, expected.households)


def test_percentiles_place_the_columns(tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("year,a,b,c\n2020,10,25,70")
    words = [tmp_path / "t.csv", "--percentiles", "10,50,90", "--out", tmp_path]
    (data,), _ = call_of_fit(words, monkeypatch)
    expected = fs.LorenzData.from_quantiles([[10, 25, 70]], [0.1, 0.5, 0.9])
    np.testing.assert_equal(vars(data.amounts), vars(expected.amounts))


def test_flags_of_lags(tmp_path, capsys):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=["y", "x", "z"])
    table.set_axis(pd.RangeIndex(1950, 2010, name="year")).to_csv(tmp_path / "t.csv")
    flags = "--y y --x x --max-lag 5 --sections 2 --first increasing --method paper --intercept"
    words = ["lags", str(tmp_path / "t.csv"), *flags.split(), "--controls", "z"]
    assert main([*words, "--plot", str(tmp_path / "picture")]) == 0
    expected = fs.lags.fit(
        table["y"], table["x"], 5, 2, "increasing", "paper", intercept=True, controls=table[["z"]]
    )
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(found["coefficient"], expected.to_frame()["coefficient"], rtol=1e-5)
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
