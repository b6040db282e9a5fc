"""With the automatic basis too, `y` is an ordinary random variable."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_fssm as fs
from pymc_fssm._compat import PYMC_6
from tests.helpers import Z_LIMIT, quick_fit, sample

pytestmark = pytest.mark.filterwarnings("ignore:The following trace variables were implicitly")
QUIET = {"progressbar": False, "random_seed": 1}
SAMPLES = ("chain", "draw")


def quintiles(rise=0.0):
    tilt = np.outer(rise + np.sin(np.arange(8) / 2), [-0.4, -0.3, -0.2, 0, 0.9])
    bend = np.random.default_rng(0).normal(0, 0.1, (8, 1)) * [1, -1, 0, 1, -1]
    return fs.LorenzData.from_shares((np.array([7, 12, 17, 23, 41]) + tilt + bend).round(2))


def build(data):
    with pm.Model() as model:
        fs.fssm_lorenz(data)
    return model


def test_prior_draws_have_the_joint_distribution_of_the_equations():
    """The departure is N(0, nu^2 D), and what is left of `y` is N(0, nu^2 E), independently."""
    model = build(quintiles())
    names = ("y", "basis_departure", "weights", "nu")
    y, departure, weights, size = pm.draw([model[name] for name in names], 500, random_seed=1)
    mean, covariance, errors = (
        model[name].get_value()
        for name in ("departure_mean", "departure_covariance", "error_covariance")
    )
    rest = y - weights @ fs.Basis.auto(quintiles())(quintiles().x).T - mean - departure
    standard = [
        np.linalg.solve(np.linalg.cholesky(matrix), (part / size[:, None, None])[..., None])
        for matrix, part in ((covariance, departure), (errors, rest))
    ]
    normals = np.concatenate(standard, axis=2).reshape(-1, 8)
    assert np.abs(np.cov(normals.T) - np.eye(8)).max() < Z_LIMIT * np.sqrt(2 / len(normals))
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-4


def test_observe_replaces_the_table():
    new = quintiles(1.5)
    with pm.observe(build(quintiles()), {"y": new.cumulative}):
        observed = sample(200, tune=150).posterior["gini"]
    fitted = quick_fit(new).posterior["gini"]
    # The bases differ, so the two need agree only within the posterior's own spread.
    assert (abs(observed.mean(SAMPLES) - fitted.mean(SAMPLES)) < fitted.std(SAMPLES)).all()


def test_replicates_scatter_as_those_of_fit_do():
    with build(quintiles()):
        plain = pm.sample_posterior_predictive(sample(300), **QUIET)
    results = plain, quick_fit(quintiles(), draws=1000)
    spreads = [result.posterior_predictive["y"].std(SAMPLES).mean() for result in results]
    assert spreads[0] == pytest.approx(spreads[1], rel=Z_LIMIT / np.sqrt(600))


def test_an_outcome_can_be_predicted_from_the_posteriors_gini():
    data = quintiles()
    with build(data) as model:
        result = sample(20, tune=20)
        pm.Normal("outcome", model["gini"], 1e-9, observed=np.zeros(8))
    if not PYMC_6:
        model = pm.do(model, {"y": data.cumulative}, make_interventions_shared=False)
    predicted = pm.sample_posterior_predictive(result, model, var_names=["outcome"], **QUIET)
    drawn = predicted.posterior_predictive["outcome"]
    np.testing.assert_allclose(drawn, result.posterior["gini"], atol=1e-8)


@pytest.mark.parametrize("copied", [False, True])
def test_a_refused_set_data_leaves_the_model_usable(copied):
    model = build(quintiles())
    with model.copy() if copied else model:
        before = sample(5, tune=5).posterior["gini"]
        with pytest.raises(ValueError, match="keep the periods"):
            pm.set_data({"y_data": np.zeros((9, 4))}, coords={"time": range(2001, 2010)})
        with pytest.raises(ValueError, match="and points"):
            pm.set_data({"y_data": np.zeros((8, 4))}, coords={"point": [0.1, 0.3, 0.5, 0.9]})
        assert pm.modelcontext(None).coords["point"] == pytest.approx(quintiles().x)
        assert sample(5, tune=5).posterior["gini"].equals(before)


def test_set_data_may_give_the_periods_new_labels():
    with build(quintiles()):
        before = fs.measures(sample(5, tune=5), "gini")
        pm.set_data({"y_data": quintiles().cumulative}, coords={"time": range(2001, 2009)})
        result = sample(5, tune=5)
    np.testing.assert_array_equal(fs.measures(result, "gini")["mean"], before["mean"])
    assert fs.forecast(result, periods=1).posterior["time"].item() == 2009


@pytest.mark.parametrize("swap", ["set_data", "observe"])
def test_a_swapped_table_is_checked(swap):
    def steps_for(values):
        model = build(quintiles())
        if swap == "observe":
            model = pm.observe(model, {"y": values})
        else:
            pm.set_data({"y_data": values}, model)
        fs.JointLaplaceStep(model=model)

    values = quintiles().cumulative.copy()
    with pytest.warns(UserWarning, match="in percent"):
        steps_for(100 * values)
    values[3, 1] = np.inf
    with pytest.raises(fs.DataError, match="Row 3"):
        steps_for(values)


@pytest.mark.parametrize(
    ("name", "option"), [("mu", "state_mean"), ("phi", "persistence"), ("nu2", "noise")]
)
@pytest.mark.parametrize("form", [dict, fs.Priors])
def test_a_variable_among_the_priors_names_the_stand_in(name, option, form):
    with pm.Model():
        variable = pm.HalfNormal("hyper")
        for prior in (variable, (variable, 1.0)):
            with pytest.raises(ValueError, match=f"as {option}="):
                fs.fssm_lorenz(quintiles(), priors=form(**{name: prior}))
