import numpy as np
import pytest
from scipy import integrate, optimize, stats

import pymc_fssm as fs
from pymc_fssm.curves.bases.selection import DICTIONARY, convex_least_squares
from pymc_fssm.curves.bounds import mehran_bounds
from pymc_fssm.curves.families import FAMILIES, NUMPY

GRID = np.linspace(0, 1, 501)


@pytest.mark.parametrize("name", ["oracle", "misspecified", "set1", "set2", "set3"])
def test_named_sets_have_exact_ginis(name):
    basis = fs.Basis.named(name)
    np.testing.assert_allclose(basis.gini, 1 - 2 * integrate.quad_vec(basis, 0, 1)[0], atol=1e-7)


def test_dictionary_curves_are_convex_with_the_stated_slopes_and_areas():
    p = np.array([0.03, 0.5, 0.97])
    for part in DICTIONARY:
        assert np.diff(part(GRID), 2).min() > -1e-12
        assert part.area() == pytest.approx(integrate.quad(part, 0, 1, limit=200)[0], abs=1e-6)
        np.testing.assert_allclose(
            part.slope(p, 1 - p), (part(p + 1e-6) - part(p - 1e-6)) / 2e-6, 1e-5, 1e-8
        )


def test_bases_join_and_survive_storage():
    basis = (
        fs.Basis.beta([(1, 1)])
        + fs.Basis.pareto([(0.5, 1)])
        + fs.Basis.from_functions(lambda p: p**2)
    )
    again = fs.Basis.from_dict(basis.to_dict())
    np.testing.assert_allclose(again.gini, [0, 1 / 3, 1 / 3], atol=1e-6)
    np.testing.assert_allclose(
        again(GRID), np.transpose([GRID, 1 - np.sqrt(1 - GRID), GRID**2]), atol=1e-6
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.Basis.beta([(0.5, 1)]), "a >= 1"),
        (lambda: fs.Basis.beta([(2, 2)]), "b <= 1"),
        (lambda: fs.Basis.pareto([(1.5, 1)]), r"\(0, 1\]"),
        (lambda: fs.Basis.from_functions(np.sqrt), "not convex"),
        (lambda: fs.Basis.from_functions([lambda p: p / 2]), "runs from 0 to 0.5"),
        (
            lambda: fs.Basis.from_functions(np.sin, shape="increasing", interval=(0, 3)),
            "not increasing",
        ),
        (lambda: fs.Basis.named("set1") + fs.Basis.concave(), "same shape"),
        (lambda: fs.Basis.named("set1")([1.2]), "outside"),
    ],
)
def test_wrong_shapes_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("shape", "options", "slope", "bend"),
    [
        ("increasing", {"free_ends": True}, 1, 0),
        ("decreasing", {}, -1, 0),
        ("convex", {}, 1, 1),
        ("convex", {"direction": "decreasing"}, -1, 1),
        ("concave", {}, 1, -1),
        ("concave", {"direction": "decreasing"}, -1, -1),
    ],
)
def test_ready_shapes(shape, options, slope, bend):
    basis, points = getattr(fs.Basis, shape)(4, (-2, 8), (3, 7), **options), -2 + 10 * GRID
    values = basis(points)
    assert (values.min(), values.max()) == pytest.approx((3, 7))
    assert (
        min((slope * np.diff(values, axis=0)).min(), (bend * np.diff(values, 2, axis=0)).min())
        > -1e-12
    )
    np.testing.assert_allclose(basis.areas, np.trapezoid(values, points, axis=0), rtol=1e-4)


@pytest.mark.parametrize("gini", [0.05, 0.3, 0.6, 0.9])
def test_auto_basis_spans_every_level_of_inequality(gini):
    x, ginis = np.arange(1, 10) / 10, gini + np.linspace(-0.01, 0.01, 5)
    y = stats.norm.cdf(stats.norm.ppf(x) - np.sqrt(2) * stats.norm.ppf((ginis[:, None] + 1) / 2))
    basis = fs.Basis.auto(y, x)
    weights = np.array([convex_least_squares(basis(x), row) for row in y])
    np.testing.assert_allclose(weights @ basis(x).T, y, atol=1e-3)
    np.testing.assert_allclose(weights @ basis.gini, ginis, atol=0.002 if gini < 0.5 else 0.012)
    np.testing.assert_array_equal(fs.Basis.auto(y, x).mixing, basis.mixing)


@pytest.mark.parametrize("digits", [2, 3])
@pytest.mark.parametrize("sigma", [0.45, 0.6, 0.9])
def test_auto_basis_is_not_misled_by_one_rounded_period(sigma, digits):
    x = np.arange(1, 10) / 10
    shares = np.diff(stats.norm.cdf(stats.norm.ppf([0, *x, 1]) - sigma)).round(digits)
    y = shares.cumsum()[:-1] / shares.sum()
    basis = fs.Basis.auto([y], x)
    lower, upper = mehran_bounds(y[None], x)[0]
    assert lower < convex_least_squares(basis(x), y) @ basis.gini < upper


DISTRIBUTIONS = {
    "lognormal": stats.lognorm,
    "singh_maddala": stats.burr12,
    "dagum": stats.burr,
}


@pytest.mark.parametrize("name", FAMILIES)
def test_families_agree_with_numerical_integration(name):
    family, p = FAMILIES[name], np.array([0.1, 0.5, 0.9])
    state = np.array(family.start) + 0.1
    parameters = family.parameters(NUMPY, state)
    area = integrate.quad(lambda q: family.lorenz(NUMPY, q, *parameters), 0, 1)[0]
    assert family.gini(NUMPY, *parameters) == pytest.approx(1 - 2 * area, abs=1e-7)
    rise = [integrate.quad(lambda q: family.slope(q, 1 - q, *parameters), 0, end)[0] for end in p]
    np.testing.assert_allclose(family.curve(NUMPY, state, p), rise, atol=1e-7)
    if name in DISTRIBUTIONS:
        incomes = DISTRIBUTIONS[name](*parameters)
        np.testing.assert_allclose(
            family.slope(p, 1 - p, *parameters), incomes.ppf(p) / incomes.mean()
        )


def test_mehran_bounds_match_a_search_over_tangents():
    x, y = np.array([0.3, 0.8]), np.array([0.1, 0.5])

    def gini(slopes):
        """The Gini of the lowest convex curve with these tangents at the points."""
        fine = np.linspace(0, 1, 20_001)
        return 1 - 2 * np.trapezoid(
            np.maximum((y + slopes * (fine[:, None] - x)).max(axis=1), 0), fine
        )

    best = optimize.differential_evolution(
        lambda s: -gini(s), [(1 / 3, 0.8), (0.8, 2.5)], seed=0, tol=1e-8
    )
    bounds = mehran_bounds(np.array([y, [np.nan] * 2]), x)
    np.testing.assert_allclose(
        bounds[0], [1 - 2 * np.trapezoid([0, *y, 1], [0, *x, 1]), -best.fun], atol=1e-6
    )
    assert np.isnan(bounds[1]).all()
