"""The departure given a period's cells, against the dense formula."""

import numpy as np
import pytest

from pymc_fssm.components.observations import departure
from pymc_fssm.kernels import departure as kernels


@pytest.mark.parametrize("route", [departure, kernels], ids=["LAPACK", "kernel"])
def test_both_routes_condition_a_normal(route):
    rng = np.random.default_rng(0)
    prior, error = (np.cov(rng.normal(size=(4, 9))) for _ in range(2))
    values = np.array([[1, 2, 3, 4], [1, np.nan, 3, 4], [5, 6, 7, 8], [np.nan] * 4])
    matrices = route.conditional_departure(values, error[None], np.linalg.inv(prior))
    assert len(matrices) == 3
    for row, pattern in zip(values, kernels.find_patterns(values, error[None]), strict=True):
        seen = np.isfinite(row)
        gain = np.zeros((4, 4))
        gain[:, seen] = prior[:, seen] @ np.linalg.inv((prior + error)[np.ix_(seen, seen)])
        root = matrices[pattern, kernels.ROOT]
        np.testing.assert_allclose(matrices[pattern, kernels.GAIN], gain, atol=1e-10)
        np.testing.assert_allclose(root.T @ root, prior - gain @ prior, atol=1e-10)
