import numpy as np
import pandas as pd
import pytest

from examples.agreement import ess
from pymc_fssm import DataError, lags
from pymc_fssm.lags import solvers
from tests.helpers import Z_LIMIT

US = lags.example_data()


def simulated(coefficients, periods=300, noise=0.3):
    rng = np.random.default_rng(0)
    x = rng.normal(size=periods)
    return np.convolve(x, coefficients)[:periods] + noise * rng.normal(size=periods), x


@pytest.mark.parametrize(
    ("sections", "optimum"), [(1, 1_068_830.6), (2, 1_046_534.4), (4, 1_046_076.1)]
)
def test_the_papers_example(sections, optimum):
    fit = lags.fit(US["pce"], US["gdp"], 7, sections)
    printed = [0.3105, 0.0037, 0.0862, -0.0455, 0.1112, 0.0915, 0.0707, 0.1127]
    np.testing.assert_allclose(fit.unconstrained, printed, atol=5e-5)
    assert fit.rss == pytest.approx(optimum, abs=0.05)
    assert "global optimum" in fit.summary()
    paper = lags.fit(US["pce"], US["gdp"], 7, sections, method="paper")
    assert paper.rss >= fit.rss * (1 - 1e-12)
    assert len(paper.turning_points) < sections


def test_algorithm_1_lands_on_table_4():
    printed = [0.3097, 0.0453, 0.0453, -0.0454, 0.0866, 0.0866, 0.0963, 0.1167]
    fit = lags.fit(US["pce"], US["gdp"], 7, 2, method="paper")
    np.testing.assert_allclose(
        fit.coefficients, printed, atol=1e-3
    )  # the paper has single precision


def test_local_search_is_no_worse_than_the_paper_and_says_what_it_is(monkeypatch):
    y, x = simulated(np.sin(np.arange(13)), noise=3)
    best, paper = (lags.fit(y, x, 12, 3, method=method) for method in ("optimal", "paper"))
    monkeypatch.setattr(solvers, "MOST_ENUMERATED", 0)
    local = lags.fit(y, x, 12, 3)
    assert (best.optimum, local.optimum, paper.optimum) == ("global", "local", "approximate")
    assert best.rss - 1e-6 <= local.rss <= paper.rss


def test_the_iteration_cap_is_reported():
    with pytest.warns(UserWarning, match="cap of 2 iterations"):
        assert not lags.fit(US["pce"], US["gdp"], 7, 2, method="paper", max_iterations=2).converged


def test_intercept_controls_prediction_and_multipliers():
    truth, (y, x) = [0.2, 1, 0.6, 0.1], simulated([0.2, 1, 0.6, 0.1], noise=0)
    controls = pd.DataFrame({"trend": np.arange(300.0)})
    y = y + 3 + 0.01 * controls["trend"]
    fit = lags.fit(y, x, 3, 2, "increasing", intercept=True, controls=controls)
    np.testing.assert_allclose(
        [*fit.coefficients, *fit.fixed, fit.long_run], [*truth, 3, 0.01, 1.9]
    )
    np.testing.assert_allclose(fit.predict(x, controls)[3:], y[3:])
    assert list(fit.turning_points) == [1]
    np.testing.assert_allclose(fit.plot().lines[-1].get_ydata(), truth)


def test_cross_validation_finds_the_shape():
    fit = lags.fit(*simulated([0.2, 1, 0.6, 0.3]), [1, 3], [1, 2], "increasing")
    assert (fit.max_lag, fit.sections, len(fit.selection)) == (3, 2, 4)


def test_lags_never_cross_a_gap():
    kept = US.drop(1960)
    with pytest.warns(UserWarning, match="3 periods.*1960, 1961, 1962"):
        fit = lags.fit(kept["pce"], kept["gdp"], 2, 1)
    assert fit.fitted[1963] == pytest.approx(US["gdp"].loc[[1963, 1962, 1961]] @ fit.coefficients)
    assert 1961 not in fit.fitted


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [
        (US["pce"][:12], US["gdp"][:12], "Only 5 rows"),
        (US["pce"], 0 * US["gdp"] + 1, "x is constant"),
        (US["pce"], np.arange(78), "collinear"),
        (US["pce"][1:], US["gdp"][:-1], "same periods"),
    ],
)
def test_bad_input(y, x, message):
    with pytest.raises(DataError, match=message):
        lags.fit(y, x, 7, 2)


def test_more_sections_than_lags_is_least_squares():
    with pytest.warns(UserWarning, match="cannot constrain"):
        fit = lags.fit(US["pce"], US["gdp"], 3, 9)
    np.testing.assert_allclose(fit.coefficients, fit.unconstrained)


@pytest.mark.compiled
def test_posterior_draws_are_projected_and_centred_on_least_squares():
    y, x = simulated([0.2, 1, 0.6, 0.1, 0.1])
    settings = {
        "draws": 300,
        "tune": 300,
        "chains": 2,
        "cores": 1,
        "random_seed": 0,
        "progressbar": False,
    }
    posterior = lags.sample(y + 2, x, 4, 2, "increasing", intercept=True, **settings).posterior
    free, expected = (
        posterior["unconstrained"].to_numpy(),
        lags.fit(y, x, 4, 2, intercept=True).unconstrained,
    )
    assert (
        np.abs(free.mean(axis=(0, 1)) - expected)
        < Z_LIMIT * free.std(axis=(0, 1)) / np.sqrt(ess(free))
    ).all()
    assert np.diff(free)[..., 1:].max() > 0 >= np.diff(posterior["coefficients"])[..., 1:].max()
    np.testing.assert_array_equal(
        posterior["turning_point"].mean(("chain", "draw")), [0, 1, 0, 0, 0]
    )
    assert posterior["fixed"].mean() == pytest.approx(2, abs=0.1)
