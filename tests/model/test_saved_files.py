"""Files as editors save them and as people paste into them, and files that are nothing of the kind."""

import contextlib
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddestab as dd
from ddestab.model.loading import bundled_models

CLEAN = """# Modèle de Hutchinson
par gamma=1.5, tau1=0.5, mu=-0.25
x'=gamma*x*(1 - delay(x,tau1)^2) + mu*(x-1)*pi
x(0)=0.9
done
"""
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 BE": b"\xfe\xff" + CLEAN.encode("utf-16-be"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Latin-1": CLEAN.encode("latin-1"),
    "Latin-1 spaces": CLEAN.replace(" ", "\xa0").encode("latin-1"),
    "Latin-1 after done": (CLEAN + "é").encode("latin-1"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(" ", "\t"),
    "no final newline": CLEAN.removesuffix("\ndone\n"),
    "Ctrl-Z": CLEAN.removesuffix("done\n") + "\x1a",
    "minus sign": CLEAN.replace("-", "−"),
    "dash": CLEAN.replace("-", "–"),
    "odd spaces": CLEAN.replace(" ", "\xa0").replace("*", "\u2009*\u200b"),
    "Greek": CLEAN.replace("gamma", "γ").replace("tau1", "τ₁").replace("mu", "µ").replace("pi", "π"),
    "Greek once": CLEAN.replace("gamma*", "𝛾·"),
    "prime and power": CLEAN.replace("'", "′").replace("^2", "²").replace("*", "×"),
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_saved_file_reads_as_the_clean_one(ode, kind):
    model = ode(SAVED[kind])
    assert (model.parameters, model.initial) == ({"gamma": 1.5, "tau1": 0.5, "mu": -0.25}, {"x": 0.9})
    linear = model.with_parameters({"γ": 2}).linearize()
    np.testing.assert_allclose(np.ravel(linear.matrices), [-np.pi / 4, -4], rtol=1e-14)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1.5", "1,5", "line 2.*decimal comma"),
        ("0.9", "0,9", "line 4.*decimal comma"),
        ("(1 - ", "(1,0 - ", "line 3.*decimal comma"),
        ("x,tau1", "x,0,5", "line 3.*decimal comma"),
        ("done", "@ dt=0,05", "line 5.*decimal comma"),
        ("mu=", "γ=", "line 2.*gamma is already defined"),
        ("*pi", "*½", "line 3, column 45"),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_cause(ode, old, new, cause):
    with pytest.raises(dd.ModelError, match=cause):
        ode(CLEAN.replace(old, new))


def test_a_letter_in_an_unknown_code_page_is_not_guessed(ode):
    with pytest.raises(dd.ModelError, match=r"line 2, column 5.*UTF-8"):
        ode(CLEAN.replace("gamma", "γ").replace("è", "e").encode("cp1253"))
    with pytest.raises(dd.ModelError, match="UTF-16 but is damaged"):
        ode(CLEAN.encode("utf-16")[:-1])


@pytest.mark.parametrize(
    "rate", ["log10(besselj(1e18,1e18))", "erfc(erfc(1e308))*cosh(x)", "1e-320*x", "besselj(0,0)^700"]
)
def test_extreme_constants_load_and_print(ode, rate):
    model = ode(f"x'={rate}")
    assert ode(model.to_ode()).states == ("x",)
    assert "dx" in model._repr_latex_()


def test_what_overflows_is_an_error_and_not_a_wait(ode):
    for rate in ("x/1e-320", "exp(exp(710))"):
        with pytest.raises(dd.ModelError, match="overflow"):
            ode(f"x'={rate}")
    with pytest.raises(dd.ConvergenceError):
        ode("x'=sinh(cosh(x))\nx(0)=1").linearize()


PIECES = [
    *"xyatj()[]{}+-*/^=,;'\"!@#%\\<>&|. \n\n019τ²−\x00",
    *("x'=", "y'=", "par ", "init ", "aux ", "global 1 ", "set ", "number ", "f(u)=", "(0)=", "[1..3]", "[j]", "[j-1]"),
    *("%[1..2]\n", "sum(", ")of(", "i'", "shift(", "del_shft(", "delay(", "if(", ")then(", ")else(", "exp(", "ln(0)"),
    *("mod(", "besselj(", "atan2(", "1e308", "1e-999", "/0", "/(exp(x)-1)", "done", "pi", "dx/dt=", "sqrt(-1)"),
]
SEEDS = [path.read_text() for path in bundled_models().values() if path.stat().st_size < 700] + [
    "par a=1, n=2\n!b=a/2\nf(u,v)=u/(exp(u)-1)+v\nx[0..2]'=sum(0,n)of(shift(x0,i'))-f(x[j],[j])\nset s {a=2}\n",
    "x'=if(x>1)then(mod(t,2))else(-delay(x,1))\n%[1..2]\ny[j]'=-y[j]\\\n+x\n%\nglobal 1 x-1 {x=0;y1=2}\naux z=x\n",
]


@st.composite
def mutants(draw):
    text = draw(st.sampled_from(["", "x'=", *SEEDS, *SEEDS[-2:] * 3]))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        inserted = "".join(draw(st.lists(st.sampled_from(PIECES), max_size=4)))
        text = text[:start] + inserted + text[start + draw(st.integers(0, 5)) :]
    return text.encode()


@settings(max_examples=600)
@given(st.one_of(mutants(), mutants(), mutants(), st.binary(max_size=40)))
def test_any_file_gives_a_model_or_one_of_our_errors(content):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(), contextlib.suppress(dd.DDEStabError):
        warnings.simplefilter("ignore", UserWarning)
        (path := Path(folder) / "fuzz.ode").write_bytes(content)
        model = dd.load(path)
        assert len(model.initial) == len(model.states) > 0
