import numpy as np
import pytest

from pymc_fssm.kernels.normals import standard_normals


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_the_normals_and_what_follows_them_are_numpys(kind):
    ours, theirs = (np.random.Generator(kind(0)) for _ in range(2))
    shape = 500, 4, 30  # enough to reach the tails, which are drawn in another way
    np.testing.assert_allclose(standard_normals(shape, ours), theirs.standard_normal(shape), 1e-14)
    assert ours.random() == theirs.random()
