"""A routine gives each lane what it gives that chain alone."""

import numba
import numpy as np

from pymc_fssm.kernels import laplace
from pymc_fssm.kernels.lanes import from_lanes, number_type, scatter, to_lanes

PERIODS, SIZE = 5, (0, 0)


@numba.njit(error_model="numpy")
def approximated(gram, mean, precision, starts, size, width):
    number = number_type(width)
    paths, weights = np.empty((5, PERIODS, 2), number), np.empty((PERIODS, 3), number)
    prior, root = np.empty((2, PERIODS, 2, 1), number), np.empty((PERIODS, 2, 2), number)
    for t in range(PERIODS):
        for j in range(2):
            prior[0, t, j, 0], prior[1, t, j, 0], paths[0, t, j] = 3.0, -1.0, mean
    to_lanes(starts, paths[1], width)
    frame = laplace.Frame(paths[0], paths[0], prior[0], prior[1], root, paths[1], paths[2])
    in_lanes = precision + 0.0 * paths[0, 0, 0]
    found = laplace.approximate(frame, gram, in_lanes, paths[3], paths[4], weights, size, ())
    centres, log_determinants = np.empty_like(starts), np.empty(len(width))
    from_lanes(frame.centre, centres, width)
    scatter(found, log_determinants, width)
    return centres, log_determinants


def test_chains_that_need_other_passes_or_overflow_leave_each_other_alone():
    gaps = np.random.default_rng(0).normal(size=(PERIODS, 4, 3))
    gaps -= gaps.mean(axis=2, keepdims=True)
    gram, starts = gaps.mT @ gaps, np.zeros((4, PERIODS, 2))
    starts[:, :, 0] = np.array([0.05, 1.5, -40, 800])[:, None]
    centres, log_determinants = approximated(gram, 0.1, 300.0, starts, SIZE, (0,) * 4)
    for start, centre, log_determinant in zip(starts, centres, log_determinants, strict=True):
        prior = np.full((PERIODS, 2, 1), 3.0), np.full((PERIODS, 2, 1), -1.0)
        mean, root = np.full((PERIODS, 2), 0.1), np.zeros((PERIODS, 2, 2))
        frame = laplace.Frame(None, mean, *prior, root, start.copy(), None)
        work = *np.empty((2, PERIODS, 2)), np.empty((PERIODS, 3))
        with np.errstate(all="ignore"):
            expected = laplace.approximate(frame, gram, 300.0, *work, SIZE, ())
        np.testing.assert_allclose(log_determinant, expected, 1e-9)
        np.testing.assert_allclose(centre, frame.centre, 1e-7)
    assert np.isfinite(log_determinants).tolist() == [True, True, True, False]
