import numpy as np
import pytest
from scipy import stats

from pymc_fssm.kernels.augmentation import draw_poisson
from pymc_fssm.kernels.autoregression import Dynamics, truncated_normal
from pymc_fssm.kernels.polya_gamma import draw_polya_gamma, unit_cumulants
from pymc_fssm.kernels.scalar_path import draw_component
from tests.helpers import Z_LIMIT


def series_cumulants(tilt):
    """From the definition as a sum of gamma variables; the first series' tail is integrated."""
    terms = 200_000
    rates = 2 * np.pi**2 * (np.arange(terms) + 0.5) ** 2 + tilt**2 / 2
    tail = 1 / (2 * np.pi**2 * terms)
    return np.array(
        [(1 / rates).sum() + tail, *(f * (rates**-n).sum() for n, f in ((2, 1), (3, 2), (4, 6)))]
    )


@pytest.mark.parametrize("tilt", [0, 1e-9, 1e-8, 0.099, 0.101, 1.5, -7, 40, 900])
def test_cumulants_match_the_series(tilt):
    np.testing.assert_allclose(unit_cumulants(tilt), series_cumulants(tilt)[:3], rtol=1e-6)


@pytest.mark.parametrize("count", [1, 2, 4, 8, 16, 18, 20, 50, 52, 1000, 60_000])
@pytest.mark.parametrize("tilt", [0, 1e-9, 1e-8, 1.5, 40])
def test_polya_gamma_moments(count, tilt):
    size = 100_000
    rng = np.random.default_rng([count, int(tilt)])
    draws = draw_polya_gamma(np.full(size, float(count)), np.full(size, float(tilt)), rng)
    mean, variance, third, _ = count * series_cumulants(tilt)
    assert draws.min() > 0
    for power, expected in ((1, 0), (2, variance), (3, third)):
        terms = (draws - mean) ** power
        assert abs(terms.mean() - expected) < Z_LIMIT * terms.std() / np.sqrt(size)


def test_the_shifted_gamma_misses_the_kurtosis_by_what_the_docs_say():
    errors = []
    for tilt in np.geomspace(0.01, 500, 40):
        _, second, third, fourth = series_cumulants(tilt)
        errors.append(abs(1.5 * third**2 / second - fourth) / second**2 / 17)
    assert max(errors) < 0.02


def test_zero_count_gives_zero():
    assert not draw_polya_gamma(np.zeros(3), np.ones(3), np.random.default_rng(0)).any()


@pytest.mark.parametrize("rate", [0.3, 9.9, 10.1, 70, 1e7])
def test_poisson_counts(rate):
    rng = np.random.default_rng(0)
    counts = np.array([draw_poisson(rate, rng) for _ in range(20_000)])
    uniform = stats.poisson.cdf(counts - 1, rate) + rng.random(len(counts)) * stats.poisson.pmf(
        counts, rate
    )
    assert stats.kstest(uniform, "uniform").pvalue > 1e-4


def test_impossible_draws_end():
    rng = np.random.default_rng(0)
    assert np.isnan(
        [draw_poisson(np.inf, rng), draw_poisson(np.nan, rng), truncated_normal(np.nan, 1, rng)]
    ).all()


@pytest.mark.parametrize("bounds", [(-9, 1), (-0.5, 0.7), (0.1, 0.3), (6, 50), (-80, -40)])
def test_truncated_normal(bounds):
    rng = np.random.default_rng(0)
    draws = [truncated_normal(*bounds, rng) for _ in range(10_000)]
    assert stats.kstest(draws, stats.truncnorm(*bounds).cdf).pvalue > 1e-4


@pytest.mark.parametrize(("periods", "persistence"), [(1, 0.7), (7, 0.9), (7, -0.4), (7, 1.0)])
def test_path_draw_matches_a_dense_gaussian_in_mean_and_whole_covariance(periods, persistence):
    rng = np.random.default_rng(0)
    precision = rng.gamma(1, 5, periods) * (np.arange(periods) != 2)
    information, offset = rng.normal(size=periods) * precision, rng.normal(size=(periods, 1))
    relative = rng.uniform(0.5, 2, (periods, 1))
    dynamics = Dynamics(
        np.ones((periods, 1)),
        offset,
        relative,
        np.ones(periods),
        np.ones((4, 2, 1)),
        np.ones(4, bool),
        0.0,
    )
    parameters = np.array([[persistence], [0.3], [1.0], [0.5]])

    def draw(noise):
        path = np.zeros((periods, 1))
        draw_component(path, 0, (0, periods), precision, information, dynamics, parameters, noise)
        return path[:, 0]

    variances = 0.3**2 / relative[:, 0]
    variances[0] /= 1 - persistence**2 or 1
    lags = np.subtract.outer(np.arange(periods), np.arange(periods))
    response = np.tril(float(persistence) ** np.abs(lags))
    prior = np.linalg.inv(response * variances @ response.T)
    covariance = np.linalg.inv(prior + np.diag(precision))
    # The draw is linear in its noise, so unit vectors give its covariance without sampling error.
    mean = draw(np.zeros(periods))
    root = np.array([draw(unit) - mean for unit in np.eye(periods)])
    np.testing.assert_allclose(mean, covariance @ (information + prior @ (0.5 + offset[:, 0])))
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-12)
