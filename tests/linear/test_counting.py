import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known import C_ZERO_ROOT, CROSSINGS, WORKLOADS, P, Q, lambert_roots

import ddestab as dd


@pytest.mark.parametrize(("c", "delay", "_", "count", "__"), WORKLOADS[2:])
def test_long_delays(rankovic, c, delay, _, count, __):
    assert dd.count_unstable(rankovic.with_parameters(c=c, tau=delay)) == count


@given(st.floats(-3, 3), st.floats(0.01, 6), st.sampled_from([-1, 1]), st.floats(0.01, 30))
def test_counts_match_lambert(a, size, sign, delay):
    expected = lambert_roots(a, sign * size, delay, -1e-9)
    found = dd.count_unstable(dd.LinearDDE([a, sign * size], [0, delay]))
    assert np.count_nonzero(expected.real > 1e-9) <= found <= len(expected)


@pytest.mark.parametrize("size", [6, 30])
def test_counts_of_dense_systems(size):
    generator = np.random.default_rng(size)
    a, b = generator.normal(size=(2, size))
    basis = generator.normal(size=(size, size))
    matrices = [np.linalg.solve(basis, np.diag(diagonal) @ basis) for diagonal in (a, 2 * b)]
    expected = sum(len(lambert_roots(first, 2 * second, 3, 0)) for first, second in zip(a, b, strict=True))
    assert dd.count_unstable(dd.LinearDDE(matrices, [0, 3])) == expected


@pytest.mark.parametrize(
    "system",
    [
        dd.LinearDDE([-1], [np.pi / 2]), dd.LinearDDE([-1, 1], [0, 3]), dd.LinearDDE([0], [0]),
        dd.LinearDDE([[[0, 1], [-1, 0]]], [0]), dd.QuasiPolynomial([[1, -1], [1]], [0, 1]),
        dd.QuasiPolynomial([[1, 0, 0], [2, 0], [1]], [0, np.pi / 2, np.pi]),
    ],
)  # fmt: skip
def test_a_root_on_the_axis_is_critical(system):
    assert dd.nyquist(system).verdict == "critical"
    assert dd.count_unstable(system) == 0


@pytest.mark.parametrize(("shift", "verdict"), [(-1e-9, "unstable"), (0, "critical"), (1e-9, "stable")])
def test_verdicts_around_a_crossing(rankovic, shift, verdict):
    model = rankovic.with_parameters(tau=CROSSINGS[0][0] + shift)
    assert dd.nyquist(model).verdict == dd.roots(model).verdict == verdict


def test_unstable_outranks_critical(rankovic):
    result = dd.nyquist(rankovic.with_parameters(c=C_ZERO_ROOT, tau=0.5))
    assert (result.verdict, result.unstable) == ("unstable", 1)


def test_nyquist_of_a_scalar_loop():
    result = dd.nyquist(dd.LinearDDE([1, -3], [0, 0.2]))
    assert (result.open_loop_unstable, result.encirclements, result.unstable) == (1, -1, 0)
    assert result.peak_gain == pytest.approx(3, rel=1e-12)
    np.testing.assert_allclose(result.loop, 3 * np.exp(-0.2j * result.omega) / (1j * result.omega - 1), atol=1e-12)


def test_the_drawn_curve_winds_as_often_as_stated(rankovic):
    result = dd.nyquist(rankovic.with_parameters(c=1, tau=60))
    assert result.encirclements == 30
    assert -np.unwrap(np.angle(1 + result.loop))[-1] / np.pi == pytest.approx(30, abs=0.01)
    value = 1j * np.linspace(0.1, 0.3, 200_001)
    assert result.peak_gain == pytest.approx(
        np.abs(Q / (value + 0.25 + P + 0.02 / (value + 0.02))).max() ** 2, rel=1e-9
    )


def test_peak_gain_of_a_sharp_resonance_and_of_an_integrator():
    sharp = dd.nyquist(dd.QuasiPolynomial([[1, 1e-6, 4], [1e-5]], [0, 1]))
    assert sharp.peak_gain == pytest.approx(5, rel=1e-6)
    assert dd.nyquist(dd.load("hutchinson")).peak_gain == np.inf
