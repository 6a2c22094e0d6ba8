import numpy as np
import pytest

import ddestab as dd
from ddestab.model.loading import bundled_models

SAMPLE = """# a comment
PAR Gain=2, tau = 1.5 loss=.5
number two=2
f(u,v)=u*v   # after a statement
drive=f(gain,delay(X,TAU))
dx/dt=-LOSS*x-drive
y' = two*(1-y)
aux total=x+y
x(0)=1-t
init y=3
@ total=20, dt=.1
done
anything at all
"""


def test_the_core_statements(ode):
    model = ode(SAMPLE)
    assert model.parameters == {"Gain": 2, "tau": 1.5, "loss": 0.5}
    assert model.initial == {"x": 1, "y": 3}
    assert model._equations.definition.options == {"total": "20", "dt": ".1"}
    linear = model.with_parameters(GAIN=4).linearize()
    np.testing.assert_array_equal(linear.matrices, [np.diag([-0.5, -2]), np.diag([-4, 0])])


def test_init_leaves_the_history_at_zero(ode):
    model, none = ode(SAMPLE), np.empty((1, 0))
    assert model._equations.histories(none, none, model._values[None], -2.0).tolist() == [[3, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("par a=1\n  x'=-a*x+*2", "sample.ode, line 2, column 11: syntax error"),
        ("par alpha=1\nx'=-alfa*x", "line 2, column 5: unknown name 'alfa'; did you mean 'alpha'"),
        ("par a=1\npar A=2\nx'=-x", "line 2.*already defined on line 1"),
        ("par a=one\nx'=-x", "line 1, column 7.*finite number"),
        ("x'=-x\ninit y=1", "line 2.*unknown state 'y'"),
        ("x'=-x\nx(0)=x", "only t and parameters"),
        ("x'=-a\na=b\nb=a", "in terms of itself"),
        ("f(u)=f(u)\nx'=f(x)", "in terms of itself"),
        ("g(u)=u+missing\nx'=-x", "line 1.*unknown name 'missing'"),
        ("par a=1", "no differential equation"),
        ("x'=-x\nwhat is this", "line 2.*unknown keyword"),
    ],
)
def test_mistakes_are_located(ode, text, message):
    with pytest.raises(dd.ModelError, match=message):
        ode(text)


def test_unsupported_statements_are_refused_by_name(ode):
    with pytest.raises(dd.UnsupportedError, match=r"line 2.*noise"):
        ode("x'=-x\nwiener w")


def test_unknown_models_and_files(tmp_path):
    with pytest.raises(dd.ModelError, match="did you mean 'rankovic'"):
        dd.load("rankovich")
    for path in (tmp_path / "missing.ode", tmp_path):
        with pytest.raises(dd.ModelError, match="cannot read"):
            dd.load(path)


@pytest.mark.parametrize("name", bundled_models())
def test_bundled_models_linearise(name):
    model = dd.load(name)
    assert model.linearize().size == len(model.states)
