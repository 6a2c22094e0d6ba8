import numpy as np
import pytest
from known import CROSSINGS, lambert_roots
from mpmath import iv

import ddestab as dd


@pytest.mark.parametrize(
    ("a", "b", "delay"), [(-2, -5, 0.4), (-2, -5, 0.44), (0.3, -2, 9), (1, 2, 3), (-1e6, -3e6, 2e-6)]
)
def test_scalar_counts(a, b, delay):
    assert dd.count_unstable(dd.LinearDDE([a, b], [0, delay]), certify=True) == len(lambert_roots(a, b, delay, 0))


def test_rankovic(rankovic):
    precision = iv.prec
    assert dd.count_unstable(rankovic.with_parameters(c=1, tau=60), certify=True) == 30
    sides = [rankovic.with_parameters(tau=CROSSINGS[1][0] + shift) for shift in (-1e-8, 1e-8)]
    assert [dd.count_unstable(model, certify=True) for model in sides] == [0, 2]
    assert iv.prec == precision


def test_an_equilibrium_that_is_not_a_round_number():
    expected = lambert_roots(-1, 1 - (np.log(30) - 0.6), 3, 0)
    assert dd.count_unstable(dd.load("nicholson").with_parameters(tau=3), certify=True) == len(expected) == 2


def test_a_polynomial_and_a_dense_system():
    assert dd.count_unstable(dd.QuasiPolynomial([[3, 6], [15]], [0, 2]), certify=True) == len(
        lambert_roots(-2, -5, 2, 0)
    )
    basis = np.random.default_rng(0).normal(size=(6, 6))
    gains = np.linspace(-2.5, 2, 6)
    system = dd.LinearDDE([-np.eye(6), np.linalg.solve(basis, gains[:, None] * basis)], [0, 2])
    assert dd.count_unstable(system, certify=True) == sum(len(lambert_roots(-1, gain, 2, 0)) for gain in gains)


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        (dd.LinearDDE([-1, 1], [0, 1]), "imaginary axis.*ω = 0"),
        (dd.LinearDDE([-1], [np.pi / 2]), "imaginary axis.*ω = 1"),
        (dd.Model({"x": "-erf(delay(x, 1))"}), "erf"),
        (dd.Model({"x": "-x^3"}), "zero is a root"),
        (dd.LinearDDE([np.ones((30, 30))], [1]), "30 coupled states"),
    ],
)
def test_it_says_why_there_is_no_proof(system, reason):
    with pytest.raises(dd.DDEStabError, match=f"no proof is possible.*{reason}"):
        dd.count_unstable(system, certify=True)
