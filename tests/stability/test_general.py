"""Charts in any two parameters, and critical delays beside other delays or with delay-dependent coefficients."""

import numpy as np
import pytest
from known import UNEQUAL_PAIR
from scipy.optimize import brentq
from scipy.special import lambertw

import ddestab as dd

SCALAR = dd.Model({"x": "a*x + b*delay(x, 1)"}, {"a": 0, "b": -1})


def lambert_counts(a, b, delay):
    a, b, delay = (np.array(part, dtype=float)[..., None] for part in np.broadcast_arrays(a, b, delay))
    return (a + lambertw(b * delay * np.exp(-a * delay), np.arange(-30, 31)) / delay).real


def test_two_gains():
    chart = dd.chart(SCALAR, ("a", -6, 2.01), ("b", -9, 7), (151, 140), abscissa=True)
    parts = lambert_counts(chart.x, chart.y[:, None], 1)
    np.testing.assert_array_equal(chart.unstable, (parts > 0).sum(axis=2))
    np.testing.assert_allclose(chart.abscissa, parts.max(axis=2), atol=1e-9)
    assert sorted(curve.kind for curve in chart.curves) == ["hopf", "hopf", "hopf", "zero-root"]
    for curve in chart.curves:
        value = 1j * curve.omega
        assert np.abs(value - curve.x - curve.y * np.exp(-value)).max() < 1e-9
        assert np.hypot(np.diff(curve.x) / 8, np.diff(curve.y) / 16).max() < 0.02
    ends = [(curve.x[end], curve.y[end]) for curve in chart.curves for end in (0, -1)]
    assert np.abs(np.array(ends) - [1, -1]).max(axis=1).min() < 1e-6, "a Hopf curve ends on the double zero root"


def test_two_delays_against_the_solution_operator():
    model = dd.Model(UNEQUAL_PAIR, {"t1": 1, "t2": 1})
    chart = dd.chart(model, ("t1", 0, 20), ("t2", 0, 20), (200, 200))
    for iy, ix in np.random.default_rng(0).integers(200, size=(25, 2)):
        found = dd.roots(model.with_parameters(t1=chart.x[ix], t2=chart.y[iy]), right_of=0, method="solution-operator")
        assert chart.unstable[iy, ix] == len(found)
    for curve in chart.curves:
        for x, y, omega in list(zip(curve.x, curve.y, curve.omega, strict=True))[::40]:
            delta = model.with_parameters(t1=x, t2=y).linearize().characteristic_matrix(1j * omega)
            assert np.linalg.svd(delta, compute_uv=False)[-1] < 1e-10


def test_an_island_smaller_than_a_cell():
    # Stable where the gain is below π/2, which is a disc of radius 0.001.
    model = dd.Model({"x": "-(pi/2 - 1e-6 + (p - 0.3037)^2 + (q - 0.6151)^2)*delay(x, 1)"}, {"p": 0, "q": 0})
    chart = dd.chart(model, ("p", 0, 1), ("q", 0, 1), (20, 20))
    (curve,) = chart.curves
    assert not chart.stable.any()
    np.testing.assert_allclose(np.hypot(curve.x - 0.3037, curve.y - 0.6151), 1e-3, atol=1e-8)
    assert (curve.x[0], curve.y[0]) == (curve.x[-1], curve.y[-1])
    assert np.ptp(curve.x) == pytest.approx(2e-3, rel=0.01)


def test_a_strip_thinner_than_a_cell():
    model = dd.Model({"x": "-(pi/2 - 1e-6 + (q - 0.3*p - 0.2037)^2)*delay(x, 1)"}, {"p": 0, "q": 0})
    curves = dd.chart(model, ("p", 0, 1), ("q", 0, 1), (20, 20)).curves
    offsets = sorted(np.mean(curve.y - 0.3 * curve.x - 0.2037) for curve in curves)
    np.testing.assert_allclose(offsets, [-1e-3, 1e-3], atol=1e-8)
    assert [np.ptp(curve.x) for curve in curves] == pytest.approx([1, 1], abs=1e-9)


def test_a_survival_factor_moves_the_equilibrium():
    chart = dd.chart(dd.load("nicholson"), ("tau", 0.1, 22), ("p", 20, 200), (40, 50))
    parts = lambert_counts(-1, 1 - np.log(chart.y[:, None]) + 0.2 * chart.x, chart.x)
    np.testing.assert_array_equal(chart.unstable, (parts > 0).sum(axis=2))
    (line,) = [curve for curve in chart.curves if curve.kind == "zero-root"]
    np.testing.assert_allclose(np.log(line.y), 0.2 * line.x, atol=1e-8)


def test_cells_without_the_equilibrium_are_marked(tmp_path):
    model = dd.Model({"x": "r - g^2 - delay(x, 1)^2"}, {"r": 1, "g": 0}, {"x": 1})
    chart = dd.chart(model, ("r", -0.503, 2), ("g", -1, 1), (31, 40))
    square = chart.x - chart.y[:, None] ** 2
    np.testing.assert_array_equal(chart.unstable, np.where(square < 0, -1, 2 * (square > np.pi**2 / 16)))
    chart.save(tmp_path / "chart.png")


def test_a_fixed_second_delay():
    # With x' = −x(t − 1/2) − 2x(t − τ), a crossing needs |iω + exp(−iω/2)| = 2.
    omega = brentq(lambda w: abs(1j * w + np.exp(-0.5j * w)) - 2, 0.1, 5, xtol=1e-15)
    first = -np.angle(-(1j * omega + np.exp(-0.5j * omega))) % (2 * np.pi) / omega
    model = dd.Model({"x": "-delay(x, fixed) - 2*delay(x, tau)"}, {"fixed": 0.5, "tau": 1})
    for result in (dd.critical_delays(model, "tau", 5), dd.critical_delays(dd.LinearDDE([-1, -2], [0.5, 1]), 1, 5)):
        np.testing.assert_allclose(
            [c.delay for c in result.crossings], np.arange(first, 5, 2 * np.pi / omega), rtol=1e-13
        )
        assert result.delay_margin == pytest.approx(first, rel=1e-13)


@pytest.mark.parametrize("seed", range(6))
def test_fixed_delays_against_the_argument_principle(seed):
    generator = np.random.default_rng(seed)
    matrices, fixed = generator.normal(size=(3, 3, 3)), generator.uniform(0.5, 8)
    for start, stop, unstable in dd.critical_delays(dd.LinearDDE(matrices, [0, fixed, 1]), 2, up_to=6).intervals:
        assert dd.count_unstable(dd.LinearDDE(matrices, [0, fixed, (start + stop) / 2])) == unstable


def test_a_delay_with_an_offset_and_delays_in_an_irrational_ratio():
    shifted = dd.Model({"x": "-delay(x, tau + 1)"}, {"tau": 0})
    assert dd.critical_delays(shifted).delay_margin == pytest.approx(np.pi / 2 - 1, rel=1e-13)
    pair = dd.Model({"x": "-delay(x, tau)", "y": "-delay(y, sqrt(2)*tau)"}, {"tau": 1})
    delays = [crossing.delay for crossing in dd.critical_delays(pair, up_to=3).crossings]
    np.testing.assert_allclose(delays, [np.pi / 2 / 2**0.5, np.pi / 2], rtol=1e-12)


def test_delay_dependent_coefficients():
    def mismatch(delay):
        gain = np.log(30) - 0.2 * delay - 1
        return delay * np.sqrt(gain**2 - 1) - np.arccos(-1 / gain)

    lost, regained = brentq(mismatch, 0.1, 3, xtol=1e-15), brentq(mismatch, 3, 7, xtol=1e-15)
    result = dd.critical_delays(dd.load("nicholson"), "tau", up_to=17.2)
    np.testing.assert_allclose([c.delay for c in result.crossings[:2]], [lost, regained], rtol=1e-12)
    assert [(c.direction, c.omega > 0) for c in result.crossings] == [(1, True), (-1, True), (1, False)]
    np.testing.assert_allclose(result.stable_intervals, [(0, lost), (regained, 5 * np.log(30))], rtol=1e-10)
    short = dd.critical_delays(dd.load("nicholson"), "tau", up_to=1)
    assert (short.delay_independent, np.isnan(short.delay_margin)) == (None, True)


def test_a_window_narrower_than_the_scan():
    model = dd.Model({"x": "-(pi/2 + 1e-8 - (tau - 1.00031)^2)*delay(x, tau + 1)/(tau + 1)"}, {"tau": 1})
    delays = [crossing.delay for crossing in dd.critical_delays(model, up_to=2).crossings]
    np.testing.assert_allclose(delays, [1.00021, 1.00041], rtol=1e-10)


def test_the_equilibrium_ends_along_the_delay():
    result = dd.critical_delays(dd.Model({"x": "2 - tau - delay(x, tau)^2"}, {"tau": 1}, {"x": 1}), up_to=3)
    assert [count for *_, count in result.intervals] == [0, 2, 0, -1]
    assert result.stable_intervals[-1][1] == pytest.approx(2, abs=1e-9)
    np.testing.assert_allclose([2 * np.sqrt(2 - c.delay) * c.delay for c in result.crossings], np.pi / 2, rtol=1e-12)


def test_root_locus():
    locus = dd.root_locus(SCALAR, "b", (-3, -1), count=2, points=9)
    np.testing.assert_allclose(locus.roots[:, 0], lambertw(locus.values), rtol=1e-13)
