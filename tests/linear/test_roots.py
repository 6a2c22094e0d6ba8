import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known import WORKLOADS, assert_same_roots, lambert_roots, network, random_network, rankovic_factor, ring

import ddestab as dd


def hidden(diagonals, generator, scales=None):
    """Diagonal matrices in a random basis."""
    size = len(diagonals[0])
    basis = np.linalg.qr(generator.normal(size=(size, size)))[0] @ (np.eye(size) + 0.3 * np.eye(size, k=1))
    basis = basis if scales is None else basis * scales
    return [np.linalg.inv(basis) @ np.diag(diagonal) @ basis for diagonal in diagonals]


def assert_eigenvectors(system, result):
    for value, vector in zip(result.values, result.vectors.T, strict=True):
        assert np.linalg.norm(vector) == pytest.approx(1)
        delta = system.characteristic_matrix(value)
        assert np.linalg.norm(delta @ vector) < 1e-10 * (1 + np.abs(delta).max())


@pytest.mark.parametrize(("c", "delay", "line", "count", "rightmost"), WORKLOADS)
def test_workloads(rankovic, c, delay, line, count, rightmost):
    model = rankovic.with_parameters(c=c, tau=delay)
    result = dd.roots(model, right_of=line)
    assert (len(np.unique(result.values.round(9))), result.complete) == (count, True)
    assert rightmost is None or abs(result.values[0] - rightmost) < 1e-13
    assert np.abs(rankovic_factor(c, delay, result.values, 2 * result.factors - 1)).max() < 1e-12
    assert (np.diff(result.values.real) <= 0).all()
    assert_same_roots(dd.roots(model, count=count).values, result.values, 1e-13)
    assert_eigenvectors(model.linearize(), result)


@given(st.integers(0, 10**6), st.integers(1, 10), st.booleans())
def test_lambert_systems_hidden_by_a_change_of_basis(seed, size, badly_scaled):
    generator = np.random.default_rng(seed)
    a, b = generator.normal(size=(2, size))
    delays = 10 ** generator.uniform(-1, 1.3, size=2)
    which = generator.integers(2, size=size)
    scales = 10.0 ** generator.uniform(-7, 7, size) if badly_scaled else None
    system = dd.LinearDDE(hidden([a, b * (which == 0), b * (which == 1)], generator, scales), [0, *delays])
    line = -1.5 / delays.max()
    expected = np.concatenate([lambert_roots(*terms, line) for terms in zip(a, b, delays[which], strict=True)])
    result = dd.roots(system, right_of=line)
    assert_same_roots(result.values, expected, 1e-11)
    assert result.unstable == np.count_nonzero(expected.real > 0)
    if len(expected):
        assert (np.abs(result.values[:, None] - expected).min(axis=1) < 100 * result.errors + 1e-13).all()
        np.testing.assert_allclose(dd.roots(system, count=1).abscissa, expected.real.max(), atol=1e-11)


@given(st.integers(0, 10**6))
def test_the_three_routes_agree(seed):
    generator = np.random.default_rng(seed)
    size, delay = generator.integers(1, 5), generator.uniform(0.2, 4)
    system = dd.LinearDDE(generator.normal(size=(2, size, size)), [0, delay])
    result = dd.roots(system, right_of=-0.4)
    assert_same_roots(result.values, dd.roots(system, right_of=-0.4, method="solution-operator").values, 1e-8)
    by_crossings = dd.critical_delays(system, 1, up_to=delay).intervals[-1][2]
    assert np.count_nonzero(result.values.real > 0) == by_crossings == dd.count_unstable(system)


@pytest.mark.parametrize(("size", "rank"), [(14, 14), (40, 2)])
def test_dense_systems_against_the_solution_operator(size, rank):
    generator = np.random.default_rng(size)
    delayed = generator.normal(size=(size, rank)) @ generator.normal(size=(rank, size)) / (size * rank) ** 0.5
    system = dd.LinearDDE([generator.normal(size=(size, size)) / size**0.5 - np.eye(size), delayed], [0, 2])
    result = dd.roots(system, count=12)
    assert_same_roots(result.values, dd.roots(system, count=12, method="solution-operator").values, 1e-8)
    assert_eigenvectors(system, result)


@pytest.mark.parametrize(
    ("system", "value", "multiplicity"),
    [
        (dd.LinearDDE([-1 / np.e], [1]), -1, 2),
        (dd.QuasiPolynomial([[1, -2, 2], [-2]], [0, 1]), 0, 3),
        (dd.QuasiPolynomial([[1, 0, 0], [2, 0], [1]], [0, 1, 2]), lambert_roots(0, -1, 1, -1)[1], 2),
        (dd.LinearDDE([[[0, 1], [0, 0]], -np.eye(2)], [0, 1]), lambert_roots(0, -1, 1, -1)[1], 2),
        (dd.QuasiPolynomial([np.poly([-0.3] * 4)], [0]), -0.3, 4),
        (dd.LinearDDE([np.zeros((3, 3))], [2]), 0, 3),
    ],
)
def test_multiple_roots(system, value, multiplicity):
    result = dd.roots(system, count=1)
    copies = np.abs(result.values - value) < 1e-11
    assert result.multiplicities[copies].tolist() == [multiplicity] * multiplicity
    assert len(result) == multiplicity * (2 if np.imag(value) else 1)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("chained", [False, True])
def test_hidden_repeated_defective_and_zero_roots(seed, chained):
    generator = np.random.default_rng(seed)
    a, b = [0, 1, 1, -1, -2], [0, 2, 2, 1, 0]
    basis = generator.normal(size=(5, 5))
    matrices = np.linalg.inv(basis) @ [np.diag(a) + chained * np.eye(5, k=1), np.diag(b)] @ basis
    expected = [0, *np.concatenate([lambert_roots(a[k], b[k], 1, -0.9) for k in (1, 2, 3)])]
    result = dd.roots(dd.LinearDDE(matrices, [0, 1]), right_of=-0.9)
    assert_same_roots(result.values, expected, 1e-9)
    assert result.unstable == 2


def test_repeated_modes_have_independent_vectors():
    system = dd.LinearDDE([-np.eye(4), -1.5 * (1 - np.eye(4))], [0, 1])
    result = dd.roots(system, right_of=0)
    copies = result.multiplicities == 3
    assert_same_roots(result.values[copies], np.repeat(lambert_roots(-1, 1.5, 1, 0), 3), 1e-13)
    assert np.linalg.matrix_rank(result.vectors[:, copies], tol=1e-3) == 3
    assert_eigenvectors(system, result)


def test_close_roots_stay_apart():
    result = dd.roots(dd.LinearDDE([[[0, 1e-10], [2e-10, 0]], -np.eye(2)], [0, 50]), right_of=0.04)
    expected = np.concatenate([lambert_roots(side * 2**0.5 * 1e-10, -1, 50, 0.04) for side in (-1, 1)])
    assert_same_roots(result.values, expected, 1e-15)
    assert set(result.multiplicities) == {1}


def test_zero_and_repeated_delays():
    result = dd.roots(dd.LinearDDE([-1, -2, -0.5, 0.25, 3, -3], [0, 1, 1, 0, 4, 4]), right_of=-2)
    assert_same_roots(result.values, lambert_roots(-0.75, -2.5, 1, -2), 1e-13)


def test_delays_ten_orders_apart():
    system = dd.LinearDDE(hidden([[-0.05, 0.5], [-2, 0], [0, -3]], np.random.default_rng(0)), [0, 1e4, 1e-6])
    expected = lambert_roots(-0.05, -2, 1e4, 0)
    result = dd.roots(system, right_of=0)
    assert len(result) == result.unstable == len(expected) > 5000
    np.testing.assert_allclose(np.sort(result.values.imag), np.sort(expected.imag), atol=1e-12)
    assert dd.roots(system, count=2).abscissa == pytest.approx(expected.real.max(), abs=1e-15)
    far = dd.roots(dd.LinearDDE([-1], [1e-6]), count=3).values
    assert_same_roots(far, lambert_roots(0, -1, 1e-6, far[-1].real - 1), 1e-13)


@pytest.mark.parametrize("disguised", [False, True])
def test_finitely_many_roots(disguised):
    matrices = np.array([np.diag([-1.0, -2, -3]), np.eye(3, k=1)])
    if disguised:
        basis = np.random.default_rng(0).normal(size=(3, 3))
        matrices = np.linalg.inv(basis) @ matrices @ basis
    system = dd.LinearDDE(matrices, [0, 100])
    for request in ({"right_of": -1e3}, {"count": 20}):
        assert_same_roots(dd.roots(system, **request).values, [-1, -2, -3], 1e-12)


def test_delayed_terms_that_cancel_without_a_triangular_form():
    # Every matrix sA + tB of this pair is nilpotent, though the two share no eigenvector.
    first, second = [[0, 1, 0], [0, 0, 1], [0, 0, 0]], [[0, 0, 0], [1, 0, 0], [0, -1, 0]]
    assert_same_roots(dd.roots(dd.LinearDDE([first, second], [0, 1]), right_of=-500).values, [0, 0, 0], 1e-10)


def test_a_root_on_the_line_is_included():
    assert_same_roots(dd.roots(dd.LinearDDE([-1], [np.pi / 2]), right_of=0).values, [1j, -1j], 1e-15)
    assert len(dd.roots(dd.LinearDDE([-1 / np.e], [1]), right_of=-1)) == 2
    assert len(dd.roots(dd.LinearDDE([-1], [np.pi / 2]), right_of=1e-12)) == 0


def test_the_verdict_does_not_depend_on_the_request():
    system, expected = dd.LinearDDE([0.2, -3], [0, 20]), lambert_roots(0.2, -3, 20, 0)
    for request in ({}, {"count": 1}, {"right_of": 5}, {"right_of": 0.1, "count": 2}):
        result = pickle.loads(pickle.dumps(dd.roots(system, **request)))
        assert (result.unstable, result.abscissa) == (len(expected), pytest.approx(expected.real.max(), rel=1e-13))


def test_too_many_roots_are_estimated():
    with pytest.raises(dd.LimitError, match=r"about [1-4]\.?\d*e\+08 roots"):  # e²⁰/π is 1.5e8
        dd.roots(dd.LinearDDE([-1], [1]), right_of=-20)
    for request in ({"right_of": -1e6}, {"count": 10**7}):
        with pytest.raises(dd.LimitError, match="limit of 200,000"):
            dd.roots(dd.LinearDDE([-1], [1]), **request)


def test_fifty_digits():
    model = dd.Model({"x": "0.3*(x - 1) - sin(b*(delay(x, tau) - 1))"}, {"b": 2.1, "tau": 0.7}, {"x": 1.1})
    result = dd.roots(model, count=4, digits=50)
    with mpmath.workdps(70):
        a, b, delay = map(mpmath.mpf, ("0.3", "2.1", "0.7"))
        for value, branch in zip(result.values, (0, -1, 1, -2), strict=True):
            assert abs(value - a - mpmath.lambertw(-b * delay * mpmath.exp(-a * delay), branch) / delay) < 1e-50


def test_digits_of_multiple_and_nearly_multiple_roots():
    assert list(dd.roots(dd.QuasiPolynomial([[3, -6, 6], [-6]], [0, 1]), right_of=0, digits=40).values) == [0] * 3
    split = dd.roots(dd.LinearDDE([-1 / np.e], [1]), count=2, digits=40)
    with mpmath.workdps(80):
        assert abs(split.values[0] - mpmath.lambertw(mpmath.mpf(-1 / np.e))) < 1e-39
    assert split.multiplicities.tolist() == [1, 1]


@pytest.mark.parametrize("size", [600, pytest.param(2000, marks=pytest.mark.slow)])
def test_a_large_sparse_network(size):
    matrices, rightmost = random_network(size)
    result = dd.roots(dd.LinearDDE(matrices, [0, 1]), count=10)
    assert_same_roots(result.values, rightmost(len(result)), 1e-10)
    assert (result.complete, "not checked" in repr(result)) == (False, True)
    assert (
        np.abs(
            result.values * result.vectors
            - matrices[0] @ result.vectors
            - matrices[1] @ result.vectors * np.exp(-result.values)
        ).max()
        < 1e-9
    )


@pytest.mark.parametrize("seed", range(3))
def test_krylov_against_the_complete_method(seed):
    generator = np.random.default_rng(seed)
    matrices = network(generator.normal(size=(25, 25)) * (generator.random((25, 25)) < 0.15), gain=0.2)
    matrices[0] += np.diag(generator.uniform(-0.02, 0, 50))
    system = dd.LinearDDE(matrices, [0, 6])
    assert_same_roots(dd.roots(system, count=8, method="krylov").values, dd.roots(system, count=8).values, 1e-9)


def test_a_large_ring_is_factored_and_complete():
    result = dd.roots(dd.LinearDDE([-np.eye(520), 0.6 * (ring(520) + ring(520).T)], [0, 1]), count=3)
    gains = 1.2 * np.cos(2 * np.pi * np.array([0, 1, 1]) / 520)
    assert_same_roots(result.values, [lambert_roots(-1, gain, 1, 0)[0] for gain in gains], 1e-11)
    assert result.complete


@pytest.mark.parametrize(
    "request_", [{"count": 0}, {"count": 1.5}, {"right_of": np.nan}, {"digits": 0}, {"method": "qr"}]
)
def test_bad_requests(request_):
    with pytest.raises(dd.ModelError):
        dd.roots(dd.LinearDDE([-1], [1]), **request_)
