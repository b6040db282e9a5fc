"""What every registered model owes, in each of its forms."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_fssm as fs
from examples.agreement import ess
from pymc_fssm.cli import main
from pymc_fssm.components.dynamics.distributions import autoregression
from pymc_fssm.components.observations.normal import NormalObserver, independent_normal
from pymc_fssm.components.state_space import Path, StateSpace
from pymc_fssm.curves.bounds import trapezoid_weights
from pymc_fssm.curves.families import FAMILIES
from pymc_fssm.data.examples import FOLDER
from pymc_fssm.data.simulate import singh_maddala_surveys, stationary_paths
from pymc_fssm.models import registry
from pymc_fssm.models.specification import Specification
from pymc_fssm.results.view import View
from tests.helpers import Z_LIMIT, X, add_model, gappy, jittered, quick_fit, result_at, term

# A model that is not named here is still tested, with its defaults.
FURTHER_FORMS = {
    "fssm": {
        "paper": {"basis": "set1", "priors": {"nu2": (3, 1e-5)}},
        "gibbs": {"basis": "oracle", "sampler": "gibbs"},
        "survey": {"sample_size": 20_000},
        "var": {"dynamics": "var"},
        "walk": {"dynamics": "random_walk", "heavy_tails": 5},
        "regressors": {"seasons": 2, "breaks": [3]},
    },
    "mixture": {"gibbs": {"sampler": "gibbs"}},
    "argp": {"projected": {"projected": True}},
    "dlm": {"discounted": {"variance": "stochastic"}},
    "dirichlet": {
        **{
            name: {"family": name, "sample_size": 900}
            for name in FAMILIES.keys() - {"singh_maddala"}
        },
        "walk": {"family": "ortega", "dynamics": "random_walk"},
        "diffuse walk": {"dynamics": "random_walk", "priors": "paper"},
        "separate": {"family": "rasche", "dynamics": "separate", "separate_precision": True},
    },
}
FORMS = {model: (model, {}) for model in registry.MODELS} | {
    f"{model}, {label}": (model, options)
    for model, forms in FURTHER_FORMS.items()
    for label, options in sorted(forms.items())
}
DISCOUNTED = "dlm, discounted"  # it has no density; test_baselines holds it to its closed form
QUICK_TO_SAMPLE = ("fssm", "fssm, paper", "fssm, survey", DISCOUNTED)
# The forms have some 400 scores between them, and one run in a thousand passes this by chance.
SCORE_LIMIT = stats.norm.isf(0.001 / 400 / 2)
pytestmark = pytest.mark.filterwarnings("ignore:.*(undefined|infinite|cannot reach|Pareto|polygon)")


@pytest.mark.parametrize("form", [form for form in FORMS if form != DISCOUNTED])
def test_the_pymc_and_numpy_forms_agree(form):
    (name, options), y = FORMS[form], gappy()
    with pm.Model() as model:
        add_model(name, y, X, **options)
    points = jittered(model, 3)
    result, pointwise = result_at(model, points), term(model, "y")
    assert result.posterior["gini"].dims == ("chain", "draw", "time")
    assert result.posterior["curve"].dims == ("chain", "draw", "time", "point")
    np.testing.assert_allclose(fs.curve(result, X), result.posterior["curve"], atol=1e-12)
    np.testing.assert_allclose(
        fs.measures(result, "gini")["mean"], result.posterior["gini"][0].mean("draw")
    )

    path, observer = View(result).state_space(np.random.default_rng(0))
    expected = np.array([pointwise(point)[0] for point in points])
    assert not expected[:, 1].any()
    for t in (0, 3, 4):
        found = observer.log_density(path.state[:, t], t, y[t])
        np.testing.assert_allclose(found, expected[:, t], 1e-7)
    prior = model.logp([model["state"]], jacobian=False)
    prior = model.compile_fn(prior, inputs=model.value_vars, on_unused_input="ignore")
    means = [path.mean[:, 0], *(path.predict(path.state[:, t - 1], t) for t in range(1, 5))]
    density = sum(
        stats.multivariate_normal(means[t][0], path.innovation(t)[0]).logpdf(path.state[0, t])
        for t in range(5)
    )
    assert prior(points[0]) == pytest.approx(density, rel=1e-6)


def surveys():
    """Return large surveys of a slowly moving population, with period 5 missing."""
    rng = np.random.default_rng(0)
    state = stationary_paths(14, np.log([2.4, 1.7]), 0.8, 3e-4, rng)
    truth = singh_maddala_surveys(state, 20_000, 5, rng)
    truth.values[5] = np.nan
    return truth


def conditional_score(view, t):
    """Return how far the drawn state of period t is from its conditional distribution in NumPy.

    By Stein's identity the gradient g of its log density has E[g f + f'] = 0 for any function f of
    the state. Neither the sampler nor the graph has a part in it. One f is 1, for the location. The
    other, for the scale, is bounded: with the state itself the terms are as skewed as a chi-square,
    and their z-score is then far from normal in its tail.
    """
    (path, observer), y = view.state_space(np.random.default_rng(0)), view.data.cumulative[t]
    state = path.state[:, t]
    mean, _, covariance = path.carry(t - 1 if t else None, t)
    gradient = np.linalg.solve(covariance, (mean - state)[..., None])[..., 0]
    if t + 1 < path.state.shape[1]:
        mean, slopes, covariance = path.carry(t, t + 1)
        surprise = (path.state[:, t + 1] - mean)[..., None]
        gradient += (slopes.mT @ np.linalg.solve(covariance, surprise))[..., 0]
    if np.isfinite(y).any():
        steps = 1e-7 * np.eye(state.shape[1])[:, None]
        up, down = (observer.log_density(state + sign * steps, t, y) for sign in (1, -1))
        gradient += (up - down).T / 2e-7
    sd = state.std(axis=0)
    bounded = np.tanh((state - np.median(state, axis=0)) / sd)
    moments = np.hstack([gradient, gradient * bounded + (1 - bounded**2) / sd])
    size = ess(moments.reshape(*view.fitted.sample_shape, -1))
    return np.abs(moments.mean(axis=0) / moments.std(axis=0) * np.sqrt(size)).max()


def marks_of(form):
    if form in QUICK_TO_SAMPLE:
        return []
    is_a_family = form.removeprefix("dirichlet, ") in FAMILIES
    return [pytest.mark.slow, pytest.mark.exhaustive] if is_a_family else [pytest.mark.slow]


@pytest.mark.compiled
@pytest.mark.parametrize("form", [pytest.param(form, marks=marks_of(form)) for form in FORMS])
def test_a_real_fit_matches_the_truth_and_its_conditional_distribution(form, tmp_path):
    (name, options), truth = FORMS[form], surveys()
    result = quick_fit(truth.values, name, x=X, draws=1500, tune=500, **options)
    view, seen = View(fs.load(fs.save(result, tmp_path / "fit.nc"))), np.arange(14) != 5
    if form != DISCOUNTED:
        assert max(conditional_score(view, t) for t in (0, 5, 9)) < SCORE_LIMIT
    gini = view.draws("gini").mean(axis=0)[seen]
    crude = X[-1] - truth.values[seen] @ trapezoid_weights(X)
    if name in ("argp", "dlm"):  # they know no shape, and answer only for the points
        fitted = X[-1] - view.draws("curve").mean(axis=0)[seen] @ trapezoid_weights(X)
        assert np.abs(fitted - crude).mean() < 0.007  # they smooth the samples' own errors
    else:
        missed_by_trapezoids = np.abs(crude - truth.gini[seen]).mean()
        assert np.abs(gini - truth.gini[seen]).mean() < missed_by_trapezoids / 2
    if view.specification.has_forecast:
        future = View(fs.forecast(result, 1))
        assert np.quantile(future.draws("gini"), 0.01) < gini[-1]
        assert np.quantile(future.draws("gini"), 0.99) > gini[-1]
        # A draw's step into the future is like its steps in the past. That is at the points, since
        # the ARGP's forecast draws the curve between them anew.
        curves = np.hstack([view.draws("curve"), future.draws("curve")])
        steps = np.abs(np.diff(curves @ trapezoid_weights(X)))
        # The paper's prior holds the Dirichlet's innovations well above these data's.
        widest = 5 if form == "dirichlet, diffuse walk" else 2
        assert 0.5 < np.median(steps[:, -1]) / np.median(steps[:, :-1]) < widest
    assert np.isfinite(fs.compare({form: result})["elpd"]).all()


@dataclass(frozen=True, eq=False)
class Drift(Specification):
    """Each point wanders by steps of a known size, and is seen with as much noise."""

    name: ClassVar[str] = "drift"
    step: float = 0.01

    def build(self, recorder):
        data, dims = recorder.data, recorder.dims("time", "point")
        shape, walk = data.cumulative.shape, np.ones(len(data.x))
        state = autoregression(recorder("state"), shape, data.x**2, walk, self.step, dims=dims)
        recorder.derived("curve", state, "time", "point")
        recorder.derived("gini", data.x[-1] - state @ trapezoid_weights(data.x), "time")
        return recorder.observe(independent_normal, state, self.step)

    def state_space(self, fitted, horizon):
        x, state = fitted.data.x, fitted.draws("state")
        path = Path.independent(state, horizon.periods, x**2, 1.0, self.step)
        pattern, sd = np.eye(len(x))[None, None], np.full((len(state), 1, 1), self.step)
        return StateSpace(path, NormalObserver(lambda state: state, pattern, sd))


@pytest.mark.compiled
def test_a_new_baseline_needs_one_line_of_the_registry(monkeypatch, tmp_path):
    monkeypatch.setitem(registry.MODELS, "drift", Drift)
    y = gappy()
    result = fs.load(fs.save(quick_fit(y, "drift", x=X, step=0.02, draws=1000), tmp_path / "a.nc"))
    future = (
        fs.forecast(result, 1).posterior["state"][:, :, 0] - result.posterior["state"][:, :, -1]
    )
    assert float(future.std()) == pytest.approx(0.02, rel=Z_LIMIT / np.sqrt(2 * future.size))

    expected = 0.0  # each period given the others, by dense algebra
    covariance = 0.02**2 * (np.minimum.outer(*[np.arange(1, 6)] * 2) + np.eye(5))
    for column in (y - X**2).T:
        seen = np.isfinite(column)
        precision = np.linalg.inv(covariance[np.ix_(seen, seen)])
        sd = np.diag(precision) ** -0.5
        expected += stats.norm(0, sd).logpdf(sd**2 * (precision @ column[seen])).sum()
    scores = fs.compare({"drift": result, "fssm": quick_fit(y, x=X)})
    assert scores.loc["drift", "elpd"] == pytest.approx(expected, abs=1)

    pd.read_csv(FOLDER / "us_states.csv")[:4].to_csv(tmp_path / "t.csv", index=False)
    words = ["fit", f"{tmp_path}/t.csv", "--out", f"{tmp_path}/out", "--model", "drift", "--quiet"]
    assert main([*words, "--draws", "20", "--tune", "20", "--cores", "1", "--forecast", "1"]) == 0
