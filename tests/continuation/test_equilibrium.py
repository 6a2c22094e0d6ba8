import numpy as np
import pytest
from known import BAUTIN, C_ZERO_ROOT, CROSSINGS, DOUBLE_HOPF, hanan, rankovic_counts, rankovic_factor

import ddestab as dd


def places(branch, *names):
    return [(point.kind, *(point.parameters[name] for name in names)) for point in branch.special_points]


def assert_points(branch, names, expected, tolerance=1e-10):
    found = sorted(places(branch, *names), key=lambda row: (row[0], round(row[1], 6)))
    assert found == [(kind, *(pytest.approx(v, abs=tolerance) for v in values)) for kind, *values in expected]


@pytest.fixture(scope="module")
def rest(rankovic):
    return dd.continue_equilibrium(rankovic, "tau", (0.1, 32))


def test_rankovics_hopf_points(rest):
    assert_points(rest, ["tau"], [("hopf", row[0]) for row in CROSSINGS])
    np.testing.assert_allclose(
        [(p.omega, p.l1) for p in rest.special_points], [row[4:] for row in CROSSINGS], rtol=1e-8
    )
    regular = np.array([not point.kind for point in rest.points])
    np.testing.assert_array_equal(rest.unstable[regular], rankovic_counts(rest["tau"][regular], [0.6])[0])
    assert (rest["tau"][0], rest["tau"][-1], rest.stopped) == (0.1, 32, ())


def test_many_hopf_points_in_opposite_directions(rankovic):
    model = rankovic.with_parameters(c=0.556)
    expected = [("hopf", crossing.delay) for crossing in dd.critical_delays(model, "tau", 400).crossings]
    assert_points(dd.continue_equilibrium(model, "tau", (0, 400)), ["tau"], expected, 1e-8)


def test_rankovics_transcritical_point_leads_to_the_fold(rankovic):
    branch = dd.continue_equilibrium(rankovic.with_parameters(tau=0), "c", (0.3, 3))
    crossing = branch.special_points[-1]
    assert (crossing.kind, crossing.parameters["c"]) == ("branch", pytest.approx(C_ZERO_ROOT, abs=1e-10))
    other = places(dd.continue_equilibrium(crossing, "c", (0.3, 3)), "c")
    assert ("fold", pytest.approx(0.51916151, abs=1e-8)) in other
    assert ("hopf", pytest.approx(0.5460714, abs=1e-7)) in other


def test_folds_and_their_cusp():
    branch = dd.continue_equilibrium(dd.Model({"x": "r + a*x - x^3"}, {"r": -1, "a": 1}, {"x": -1.3}), "r", (-1, 1))
    assert_points(branch, ["r"], [("fold", -2 / 27**0.5), ("fold", 2 / 27**0.5)])
    curve = dd.continue_curve(branch.special_points[0], ("r", -1, 1), ("a", -1, 1.5))
    np.testing.assert_allclose(27 * curve["r"] ** 2, 4 * curve["a"] ** 3, atol=1e-10)
    assert_points(curve, ["r", "a"], [("cusp", 0, 0)])


def test_a_pitchfork_its_side_branch_and_its_curve():
    model = dd.Model({"x": "(a - b^2)*x - x^3 + e"}, {"a": -1, "b": 0.5, "e": 0})
    (point,) = dd.continue_equilibrium(model, "a", (-1, 1)).special_points
    side = dd.continue_equilibrium(point, "a", (-1, 1))
    np.testing.assert_allclose(side["x"] ** 2, side["a"] - 0.25, atol=1e-10)
    assert (side["x"].min(), side["x"].max()) == pytest.approx((-(0.75**0.5), 0.75**0.5))
    from_the_side = dd.continue_equilibrium(dd.equilibria(model.with_parameters(a=0.8))[-1], "a", (-1, 1))
    assert_points(from_the_side, ["a"], [("branch", 0.25)])
    curve = dd.continue_curve(point, ("a", -1, 1), ("b", -2, 2))
    np.testing.assert_allclose(curve["a"], curve["b"] ** 2, atol=1e-10)
    assert np.ptp(curve["b"]) == pytest.approx(2)


def test_repeated_roots_of_a_symmetric_network():
    branch = dd.continue_equilibrium(dd.Model(hanan(3), {"g": -0.5}), "g", (-0.5, 0.5))
    assert_points(branch, ["g"], [("branch", -1 / 6), ("hopf", -0.8 / 3)])
    assert [(p.multiplicity, p.l1) for p in branch.special_points] == [(2, None), (2, None)]
    found = places(dd.continue_equilibrium(branch.special_points[1], "g", (-0.5, 0.5)), "g")
    assert sorted({round(g, 9) for kind, g in found if kind == "fold"}) == [-0.067534079, 0.356209214]
    assert sorted({round(g, 7) for kind, g in found if kind == "branch"}) == [-0.1666667, 0.3333333]


def test_a_closed_loop_and_a_branch_that_stops_early():
    loop = dd.continue_equilibrium(dd.Model({"x": "1 - x^2 - a^2"}, {"a": 0}, {"x": 1}), "a", (-2, 2))
    assert_points(loop, ["a"], [("fold", -1), ("fold", 1)])
    assert "closed loop" in loop.stopped[0]
    pole = dd.continue_equilibrium(dd.Model({"x": "1 - a*x"}, {"a": 1}), "a", (-1, 2))
    assert "without bound" in pole.stopped[0]
    np.testing.assert_allclose(pole["x"] * pole["a"], 1)


def test_hopf_curves_lie_on_the_critical_delays_and_find_the_double_hopf_point(rest):
    curve = dd.continue_curve(rest.special_points[0], x=("tau", 0, 60), y=("c", 0.5, 1))
    omega = np.array([point.omega for point in curve.points])
    assert np.abs(rankovic_factor(curve["c"], curve["tau"], 1j * omega, -1)).max() < 1e-12
    assert_points(curve, ["tau", "c"], [("double-hopf", *DOUBLE_HOPF)], 1e-9)


def test_bogdanov_takens_from_both_curves():
    model = dd.Model({"x": "y", "y": "a + b*x + x^2 - x*y"}, {"a": -1, "b": -1}, {"x": -0.6})
    for point in dd.continue_equilibrium(model, "a", (-1, 1)).special_points:
        assert_points(dd.continue_curve(point, ("a", -1, 1), ("b", -1.5, 1)), ["a", "b"], [("bogdanov-takens", 0, 0)])


def test_zero_hopf_and_generalised_hopf():
    model = dd.Model(BAUTIN | {"z": "(b - 1.5)*z + x^2 + y^2 - z^2"}, {"a": -1, "b": 1})
    (hopf,) = dd.continue_equilibrium(model, "a", (-1, 1)).special_points
    assert (hopf.criticality, hopf.l1) == ("subcritical", pytest.approx(2))
    assert_points(dd.continue_curve(hopf, ("a", -1, 1), ("b", -1, 1.4)), ["a", "b"], [("generalised-hopf", 0, 0)])
    model = dd.Model(
        {"x": "(a + z)*x - y", "y": "(a + z)*y + x", "z": "b - z^2 - x^2 - y^2"}, {"a": -2, "b": 1}, {"z": 1}
    )
    (hopf,) = dd.continue_equilibrium(model, "a", (-2, 2)).special_points
    assert_points(dd.continue_curve(hopf, ("a", -2, 2), ("b", -1, 2)), ["a", "b"], [("zero-hopf", 0, 0)], 1e-8)


def test_a_chart_marks_the_subcritical_part(tmp_path):
    chart = dd.chart(dd.Model(BAUTIN, {"a": -1, "b": 1}), ("a", -1, 1.1), ("b", -1, 1), (5, 5), criticality=True)
    (curve,) = chart.curves
    np.testing.assert_allclose(curve.l1, 2 * curve.y, atol=1e-8)
    chart.save(tmp_path / "chart.png")


def test_bad_requests(rankovic, rest):
    for call, message in [
        (lambda: dd.continue_equilibrium(rankovic, "tau", (-1, 1)), "not negative"),
        (lambda: dd.continue_equilibrium(rankovic, "tau", (2, 1)), "low to high"),
        (lambda: dd.continue_orbit(rest.points[0], "tau", (0, 9)), "Hopf point"),
        (lambda: dd.continue_orbit(rest.special_points[0], "tau", (5, 9)), "outside the range"),
        (lambda: dd.continue_orbit(rankovic, "tau", (5, 9)), "special point"),
        (lambda: dd.continue_curve(rest.points[0], ("tau", 0, 9), ("c", 0, 1)), "cannot be followed"),
        (lambda: dd.continue_equilibrium(rest, "c", (0, 1)), "one of its points"),
    ]:
        with pytest.raises(dd.ModelError, match=message):
            call()
