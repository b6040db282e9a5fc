"""`fit` without `pm.sample`: chains in lanes, `draws="auto"`, and NUTS on a flat model."""

from contextlib import nullcontext

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_fssm as fs
from examples.agreement import disagreement
from pymc_fssm._compat import groups
from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.view import View
from pymc_fssm.workflow import flat, sampling
from pymc_fssm.workflow.chains import Chains
from pymc_fssm.workflow.route import choose_route
from tests.helpers import Z_LIMIT, X, add_model, gappy, quick_fit, sample, small


def test_fit_gives_what_pm_sample_gives(states):
    with pm.Model():
        fs.fssm_lorenz(states, breaks=[1940])
        slow = sample(1000)
    quick = quick_fit(states, breaks=[1940], draws=1000, tune=300)
    for group in ("posterior", "observed_data", "constant_data"):
        ours, theirs = groups(quick)[group], groups(slow)[group]
        xr.testing.assert_equal(ours.coords.to_dataset(), theirs.coords.to_dataset())
        assert {k: v.dims for k, v in ours.items()} == {k: v.dims for k, v in theirs.items()}
    assert set(quick.sample_stats.data_vars) == set(slow.sample_stats.data_vars)
    ends = [groups(own)["posterior"].isel(time=[0, -1]) for own in (quick, slow)]
    names = ["mu", "phi", "sigma", "nu", "effects", "shocks", "gini", "basis_departure"]
    pair = [xr.DataTree.from_dict({"posterior": own}) for own in ends]
    assert disagreement(*pair, names) < Z_LIMIT


@pytest.mark.parametrize("sampler", ["auto", "gibbs"])
def test_a_seed_gives_the_same_draws_on_any_cores(sampler, monkeypatch):
    monkeypatch.setattr("pymc_fssm.workflow.derivation._CHUNK_CELLS", 500)
    settings = {"x": X, "sampler": sampler, "chains": 6, "draws": 60, "tune": 60}
    one, three = (quick_fit(small(), cores=cores, **settings).posterior for cores in (1, 3))
    assert one.equals(three)
    assert len(np.unique(one["gini"][:, -1, 0])) == 6


def test_auto_converges_and_its_rounded_draws_are_saved_whole(states, tmp_path):
    result = fs.fit(states, draws="auto", random_seed=0, progressbar=False)
    table = diagnose(View(result)).table
    assert table["r_hat"].max() <= 1.01
    assert table["ess"].min() >= 1000
    np.testing.assert_allclose(
        fs.measures(result, "gini")["mean"], result.posterior["gini"].mean(("chain", "draw")), 1e-7
    )
    path = fs.save(result, tmp_path / "fit.nc")
    for name, group in groups(fs.load(path)).items():
        xr.testing.assert_equal(group, groups(result)[name])
    assert path.stat().st_size < 0.45 * sum(group.nbytes for group in groups(result).values())


def test_auto_goes_on_to_its_cap_and_says_so(monkeypatch):
    monkeypatch.setattr(sampling, "STEP_DEFAULTS", sampling.STEP_DEFAULTS._replace(most_draws=700))
    monkeypatch.setattr(sampling, "WANTED_ESS", 10**6)
    with pytest.warns(fs.ConvergenceWarning, match="stopped at the cap of 700 draws"):
        result = fs.fit(small(), x=X, basis="oracle", draws="auto", random_seed=0)
    assert result.posterior.sizes["draw"] == 700


def test_chains_that_go_on_keep_their_earlier_draws():
    with pm.Model() as model:
        fs.fssm_lorenz(small(), X)

    def posterior(*lengths):
        chains = Chains.of_graph(model, choose_route(model), 4, 20, np.random.default_rng(0))
        for draws in lengths:
            chains.run(draws, 1, 1, lambda done, wanted: None)
            found = chains.groups()["posterior"]
        return found

    xr.testing.assert_allclose(posterior(15, 40), posterior(40), rtol=1e-9)


def test_an_interrupt_keeps_the_draws(monkeypatch):
    def impatient(done, wanted):
        if 2000 < done < wanted:
            raise KeyboardInterrupt

    monkeypatch.setattr(sampling, "progress_bar", lambda *_: nullcontext(impatient))
    result = quick_fit(small(), x=X, basis="oracle", draws=100_000, cores=2)
    assert 500 < result.posterior.sizes["draw"] < 100_000
    assert result.posterior.attrs["cut_short"] == 1
    assert np.isfinite(fs.measures(result, "gini")["mean"]).all()


def flat_model(name, y):
    with pm.Model() as model:
        add_model(name, y, X)
    return model, flat.FlatModel(model, 1)


@pytest.mark.parametrize("name", ["mixture", "argp", "dlm", "dirichlet"])
def test_the_flat_model_has_the_same_density_and_serves_another_table(name):
    (_, first), (model, second) = flat_model(name, gappy()), flat_model(name, gappy() ** 1.02)
    assert second.differs_only_in_numbers(first)
    assert not second.differs_only_in_numbers(flat_model(name, small(5))[1])
    first.numbers.set_value(second.numbers.get_value())
    rng = np.random.default_rng(0)
    moves = {key: 0.1 * rng.normal(size=start.shape) for key, start in second.starts.items()}
    expected = model.compile_logp()({key: second.starts[key] + moves[key] for key in moves})
    distance = np.concatenate([move.ravel() for move in moves.values()])
    assert first.model.compile_logp()({"distance": distance}) == pytest.approx(expected, rel=1e-9)


@pytest.mark.compiled
@pytest.mark.slow
def test_a_second_table_is_not_compiled_again_and_gets_its_own_answer(monkeypatch):
    tables = small(), small() ** 1.3
    results = [quick_fit(tables[0], "argp", x=X)]
    monkeypatch.setattr("nutpie.compile_pymc_model", None)
    results.append(quick_fit(tables[1], "argp", x=X))
    for y, result in zip(tables, results, strict=True):
        fitted = result.posterior["curve"].mean(("chain", "draw", "time"))
        np.testing.assert_allclose(fitted, y.mean(axis=0), atol=np.abs(y - y**1.3).mean() / 10)
