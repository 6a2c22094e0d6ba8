import json

import pytest

import ddestab as dd
from ddestab.model.loading import bundled_models
from ddestab.papers.rankovic import PAPER, printed
from ddestab.papers.rankovic.threshold_proof import proves_threshold

CORRECTED = {
    "alpha": ["3.838415458", "4.724624157", "66.17120668", "-5.01115089", "49.96987095"],
    "beta": [],
    "coordinates": [],
    "delay-destabilises-node": [],
    "frequencies-valid": ["c=0.2"],
    "linearisation": ["−cp·x"],
    "large-cycle-ends": ["c = 0.54"],
    "loop-modulus": [],
    "unstable-cycle": [],
    "only-attractor": [],
    "other-states": ["0.5460714"],
    "product-rule": [],
    "theorem-2.1-focus": ["0.0227161661029"],
    "theorem-2.1-subcritical": ["0.0251081475", "-0.2017547511", "-2.79757688"],
    "theorem-2.3-sharp": ["0.0800656759737", "0.3114014542", "0.555223573982"],
}


def statuses(model, *names):
    study = PAPER.study(model)
    return [check.run(study).status for name in names for check in PAPER.checks if check.name == name]


@pytest.mark.slow
def test_the_paper_at_its_own_parameters(tmp_path):
    result = dd.verify("rankovic", out=tmp_path / "out")
    for claim in result.claims:
        assert claim.status == ("corrected" if claim.name in CORRECTED else "confirmed"), claim
        assert all(figure in claim.evidence for figure in CORRECTED.get(claim.name, [])), claim
    assert CORRECTED.keys() <= {claim.name for claim in result.claims}
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written >= {"figure1.png", "spectrum.png", "nyquist.png", "time-series.png", "claims.json"}
    assert json.loads((tmp_path / "out" / "claims.json").read_text())["passed"] is True


@pytest.mark.parametrize(
    ("formula", "change", "turns", "stays"),
    [
        ("SINES", lambda pair: (-pair[0], pair[1]), ["sine-and-cosine", "theorem-2.2"], "frequency-equation"),
        (
            "SEXTIC",
            lambda old: old - 2 * printed.B * printed.gamma**2,
            ["frequency-equation"],
            "sine-and-cosine",
        ),
        ("CROSSING_RATE", lambda old: -old, ["transversality"], "frequency-equation"),
        ("FREQUENCY_SLOPE", lambda old: -old, ["theorem-2.1-hopf"], "eigenvalues"),
    ],
)
def test_a_changed_sign_turns_its_claim(rankovic, monkeypatch, formula, change, turns, stays):
    monkeypatch.setattr(printed, formula, change(getattr(printed, formula)))
    assert statuses(rankovic, *turns, stays) == ["failed"] * len(turns) + ["confirmed"]


@pytest.mark.parametrize("factor", [1 - 1e-9, 1 + 1e-9])
def test_the_interval_proof_rejects_a_wrong_threshold(rankovic, factor):
    study = PAPER.study(rankovic)
    assert proves_threshold(study)
    study.own.threshold *= factor
    assert not proves_threshold(study)


def test_a_mended_misprint_is_confirmed(rankovic, monkeypatch):
    mended = printed.DELAYED_LINEAR_PART.copy()
    mended[0, 0] = mended[2, 2] = -printed.a - printed.c * printed.p
    monkeypatch.setattr(printed, "DELAYED_LINEAR_PART", mended)
    assert statuses(rankovic, "linearisation") == ["confirmed"]


@pytest.mark.parametrize(
    ("old", "new", "turns", "stays"),
    [
        ("+c*f(", "+1.001*c*f(", ["linear-part", "characteristic-factors", "theorem-2.2"], "single-cell"),
        ("(a+1)*", "(a+1.1)*", ["unique-rest-state"], "characteristic-factors"),
    ],
)
def test_a_changed_coefficient_in_the_model_turns_its_claims(ode, old, new, turns, stays):
    model = ode(bundled_models()["rankovic"].read_text().replace(old, new))
    assert statuses(model, *turns, stays) == ["failed"] * len(turns) + ["confirmed"]


def test_parameters_outside_the_papers_assumptions_are_refused():
    with pytest.raises(dd.ModelError, match="b > gamma"):
        dd.verify("rankovic", parameters={"b": 0.2, "gamma": 0.5})


@pytest.mark.slow
@pytest.mark.parametrize(
    "parameters", [{"a": 0.01, "gamma": 0.002}, {"a": 0.5, "b": 0.01}, {"k": 5, "theta": -0.1, "c": 1}]
)
def test_the_users_own_parameters(parameters, tmp_path):
    result = dd.verify("rankovic", parameters=parameters, out=tmp_path)
    assert [claim for claim in result.claims if claim.status == "failed"] == []
    assert parameters.items() <= result.parameters.items()
