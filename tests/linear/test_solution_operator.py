import numpy as np
import pytest
from known import WORKLOADS, assert_same_roots, lambert_roots

import ddestab as dd
from ddestab.linear.rootfinding.solution_operator import collocation_roots


def by_operator(system, **request):
    return dd.roots(system, method="solution-operator", **request)


def test_convergence_is_spectral():
    exact = lambert_roots(-1, -8, 1, -0.6)
    root = exact[exact.imag.argmax()]
    errors = [np.abs(collocation_roots(np.array([[[-1.0]], [[-8.0]]]), np.array([0, 1.0]), degree) - root).min()
              for degree in (10, 14, 18, 22)]  # fmt: skip
    orders = -np.diff(np.log(errors)) / np.diff(np.log([10, 14, 18, 22]))
    assert orders[0] > 15
    assert (np.diff(orders) > 3).all(), "the apparent order must keep rising with the degree"


def test_the_branch_of_the_logarithm_is_resolved():
    expected = lambert_roots(0.3, -2, 4, -0.5)
    assert expected.imag.max() * 4 > 15 * np.pi
    assert_same_roots(by_operator(dd.LinearDDE([0.3, -2], [0, 4]), right_of=-0.5).values, expected, 1e-10)


def test_roots_that_share_a_multiplier_over_one_delay():
    found = by_operator(dd.QuasiPolynomial([[1, 0, np.pi**2 + 1], [1]], [0, 1]), right_of=-1e-3).values
    assert np.abs(found - 1j * np.pi).min() < 1e-10


@pytest.mark.parametrize(("c", "delay", "line", "count", "rightmost"), WORKLOADS[:3])
def test_rankovic(rankovic, c, delay, line, count, rightmost):
    found = by_operator(rankovic.with_parameters(c=c, tau=delay), right_of=line)
    assert len(found.values) == count
    assert abs(found.values[0] - rightmost) < 1e-11


def test_no_delay_tiny_delay_and_a_double_root():
    assert_same_roots(by_operator(dd.LinearDDE([[[0, 1], [-2, -3]]], [0])).values, [-1, -2], 1e-11)
    assert_same_roots(by_operator(dd.LinearDDE([-1], [1e-6]), count=1).values, [-1.0000010000015], 1e-11)
    assert_same_roots(by_operator(dd.LinearDDE([-1 / np.e], [1]), count=2).values, [-1, -1], 1e-9)
