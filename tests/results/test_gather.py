"""A gathered result serves ArviZ and this package, and can be saved."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_fssm as fs
from pymc_fssm._compat import pointwise_loo
from tests.helpers import X, quick_fit, sample, small

pytestmark = pytest.mark.filterwarnings(
    "ignore::pymc_fssm.ConvergenceWarning", "ignore:.*(Pareto|Estimated shape|polygons)"
)


@pytest.fixture(scope="module")
def results():
    y = small(8)
    y[3] = np.nan
    with pm.Model():
        fs.fssm_lorenz(y, X, basis="oracle", name="north")
        plain = sample(300)
    return {
        "default": quick_fit(y, x=X, draws=200),
        "plain": plain,
        "dlm": quick_fit(y, "dlm", x=X, variance="stochastic", draws=400),
    }


@pytest.fixture(scope="module", params=["new", "saved"])
def gathered(request, results, tmp_path_factory):
    tree = fs.gather(results)
    if request.param == "new":
        return tree
    return fs.load(fs.save(tree, tmp_path_factory.mktemp("gathered") / "all.nc"))


def test_the_shortest_is_whole_and_the_others_are_thinned(gathered, results):
    gini = gathered["posterior"]["gini"]
    assert gini.dims == ("model", "chain", "draw", "time")
    np.testing.assert_array_equal(gini.sel(model="default"), results["default"].posterior["gini"])
    np.testing.assert_array_equal(gini.sel(model="dlm"), results["dlm"].posterior["gini"][:, ::2])


def test_arviz_has_figures_for_every_model(gathered, results):
    summary = az.summary(gathered, var_names=["gini"])
    assert len(summary) == 3 * 8 and summary.notna().all(axis=None)
    alone, _ = pointwise_loo(results["default"])
    np.testing.assert_allclose(pointwise_loo(gathered.sel(model="default"))[0], alone, atol=0.02)
    together, _ = pointwise_loo(gathered)
    assert together.shape == (3, 7) and np.isfinite(together).all()


def test_it_is_a_data_tree_under_either_pymc(results):
    tree = fs.gather(results)
    assert isinstance(tree, xr.DataTree) and "/posterior" in tree.groups
    one = tree["posterior"].sel(model="dlm").to_dataset()
    assert one.equals(tree.sel(model="dlm").children["posterior"].to_dataset())
    tree["posterior"]["points"] = 100 * tree.posterior.dataset["gini"]
    assert tree.copy()["posterior/points"].equals(100 * tree["posterior"]["gini"])
    assert pickle.loads(pickle.dumps(tree)).equals(tree)


def test_each_model_is_kept_whole(gathered, results):
    table = fs.measures(gathered, ["gini", "top_10"])
    assert list(table["model"].unique()) == list(results)
    for label, result in results.items():
        expected = fs.measures(result, ["gini", "top_10"])
        rows = table[table["model"] == label].drop(columns="model").reset_index(drop=True)
        pd.testing.assert_frame_equal(rows, expected)
        pd.testing.assert_frame_equal(fs.measures(gathered, ["gini", "top_10"], name=label), rows)
    pd.testing.assert_frame_equal(fs.compare(gathered), fs.compare(results))


def test_a_selection_of_models_is_heeded(gathered, results):
    assert set(fs.compare(gathered.sel(model=["dlm", "plain"])).index) == {"dlm", "plain"}
    assert fs.curve(gathered.sel(model="dlm"), [0.5]).equals(fs.curve(results["dlm"], [0.5]))
    with pytest.raises(ValueError, match="name=; there are 'default', 'plain', 'dlm'"):
        fs.forecast(gathered)


def test_chains_that_are_left_out_get_a_warning(results):
    with pytest.warns(UserWarning, match="'plain' keeps only its first 1 chain"):
        fs.gather({"plain": results["plain"], "one": results["dlm"].sel(chain=[0])})
