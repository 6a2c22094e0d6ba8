"""Events and measures where a reset, or a jump that returns through a delay, breaks the solution."""

import numpy as np
import pytest

import ddestab as dd

FINE = {"rtol": 1e-11, "atol": 1e-12}
LOG2 = np.log(2)
FIRING = dd.Model({"x": "2 - x"}, resets=[("x - 1", 1, {"x": 0})])  # fires at every multiple of log 2
TRIANGLE = dd.Model({"x": "s"}, {"s": 1, "k": 2}, resets=[("x - 1", 1, {"s": -1}), ("x + 1", -1, {"s": 1})])


def triangle(t):
    return np.abs((np.asarray(t) - 1) % 4 - 2) - 1


@pytest.mark.parametrize("t_eval", [None, [1.0]])
def test_a_sawtooth_has_its_extrema_either_side_of_each_reset(t_eval):
    result, firings = dd.simulate(FIRING, 5, t_eval=t_eval, **FINE), LOG2 * np.arange(1, 8)
    for events, height in ((result.maxima("x"), 1), (result.minima("x"), 0)):
        np.testing.assert_allclose(events.t, firings, atol=1e-9)
        np.testing.assert_allclose(events["x"], height, atol=1e-12)
    assert result.amplitude("x", after=1) == pytest.approx(1, abs=1e-12)
    assert len(result.maxima("x", after=2)) == 5


@pytest.mark.parametrize("level", [0.5, 1])
def test_a_jump_past_a_level_is_one_crossing(level):
    result = dd.simulate(FIRING, 5, **FINE)
    np.testing.assert_allclose(result.crossings("x", level, -1).t, LOG2 * np.arange(1, 8), atol=1e-9)
    np.testing.assert_allclose(result.crossings("x", level).t, np.log(2 / (2 - level)) + LOG2 * np.arange(7), atol=1e-9)


def test_a_synapse_peaks_just_after_its_jump():
    model = dd.Model({"x": "1", "g": "-g"}, resets=[("x - 1", 1, {"x": 0, "g": "g + 1"})])
    result = dd.simulate(model, 5.5, **FINE)
    np.testing.assert_allclose(result.maxima("g")["g"], np.cumsum(np.exp(-np.arange(5))), rtol=1e-9)
    np.testing.assert_allclose(result.intervals("g", 0.9), [1] * 4, atol=1e-9)


def test_a_jump_along_the_slope_is_no_extremum():
    model = dd.Model({"x": "1", "y": "1"}, resets=[("x - 1", 1, {"x": 0, "y": "y + 1"})])
    result = dd.simulate(model, 5.5)
    assert len(result.maxima("y")) == len(result.minima("y")) == 0


def test_the_rests_between_integrate_and_fire_cells():
    resets = [("x - 1", 1, {"x": 0}), ("y - 1", 1, {"y": 0})]
    model = dd.Model({"x": "2 - x", "y": "2 - y"}, initial={"y": 2 - 2**0.5}, resets=resets)
    assert dd.simulate(model, 20).pattern(["x", "y"], 0.9) == "A-B-"


def test_formulas_use_the_parameters_that_resets_have_set():
    times = np.arange(0.25, 12, 0.5)
    result = dd.simulate(TRIANGLE, 12, t_eval=times)
    np.testing.assert_allclose(result["k*x + s"], 2 * triangle(times) + np.sign(np.cos(np.pi * times / 2)), atol=1e-12)
    assert result.amplitude("3*s") == 6
    np.testing.assert_allclose(result.maxima("x").t, [1, 5, 9], atol=1e-12)
    np.testing.assert_allclose(result.minima("x").t, [3, 7, 11], atol=1e-12)
    np.testing.assert_allclose(result.intervals("s"), [4, 4], atol=1e-12)


def test_an_output_follows_a_delay_that_a_reset_has_changed(ode):
    model = ode("par tau=1\nx'=1\nx(0)=t\nglobal 1 x-3 {tau=2}\naux late=delay(x,tau)")
    np.testing.assert_allclose(dd.simulate(model, 6, t_eval=[2, 5])["late"], [1, 3], atol=1e-12)


def test_a_run_in_parts_keeps_the_parameters_that_resets_have_set():
    result = None
    for end in (1.5, 2.5, 3.5, 5.2, 6):
        result = dd.simulate(TRIANGLE, end, history=result)
        assert result(end)[0] == pytest.approx(triangle(end), abs=1e-12)
    assert dd.simulate(TRIANGLE.with_parameters(k=5), 6.5, history=result)(6.5)[0] == pytest.approx(-0.5)
    assert dd.simulate(TRIANGLE.with_parameters(s=0.5), 7, history=result)(7)[0] == pytest.approx(0.5)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_corner_where_a_jump_returns_is_an_extremum(ode, method):
    result = dd.simulate(ode("x'=-delay(x,1)\nx(0)=-1\ninit x=1"), 1.9, method=method, **FINE)
    np.testing.assert_allclose([result.maxima("x").t, result.maxima("x")["x"]], [[1], [2]], atol=1e-10)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_jump_that_returns_through_a_delay_sets_off_a_reset(method):
    resets = [("x - 1", 1, {"x": 0}), ("delay(x, 0.25) - 0.5", -1, {"n": "n + 1", "last": "t"})]
    result = dd.simulate(dd.Model({"x": "2 - x", "n": "0", "last": "0"}, resets=resets), 50, method=method, **FINE)
    np.testing.assert_allclose(result(50)[1:], [71, 71 * LOG2 + 0.25], atol=1e-7)


def pulse_coupled_pair(start, kick, tau, end):
    """From event to event in closed form: the states and the spike counts at the end."""
    t, x, counts, pulses = 0.0, np.array(start), [0, 0], []
    while True:
        firings = t + np.log(2 - x)
        following = min(*firings, *(time for time, _ in pulses), end)
        x, t = 2 - (2 - x) * np.exp(t - following), following
        if t == end:
            return [*x, *counts]
        for _, cell in (pulse for pulse in pulses if pulse[0] < t + 1e-11):
            assert x[cell] < 1 - 1e-6, "a pulse meets a firing, and the model does not say which comes first"
            x[cell] += kick
        pulses = [pulse for pulse in pulses if pulse[0] >= t + 1e-11]
        for cell in np.flatnonzero(x > 1 - 1e-11):
            x[cell], counts[cell] = 0, counts[cell] + 1
            pulses.append((t + tau, 1 - cell))


@pytest.mark.parametrize("tau", [0.013, 0.21, 0.5, 0.9])
@pytest.mark.parametrize("kick", [-0.17, 0.08, 0.13])
@pytest.mark.parametrize("second", [0.0, 0.37])
def test_delayed_pulse_coupling(tau, kick, second):
    equations = {"x": "2 - x", "y": "2 - y", "nx": "0", "ny": "0", "mx": "0", "my": "0"}
    resets = [
        ("x - 1", 1, {"x": 0, "nx": "nx + 1"}),
        ("y - 1", 1, {"y": 0, "ny": "ny + 1"}),
        ("delay(nx, tau) - mx - 0.5", 1, {"mx": "mx + 1", "y": "y + kick"}),
        ("delay(ny, tau) - my - 0.5", 1, {"my": "my + 1", "x": "x + kick"}),
    ]
    model = dd.Model(equations, {"tau": tau, "kick": kick}, {"y": second}, resets=resets)
    found = dd.simulate(model, 12.345, t_eval=[12.345], **FINE).y[:4, 0]
    np.testing.assert_allclose(found, pulse_coupled_pair([0.0, second], kick, tau, 12.345), atol=1e-7)


@pytest.mark.parametrize(
    ("condition", "direction", "firings"),
    [
        ("sin(pi*t)", 1, 3000),
        ("sin(pi*t) - 0.99999", 0, 6002),
        ("mod(t, 2) - 1.999", 1, 3000),
        ("mod(t, 2) - 0.001", 1, 3001),
        ("x - 0.5 - sin(pi*t)", -1, 3001),
    ],
)
def test_a_clock_is_not_stepped_over(condition, direction, firings):
    model = dd.Model({"x": "1 - x", "n": "0"}, initial={"x": 1}, resets=[(condition, direction, {"n": "n + 1"})])
    assert dd.simulate(model, 6001, t_eval=[6001])["n"] == firings


def test_a_reset_sets_the_period_of_its_own_clock():
    resets = [("sin(w*t)", -1, {"n": "n + 1"}), ("t - 10.25", 1, {"w": "200*pi"})]
    model = dd.Model({"n": "0"}, {"w": 2 * np.pi}, resets=resets)
    assert dd.simulate(model, 30.002)(30.002)[0] == 10 + 1975


@pytest.mark.parametrize(
    "resets",
    [
        [("t - 1", 0, {"n": "n + 1"})],
        [("t", 0, {"n": "n + 1"})],
        [("t - 1", 1, {"x": 1}), ("delay(x, 1) - 0.5", 1, {"n": "n + 1"})],
    ],
)
@pytest.mark.parametrize("t_eval", [None, []])
def test_a_reset_acts_once_where_a_run_is_split(resets, t_eval):
    model, result = dd.Model({"x": "0", "n": "0"}, resets=resets), None
    for end in (1, 2, 3, 4):
        result = dd.simulate(model, end, history=result, t_eval=t_eval)
    assert result(4)[1] == 1
