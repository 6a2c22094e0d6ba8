"""Roots from the solution operator, by Chebyshev collocation.

The operator advances a history on [−r, 0] by a time h. Its eigenvalues are the multipliers μ = exp(λh).
This route uses the system's own matrices: no factors, no characteristic function and no Newton's method.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ddestab.arrays import EPS, Array
from ddestab.linear.chebyshev import Grid
from ddestab.linear.structure import balanced, components

LARGEST_MATRIX = 3200

# Roots that differ by 2πi/h share a multiplier. With h = τ that is common, so h is a little longer.
_STRETCH = 1.0137


class Approximation(NamedTuple):
    values: Array
    errors: Array
    degree: int


def collocation_roots(matrices: Array, delays: Array, degree: int) -> Array:
    """The roots that polynomials of this degree resolve, with no estimate of their error."""
    matrices = balanced(matrices)[0]
    size = matrices.shape[1]
    span = max(delays[matrices.any(axis=(1, 2))].max(initial=0), 1 / (np.abs(matrices).sum(axis=(0, 2)).max() or 1))
    step = _STRETCH * span
    past, future = Grid(degree, -span, 0), Grid(degree, 0, step)

    # Unknown: the derivative z at the future points, with x(t) = φ(0) + ∫z there. The equation is z = Fz + Pφ.
    present = past.interpolation(np.zeros(1))
    from_future, from_past = np.zeros((2, size * (degree + 1), size * (degree + 1)))
    for matrix, delay in zip(matrices, delays, strict=True):
        times = future.points - delay
        from_future += np.kron(future.integration(np.maximum(times, 0)), matrix)
        from_past += np.kron(past.interpolation(np.clip(times, -span, 0)), matrix)
    derivative = np.linalg.solve(np.eye(len(from_future)) - from_future, from_past)
    advance = np.kron(future.integration(past.points + step), np.eye(size)) @ derivative
    advance += np.kron(np.repeat(present, degree + 1, axis=0), np.eye(size))

    multipliers, functions = np.linalg.eig(advance)
    visible = np.abs(multipliers) > 100 * EPS * np.abs(multipliers).max()
    logarithms = np.log(multipliers[visible].astype(complex))
    # An eigenfunction is v·exp(λθ), so its own growth rate tells which branch of the logarithm is meant.
    functions = functions[:, visible].reshape(degree + 1, size, -1)
    slopes = np.tensordot(past.differentiation(), functions, axes=1)
    rates = (functions.conj() * slopes).sum(axis=(0, 1)) / (np.abs(functions) ** 2).sum(axis=(0, 1))
    logarithms += 2j * np.pi * np.rint((rates.imag * step - logarithms.imag) / (2 * np.pi))
    return logarithms[np.abs(logarithms - rates * step) < 0.5] / step


def refinements(matrices: Array, delays: Array) -> Iterator[Approximation]:
    """Roots at rising degrees, each with its distance from the nearest root at the degree before."""
    degree, previous = 8, np.empty(0, dtype=complex)
    while matrices.shape[1] * (degree + 1) <= LARGEST_MATRIX:
        values = collocation_roots(matrices, delays, degree)
        if previous.size and values.size:
            errors = np.abs(values[:, None] - previous).min(axis=1)
            yield _with_clusters_averaged(values, np.maximum(errors, 8 * EPS * np.abs(values)), degree)
        degree, previous = degree + max(degree // 3, 4), values


def _with_clusters_averaged(values: Array, errors: Array, degree: int) -> Approximation:
    """Rounding scatters a multiple root, but leaves the mean of the scattered values accurate."""
    reach = np.where(errors < 1e-4 * (np.abs(values) + np.abs(values).min() + 1e-1), 10 * errors, 0)
    for cluster in components(np.abs(values[:, None] - values) <= np.minimum(reach[:, None], reach)):
        values[cluster], errors[cluster] = values[cluster].mean(), errors[cluster].max()
    return Approximation(values, errors, degree)
