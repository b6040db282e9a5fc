"""A regression's own parameters leap with the path, exactly, and so mix."""

import numpy as np
import pymc as pm
import pytest

import pymc_fssm as fs
from examples.agreement import stacked
from pymc_fssm.steps.other_terms import quadratic_at
from tests.helpers import Z_LIMIT, X, sample, small
from tests.kernels.test_laplace import numerical_jacobian
from tests.steps.geweke import BASIS, PERIODS, PRIORS, weights, worst_restarted_score
from tests.steps.test_other_terms import new_shares, signal

pytestmark = [pytest.mark.slow, pytest.mark.compiled]


def regress(gini, outcome):
    line = pm.Normal("intercept", 0, 0.5) + pm.Normal("slope", 1, 0.5) * signal(gini)
    pm.Normal("outcome", line, pm.LogNormal("scatter", -2, 0.7), observed=outcome)


@pytest.mark.parametrize(
    "options", [{"heavy_tails": 5}, pytest.param({"dynamics": "var"}, marks=pytest.mark.exhaustive)]
)
def test_carrying_the_path_reverses_and_reports_the_models_density_and_jacobian(options):
    with pm.Model() as model:
        fs.fssm_lorenz(small(PERIODS), X, basis=BASIS, priors=PRIORS, **options)
        of_block = model.compile_logp()
        regress(model["gini"], np.linspace(-1, 1, PERIODS))
        step = fs.JointLaplaceStep(rng=0)
    point = model.initial_point()
    for _ in range(30):
        point, _ = step.step(point)
    surrogate = step.movers[0].surrogate
    workspace = surrogate.workspace
    old = surrogate.terms.quadratic(point)
    new = surrogate.terms.quadratic(point | {"slope": np.array(0.6), "intercept": np.array(0.3)})

    def carried(path, there=(old, new)):
        workspace.path[:] = path
        arrays = workspace.states, workspace.statistics, workspace.dynamics
        change = surrogate.sampler.carry(*there, *arrays)
        return workspace.path.copy(), change

    def density(path, quadratic):
        own = {value.name: point[value.name] for value in step.vars}
        return of_block(own | {"state": path}) + quadratic_at(path, quadratic)

    start = point["state"]
    end, change = carried(start)
    assert np.abs(end - start).max() > 0.1
    np.testing.assert_allclose(carried(end, (new, old))[0], start)
    _, log_jacobian = np.linalg.slogdet(numerical_jacobian(lambda path: carried(path)[0], start))
    assert change == pytest.approx(density(end, new) - density(start, old) + log_jacobian, abs=1e-5)


def test_geweke_with_leaps(monkeypatch):
    """After warm-up nothing but the joint step moves the regression's parameters."""
    monkeypatch.setattr("pymc_fssm.steps.leaps._SLOW", 0)
    monkeypatch.setattr("pymc_fssm.steps.leaps._QUICK", 0.1)  # as many leaps as are allowed
    with pm.Model() as model:
        fs.fssm_lorenz(small(PERIODS), X, basis=BASIS, priors=PRIORS)
        seen = pm.Data("seen", np.zeros(PERIODS))
        regress(model["gini"], seen)
        joint = fs.JointLaplaceStep(sweeps=1)

    def new_data(point, rng):
        if joint.tune:
            own = rng.normal([0, 1, -2], [0.5, 0.5, 0.7])
            point.update(
                zip(["intercept", "slope", "scatter_log__"], map(np.array, own), strict=True)
            )
        line = point["intercept"] + point["slope"] * signal(weights(point) @ BASIS.gini)
        seen.set_value(rng.normal(line, np.exp(point["scatter_log__"])))
        return new_shares(point, rng)

    assert worst_restarted_score(model, joint, new_data) < Z_LIMIT
    assert joint.movers[0].surrogate.leaps.count == 4


def test_a_regression_on_a_noisy_gini_moves_further_with_leaps(monkeypatch):
    rng = np.random.default_rng(0)
    mixed = weights({"state": 0.3 + 0.5 * np.sin(np.arange(60).reshape(30, 2) / 9)})
    y = rng.normal(mixed @ BASIS(X).T, 0.02)
    with pm.Model() as model:
        fs.fssm_lorenz(y, X, basis=BASIS, priors=PRIORS | {"nu2": (5, 0.002)})
        regress(model["gini"], rng.normal(signal(mixed @ BASIS.gini), 0.1))

    def squared_steps():
        """Steadier than the ESS, which cannot be estimated well where it is low."""
        result = sample(1000, tune=400, model=model, joint_laplace={"sweeps": 8})
        draws = stacked(result, ["slope", "intercept", "scatter"])
        draws[..., 2] = np.log(draws[..., 2])
        return (np.diff(draws, axis=1) ** 2).mean(axis=(0, 1))

    with_leaps = squared_steps()
    monkeypatch.setattr("pymc_fssm.steps.leaps._SLOW", np.inf)
    assert (with_leaps > 2 * squared_steps()).all()
