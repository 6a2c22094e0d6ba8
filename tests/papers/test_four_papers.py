import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import ddestab as dd
from ddestab.model.loading import bundled_models
from ddestab.papers import campbell_waite, hanan, pinto_labouriau, yanagita
from ddestab.papers.claims import agrees
from ddestab.papers.registry import study_of

# Every other claim is confirmed. The figures are independent values, or the paper's own.
EXPECTED = {
    "campbell-waite": {
        **dict.fromkeys(
            ["cell-range", "saddle-node", "non-symmetric-fold", "non-symmetric-equation", "unequal-jacobian"],
            ("corrected",),
        ),
        **dict.fromkeys(["cells-jacobian", "cells-equation", "cells-frequency", "figure-3-sign"], ("corrected",)),
        "hopf-hopf-survives": ("confirmed", "γ = 0.1,", "0.6830519746", "0.9797958971"),
        "figure-1b": ("confirmed", "0.033571898"),
        "figure-3b": ("confirmed", "0.1335718985"),
        "figure-5b": ("confirmed", "0.029000180"),
        "figure-2a": ("confirmed", "9.6817779", "8.8803333"),
        "figure-2b": ("not-reproduced", "9.6718199"),
        "figure-4a": ("not-reproduced", "43.02789", "6.4235564"),
        "figure-4b": ("confirmed", "10.57145", "10.243652", "20.620223"),
        "figure-6a": ("confirmed", "10.274817", "6.9295379", "7.499874"),
        "figure-6b": ("not-reproduced", "9.8916958", "chaos with exponent 0.03"),
    },
    "hanan": {
        "thresholds": ("confirmed", "-0.0675340791", "0.3562092137"),
        "stable-states": ("corrected", "-0.0578700782", "0.2333333333"),
        "stable-states-and-epsilon": ("corrected", "-0.0458327477", "0.1733333333", "but for the 14"),
    },
    "pinto-labouriau": {
        "coupling-strength": ("corrected",),
        "vertical-lines": ("confirmed", "9.779637995", "-5.345856397", "0.58623381", "154.5266337", "-21.9419079"),
        "hopf-curve": ("confirmed", "-0.446037886", "1.80393177"),
        "pitchfork-curve": ("confirmed", "-1.16621503", "-9.0974564"),
        "anti-phase": ("confirmed", "6.7329254", "6.7616456"),
    },
    "yanagita": {
        **dict.fromkeys(["jacobian", "critical-point", "feigenbaum", "bistable-window"], ("corrected",)),
        "doubling-at-the-turn": ("not-reproduced",),
        "four-patterns": ("confirmed", "1174.1", "5250.37", "4193.94"),
    },
}
FIGURES = {"campbell-waite": 9, "hanan": 4, "pinto-labouriau": 3, "yanagita": 9}


def assert_as_expected(paper, claims):
    for claim in claims:
        status, *figures = EXPECTED[paper].get(claim.name, ("confirmed",))
        assert claim.status == status, claim
        assert all(figure in claim.evidence for figure in figures), claim


def decided(source, names, **changes):
    study = study_of(source.PAPER, **changes)
    checks = {check.name: check for check in source.PAPER.checks}
    return [checks[name].run(study) for name in names]


@pytest.mark.slow
@pytest.mark.parametrize("paper", EXPECTED)
def test_a_whole_paper(paper, tmp_path):
    result = dd.verify(paper, out=tmp_path)
    assert_as_expected(paper, result.claims)
    assert EXPECTED[paper].keys() <= {claim.name for claim in result.claims}
    manual = (Path(__file__).parents[2] / "docs" / "papers" / f"{paper}.md").read_text()
    for claim in result.claims:
        assert re.search(rf"^\| `{claim.name}` .* \| {claim.status} \|$", manual, re.MULTILINE), claim.name
    assert len(list(tmp_path.glob("*.png"))) == FIGURES[paper]


@pytest.mark.slow
def test_campbell_and_waites_formulas_and_curves():
    names = [check.name for check in campbell_waite.PAPER.checks]
    assert_as_expected("campbell-waite", decided(campbell_waite, names[: names.index("figure-1b")]))


@pytest.mark.slow
def test_hanans_table():
    assert_as_expected("hanan", decided(hanan, ["steady-states", "thresholds", "stable-states"]))


@pytest.mark.slow
def test_pinto_and_labouriaus_structure():
    names = ["flip", "block-form", "coupling-strength", "vertical-lines", "hopf-curve", "pitchfork-curve"]
    assert_as_expected("pinto-labouriau", decided(pinto_labouriau, names))


def test_yanagitas_rest_state_and_patterns():
    assert_as_expected("yanagita", decided(yanagita, ["jacobian", "eigenvalues", "hopf", "four-patterns"]))


@pytest.mark.parametrize(
    ("source", "old", "new", "turns", "stays"),
    [
        (campbell_waite, "+gamma*", "+1.01*gamma*", ["modes", "breaking-hopf", "figure-1a"], "cell-hopf"),
        (hanan, "(x1+a-b*y1)", "(x1+a-b*y1)+x1/9", ["steady-states-and-epsilon"], None),
        (pinto_labouriau, "-k/2*(v1", "-k/3*(v1", ["flip"], "synchronous-subspace"),
        (yanagita, "+K/2*", "+K/3*", ["jacobian", "eigenvalues", "hopf"], None),
    ],
)
def test_a_changed_model_turns_its_claims(ode, source, old, new, turns, stays):
    model = ode(bundled_models()[source.PAPER.models[0]].read_text().replace(old, new))
    found = decided(source, [*turns, *filter(None, [stays])], model=model)
    assert [claim.status for claim in found] == ["failed"] * len(turns) + ["confirmed"] * bool(stays)


@pytest.mark.slow
def test_at_other_parameters_another_number_is_no_error_of_the_papers():
    found = decided(hanan, ["thresholds", "stable-states"], changes={"b": 2.2})
    assert [claim.status for claim in found] == ["not-reproduced"] * 2
    assert "not the paper's" in found[0].evidence


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [("-0.5728", [-0.57276, -0.57289], [-0.57274, -0.57291]), ("1068.3", [1068.26, 1068.39], [1068.24, 1068.41])],
)
def test_a_number_is_compared_at_the_precision_printed(text, inside, outside):
    assert [agrees(text, value) for value in inside + outside] == [True, True, False, False]


@pytest.mark.parametrize(
    ("paper", "options", "message"),
    [
        ("yanagita", {"parameters": {"tau": 0.002}}, "can be set are alpha, eps, gamma"),
        ("campbell-waite", {"parameters": {"b": 3}}, "assumes that 0 < b"),
        ("campbell-waite", {"parameters": {"c22": 3}}, "did you mean 'c2'"),
        ("all", {"parameters": {"b": 1}}, "name one paper"),
        ("hanan", {"full": True}, "needs a folder"),
    ],
)
def test_bad_requests(paper, options, message):
    with pytest.raises(dd.ModelError, match=message):
        dd.verify(paper, **options)


def test_all_papers_go_into_one_result_and_page(tmp_path, monkeypatch, capsys):
    from ddestab.cli import main
    from ddestab.papers import registry

    monkeypatch.setattr(registry, "PAPERS", ("campbell-waite", "yanagita"))
    for source in (campbell_waite, yanagita):
        monkeypatch.setattr(
            source, "PAPER", source.PAPER._replace(checks=source.PAPER.checks[:2], figures=[], ahead=(), maps=())
        )
    with pytest.raises(SystemExit, match="0"):
        main(["verify", "all", "--out", str(tmp_path), "--json"])
    claims = json.loads(capsys.readouterr().out)["claims"]
    assert [claim["paper"] for claim in claims] == ["campbell-waite"] * 2 + ["yanagita"] * 2
    assert "transpose" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "yanagita" / "claims.json").exists()


@pytest.mark.slow
def test_a_full_run_that_is_killed_resumes(tmp_path):
    checkpoint = tmp_path / "g-b.checkpoint"
    command = [sys.executable, "-m", "ddestab", "verify", "hanan", "--full", "--out", tmp_path]
    contents = [b""]
    for _ in range(2):
        with subprocess.Popen(command) as child:
            while not checkpoint.exists() or checkpoint.read_bytes().count(b"\n") < contents[-1].count(b"\n") + 6:
                assert child.poll() is None
                time.sleep(0.2)
            child.send_signal(signal.SIGKILL)
        contents.append(checkpoint.read_bytes().rpartition(b"\n")[0])
    assert contents[2].startswith(contents[1])
    lines = contents[2].splitlines()
    assert len(set(lines)) == len(lines)
