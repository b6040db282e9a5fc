import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.gradient import verify_grad
from scipy import special

from pymc_fssm.components import ops
from pymc_fssm.kernels import tridiagonal
from pymc_fssm.kernels.incomplete_beta import incomplete_beta


def random_rows(periods, size):
    rows = np.random.default_rng(0).uniform(-1, 1, (periods, size, 2 * size))
    return rows + 3 * size * np.eye(size, 2 * size, size)


def dense_lower(rows):
    periods, size, _ = rows.shape
    matrix = np.zeros((periods * size, (periods + 1) * size))
    for t, block in enumerate(rows):
        matrix[t * size : (t + 1) * size, t * size : (t + 2) * size] = block
    return np.tril(matrix[:, size:])


@pytest.mark.parametrize(("periods", "size"), [(1, 2), (5, 1), (4, 3)])
def test_block_cholesky_and_solves_match_dense_algebra(periods, size):
    rows = random_rows(periods, size)
    paths = np.random.default_rng(1).normal(size=(2, periods, size))
    root, expected = tridiagonal.factorise(rows), np.linalg.cholesky(dense_lower(rows))
    np.testing.assert_allclose(dense_lower(root), expected, atol=1e-14)
    for solve, matrix in (tridiagonal.solve_lower, expected), (tridiagonal.solve_upper, expected.T):
        np.testing.assert_allclose(
            solve(paths, root).reshape(2, -1) @ matrix.T, paths.reshape(2, -1)
        )


@pytest.mark.parametrize("solve", [ops.SolveLower(), ops.SolveUpper()], ids=["lower", "upper"])
def test_block_cholesky_gradients(solve):
    rng = np.random.default_rng(0)
    inputs = [rng.normal(size=(2, 3, 2)), random_rows(3, 2)]
    verify_grad(lambda paths, rows: solve(paths, ops.Factorise()(rows)), inputs, rng=rng)


def test_recursion_gradient():
    rng = np.random.default_rng(0)
    verify_grad(ops.Recursion(), [rng.normal(size=(6, 2)), np.array([0.9, -0.3])], rng=rng)


@given(st.floats(-3, 5), st.floats(-3, 5), st.floats(-12, 12))
def test_incomplete_beta_matches_scipy(log_a, log_b, log_odds):
    (a, b), z = np.exp([[log_a], [log_b]]), special.expit([[log_odds]])
    found = incomplete_beta(z, a, b, special.betaln(a, b))[0]
    np.testing.assert_allclose(found, special.betainc(a, b, z), rtol=1e-9, atol=1e-250)


def test_incomplete_beta_gradient_matches_pytensors():
    a, b, z = pt.col(), pt.col(), pt.matrix()
    at = {a: [[1.4], [0.6], [9.0]], b: [[0.3], [25.0], [2.0]], z: [[0.01, 0.4, 0.999]] * 3}
    for variable in at:
        ours, theirs = (
            pt.grad((betainc(a, b, z) ** 2).sum(), variable).eval(at)
            for betainc in (ops.betainc, pt.betainc)
        )
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-10)


def test_incomplete_beta_is_nan_where_the_mean_income_is_infinite():
    assert np.isnan(ops.betainc(*map(pt.as_tensor, np.array([[[2]], [[-0.1]], [[0.5]]]))).eval())


@pytest.mark.compiled
def test_compiled_operations_and_gradients_match_the_uncompiled():
    rows, paths, shapes = pt.tensor3(), pt.tensor3(), pt.col()
    root = ops.Factorise()(rows)
    smooth = [
        ops.SolveLower()(paths, root),
        ops.SolveUpper()(paths, root),
        ops.Recursion()(paths[0], paths[1, 0]),
        ops.betainc(shapes, 2 * shapes, pt.sigmoid(paths[0])),
    ]
    inputs = [rows, paths, shapes]
    gradients = pt.grad(sum((output**2).sum() for output in smooth), inputs)
    outputs = [*smooth, *gradients, ops.IsotonicRows()(paths[0], np.ones(2))]
    values = random_rows(3, 2), np.random.default_rng(0).normal(size=(2, 3, 2)), [[1.4], [0.6], [9]]
    compiled, plain = (
        pytensor.function(inputs, outputs, mode=mode)(*values) for mode in (None, "FAST_COMPILE")
    )
    for found, expected in zip(compiled, plain, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9)
