"""The curves between the published points."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import pymc_fssm as fs
from pymc_fssm.curves.families import FAMILIES
from pymc_fssm.curves.interpolation.completion import complete_shares
from pymc_fssm.curves.interpolation.drawing import TRANSITORY, sparse_rows
from pymc_fssm.curves.kinds import Combinations, Parametric, Splines
from pymc_fssm.curves.prior.reference import REFERENCE, ROUGH_VARIANCES, reference
from pymc_fssm.curves.quantiles import QuantileFunctions
from pymc_fssm.indices.union import GRID as UNION_GRID
from pymc_fssm.kernels.tilting import tilted

GRID = (np.arange(40_000) + 0.5) / 40_000
QUINTILES = np.arange(1, 5) / 5


def lognormal(x, sigma):
    return special.ndtr(special.ndtri(x) - sigma)


def drawn(points, x, count=40):
    completion, rng = complete_shares(points[None], x, True), np.random.default_rng(0)
    sizes = len(completion.transitory), TRANSITORY
    normals = (rng.normal(size=(count, size)) for size in sizes)
    return completion.period(0, np.tile(points, (count, 1)), *normals)


def test_the_weights_of_a_quantile_function_are_its_integrals():
    kind = QuantileFunctions(np.array([-3.0, -0.5, -0.499, 1.0, 4.0]))
    incomes = np.array([-0.2, 0.3, 0.9, 0.9, 5.0])
    increments = np.diff(incomes, prepend=0)

    def integral(weight, low, high):
        def income(p):
            return weight(p) * np.interp(special.logit(p), kind.nodes, incomes)

        return integrate.quad(income, low, high, points=kind.knots.clip(low, high))[0]

    assert kind.value(incomes, np.array([0.6]))[0] == pytest.approx(integral(np.ones_like, 0, 0.6))
    assert kind.gini(incomes) == pytest.approx(integral(lambda p: 2 * p - 1, 0, 1))
    # Across cells, inside one, from node to node, beyond the outer nodes, and the whole.
    bands = [(0.2, 0.9), (0.5, 0.6), kind.knots[[1, 3]], (0, 0.01), (0.99, 1), (0, 1)]
    means = kind.band_weights(*special.logit(np.transpose(bands))) @ increments
    exact = [integral(np.ones_like, low, high) / (high - low) for low, high in bands]
    assert means == pytest.approx(exact)


def test_a_tilt_is_the_least_change_that_meets_its_targets():
    rng = np.random.default_rng(0)
    rows = rng.uniform(0.2, 1, (4, 12)) * [[*[0] * a, *[1] * (b - a), *[0] * (12 - b)] for a, b in
                                           [(0, 4), (2, 7), (6, 11), (0, 12)]]  # fmt: skip
    start, freedom = rng.uniform(0.5, 2, (2, 12))
    targets = rows @ start * [1.02, 0.97, 1.01, 1.0]
    mobility = freedom * start**2
    pull = np.linalg.solve(rows * mobility @ rows.T, targets - rows @ start)
    packed = sparse_rows([rows], freedom[None])
    np.testing.assert_allclose(
        tilted(start[None], targets[None], packed)[0], start + mobility * (pull @ rows), rtol=1e-8
    )
    far = rows @ (start * np.exp(2 * rng.normal(size=12)))
    found = tilted(start[None], far[None], packed)[0]
    assert found.min() > 0
    np.testing.assert_allclose(rows @ found, far, rtol=1e-6)


@pytest.mark.parametrize("x", [[0.5], QUINTILES, [0.5, 0.9, 0.99], np.arange(1, 10) / 10])
@pytest.mark.parametrize("sigma", [0.1, 0.7, 1.8])
def test_every_draw_is_a_lorenz_curve_through_the_points_with_its_own_gini(x, sigma):
    x = np.array(x)
    period = drawn(lognormal(x, sigma), x)
    np.testing.assert_allclose(period.value(x) - lognormal(x, sigma), 0, atol=1e-9)
    np.testing.assert_allclose(period.value(np.array([0.0, 1])) - [0, 1], 0, atol=1e-9)
    curves, incomes = period.value(GRID), period.incomes(GRID)
    assert incomes.min() >= 0
    assert np.diff(incomes).min() > -1e-9
    # The midpoint rule on an increasing curve errs by less than one step.
    np.testing.assert_allclose(period.gini(), 1 - 2 * curves.mean(axis=1), atol=2e-5)
    inner = slice(400, -400)
    slopes = np.gradient(curves, GRID, axis=1)
    assert np.abs(slopes - incomes)[:, inner].mean() < 1e-5


@pytest.mark.parametrize(
    "shares", [[20] * 5, [10, 10, 20, 30, 30], [0, 0, 10, 30, 60], [-3, 0, 0, 23, 80]]
)
def test_ties_zeros_and_debts_are_met(shares):
    points = np.cumsum(shares)[:-1] / 100
    period = drawn(points, QUINTILES)
    np.testing.assert_allclose(period.value(QUINTILES) - points, 0, atol=2e-5)
    assert np.diff(period.coefficients).min() >= 0
    assert (np.sign(period.coefficients[:, 0]) == np.sign(shares[0])).all()


@pytest.mark.parametrize("groups", [5, 10])
def test_the_interval_holds_a_lognormal_gini_and_is_far_inside_the_bounds(groups):
    x = np.arange(1, groups) / groups
    lower, upper = np.quantile(drawn(lognormal(x, 0.7), x, count=1000).gini(), [0.025, 0.975])
    assert lower < 2 * stats.norm.cdf(0.7 / np.sqrt(2)) - 1 < upper
    data = fs.LorenzData.from_cumulative(lognormal(x, 0.7)[None], x)
    assert upper - lower < 0.2 * np.ptp(fs.gini_bounds(data).to_numpy())


def test_the_completion_is_calibrated_on_its_own_prior():
    """Curves drawn from a family have Ginis with nearly standard normal errors."""
    family, rng = reference().families[0], np.random.default_rng(0)
    covariance = family.smooth_covariance + np.diag(family.roughness * ROUGH_VARIANCES)
    increments = np.exp(rng.multivariate_normal(family.mean, covariance, 100))
    truths = increments.cumsum(axis=1) / (increments @ REFERENCE.mean_weights)[:, None]
    ginis = [drawn(points, QUINTILES).gini() for points in REFERENCE.value(truths, QUINTILES)]
    errors = (np.mean(ginis, axis=1) - REFERENCE.gini(truths)) / np.std(ginis, axis=1)
    assert abs(errors.mean()) < 0.4
    # The other families, and the widening for unseen countries, make the errors a little small.
    assert 0.6 < errors.std() < 1.1


def test_a_curve_of_net_wealth_dips_below_zero():
    x, points = np.array([0.2, 0.4, 0.6, 0.8, 0.9]), np.array([-0.02, -0.01, 0.05, 0.25, 0.45])
    period = drawn(points, x)
    np.testing.assert_allclose(period.value(x) - points, 0, atol=1e-9)
    np.testing.assert_allclose(period.gini(), 1 - 2 * period.value(GRID).mean(axis=1), atol=5e-5)


def test_a_share_of_the_ginis_error_lasts_from_period_to_period():
    points = np.tile(lognormal(QUINTILES, 0.7), (4000, 1))
    completion, rng = complete_shares(points[:2], QUINTILES, False), np.random.default_rng(0)
    persistent = rng.normal(size=(4000, len(completion.transitory)))
    first, second = (
        completion.period(t, points, persistent, rng.normal(size=(4000, TRANSITORY))).gini()
        for t in range(2)
    )
    # A correlation of so many draws errs by 0.013; the Gini is not quite linear in the normals.
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(completion.persistent_share, abs=0.06)


KINDS = {
    "completed": lambda: drawn(lognormal(QUINTILES, 0.7), QUINTILES)[:2],
    "combination": lambda: (Combinations(fs.Basis.named("set1")), np.full((2, 5), 0.2)),
    "family": lambda: (Parametric(FAMILIES["singh_maddala"]), np.array([[1.0, 0.2], [0.8, 0.5]])),
    "union": lambda: (Splines(UNION_GRID), lognormal(UNION_GRID, np.array([[0.5], [1.2]]))),
}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("p", [0.003, 0.2, 0.437, 0.997])
def test_a_rank_undoes_a_percentile(name, p):
    kind, coefficients = KINDS[name]()
    incomes = kind.slope(coefficients, np.array([p]), np.array([1 - p]))[:, 0]
    ranks = kind.rank(coefficients, incomes)
    np.testing.assert_allclose(special.logit(ranks), special.logit(p), atol=1e-4)


def test_a_unions_spline_follows_a_lognormal_between_its_knots():
    kind, values, p = Splines(UNION_GRID), lognormal(UNION_GRID, 0.8), GRID[800:-800:7]
    np.testing.assert_allclose(kind.value(values, p), lognormal(p, 0.8), atol=3e-6)
    exact = stats.lognorm(0.8, scale=np.exp(-0.32)).ppf(p)
    np.testing.assert_allclose(kind.slope(values, p, 1 - p), exact, rtol=0.004)
    assert kind.gini(values) == pytest.approx(2 * special.ndtr(0.8 / np.sqrt(2)) - 1, abs=2e-6)
