from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_fssm as fs
from pymc_fssm._compat import from_groups, groups
from tests.helpers import Z_LIMIT, X, quick_fit, small, with_posterior

SAVED = Path(__file__).parent.parent / "saved"


def test_forecast_has_the_autoregressions_moments(states):
    fixed = with_posterior(
        quick_fit(states, heavy_tails=False), mu=0.5, phi=0.6, sigma=0.2, state=1.5
    )
    future = fs.forecast(fixed, 3).posterior
    assert list(future["time"]) == [1959, 1960, 1961]
    white = (future["state"].sel(time=1961).to_numpy() - 0.5 - 0.6**3) / (
        0.2 * np.sqrt(1 + 0.6**2 + 0.6**4)
    )
    assert abs(white.mean()) < Z_LIMIT / np.sqrt(white.size)
    assert abs(white.var() - 1) < Z_LIMIT * np.sqrt(2 / white.size)


def test_an_unknown_future_is_refused():
    result = quick_fit(small(4), x=X, basis="oracle", state_mean=np.zeros((4, 2)), draws=5, tune=5)
    with pytest.raises(ValueError, match="state_mean varies over time"):
        fs.forecast(result)


@pytest.mark.parametrize(
    "labels",
    [
        range(2000, 2004),
        ["2000Q4", "2001Q1", "2001Q2", "2001Q4"],
        pd.date_range("2020", periods=4, freq="ME"),
    ],
)
def test_a_loaded_result_is_the_live_one(labels, tmp_path):
    basis = fs.Basis.beta([(1, 1), (3, 1)]) + fs.Basis.from_functions(lambda p: 1 - (1 - p) ** 0.3)
    live = quick_fit(pd.DataFrame(small(4), labels), x=X, basis=basis, draws=20, tune=20)
    loaded = fs.load(fs.save(live, tmp_path / "fit.nc"))
    for name, group in groups(live).items():
        xr.testing.assert_equal(groups(loaded)[name], group)
    ahead = fs.load(fs.save(fs.forecast(loaded, 2), tmp_path / "ahead.nc"))
    pd.testing.assert_frame_equal(fs.measures(ahead), fs.measures(fs.forecast(live, 2)))
    assert "gini" in az.from_netcdf(tmp_path / "fit.nc").posterior
    legend = fs.plot_measure(loaded, forecast=ahead).get_legend_handles_labels()[1]
    assert "Forecast" in legend
    assert ("No data" in legend) == (len(loaded.posterior["time"]) > 4)


def test_format_1_still_opens_whole():
    result = fs.load(SAVED / "format1.nc")
    assert {"posterior", "sample_stats", "log_likelihood", "posterior_predictive"} < groups(
        result
    ).keys()
    gini = fs.measures(result, "gini")
    assert list(gini["time"]) == list(range(1929, 1935))
    np.testing.assert_allclose(gini["mean"], result.posterior["gini"].mean(("chain", "draw")))
    np.testing.assert_allclose(fs.curve(result, X), result.posterior["curve"])
    assert list(fs.forecast(result, 1).posterior["time"]) == [1935]


def test_a_failed_save_keeps_the_earlier_file(fitted, tmp_path, monkeypatch):
    path = fs.save(fitted, tmp_path / "fit.nc")
    before = path.read_bytes()

    def interrupted(temporary, _):
        temporary.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fs.save(fitted, path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_foreign_and_newer_files_are_refused(fitted, tmp_path):
    (tmp_path / "text.nc").write_text("no")
    with pytest.raises(ValueError, match="not a saved result"):
        fs.load(tmp_path / "text.nc")
    datasets = groups(fitted)
    with pytest.raises(ValueError, match="Upgrade"):
        fs.measures(from_groups(datasets | {"constant_data": datasets["constant_data"] + 1}))
