"""The paper's formulas as printed in the text we have, mistakes included. E stands for exp(kθ)."""

import sympy as sp

a, b, gamma, c, p, q, k, V, E, omega, tau = sp.symbols("a b gamma c p q k V E omega tau", positive=True)
lam, z = sp.symbols("lambda z")  # z is exp(-λτ)

# Section 1
NODE_MARGIN = a - gamma - 2 * sp.sqrt(b)
UNIQUENESS_MARGIN = 4 * b / gamma - (a - 1) ** 2

# Section 2.1
P = 1 / (1 + E)
Q = k * V * E / (1 + E) ** 2
LINEAR_PART = sp.Matrix([[-a - c * p, -1, c * q, 0], [b, -gamma, 0, 0], [c * q, 0, -a - c * p, -1], [0, 0, b, -gamma]])
UNDELAYED_FACTORS = (
    lam**2 + (a + c * p + gamma - c * q) * lam + (a + c * p - c * q) * gamma + b,
    lam**2 + (a + c * p + gamma + c * q) * lam + (a + c * p + c * q) * gamma + b,
)
EIGENVALUES = tuple(
    (-(a + c * p + gamma + mode * c * q) + sign * sp.sqrt((a + c * p - gamma + mode * c * q) ** 2 - 4 * b)) / 2
    for mode in (-1, 1)
    for sign in (1, -1)
)
NODE_NODE_END = (a - gamma - 2 * sp.sqrt(b)) / (q - p)
FOCUS_FOCUS_END = (2 * sp.sqrt(b) - a + gamma) / (p + q)
C0 = (a + gamma) / (q - p)
OMEGA0 = sp.sqrt(b - gamma**2)
GROWTH_SLOPE = (q - p) / 2  # d
FREQUENCY_SLOPE = -gamma * (q - p) / (2 * OMEGA0)  # e
ZERO_ROOT = (a * gamma + b) / (gamma * (q - p))

# The columns of (x1, y1, x2, y2) for the new coordinates (x, y, z, t)
_THIRD, _FOURTH = (b / (value + gamma) for value in EIGENVALUES[2:])
COORDINATES = sp.Matrix(
    [[0, 1, 1, 1], [-OMEGA0, gamma, -_THIRD, -_FOURTH], [0, 1, -1, -1], [-OMEGA0, gamma, -_THIRD, -_FOURTH]]
)

_CUBIC = C0 * k**2 * E * (1 + k * V - 4 * k * V * E + E**2 * (k * V - 1)) / (1 + E) ** 4
_QUADRATIC = 2 * (a + 1) - C0 * k**2 * V * E * (1 - E) / (1 + E) ** 3
ALPHA = (_CUBIC - 6) / 16 + gamma / (16 * OMEGA0**2) * _QUADRATIC**2
BETA = gamma / (16 * OMEGA0) * (6 - _CUBIC) - _QUADRATIC**2 * (5 * gamma**2 - 2 * OMEGA0**2) / (48 * OMEGA0**3)

# Section 2.2
DELAYED_LINEAR_PART = sp.Matrix(  # (11)
    [[-a - p, -1, c * q * z, 0], [b, -gamma, 0, 0], [c * q * z, 0, -a - p, -1], [0, 0, b, -gamma]]
)
FACTORS = (  # (13)
    lam**2 + (a + c * p + gamma) * lam + (a + c * p) * gamma + b - c * q * lam * z - c * q * gamma * z,
    lam**2 + (a + c * p + gamma) * lam + (a + c * p) * gamma + b + c * q * lam * z + c * q * gamma * z,
)
SINES = (  # (14) and (15)
    (-(omega**3) + (b - gamma**2) * omega) / (c * q * (omega**2 + gamma**2)),
    (omega**3 - (b - gamma**2) * omega) / (c * q * (omega**2 + gamma**2)),
)
COSINES = (
    ((a + c * p) * omega**2 + gamma * (b + (a + c * p) * gamma)) / (c * q * (omega**2 + gamma**2)),
    (-(a + c * p) * omega**2 - gamma * (b + (a + c * p) * gamma)) / (c * q * (omega**2 + gamma**2)),
)
A = (a + c * p) ** 2 + gamma**2 - 2 * b - c**2 * q**2
B = (b + a * gamma + c * p * gamma) ** 2 - c**2 * q**2 * gamma**2
DISCRIMINANT = A**2 - 4 * B
SEXTIC = omega**6 + (A + gamma**2) * omega**4 + (A * gamma**2 + B) * omega**2 + B * gamma**2  # (16)
QUARTIC = omega**4 + A * omega**2 + B  # (17)
FREQUENCIES = {sign: sp.sqrt((-A + sign * sp.sqrt(DISCRIMINANT)) / 2) for sign in (1, -1)}
CROSSING_RATE = (2 * omega**2 + A) / (c**2 * q**2 * (omega**2 + gamma**2))  # Re (dλ/dτ)⁻¹
PRODUCT_DERIVATIVE = (  # the coefficient of dλ/dτ
    FACTORS[0].diff(lam) * FACTORS[1] + FACTORS[0] * FACTORS[0].diff(lam)
)

# The proof of Theorem 2.3
PHI = ((lam + gamma) * (lam + a + c * p) + b) ** 2 - c**2 * q**2 * (lam + gamma) ** 2 * z**2
LOOP = c**2 * q**2 * (lam + gamma) ** 2 / ((lam + gamma) * (lam + a + c * p) + b) ** 2
LOOP_MODULUS = (c**2 * q**2 * (gamma**2 + omega**2)) / (
    omega**4 + ((a + c * p) ** 2 + gamma**2 - 2 * b) ** 2 * omega**2 + (a * gamma + c * p * gamma + b) ** 2
)
