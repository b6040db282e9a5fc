"""Which way `fit` samples a model."""

import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_fssm as fs
from pymc_fssm.workflow.route import choose_route
from tests.helpers import X, add_model, quick_fit, small


def route_of(name="fssm", **options):
    with pm.Model() as model:
        add_model(name, small(), X, **options)
    return choose_route(model)


def test_each_model_gets_the_quickest_route_that_is_exact():
    assert route_of(basis="oracle").name == "lanes"
    assert route_of(basis="oracle", sampler="gibbs").name == "steps"
    assert route_of(basis="oracle", noise=pt.as_tensor(0.01)).name == "steps"
    assert route_of("dlm", variance="stochastic").name == "steps"
    assert route_of("dlm").name == "nuts"


@pytest.mark.parametrize("target", ["gini", "sigma"])
def test_a_model_with_a_further_term_never_gets_the_lanes(target):
    with pm.Model() as model:
        fs.fssm_lorenz(small(), X, basis="oracle")
        pm.Normal("published", model[target][0], 0.01, observed=0.3)
        assert choose_route(model) == ("steps", "the lanes would leave out the term published")
        pm.Normal("slope")
        assert choose_route(model).name == "pymc"


@pytest.mark.parametrize(("sampler", "route"), [("auto", "lanes"), ("nuts", "pymc")])
def test_a_saved_result_says_how_it_was_sampled(sampler, route, tmp_path):
    result = quick_fit(small(4), x=X, basis="oracle", sampler=sampler, draws=4, tune=4)
    attributes = fs.load(fs.save(result, tmp_path / "fit.nc")).posterior.attrs
    assert attributes["route"] == route
    assert attributes["route_reason"]
