"""A table with a sample size describes the population, and its years inform one another."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import pymc_fssm as fs
from examples.studies.populations import Incomes, table, through_time
from examples.studies.samples import smoother
from pymc_fssm.components.level.posterior import Spans, _draw_changes
from pymc_fssm.curves.drawn import PeriodCurves
from pymc_fssm.curves.noise.influence import Influences
from pymc_fssm.curves.quantiles import QuantileFunctions
from pymc_fssm.results.view import View
from tests.helpers import Z_LIMIT, quick_fit, sample

RANKS = special.expit(np.linspace(-12, 12, 6001))
TENTHS = np.arange(1, 10) / 10
LIMITS = [0.4, 0.7, 1, 1.5, 2, 3, 5]
FORMS = ["deciles", "thresholds", "brackets", "brackets alone"]


def lognormal(sigma=0.7):
    values = np.exp(sigma * special.ndtri((RANKS[1:] + RANKS[:-1]) / 2))
    return Incomes(values, np.diff(RANKS) / np.ptp(RANKS))


def samples(size, count, seed=0):
    population, rng = lognormal(), np.random.default_rng(seed)
    return [population.sample(size, rng) for _ in range(count)]


def counts_of(size, count):
    return np.array(
        [size * np.diff([0, *s.below(LIMITS), 1]) for s in samples(size, count)]
    ).round()


def summary(result, names=("gini", "mean", "median")):
    return fs.measures(result, list(names)).set_index("measure")


def sizes_of(data, **options):
    with pm.Model():
        fs.fssm_lorenz(data, **options)
        return View(pm.sample_prior_predictive(1, var_names=["state"])).specification.sample_size


def influences_of(population, size, *ranks):
    kind = QuantileFunctions(np.linspace(-11, 11, 221))
    incomes = np.interp(
        kind.knots, population.people.cumsum() - population.people / 2, population.values
    )
    curve = PeriodCurves(kind, incomes[None] / population.mean, kind.knots)
    return Influences(curve, size, np.concatenate([TENTHS, *ranks]))


def test_the_figures_errors_are_those_of_repeated_samples():
    low, high = np.array([0.1, 0.5, 0.9, 0, 0.5, 0]), np.array([0.1, 0.5, 0.9, 0.5, 0.9, 1])
    population, repeats = lognormal(), 3000
    influences = influences_of(population, 2000, low, high)
    found = influences.covariance(
        np.hstack([influences.on_figures(low, high), influences.on_lorenz(TENTHS[[1, 7]])])
    )
    figures = []
    for own in samples(2000, repeats):
        bands = own.mean * (own.lorenz(high[3:]) - own.lorenz(low[3:])) / (high - low)[3:]
        amounts = np.append(own.quantile(low[:3]), bands) / population.mean
        figures.append([*amounts, *own.lorenz(TENTHS[[1, 7]])])
    expected = np.cov(np.transpose(figures))
    sds = np.sqrt(np.diag(expected))
    assert np.abs((found - expected) / np.outer(sds, sds)).max() < Z_LIMIT * (2 / repeats) ** 0.5


def test_the_bias_is_that_of_repeated_samples():
    population, rng = lognormal(0.9), np.random.default_rng(0)
    errors = np.array([population.sample(40, rng).lorenz(TENTHS) for _ in range(6000)])
    errors -= population.lorenz(TENTHS)
    found = influences_of(population, 40).lorenz_bias(TENTHS)
    assert (errors.mean(axis=0) > 2 * Z_LIMIT * stats.sem(errors)).all()
    assert (np.abs(errors.mean(axis=0) - found) < Z_LIMIT * stats.sem(errors)).all()


def test_the_true_changes_of_the_level_against_dense_algebra():
    errors, steps = np.array([0.5, 0.1, 2, 1]), np.array([0.3, 1, 0.05])
    spans, means = Spans(np.array([1.0, -2, 0.5]), *[None] * 3, errors), np.array([0.2, 0, -1])
    rng = np.random.default_rng(0)
    drawn = np.vstack([_draw_changes(spans, means[None], steps[None], rng) for _ in range(20)])
    differences = np.diff(np.eye(4), axis=0)
    gain = np.diag(steps) @ np.linalg.inv(np.diag(steps) + differences * errors @ differences.T)
    root = np.linalg.cholesky(np.diag(steps) - gain * steps)
    white = np.linalg.solve(root, (drawn - means - gain @ (spans.changes - means)).T)
    assert np.abs(white.mean(axis=1)).max() < Z_LIMIT / len(drawn) ** 0.5
    assert np.abs(np.cov(white) - np.eye(3)).max() < Z_LIMIT * (2 / len(drawn)) ** 0.5


@pytest.mark.parametrize("form", FORMS[:3])
def test_a_single_period_has_its_samples_standard_errors(form):
    population = lognormal()
    found = summary(quick_fit(table([population], form), sample_size=1000, draws=1000))["sd"]
    spread = np.sqrt(population.values**2 @ population.people - population.mean**2)
    # A sample's median has an sd of sigma sqrt(pi / 2); a smooth curve's is a little smaller.
    expected = np.array([population.gini_variance() ** 0.5, spread, 0.7 * (np.pi / 2) ** 0.5])
    np.testing.assert_allclose(found, expected / 1000**0.5, rtol=0.2)


@pytest.mark.parametrize("form", FORMS)
def test_a_huge_sample_is_a_table_without_a_size(form):
    data = table([lognormal(sigma) for sigma in (0.6, 0.7, 0.65, 0.8)], form)
    plain, huge = (summary(quick_fit(data, draws=500, **n)) for n in ({}, {"sample_size": 1e10}))
    assert (np.abs(huge["mean"] - plain["mean"]) <= plain["sd"] / 3 + 5e-5).all()
    np.testing.assert_allclose(huge["sd"], plain["sd"], rtol=0.3, atol=5e-5)


@pytest.mark.parametrize("form", FORMS[:3])
def test_the_years_inform_one_another(form):
    years = samples(300, 20)
    result = quick_fit(table(years, form), sample_size=300)
    for name, found in summary(result).groupby("measure"):
        truth = getattr(lognormal(), name)
        own = np.array([getattr(year, name) for year in years])
        assert np.abs(found["mean"] - truth).mean() < 0.7 * np.abs(own - truth).mean()
        assert ((found["lower"] < truth) & (truth < found["upper"])).sum() >= 17
    assert fs.check_fit(result)["ok"].all()


def test_a_jump_is_followed_at_least_as_well_as_by_a_plain_smoother():
    rng = np.random.default_rng(0)
    truth = [lognormal(0.65 + 0.1 * (t >= 10)) for t in range(20)]
    ginis, errors = np.array([year.gini for year in truth]), []
    for _ in range(3):
        years = [year.sample(2000, rng) for year in truth]
        ours = summary(quick_fit(table(years, "deciles"), sample_size=2000), ["gini"])["mean"]
        peer = smoother(np.array([y.gini for y in years]), truth[0].gini_variance() / 2000)[0]
        errors.append([ours - ginis, peer - ginis])
    ours, peer = np.square(errors).mean(axis=(0, 2))
    assert ours < peer


@pytest.mark.parametrize("form", ["deciles", "brackets"])
def test_no_weight_of_small_samples_is_lost_at_the_edge_of_the_simplex(form):
    population, rng = lognormal(1.5), np.random.default_rng(0)
    years = [population.sample(300, rng) for _ in range(20)]
    result = fs.fit(table(years, form), sample_size=300, random_seed=0, progressbar=False)
    assert not result.posterior.attrs["convergence_problem"]
    assert result.posterior["weights"].quantile(0.01) > 0.1


def test_scattered_starts_do_not_jump_to_the_edge_of_the_simplex():
    rng = np.random.default_rng(0)
    years = [year.sample(300, rng) for year in through_time(lognormal(1.65), "jump", True, rng)]
    result = quick_fit(table(years, "deciles"), sample_size=300, chains=200, tune=10, draws=1)
    least = result.posterior["weights"].mean(["draw", "time"]).min("basis")
    assert (least < 0.05).mean() < 0.03


@pytest.mark.parametrize("size", [1000, 10**6])
def test_a_steep_trend_stays_inside_the_simplex(size):
    rng = np.random.default_rng(0)
    years = [lognormal(sigma).sample(size, rng) for sigma in np.linspace(0.9, 0.6, 10)]
    result = fs.fit(table(years, "deciles"), sample_size=size, random_seed=0, progressbar=False)
    assert not result.posterior.attrs["convergence_problem"]
    assert result.posterior["weights"].mean(["chain", "draw"]).min() > 0.1


def test_a_smooth_table_is_no_surer_than_its_samples_allow():
    result = quick_fit(table([lognormal()] * 9, "deciles"), sample_size=500)
    assert summary(result, ["gini"])["sd"].min() > 0.9 * (lognormal().gini_variance() / 4500) ** 0.5


def test_percentiles_tell_no_less_than_deciles():
    years = samples(1000, 10)
    found = []
    for groups in (10, 100):
        shares = [np.diff(year.lorenz(np.linspace(0, 1, groups + 1))) for year in years]
        found.append(
            summary(quick_fit(fs.LorenzData.from_shares(shares), sample_size=1000), ["gini"])
        )
    coarse, fine = found
    assert (np.abs(fine["mean"] - coarse["mean"]) < coarse["sd"]).all()
    np.testing.assert_allclose(fine["sd"].mean(), coarse["sd"].mean(), rtol=0.25)


def test_a_season_that_is_seen_twice_is_no_surer_than_two_samples():
    population = lognormal()
    result = quick_fit(table(samples(200, 8), "deciles"), sample_size=200, seasons=4)
    spread = np.sqrt(population.values**2 @ population.people - population.mean**2)
    assert summary(result, ["mean"])["sd"].min() > 0.75 * spread / 400**0.5


@pytest.mark.parametrize("size", ["many", True, np.full((2, 2), 9)])
def test_a_size_that_is_none_is_refused(size):
    with pytest.raises(fs.DataError, match="number of households"):
        sizes_of(table(samples(50, 2), "deciles"), sample_size=size)


def test_a_bracket_that_is_empty_by_chance_holds_people_in_the_population():
    counts, limits = [[20, 30, 25, 15, 10, 0]], [10, 20, 30, 45, 90]
    data = fs.LorenzData.from_brackets(counts, limits)
    plain, small = (summary(quick_fit(data, **n), ["p99.9"]) for n in ({}, {"sample_size": 100}))
    assert plain["upper"].item() <= 90 < small["mean"].item()


def test_margins_and_standard_errors_stand_for_a_sample_size():
    fractions = counts_of(500, 3) / 500
    sizes = np.array([[200], [500], [3000]])
    errors = np.sqrt(fractions * (1 - fractions) / sizes)
    plain = fs.LorenzData.from_brackets(1e4 * fractions, LIMITS)
    np.testing.assert_allclose(sizes_of(plain, standard_errors=errors), sizes[:, 0])
    data = fs.LorenzData.from_brackets(1e4 * fractions, LIMITS, margins=1.645e4 * errors)
    np.testing.assert_allclose(sizes_of(data), sizes[:, 0])
    np.testing.assert_allclose(sizes_of(data, sample_size=70), 70)
    later = fs.LorenzData.from_brackets(pd.DataFrame(fractions[:1], [3]), LIMITS)
    np.testing.assert_allclose(sizes_of(data.join(later)), [200, 500, 3000, 3000])


def test_standard_errors_of_thresholds_stand_for_a_sample_size():
    incomes = np.exp(0.7 * special.ndtri(TENTHS))
    errors = np.sqrt(TENTHS * (1 - TENTHS) / 800) / stats.lognorm(0.7).pdf(incomes)
    data = table([lognormal()], "thresholds")
    assert sizes_of(data, standard_errors=errors)[0] == pytest.approx(800, rel=0.1)
    with pytest.raises(fs.DataError, match="the 9 incomes, in their unit"):
        sizes_of(data, standard_errors=errors[:4])


def test_margins_that_give_no_size_are_warned_of():
    with pytest.warns(UserWarning, match="unit of the counts"):
        fs.LorenzData.from_brackets([[20, 50, 30]], [10, 30], margins=[300, 400, 300])
    with pytest.warns(UserWarning, match="sampling error is left out"):
        fs.LorenzData.from_brackets([[20, 50, 30]], [10, 30], margins=[0, 0, np.nan])


def test_gaps_forecasts_and_saved_results_keep_the_error(tmp_path):
    data = table(samples(300, 6), "deciles").keeping(np.arange(6) != 3)
    result = fs.load(fs.save(quick_fit(data, sample_size=300, draws=500), tmp_path / "fit.nc"))
    np.testing.assert_allclose(fs.curve(result, data.x), result.posterior["curve"], atol=1e-9)
    last = summary(result).query("time == 2005")
    ahead = summary(fs.forecast(result, 1))
    assert (ahead["sd"] > last["sd"]).all()
    assert abs(ahead["mean"] - last["mean"])["gini"] < last["sd"]["gini"] / 3


@pytest.mark.slow
def test_a_term_on_the_mean_moves_the_level():
    data = table(samples(300, 3), "deciles")
    before = quick_fit(data, sample_size=300, draws=2000).posterior["mean_income"][..., 1].values
    wanted, sd = before.mean() + 2 * before.std(), before.std()
    with pm.Model() as model:
        fs.fssm_lorenz(data, sample_size=300)
        pm.Normal("accounts", model["mean_income"][1], sd, observed=wanted)
        after = sample(500).posterior["mean_income"][..., 1].values
    expected = np.average(before, weights=stats.norm.pdf(before, wanted, sd))
    assert abs(after.mean() - expected) < Z_LIMIT * sd / 200**0.5


def test_a_probability_says_when_it_leaves_out_sampling_error(recwarn):
    data = table(samples(300, 2), "deciles")
    with pytest.warns(UserWarning, match="leaves out sampling error.*sample_size="):
        fs.prob_increase(quick_fit(data), 2000, 2001)
    result = quick_fit(data, sample_size=300)
    union = fs.combine({"a": result, "b": result}, {"a": 1, "b": 1})
    for sampled in (result, union):
        recwarn.clear()
        assert 0.02 < fs.prob_increase(sampled, 2000, 2001) < 0.98
        assert not [warning for warning in recwarn if "sampling" in str(warning.message)]


@pytest.mark.parametrize(("sizes", "place"), [(0, "2001"), ([500, np.nan], "2002")])
def test_a_sample_of_nobody_is_refused_by_its_period(sizes, place):
    data = fs.LorenzData.from_shares(pd.DataFrame([[9, 11, 15, 22, 43]] * 2, [2001, 2002]))
    with pytest.raises(fs.DataError, match=f"Period {place}: sample_size is"), pm.Model():
        fs.fssm_lorenz(data, sample_size=sizes)
