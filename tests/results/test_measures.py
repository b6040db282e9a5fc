import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats

import pymc_fssm as fs
from examples.common import census, rmse
from pymc_fssm._compat import from_groups, groups
from tests.helpers import X, needs_data, quick_fit, result_at, small, with_posterior


def exactly(basis):
    """Return a result whose one draw is the basis's first curve."""
    with pm.Model() as model:
        fs.fssm_lorenz([basis(X)[:, 0]], X, basis=basis + basis)
    return result_at(model, [model.initial_point()])


def lognormal_model():
    with pm.Model() as model:
        fs.dirichlet_lorenz(small(1), X, family="lognormal")
    return with_posterior(result_at(model, [model.initial_point()]), state=np.log(0.7))


def closed_forms(incomes, lorenz, gini, theil, mld, moment):
    mean, median = incomes.mean(), incomes.median()
    poor = [
        integrate.quad(
            lambda y, k=k: (1 - y / (0.8 * mean)) ** k * incomes.pdf(y), incomes.ppf(0), 0.8 * mean
        )[0]
        for k in range(3)
    ]
    return {
        "gini": gini,
        "top_1": 1 - lorenz(0.99),
        "bottom_40": lorenz(0.4),
        "share_50_90": lorenz(0.9) - lorenz(0.5),
        "palma": (1 - lorenz(0.9)) / lorenz(0.4),
        "s80_s20": (1 - lorenz(0.8)) / lorenz(0.2),
        "p90_p10": incomes.ppf(0.9) / incomes.ppf(0.1),
        "theil": theil,
        "mld": mld,
        "atkinson_1": 1 - np.exp(-mld),
        **{f"atkinson_{e}": 1 - moment(1 - e) ** (1 / (1 - e)) / mean for e in (0.25, 0.5, 2)},
        "hoover": incomes.cdf(mean) - lorenz(incomes.cdf(mean)),
        "wolfson": 2 * (1 - 2 * lorenz(0.5) - gini) * mean / median,
        "relative_poverty": incomes.cdf(0.6 * median),
        **dict(zip(["headcount", "poverty_gap", "poverty_severity"], poor, strict=True)),
    }


def lognormal_lorenz(p):
    return stats.norm.cdf(stats.norm.ppf(p) - 0.7)


LOGNORMAL = closed_forms(
    stats.lognorm(0.7),
    lognormal_lorenz,
    2 * stats.norm.cdf(0.7 / np.sqrt(2)) - 1,
    0.245,
    0.245,
    lambda r: np.exp(0.245 * r**2),
)


def pareto(a):
    return closed_forms(
        stats.pareto(a), lambda p: 1 - (1 - p) ** (1 - 1 / a), 1 / (2 * a - 1),
        1 / (a - 1) - np.log(a / (a - 1)), np.log(a / (a - 1)) - 1 / a, lambda r: a / (a - r),
    )  # fmt: skip


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lognormal_model, LOGNORMAL),
        (lambda: exactly(fs.Basis.from_functions(lognormal_lorenz)), LOGNORMAL),
        (lambda: exactly(fs.Basis.pareto([(0.6, 1)])), pareto(2.5)),
        (lambda: exactly(fs.Basis.beta([(1, 1 / 6)])), pareto(1.2)),
    ],
)
def test_measures_match_closed_forms(make, expected):
    table = fs.measures(
        make(), list(expected), uncertainty="posterior", mean_income=50, poverty_line=40
    )
    assert dict(zip(table["measure"], table["mean"], strict=True)) == pytest.approx(
        expected, rel=1e-3, abs=3e-4
    )


def test_a_singular_bottom_tail_is_integrated():
    """Incomes 1.9 p^0.9 have the harmonic mean 0.19, nearly all of it decided at p near 0."""
    assert fs.measures(exactly(fs.Basis.beta([(1.9, 1)])), "atkinson_2")[
        "mean"
    ].item() == pytest.approx(0.81)


@pytest.mark.parametrize(
    ("basis", "name", "value", "message"),
    [
        (
            fs.Basis.from_functions(lambda p: np.maximum(2 * p - 1, 0) ** 2),
            "mld",
            np.inf,
            "infinite",
        ),
        (fs.Basis.beta([(3, 1)]), "atkinson_2", 1, "exactly 1"),
        (fs.Basis.beta([(1, 0.002)]), "theil", np.nan, "too heavy"),
    ],
)
def test_what_is_infinite_says_so(basis, name, value, message):
    with pytest.warns(UserWarning, match=f"{name}.*{message}"):
        np.testing.assert_equal(fs.measures(exactly(basis), name)["mean"].item(), value)


def test_with_the_automatic_basis_all_uncertainty_is_in_the_posterior(fitted, states):
    total, plain = (fs.measures(fitted, uncertainty=kind) for kind in ("total", "posterior"))
    pd.testing.assert_frame_equal(total, plain)
    gini, rows = fitted.posterior["gini"], total[total["measure"] == "gini"]
    np.testing.assert_allclose(rows["upper"], gini.quantile(0.975, ("chain", "draw")), atol=1e-4)
    # The shares are rounded to 1e-5, and so are the bounds that they imply.
    lower, upper = fs.gini_bounds(states).to_numpy().T
    assert ((lower - 1e-4 < gini) & (gini < upper + 1e-4)).all()
    assert np.abs(fs.curve(fitted, states.x) - states.cumulative).max() < 1e-4
    grid = (np.arange(2000) + 0.5) / 2000
    some = from_groups(groups(fitted) | {"posterior": groups(fitted)["posterior"].thin(draw=100)})
    areas = fs.curve(some, grid).to_numpy().mean(axis=-1)
    np.testing.assert_allclose(1 - 2 * areas, some.posterior["gini"], atol=1e-5)


def test_with_a_named_basis_only_what_the_shares_do_not_fix_is_widened(states):
    fitted = quick_fit(states, basis="set1")
    total, plain = (
        fs.measures(fitted, ["gini", "top_20"], uncertainty=kind) for kind in ("total", "posterior")
    )
    assert list(total.columns) == ["time", "measure", "mean", "sd", "lower", "upper"]
    np.testing.assert_allclose(total["mean"][:30], fitted.posterior["gini"].mean(("chain", "draw")))
    assert (total["sd"][:30] > plain["sd"][:30]).all()
    np.testing.assert_allclose(total["upper"][30:], plain["upper"][30:], atol=1e-12)
    np.testing.assert_allclose(
        plain["upper"][:30], fitted.posterior["gini"].quantile(0.975, ("chain", "draw")), atol=1e-4
    )


def test_two_periods(fitted):
    gini = fitted.posterior["gini"]
    rose = float((gini.sel(time=1947) > gini.sel(time=1946)).mean())
    assert fs.prob_increase(fitted, 1946, 1947, uncertainty="posterior") == rose
    assert fs.prob_increase(fitted, 1932, 1958) == 0
    assert fs.prob_dominates(fitted, 1958, 1932) > 0.9
    assert fs.prob_dominates(fitted, 1932, 1958) == 0
    with pytest.raises(ValueError, match="2000 is not a period"):
        fs.prob_increase(fitted, 1932, 2000)


def test_rural_india():
    x = [
        0.0092,
        0.0339,
        0.085,
        0.164,
        0.2609,
        0.4133,
        0.5497,
        0.7196,
        0.8196,
        0.9174,
        0.957,
        0.9751,
        1,
    ]
    y = [
        0.00208,
        0.01013,
        0.03122,
        0.07083,
        0.12808,
        0.23498,
        0.34887,
        0.51994,
        0.6427,
        0.79201,
        0.86966,
        0.91277,
        1,
    ]
    data = fs.LorenzData.from_cumulative([y], x)
    assert fs.crude_gini(data).item() == pytest.approx(0.285381, abs=1e-6)
    assert fs.measures(quick_fit(data), "gini")["mean"].item() == pytest.approx(0.2892, abs=0.0008)


@needs_data
def test_census_gini_with_all_defaults():
    data, published = census()
    result = fs.fit(data, cores=1, random_seed=0, progressbar=False)
    assert result.posterior.attrs["convergence_problem"] == ""
    assert (
        rmse(fs.measures(result, "gini")["mean"].to_numpy() - published["gini"].to_numpy()) < 0.002
    )
