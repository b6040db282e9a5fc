"""The package's R-hat and ESS, which take many variables at once, are ArviZ's."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from pymc_fssm.results.convergence import diagnose
from pymc_fssm.results.diagnostics import r_hat_and_ess
from pymc_fssm.results.view import View
from tests.helpers import X, quick_fit, small


@pytest.mark.parametrize("persistence", [-0.3, 0, 0.6, 0.97])
@pytest.mark.parametrize("draws", [301, 1000])
def test_they_agree_with_arviz(persistence, draws):
    values = lfilter([1], [1, -persistence], np.random.default_rng(0).normal(size=(4, draws, 3)), 1)
    values[0, :, 1] += 1  # one chain apart
    values[0, :, 2] *= 3  # one chain too wide
    dataset = xr.Dataset({"v": (("chain", "draw", "column"), values)})
    r_hat, ess = r_hat_and_ess(values)
    np.testing.assert_allclose(r_hat, az.rhat(dataset)["v"], atol=1e-3)
    np.testing.assert_allclose(ess, az.ess(dataset)["v"], rtol=0.03)


def test_a_variable_is_judged_by_its_worst_period():
    result = quick_fit(small(6), x=X, draws=1000)
    ginis = result.posterior["gini"].to_numpy()
    ginis[:] = np.random.default_rng(0).normal(size=ginis.shape)
    ginis[..., 3] = lfilter([1], [1, -0.95], ginis[..., 3], 1)
    row = diagnose(View(result)).table.loc["gini"]
    assert row["worst"] == "gini[3]"
    assert row["ess"] == pytest.approx(float(az.ess(ginis[..., 3])), rel=0.03)
