"""The curves between the published points."""

import numpy as np
import pytest
from scipy import special, stats

import pymc_fssm as fs
from pymc_fssm.curves.interpolation.completion import TRANSITORY, complete
from pymc_fssm.curves.prior.reference import FineCurves, reference
from pymc_fssm.curves.prior.regression import regress

GRID = (np.arange(40_000) + 0.5) / 40_000


def lognormal(x, sigma):
    return special.ndtr(special.ndtri(x) - sigma)


def drawn(points, x, debt=0.0, count=40):
    completion, rng = complete(points[None], x, debt), np.random.default_rng(0)
    normals = (
        rng.normal(size=(count, completion.root.shape[1])),
        rng.normal(size=(count, TRANSITORY)),
    )
    return completion.pieces, completion.pieces.complete(
        np.tile(points, (count, 1)), completion.offsets(0, *normals)
    )


@pytest.mark.parametrize(
    "x", [[0.5], [0.2, 0.4, 0.6, 0.8], [0.5, 0.9, 0.99], np.arange(1, 10) / 10]
)
@pytest.mark.parametrize("sigma", [0.1, 0.7, 1.8])
def test_every_draw_is_a_lorenz_curve_through_the_points_with_its_own_gini(x, sigma):
    x = np.array(x)
    pieces, rows = drawn(lognormal(x, sigma), x)
    np.testing.assert_allclose(pieces.value(rows, x) - lognormal(x, sigma), 0, atol=1e-9)
    np.testing.assert_allclose(pieces.value(rows, np.array([0.0, 1])) - [0, 1], 0, atol=1e-9)
    curves, incomes = pieces.value(rows, GRID), pieces.slope(rows, GRID, 1 - GRID)
    assert incomes.min() >= 0
    assert np.diff(incomes).min() > -1e-9
    # The midpoint rule on an increasing curve errs by less than one step.
    np.testing.assert_allclose(pieces.gini(rows), 1 - 2 * curves.mean(axis=1), atol=2e-5)
    inner = slice(400, -400)
    slopes = np.gradient(curves, GRID, axis=1)
    assert np.abs(slopes - incomes)[:, inner].mean() < 1e-5


@pytest.mark.parametrize("groups", [5, 10])
def test_the_interval_holds_a_lognormal_gini_and_is_far_inside_the_bounds(groups):
    x = np.arange(1, groups) / groups
    pieces, rows = drawn(lognormal(x, 0.7), x, count=1000)
    lower, upper = np.quantile(pieces.gini(rows), [0.025, 0.975])
    assert lower < 2 * stats.norm.cdf(0.7 / np.sqrt(2)) - 1 < upper
    data = fs.LorenzData.from_cumulative(lognormal(x, 0.7)[None], x)
    assert upper - lower < 0.2 * np.ptp(fs.gini_bounds(data).to_numpy())


def test_the_completion_is_calibrated_on_its_own_prior():
    """Curves drawn from a family have Ginis with nearly standard normal errors."""
    family, x = reference().families[0], np.arange(1, 5) / 5
    truths = FineCurves(family.sample.nodes[:200])
    ginis = [np.asarray(p.gini(rows)) for p, rows in (drawn(y, x) for y in truths.lorenz(x))]
    errors = (np.mean(ginis, axis=1) - truths.gini()) / np.std(ginis, axis=1)
    assert abs(errors.mean()) < 0.4
    # The other families, and the widening for unseen countries, make the errors a little small.
    assert 0.6 < errors.std() < 1.1


def test_a_curve_of_net_wealth_dips_below_zero():
    x, points = np.array([0.2, 0.4, 0.6, 0.8, 0.9]), np.array([-0.02, -0.01, 0.05, 0.25, 0.45])
    pieces, rows = drawn(points, x, debt=1.0)
    np.testing.assert_allclose(pieces.value(rows, x) - points, 0, atol=1e-9)
    area = pieces.value(rows, GRID).mean(axis=1)
    np.testing.assert_allclose(pieces.gini(rows), 1 - 2 * area, atol=5e-5)


def test_two_periods_have_standard_errors_of_which_a_share_lasts():
    x = np.arange(1, 5) / 5
    completion = complete(lognormal(x, 0.7)[None], x)
    count = len(completion.transitory)
    of_persistent = completion.normals(np.eye(count), np.zeros((count, TRANSITORY)))
    of_transitory = completion.normals(np.zeros((TRANSITORY, count)), np.eye(TRANSITORY))
    shared = of_persistent.T @ of_persistent
    np.testing.assert_allclose(shared + of_transitory.T @ of_transitory, np.eye(count), atol=1e-10)
    found = completion.transitory.T @ shared @ completion.transitory
    np.testing.assert_allclose(found, completion.persistent_share * np.eye(TRANSITORY), atol=1e-10)


def test_a_familys_regression_is_least_squares():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(500, 2))
    targets = features @ rng.normal(size=(2, 3)) + 0.1 * rng.normal(size=(500, 3))
    design = np.column_stack([np.ones(500), features])
    fitted = design @ np.linalg.lstsq(design, targets)[0]
    smoothest = regress(1.0, features, targets, features[:4])[0]
    np.testing.assert_allclose(smoothest.means, fitted[:4], atol=1e-4)
    np.testing.assert_allclose(smoothest.covariance, np.cov((targets - fitted).T), atol=1e-4)
