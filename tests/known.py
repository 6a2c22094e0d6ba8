"""Closed forms and independently computed values that the tests hold the library against."""

import numpy as np
from scipy.special import lambertw

# Ranković's model, from mpmath at 30 digits
P, Q = 0.92414181997875645, 1.40207433090216314
C0, C_TANGENT, C_ZERO_ROOT = 0.56493331972402713, 0.555223573982241, 2.61543203575938486
DOUBLE_HOPF = (4.30378059635841212, 0.84200242432058630)
# At c = 0.6: delay, factor, direction, j, omega, L1
CROSSINGS = [
    (0.80897981358022656898, 0, -1, 0, 0.10727029466241650883, 33.76089140),
    (9.6215033899532723872, 1, 1, 0, 0.2976395390874798763, 30.20523500),
    (20.176527978492367635, 0, 1, 0, 0.2976395390874798763, 15.44086930),
    (30.09567715580808911, 1, -1, 0, 0.10727029466241650883, 6.15075310),
    (30.731552567031462884, 1, 1, 1, 0.2976395390874798763, 10.37009512),
]
# c, delay, line, number of roots right of it, the rightmost root
WORKLOADS = [
    (0.6, 5, -0.3, 15, -0.0103427623895545 + 0.0603011675740316j),
    (0.6, 25, -0.05, 49, 0.00063415244432567 + 0.24345598225576j),
    (1, 60, 0, 30, 0.00269741957617636 + 0.20786104556037j),
    (1, 300, 0, 144, 0.00054927052810750 + 0.18826191452642j),
    (1, 1000, 0, 476, None),
]
MACKEY_GLASS_HOPF, MACKEY_GLASS_L1 = 0.4708196289360753, -13.34251655


def lambert_roots(a, b, delay, right_of):
    """The roots of λ = a + b·exp(−λ·delay) with Re λ ≥ right_of."""
    reach = int(abs(b) * delay * np.exp(-right_of * delay) / np.pi) + 3
    values = a + lambertw(b * delay * np.exp(-a * delay), np.arange(-reach, reach + 1), tol=1e-15) / delay
    return values[values.real >= right_of]


def rankovic_factor(c, delay, value, sign):
    """Δ1 for sign = −1 and Δ2 for sign = +1."""
    return (value + 0.02) * (value + 0.25 + c * P + sign * c * Q * np.exp(-value * delay)) + 0.02


def rankovic_counts(delays, couplings):
    """Unstable roots on a grid, from the closed form of the critical delays."""
    a, b, gamma = 0.25, 0.02, 0.02
    counts = np.zeros((len(couplings), len(delays)), dtype=int)
    for row, c in zip(counts, couplings, strict=True):
        loss, gain = a + c * P, c * Q
        squares = np.roots([1, loss**2 + gamma**2 - 2 * b - gain**2, (b + loss * gamma) ** 2 - (gain * gamma) ** 2])
        for sign in (-1, 1):
            row += np.count_nonzero(
                np.roots([1, loss + sign * gain + gamma, (loss + sign * gain) * gamma + b]).real > 0
            )
            for square in squares[np.isreal(squares) & (squares.real > 0)].real:
                value = 1j * np.sqrt(square)
                phase = -np.angle(-sign * (value + loss + b / (value + gamma)) / gain) % (2 * np.pi)
                passed = np.ceil((delays * value.imag - phase) / (2 * np.pi)).clip(0).astype(int)
                row += 2 * passed * (1 if square == squares.real.max() else -1)
    return counts


def assert_same_roots(found, expected, tolerance):
    """The two sets match one to one, each root to `tolerance` relative to its size or to one."""
    from scipy.optimize import linear_sum_assignment

    assert len(found) == len(expected)
    distance = np.abs(np.asarray(found)[:, None] - expected) / np.maximum(np.abs(expected), 1)
    assert distance[linear_sum_assignment(distance)].max(initial=0) <= tolerance


def network(coupling, gain=0.3):
    """The two matrices of FitzHugh-Nagumo cells at rest, coupled with delay through their first variable."""
    cell = np.array([[-0.3, -1], [0.02, -0.02]])
    return [np.kron(np.eye(len(coupling)), cell), gain * np.kron(coupling, np.diag([1.0, 0]))]


def ring(size):
    return np.roll(np.eye(size), 1, axis=1)


# Four states, two delays and no symmetry
UNEQUAL_PAIR = {
    "x1": "-0.8*x1 - y1 + 0.9*tanh(delay(x2, t1)) - 0.2*delay(x1, t2)",
    "y1": "0.05*x1 - 0.03*y1 + 0.01*x2",
    "x2": "-0.6*x2 - y2 + 0.7*tanh(delay(x1, t2)) + 0.1*y1",
    "y2": "0.02*x2 - 0.05*y2 + 0.01*delay(y1, t1)",
}


def random_network(size, seed=0):
    """x' = −1.2x + W·x(t − 1) with five random links a state, and its roots from W's eigenvalues, on request."""
    from scipy import sparse

    generator = np.random.default_rng(seed)
    places = generator.integers(size, size=(2, 5 * size))
    links = sparse.csr_array((generator.normal(size=5 * size) / 5**0.5, tuple(places)), shape=(size, size))

    def rightmost(count):
        values = -1.2 + lambertw(np.linalg.eigvals(links.toarray())[:, None] * np.exp(1.2), [-1, 0, 1]).ravel()
        return values[np.argsort(-np.nan_to_num(values.real, nan=-np.inf))][:count]

    return [-1.2 * sparse.eye_array(size), links], rightmost


YANAGITA = {
    "u1": "u1*(u1 - 0.01)*(1 - u1) - v1 + K/2*(u2 - u1)",
    "v1": "0.001*u1",
    "u2": "u2*(u2 - 0.01)*(1 - u2) - v2 + K/2*(u1 - u2)",
    "v2": "0.001*u2",
}
LORENZ = {"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z"}


def hanan(cells):
    """Electrically coupled FitzHugh-Nagumo cells with a = 0, b = 2 and ε = 0.1."""
    total = " - ".join(f"x{j}" for j in range(cells))
    fast = {f"x{i}": f"x{i} - x{i}^3/3 - y{i} + g*({cells}*x{i} - {total})" for i in range(cells)}
    return fast | {f"y{i}": f"0.1*(x{i} - 2*y{i})" for i in range(cells)}


# r' = r(a + b·r² − r⁴), turning once in 2π
BAUTIN = {"x": "x*(a + b*(x^2 + y^2) - (x^2 + y^2)^2) - y", "y": "y*(a + b*(x^2 + y^2) - (x^2 + y^2)^2) + x"}
