"""The quadratic that stands for a user's terms, against terms whose own form is known."""

import numpy as np
from scipy.special import softmax

from pymc_fssm.kernels.quadratic import NUDGE, fit_quadratic

PATH = np.random.default_rng(0).normal(size=(5, 3))
ELSEWHERE = softmax(np.random.default_rng(1).normal(size=(5, 4)), axis=1)


def weights_of(path):
    return softmax(np.pad(path, ((0, 0), (1, 0))), axis=1)


def fitted(slopes):
    """Fit terms whose gradient in the weights (T, L) is the function `slopes`."""
    paths = PATH + NUDGE * np.eye(4, 3, -1)[:, None]
    gradients = []
    for weights in map(weights_of, paths):
        centred = slopes(weights) - (slopes(weights) * weights).sum(axis=1, keepdims=True)
        gradients.append((weights * centred)[:, 1:])
    return fit_quadratic(paths, np.array(gradients))


def rise(quadratic):
    """By period, from the place of the fit to elsewhere."""
    there, here = (
        np.einsum("ti,tik,tk->t", w, quadratic, w) for w in (ELSEWHERE, weights_of(PATH))
    )
    return -0.5 * (there - here)


def test_it_is_exact_for_normal_outcomes_that_are_linear_in_the_weights():
    for outcomes in (1, 2, 5):
        design = np.random.default_rng(2).normal(size=(4, outcomes))
        quadratic = fitted(lambda weights, design=design: (0.3 - weights @ design) @ design.T)
        there, here = (((0.3 - w @ design) ** 2).sum(axis=1) for w in (ELSEWHERE, weights_of(PATH)))
        np.testing.assert_allclose(rise(quadratic), -0.5 * (there - here), atol=1e-6)


def test_convex_terms_leave_their_tangent():
    design = np.array([0.5, -1.0, 2.0, 0.2])
    quadratic = fitted(lambda weights: np.outer(weights @ design, design))
    here = weights_of(PATH) @ design
    np.testing.assert_allclose(rise(quadratic), here * (ELSEWHERE @ design - here), atol=1e-6)


def test_a_saddle_leaves_no_upward_curve_and_no_steeper_one():
    saddle = np.diag([0.0, 1e-6, 1e-6, 0.0])
    saddle[1, 2] = saddle[2, 1] = 1.0
    quadratic = fitted(lambda weights: -weights @ saddle)
    centring = np.eye(4) - 0.25
    curvatures = np.linalg.eigvalsh(centring @ quadratic @ centring)
    assert curvatures.min() > -1e-9
    assert curvatures.max() < 1


def test_a_period_without_a_gradient_is_left_unguided():
    slopes = np.tile([0.0, 1.0, 2.0, 3.0], (5, 1))
    slopes[2, 1] = np.nan
    quadratic = fitted(lambda weights: slopes)
    assert quadratic.any(axis=(1, 2)).tolist() == [True, True, False, True, True]
