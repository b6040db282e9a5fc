from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression

from pymc_fssm.lags import piecewise_monotone

# Few distinct values, so that ties and constant runs are common.
POINTS = st.lists(
    st.tuples(st.integers(-3, 3), st.sampled_from([0.2, 1, 1, 5])), min_size=1, max_size=9
)
DIRECTIONS = st.sampled_from(["increasing", "decreasing"])


def brute_force(values, weights, sections, rising):
    def cost(start, end, up):
        fit = (
            isotonic_regression(values[start:end], weights=weights[start:end], increasing=up).x
            if end > start
            else 0
        )
        return weights[start:end] @ (fit - values[start:end]) ** 2

    return min(
        sum(
            cost(*run, rising == (m % 2 == 0))
            for m, run in enumerate(pairwise([0, *cuts, len(values)]))
        )
        for cuts in combinations_with_replacement(range(len(values) + 1), sections - 1)
    )


@settings(max_examples=400)
@given(POINTS, st.integers(1, 4), DIRECTIONS)
def test_the_fit_is_feasible_and_as_good_as_brute_force(points, sections, first):
    values, weights = np.array(points, float).T
    fit, rising = piecewise_monotone(values, sections, first, weights), first == "increasing"
    assert weights @ (fit.values - values) ** 2 == pytest.approx(
        brute_force(values, weights, sections, rising), abs=1e-9
    )
    assert len(fit.turning_points) < sections
    for m, (start, end) in enumerate(pairwise([0, *fit.turning_points, len(values) - 1])):
        assert (
            (1 if rising == (m % 2 == 0) else -1) * np.diff(fit.values[start : end + 1]) >= 0
        ).all()


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=60), DIRECTIONS)
def test_one_section_is_isotonic_regression(values, first):
    expected = isotonic_regression(values, increasing=first == "increasing").x
    np.testing.assert_allclose(piecewise_monotone(values, 1, first).values, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, np.nan], 1), r"values\[1\]"),
        (([1, 2], 0), "sections"),
        (([], 1), "non-empty"),
        (([1, 2], 1, "increasing", [1, 0]), r"weights\[1\]"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        piecewise_monotone(*arguments)
