"""`check_fit` passes a fit that meets its table, and names the figures of one that does not."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_fssm as fs
from pymc_fssm._compat import from_groups, groups
from pymc_fssm.report import pages
from pymc_fssm.report.findings import Findings
from pymc_fssm.workflow import single
from tests.helpers import quick_fit

LAW = stats.lognorm(0.7, scale=40_000)
LIMITS = np.array([15_000, 30_000, 60_000, 120_000])
EDGES = np.r_[0, LAW.cdf(LIMITS), 1]
# The income held below a limit is that of the same law, shifted by its variance.
HELD = np.diff(stats.lognorm.cdf(LIMITS, 0.7, scale=40_000 * np.exp(0.49)), prepend=0, append=1)
SHARES = pd.DataFrame([[7.1, 12.2, 16.9, 23.0, 40.8], [6.8, 11.9, 16.7, 23.1, 41.5]], [2001, 2003])


@pytest.fixture(scope="module")
def of_shares():
    return quick_fit(fs.LorenzData.from_shares(SHARES.reindex([2001, 2002, 2003]), mean=50_000))


@pytest.fixture(scope="module")
def of_brackets():
    counts = [(1e6 * np.diff(EDGES)).round()]
    means = (LAW.mean() * HELD / np.diff(EDGES)).round()
    return quick_fit(
        fs.LorenzData.from_brackets(counts, LIMITS, median=40_000, bracket_means=means)
    )


def with_other_share(result):
    """Return the result as if 2003's table had given the bottom two fifths a point more."""
    datasets = groups(result)
    datasets["observed_data"] = datasets["observed_data"].copy(deep=True)
    datasets["observed_data"]["y"][2, 1] += 0.01
    return from_groups(datasets)


def with_other_amount(result, column):
    datasets = groups(result)
    description = json.loads(datasets["constant_data"]["description"].item())
    description["amounts"]["income"][0][column] *= 1.1
    text = [json.dumps(description)]
    datasets["constant_data"] = datasets["constant_data"].assign_coords(description=text)
    return from_groups(datasets)


def test_each_published_figure_has_a_row(of_shares):
    table = fs.check_fit(of_shares)
    assert list(table) == ["time", "figure", "published", "mean", "lower", "upper", "ok"]
    assert list(table["time"]) == 5 * [2001] + 5 * [2003] and table["ok"].all()
    last = table[5:].set_index("figure")
    assert list(last.index) == ["bottom_20", "bottom_40", "bottom_60", "bottom_80", "mean"]
    np.testing.assert_allclose(last["published"], [0.068, 0.187, 0.354, 0.585, 50_000])


def test_the_fitted_figures_are_the_measures(of_brackets):
    table = fs.check_fit(of_brackets).set_index("figure")
    assert len(table) == 4 + 1 + 5 + 1 and table["ok"].all()
    for figure, row in table.iterrows():
        if figure.startswith("below"):
            found = fs.measures(of_brackets, "headcount", poverty_line=float(figure.split()[1]))
        else:
            found = fs.measures(of_brackets, figure)
        assert row["mean"] == pytest.approx(found["mean"].item(), rel=2e-3), figure


def test_a_missed_share_is_the_only_one_marked(of_shares):
    missed = fs.check_fit(with_other_share(of_shares)).query("not ok")
    assert missed[["time", "figure"]].to_numpy().tolist() == [[2003, "bottom_40"]]


@pytest.mark.parametrize(("column", "figure"), [(1, "below 33000"), (4, "p50"), (9, "mean_94")])
def test_a_missed_amount_is_the_only_one_marked(of_brackets, column, figure):
    missed = fs.check_fit(with_other_amount(of_brackets, column)).query("not ok")
    assert missed["figure"].item().startswith(figure)


def test_sampling_error_is_allowed_for_where_it_is_modelled():
    incomes = np.sort(LAW.rvs((12, 300), random_state=0))
    shares = incomes.reshape(12, 5, -1).sum(axis=2) / incomes.sum(axis=1, keepdims=True)
    table = fs.check_fit(quick_fit(fs.LorenzData.from_shares(shares), sample_size=300))
    assert table["ok"].all()
    assert not table["published"].between(table["lower"], table["upper"]).all()


def test_fit_warns_for_the_default_model_alone(monkeypatch):
    predictions = single._predictions

    def after_spoiling_the_table(view, rng):
        view.group("observed_data")["y"].to_numpy()[2, 1] += 0.01
        return predictions(view, rng)

    monkeypatch.setattr(single, "_predictions", after_spoiling_the_table)
    data = fs.LorenzData.from_shares(SHARES.reindex([2001, 2002, 2003]))
    with pytest.warns(fs.MisfitWarning, match='1 of the table.s 8 .* "bottom_40" in 2003'):
        quick_fit(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error", fs.MisfitWarning)
        quick_fit(data, basis="set1", priors="paper")


def test_the_report_puts_a_misfit_first(of_shares, tmp_path):
    def page(result):
        pages.write_report(tmp_path / "report.html", "Title", "", Findings.of(result, None, str))
        return (tmp_path / "report.html").read_text()

    assert "gives back all 10 figures" in page(of_shares)
    text = page(with_other_share(of_shares))
    assert text.index("The fit misses 1 of") < text.index('class="lead"')
    assert "<strong>" not in text and "<td>bottom_40</td><td>0.19700</td>" in text


def test_a_forecast_is_refused(of_shares):
    with pytest.raises(ValueError, match="pass the fit"):
        fs.check_fit(fs.forecast(of_shares, 1))
