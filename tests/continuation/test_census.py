import numpy as np
import pytest

import ddestab as dd


def test_a_cusp_in_closed_form():
    found = dd.count_equilibria(dd.Model({"x": "r + x - x^3"}, {"r": 0}), "r", (-1, 1))
    np.testing.assert_allclose(found.edges, [-1, -2 / 27**0.5, 2 / 27**0.5, 1], atol=1e-10)
    assert (found.total.tolist(), found.stable.tolist(), found.complete) == ([1, 3, 1], [1, 2, 1], True)


def test_a_delay_changes_only_the_stable_count():
    found = dd.count_equilibria(dd.load("hutchinson"), "tau", (0, 3))
    assert found.edges[1] == pytest.approx(np.pi / 2, abs=1e-10)
    assert (found.total.tolist(), found.stable.tolist()) == ([2, 2], [1, 0])


@pytest.mark.slow
def test_hanans_thresholds():
    found = dd.count_equilibria(dd.load("hanan"), "g", (-0.3, 0.5))
    np.testing.assert_allclose(
        found.edges[1:-1], [-1 / 6, -0.0675340791, -0.0578700782, 7 / 30, 0.3562092137], atol=1e-9
    )
    assert (found.total.tolist(), found.stable.tolist()) == ([3, 15, 27, 27, 27, 15], [2, 2, 2, 8, 6, 6])


def test_a_change_without_a_bifurcation_is_an_error():
    with pytest.raises(dd.ConvergenceError, match="leave the box"):
        dd.count_equilibria(dd.Model({"x": "r - x"}, {"r": 0}), "r", (0, 2), box=(-1, 1))
