import subprocess
import sys

import pytest
from known import CROSSINGS, WORKLOADS

from ddestab.papers.rankovic import PAPER, printed


def test_help_loads_no_numerical_library():
    script = "import sys, ddestab.cli; print([m for m in ('numpy', 'sympy', 'numba', 'rich') if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"


def test_models(run):
    assert {"rankovic", "mackey-glass", "hutchinson"} <= {m["name"] for m in run("models --json").json["models"]}
    assert "pd-controller" in run("models").out


def test_show(run):
    assert "Δ2 (anti-phase): λ² + 0.82448509λ" in run("show rankovic").out
    assert r"\Delta_{1}(\lambda) &= \lambda + 1 + 4\,e^{-\lambda\,\tau}" in run("show mackey-glass --latex").out
    assert run("show hutchinson --set k=3 --json").json["equilibrium"] == {"x": 3}


def test_roots(run):
    values = run("roots rankovic --right-of -0.3 --json").json["values"]
    assert (len(values), complex(*values[0])) == (15, pytest.approx(WORKLOADS[0][4], abs=1e-12))
    assert run("roots rankovic --set tau=15").out.startswith("unstable: 2")


def test_digits_locus_proof_and_heat_map(run):
    assert (
        run("roots hutchinson --count 1 --digits 30 --json")
        .json["precise_values"][0][0]
        .startswith("-0.31813150520476413531265425")
    )
    assert "1.33723570143068940890116214" in run("roots hutchinson --digits 30").out
    assert run("roots hutchinson --along tau=0:2 --count 1 --json -o locus.png").json["roots"][0][0] == [-1, 0]
    assert "2 unstable root(s), proved" in run("nyquist mackey-glass --certify").out
    chart = run("chart hutchinson --x r=1:2 --y k=1:2 --shape 3 --abscissa --json -o a.png -o a.csv").json
    assert chart["abscissa"][0][0] == pytest.approx(-0.3181315052047641)
    assert "above 0.5" in run("delays nicholson --up-to 0.5").out


def test_delays(run):
    crossings = run("delays rankovic --set c=0.6 --up-to 32 --json").json["crossings"]
    assert [crossing["delay"] for crossing in crossings] == pytest.approx([row[0] for row in CROSSINGS], rel=1e-12)
    assert "anti-phase" in run("delays rankovic").out
    assert run("delays rankovic --set c=0.2 --json").json["delay_margin"] is None


def test_nyquist(run):
    assert run("nyquist hutchinson --set tau=2 --json").json["encirclements"] == 2
    assert run("nyquist hutchinson --set tau=1.5707963267948966").out.startswith("critical")


@pytest.mark.parametrize("line", ["roots", "delays", "nyquist", "chart --x tau=0:20 --y c=0.5:1 --shape 9x9"])
def test_outputs(run, tmp_path, line):
    assert run(f"{line} rankovic -o a.png -o a.csv -o a.json").code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.json", "a.png"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("roots rankovik", "did you mean 'rankovic'"), ("roots rankovic --set gama=1", "did you mean 'gamma'"),
        ("roots rankovic --set c", "name=value"), ("roots rankovic --set tau=nan", "finite"),
        ("roots rankovic --set tau=-1", "not negative"), ("roots rankovic --count 0", "at least 1"),
        ("roots rankovic -o missing/a.png", "no folder"), ("roots rankovic -o a.txt", "must end in"),
        ("chart rankovic --x tau=0 --y c=0:1", "name=low:high"), ("verify nobody", "unknown paper"),
        ("verify rankovic --out file/out", "cannot create"), ("show file", "line 1, column"),
    ],
)  # fmt: skip
def test_bad_input_gets_one_line_and_exit_code_two(run, tmp_path, line, message):
    (tmp_path / "file").write_text("x'=(")
    outcome = run(line)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


def test_failures_exit_with_one(run, tmp_path, monkeypatch):
    (tmp_path / "none.ode").write_text("x'=1+x^2")
    assert run("roots none.ode").code == 1
    monkeypatch.setattr(printed, "NODE_MARGIN", -printed.NODE_MARGIN)
    monkeypatch.setattr("ddestab.papers.rankovic.PAPER", PAPER._replace(checks=PAPER.checks[:1]))
    outcome = run("verify rankovic --json")
    assert (outcome.code, outcome.json["passed"]) == (1, False)
