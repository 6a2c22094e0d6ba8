import numpy as np
import pytest
from known import LORENZ, lambert_roots

import ddestab as dd


def test_lorenz():
    result = dd.lyapunov(dd.Model(LORENZ, {"r": 28}, {"x": 1}), 3)
    assert (np.abs(result.exponents - [0.9056, 0, -14.5723]) < 4 * result.errors).all()
    assert result.errors.max() < 0.02
    assert result.exponents.sum() == pytest.approx(-41 / 3, rel=1e-5)
    assert result.dimension == pytest.approx(2.062, abs=0.002)


def test_a_delay_equation_at_rest_has_its_roots_real_parts():
    result = dd.lyapunov(dd.Model({"x": "-x - 0.5*delay(x, 3)"}), 4, 2000)
    np.testing.assert_allclose(result.exponents, np.sort(lambert_roots(-1, -0.5, 3, -1).real)[::-1][:4], atol=2e-3)
    assert result.dimension == 0


def test_a_cycle_has_its_multipliers():
    result = dd.lyapunov(dd.load("mackey-glass"), 2, 5000)
    assert (np.abs(result.exponents - [0, np.log(0.53427984) / 3.11654441]) < 3 * result.errors).all()
    assert (result.errors.max() < 2e-3, result.dimension) == (True, 1)


def test_chaos_in_mackey_glass_needs_more_exponents_for_its_dimension():
    model = dd.load("mackey-glass").with_parameters(beta=0.2, gamma=0.1, tau=17)
    result = dd.lyapunov(model, 1, 1e5)
    assert result.exponents[0] == pytest.approx(0.0052, abs=6e-4)
    assert np.isnan(result.dimension)


def test_a_stiff_system():
    result = dd.lyapunov(dd.Model({"x": "-0.1*x + y", "y": "-1e6*y"}), 1, 1000)
    assert result.exponents[0] == pytest.approx(-0.1, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "count", "message"),
    [
        (dd.Model({"x": "-x"}), 2, "only 1 exponents"),
        (dd.Model({"x": "-delay(x, 1 + x^2)"}), 1, "state-dependent"),
        (dd.Model({"x": "-sign(delay(x, 1))"}), 1, "jump"),
        (dd.Model({"x": "1"}, resets=[("x - 1", 1, {"x": 0})]), 1, "resets"),
    ],
)
def test_refusals(model, count, message):
    with pytest.raises(dd.DDEStabError, match=message):
        dd.lyapunov(model, count, 100)


def test_an_equilibrium_beside_a_cycle():
    # r' = −r(r² − 1)(r² − 4)/10 turns with period 2π.
    radial = "(x^2 + y^2 - 1)*(x^2 + y^2 - 4)/10"
    found = dd.attractors(
        dd.Model({"x": f"-y - x*{radial}", "y": f"x - y*{radial}"}), (-1.5, 1.5), starts=20, t_end=100
    )
    cycle, rest = sorted(found, key=lambda attractor: attractor.kind)
    assert (cycle.kind, rest.kind, cycle.starts + rest.starts) == ("cycle", "equilibrium", 20)
    np.testing.assert_allclose([cycle.period, np.hypot(*cycle.state), *rest.state], [2 * np.pi, 2, 0, 0], atol=1e-6)


def test_chaos_a_torus_escape_and_a_long_transient(tmp_path):
    assert [a.kind for a in dd.attractors(dd.Model(LORENZ, {"r": 28}), starts=3, t_end=20)] == ["chaos"]
    pair = {
        "x": "-y + x*(1 - x^2 - y^2)",
        "y": "x + y*(1 - x^2 - y^2)",
        "u": "-sqrt(2)*v + u*(1 - u^2 - v^2)",
        "v": "sqrt(2)*u + v*(1 - u^2 - v^2)",
    }
    assert [a.kind for a in dd.attractors(dd.Model(pair), starts=3, t_end=40)] == ["torus"]
    assert {a.kind for a in dd.attractors(dd.Model({"x": "x^2 - 1"}), starts=8, t_end=30)} == {
        "equilibrium",
        "unbounded",
    }
    # Below r = 24.06 the Lorenz attractor has become a chaotic saddle.
    slow = dd.attractors(dd.Model(LORENZ, {"r": 21.5}), starts=6, t_end=60)
    assert {a.kind for a in slow} == {"equilibrium"}
    assert sum(a.long_transients for a in slow) > 0
    slow.save(tmp_path / "attractors.png")


def test_it_says_when_it_cannot_tell():
    creeping = dd.Model({"x": "-y - 1e-4*x", "y": "x - 1e-4*y"})
    assert [a.kind for a in dd.attractors(creeping, starts=2, t_end=100)] == ["undecided"]


def test_a_cycle_near_a_doubling_is_not_taken_for_two():
    model = dd.load("campbell-waite-unequal-coupling")
    starts = [[0.993070 + dx, 0.433475 + 1.129765, 0.993070, 0.433475 - 1.129765] for dx in (0, 0.004, 0.02)]
    assert [a.period for a in dd.attractors(model, starts=starts, t_end=300)] == [pytest.approx(10.2436524, abs=1e-6)]
