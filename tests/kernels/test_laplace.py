"""The change of variables and the proposals, run as plain Python against dense algebra."""

import numpy as np
import pytest
from scipy.special import softmax

from pymc_fssm.kernels import laplace, proposals
from pymc_fssm.kernels.exponential import exponentiate
from pymc_fssm.steps.warmup import ridge_directions

PERIODS, SIZE = 5, (0, 0, 0)


def numerical_jacobian(function, point):
    steps = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
    return np.array([(function(point + s) - function(point - s)).ravel() for s in steps]).T / 2e-6


def dense(diagonal, lower):
    matrix = np.zeros((PERIODS, 3, PERIODS, 3))
    for t in range(PERIODS):
        matrix[t, :, t] = diagonal[t]
        if t:
            matrix[t, :, t - 1], matrix[t - 1, :, t] = lower[t], lower[t].T
    return matrix.reshape(3 * PERIODS, -1)


@pytest.mark.parametrize("coupled", [(), (0,)])
def test_map_and_its_jacobian_match_a_dense_cholesky(coupled):
    rng = np.random.default_rng(0)
    pattern = np.ones((3, 3)) if coupled else np.eye(3)
    diagonal = np.tile(9 * np.eye(3) + pattern, (PERIODS, 1, 1))
    lower, gaps = rng.normal(size=(PERIODS, 3, 3)) * pattern, rng.normal(size=(PERIODS, 4, 4))
    mean, centre, path = rng.normal(size=(3, PERIODS, 3))
    gram = gaps.mT @ gaps
    held = [own if coupled else own.sum(axis=2, keepdims=True) for own in (diagonal, lower)]
    frame = laplace.Frame(None, mean, *held, np.zeros_like(lower), centre, path)

    def residuals(states):
        return (gaps @ softmax(np.pad(states, ((0, 0), (1, 0))), axis=1)[..., None]).ravel()

    gradient, weights, white, back = (
        np.empty((PERIODS, 3)),
        np.empty((PERIODS, 4)),
        *np.empty((2, PERIODS, 3)),
    )
    squares, prior = laplace.score(centre, frame, gram, 7.0, gradient, weights, SIZE, coupled)
    slopes, deviation = numerical_jacobian(residuals, centre), (centre - mean).ravel()
    precision = dense(diagonal, lower)
    assert squares == pytest.approx((residuals(centre) ** 2).sum())
    assert prior == pytest.approx(deviation @ precision @ deviation)
    np.testing.assert_allclose(
        gradient.ravel(), -precision @ deviation - 7 * slopes.T @ residuals(centre), 1e-6
    )

    root = np.linalg.cholesky(precision + 7 * slopes.T @ slopes)
    log_determinant = laplace.factorise(frame, gram, 7.0, weights, back, SIZE, coupled)
    assert log_determinant == pytest.approx(np.log(np.diag(root)).sum())
    laplace.whiten(frame, white, SIZE, coupled)
    np.testing.assert_allclose(white.ravel(), root.T @ (path - centre).ravel(), 1e-6)
    laplace.solve_backward(frame, white, back, SIZE, coupled)
    np.testing.assert_allclose(back, path)
    expected = np.linalg.solve(root, gradient.ravel())
    laplace.solve_forward(frame, gradient, SIZE, coupled)
    np.testing.assert_allclose(gradient.ravel(), expected, 1e-6)


PLANE = np.random.default_rng(1).normal(size=(2, 4, 3)) * 0.3
DIRECTIONS = ridge_directions(np.diag([1.0, 5, 2, 9]), np.full(4, 0.25))
MOVES = {
    "shift": lambda table, sign: proposals.shift(table, PLANE, 0.7 * sign, -0.4 * sign),
    **{
        f"slide {curve}": lambda table, sign, curve=curve: proposals.slide(
            table, curve, DIRECTIONS[curve, 1], 0.3 * sign, 0.6, np.empty(4)
        )
        for curve in range(4)
    },
}


@pytest.mark.parametrize("move", MOVES.values(), ids=MOVES)
def test_each_move_reverses_and_reports_its_jacobian(move):
    start = np.array([[0.9, 0.2, -0.5], [0.1, 0.3, 0.05], [0.01, 1, 1], [0.4, -0.3, 0.1]])

    def moved(table):
        table = table.copy()
        move(table, 1)
        return table

    table = start.copy()
    reported = move(table, 1)
    assert abs(reported) > 1e-3
    assert reported == pytest.approx(
        np.linalg.slogdet(numerical_jacobian(moved, start))[1], abs=1e-6
    )
    move(table, -1)
    np.testing.assert_allclose(table, start)


@pytest.mark.filterwarnings("ignore:overflow")
def test_exponentiate_is_accurate_and_marks_what_overflows():
    values, out = np.linspace(-32, 32, 101), np.empty(101)
    exponentiate(values, out)
    np.testing.assert_allclose(out, np.exp(values), rtol=1e-12)
    exponentiate(np.array([-100.0, 800, -800]), out[:3])
    np.testing.assert_allclose(out[:3], [np.exp(-100), np.nan, np.nan])
