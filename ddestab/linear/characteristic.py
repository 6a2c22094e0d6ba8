"""The characteristic function f(λ) = det Σₖ Pₖ(λ) exp(−λτₖ), its derivative, and a bound on its roots.

The Pₖ are matrix polynomials: of degree one for a system, and of size one for a quasi-polynomial.
"""

from __future__ import annotations

from typing import NamedTuple

import numba
import numpy as np

from ddestab.arrays import EPS, Array
from ddestab.kernels import kernel
from ddestab.linear.structure import balanced

_LARGEST_COMPILED_INVERSE = 24  # LAPACK is faster beyond


class Characteristic(NamedTuple):
    """`coefficients[k, j]` multiplies λʲ exp(−λτₖ). Term 0 is undelayed and leads with the identity.

    `sizes`, of the same shape, is the scale of each coefficient's rounding error.
    """

    coefficients: Array
    sizes: Array
    delays: Array


def of_matrices(matrices: Array, delays: Array, sizes: Array | None = None) -> Characteristic:
    """λI − Σ Aₖ exp(−λτₖ). Matrices that come with no `sizes` are balanced first."""
    if sizes is None:
        matrices = balanced(matrices)[0]
        sizes = np.abs(matrices)
    distinct = sorted({0.0, *delays[matrices.any(axis=(1, 2))].tolist()})
    coefficients, bounds = np.zeros((2, len(distinct), 2, *matrices.shape[1:]))
    coefficients[0, 1] = bounds[0, 1] = np.eye(matrices.shape[1])
    for matrix, size, delay in zip(matrices, sizes, delays.tolist(), strict=True):
        if delay in distinct:
            coefficients[distinct.index(delay), 0] -= matrix
            bounds[distinct.index(delay), 0] += size
    return Characteristic(coefficients, bounds, np.array(distinct))


@kernel
def root_radius(f: Characteristic, line: float) -> float:
    """Every root with Re λ ≥ `line` lies strictly within this radius.

    Beyond it the leading power of λ outweighs all other terms together, in the maximum norm.
    """
    terms, powers, size, _ = f.coefficients.shape
    radius = 0.0
    for power in range(powers - 1):
        for row in range(size):
            total = 0.0
            for k in range(terms):
                weight = np.exp(-line * f.delays[k])
                for column in range(size):
                    if f.coefficients[k, power, row, column] != 0:
                        total += weight * abs(f.coefficients[k, power, row, column])
            radius = max(radius, total ** (1 / (powers - 1 - power)))
    return (1.25 if powers == 2 else 2.25) * radius if radius > 0 else 1.0


@kernel
def evaluate(f: Characteristic, point: complex) -> tuple[complex, complex, float]:
    """log f, f'/f, and the relative rounding error of f, which is infinite at an exact root."""
    if f.coefficients.shape[2] > 1:
        return _evaluate_determinant(f, point)
    value, slope, size = 0j, 0j, 0.0
    modulus = _modulus(point)
    for k in range(len(f.delays)):
        term, term_slope, term_size = 0j, 0j, 0.0
        for power in range(f.coefficients.shape[1] - 1, -1, -1):
            term_slope = term_slope * point + term
            term = term * point + f.coefficients[k, power, 0, 0]
            term_size = term_size * modulus + f.sizes[k, power, 0, 0]
        shift = np.exp(-point * f.delays[k]) if k else 1 + 0j
        value += term * shift
        slope += (term_slope - f.delays[k] * term) * shift
        size += (term_size + _modulus(term) * modulus * f.delays[k]) * _modulus(shift)
    if value == 0:
        return 0j, 0j, np.inf
    return np.log(value), slope / value, EPS * size / _modulus(value)


@kernel
def _modulus(value: complex) -> float:
    """Within √2 of the absolute value, and much cheaper."""
    return abs(value.real) + abs(value.imag)


@kernel
def _evaluate_determinant(f: Characteristic, point: complex) -> tuple[complex, complex, float]:
    size = f.coefficients.shape[2]
    matrix, derivative = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    sizes = np.zeros((size, size))
    for k in range(len(f.delays)):
        shift = np.exp(-point * f.delays[k])
        shift_size = _modulus(shift) * (1 + _modulus(point) * f.delays[k])
        for i in range(size):
            for j in range(size):
                matrix[i, j] += f.coefficients[k, 0, i, j] * shift
                derivative[i, j] -= f.delays[k] * f.coefficients[k, 0, i, j] * shift
                sizes[i, j] += f.sizes[k, 0, i, j] * shift_size
    for i in range(size):
        matrix[i, i] += point
        derivative[i, i] += 1
        sizes[i, i] += _modulus(point)
    if size <= _LARGEST_COMPILED_INVERSE:
        logarithm = _invert(matrix)
    else:
        with numba.objmode(logarithm="complex128"):
            logarithm = _invert_by_lapack(matrix)
    if not np.isfinite(logarithm.real):
        return 0j, 0j, np.inf
    slope, noise = 0j, 0.0
    for i in range(size):
        for j in range(size):
            slope += matrix[j, i] * derivative[i, j]
            noise += _modulus(matrix[j, i]) * sizes[i, j]
    return logarithm, slope, EPS * noise


@kernel
def _invert(matrix: Array) -> complex:
    """Invert in place by Gauss-Jordan elimination with row pivoting, and return log det."""
    size = len(matrix)
    swaps = np.empty(size, np.int64)
    logarithm, product = 0j, 1 + 0j
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if _modulus(matrix[row, column]) > _modulus(matrix[best, column]):
                best = row
        swaps[column], pivot = best, matrix[best, column]
        if pivot == 0:
            return complex(-np.inf, 0)
        product *= pivot if best == column else -pivot
        if not 1e-100 < _modulus(product) < 1e100:
            logarithm, product = logarithm + np.log(product), 1 + 0j
        matrix[best, column] = 1
        reciprocal = 1 / pivot
        for j in range(size):
            matrix[best, j], matrix[column, j] = matrix[column, j], matrix[best, j] * reciprocal
        for row in range(size):
            if row != column and matrix[row, column] != 0:
                factor, matrix[row, column] = matrix[row, column], 0
                for j in range(size):
                    matrix[row, j] -= factor * matrix[column, j]
    for column in range(size - 1, -1, -1):
        other = swaps[column]
        for row in range(size):
            matrix[row, column], matrix[row, other] = matrix[row, other], matrix[row, column]
    return logarithm + np.log(product)


def _invert_by_lapack(matrix: Array) -> complex:
    from scipy.linalg import lapack

    factors, swaps, failed = lapack.zgetrf(matrix.T)
    if failed:
        return complex(-np.inf, 0)
    logarithm = np.log(factors.diagonal()).sum() + 1j * np.pi * np.count_nonzero(swaps != np.arange(len(swaps)))
    matrix[:] = lapack.zgetri(factors, swaps, lwork=64 * len(swaps), overwrite_lu=True)[0].T
    return complex(logarithm)
