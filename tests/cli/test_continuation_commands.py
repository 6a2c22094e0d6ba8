import pytest


def test_equilibria(run):
    found = run("equilibria hutchinson --json -o e.png -o e.csv").json
    assert ([e["state"] for e in found["equilibria"]], found["complete"]) == ([[0], [1]], True)
    assert "2 equilibria, 0 stable. A search" in run("equilibria mackey-glass --box x=-0.5:3").out


def test_a_diagram_is_drawn_saved_and_extended(run):
    assert "supercritical" in run("continue hutchinson --along tau=1:1.7 --orbits -o d.png -o d.csv -o d.json").out
    longer = run("continue d.json --along tau=1:9 --json").json["branches"][0]
    assert [p["parameters"]["tau"] for p in longer["special_points"]] == pytest.approx([1.5707963268, 7.8539816340])


def test_curves_in_a_second_parameter(run):
    (curve,) = run("continue hutchinson --along tau=1:2 --curves r=0.5:2 --json -o c.png").json["branches"]
    products = [point["parameters"]["r"] * point["parameters"]["tau"] for point in curve["points"]]
    assert products == pytest.approx([1.5707963268] * len(products))
