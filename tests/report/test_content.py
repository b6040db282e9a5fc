"""What a report shows, against a lognormal population."""

import re
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import pymc_fssm as fs
from pymc_fssm.report import curve_charts, densities
from pymc_fssm.report.digits import intervals
from pymc_fssm.report.findings import Findings
from pymc_fssm.report.methods import methods
from tests.helpers import quick_fit

INCOMES = stats.lognorm(0.7, scale=30_000)
LIMITS = [10_000, 15_000, 20_000, 32_000, 40_000, 60_000, 100_000]
FRACTIONS = np.diff([0, *INCOMES.cdf(LIMITS), 1])


def findings(data, **options):
    return Findings.of(quick_fit(data, **options), None, str)


@pytest.fixture(scope="module")
def brackets():
    counts = np.round(1e6 * FRACTIONS)[None]
    return findings(fs.LorenzData.from_brackets(counts, LIMITS, mean=[round(INCOMES.mean())]))


@pytest.mark.parametrize(
    ("rows", "decimals"),
    [
        ([[0.41, 0.4095, 0.4105], [0.42, 0.4195, 0.4205], [0.43, 0.40, 0.46]], 4),
        ([[1.9, 1.8, 2.0], [2.3, 2.1, 2.5]], 3),
        ([[950.0, 900, 1001], [1200, 1100, 1300]], 2),
    ],
)
def test_a_column_has_one_number_of_decimals(rows, decimals):
    fractions = re.findall(r"\.(\d+)", " ".join(intervals(np.array(rows))))
    assert [len(digits) for digits in fractions] == [decimals] * 3 * len(rows)


def test_an_undefined_estimate_is_a_word():
    rows = np.array([[np.nan] * 3, [np.inf] * 3, [5000.0] * 3])
    assert intervals(rows) == ["undefined", "infinite", "5,000"]


def test_the_density_is_the_populations(brackets):
    (incomes,), in_money = densities.drawn_incomes(brackets.view, [0], densities.RANKS)
    edges = np.array([0, 25_000, 50_000, 80_000, 150_000])  # none is a limit of the table
    people = densities.people_between(incomes, edges)
    errors = people.mean(axis=0) - np.diff(INCOMES.cdf(edges))
    assert in_money
    assert (np.abs(errors) < 3 * people.std(axis=0)).all()
    assert np.abs(errors).max() < 0.02
    assert "each step of 5,000" in curve_charts.density_chart(brackets.view).title


def test_each_bracket_stands_beside_its_fit(brackets):
    (chart,) = curve_charts.fit_charts(brackets.view, brackets.figures)
    names = ["under 10,000", *(f"{a:,} to {b:,}" for a, b in pairwise(LIMITS)), "100,000+"]
    assert chart.labels[:3] == ["under 10,000", "from 10,000", "from 15,000"]
    for reading, name, fraction in zip(chart.readings, names, FRACTIONS, strict=True):
        percents = re.fullmatch(f"{re.escape(name)}: published (.*)%, fitted (.*)%", reading)
        assert list(map(float, percents.groups())) == pytest.approx([100 * fraction] * 2, abs=0.02)


def test_each_threshold_stands_beside_its_fit():
    ranks = [0.1, 0.5, 0.9, 0.995]
    incomes = INCOMES.ppf(ranks).round()
    found = findings(fs.LorenzData.from_quantiles(incomes[None], ranks))
    (chart,) = curve_charts.fit_charts(found.view, found.figures)
    assert chart.labels == ["10", "50", "90", "99.5"]
    for reading, income in zip(chart.readings, incomes, strict=True):
        amounts = re.fullmatch(r"Percentile .*: published (.*), fitted (.*)", reading).groups()
        assert [float(text.replace(",", "")) for text in amounts] == pytest.approx(
            [income] * 2, abs=1
        )


def test_the_methods_are_those_of_the_fit(brackets, states):
    assert "drawn 400 times" in methods(brackets)
    assert "autoregression" not in methods(brackets)
    named = methods(findings(states, basis="set1", breaks=[1940], priors={"phi": (0.9, 0.05)}))
    assert "30 periods from 1929 to 1958" in named
    assert "normal innovations, and allow for a break in 1940" in named
    assert "normal (0.9, 0.05) on (-1, 1)" in named
    assert "normal (0, 0.5) for the effects" in named
    assert all(name in named for name in fs.Basis.named("set1").names)
    assert "plus normal noise" in named
    assert "departs" not in named


def test_the_methods_tell_of_coarse_rounding_and_of_a_walks_start(fitted):
    data = fs.LorenzData.from_shares([[3, 7, 12, 21, 57]] * 4)
    found = methods(findings(data, dynamics="random_walk"))
    assert "The model extends" in found
    assert "for their starting levels" in found
    assert "coarsely rounded" in found
    assert "coarsely rounded" not in methods(Findings.of(fitted, None, str))


def test_the_default_models_methods_have_its_tails_and_its_diagnostics(fitted):
    found = Findings.of(fitted, None, str)
    assert "4 basis curves that were chosen from the table" in methods(found)
    assert "Student's t innovations of 3 degrees" in methods(found)
    assert f"R-hat was {found.convergence.table['r_hat'].max():.3f}" in methods(found)


def test_the_methods_name_the_figures_and_the_forecast(brackets, fitted):
    assert "grouped data (counts in brackets, the mean) for" in methods(brackets)
    assert "forecast" not in methods(brackets)
    with_future = methods(Findings.of(fitted, fs.forecast(fitted, periods=2), str))
    assert "grouped data (shares of the total) for" in with_future
    assert "forecast the next 2 periods" in with_future


def test_the_summary_gives_the_poverty_rate_that_was_asked_for(brackets):
    found = Findings.of(brackets.result, None, str, ["headcount_17000", "poverty_gap_17000"])
    (rate,) = re.findall(r"an income below 17000 was ([\d.]+)", " ".join(found.sentences()))
    assert float(rate) == pytest.approx(INCOMES.cdf(17_000), abs=0.01)
    assert "below" not in " ".join(brackets.sentences())
