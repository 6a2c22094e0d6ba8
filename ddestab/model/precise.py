"""A model's linearisation in mpmath, at the working precision."""

from __future__ import annotations

from typing import Any

from mpmath import mp

from ddestab.arrays import Array
from ddestab.errors import ConvergenceError
from ddestab.model.equations import Equations


def decimal(value: float) -> Any:
    """The number that a float prints as, so that c = 0.6 means six tenths."""
    return mp.mpf(repr(float(value)))


def linearize_precisely(equations: Equations, values: Array, state: Array) -> tuple[list[Any], list[Any]]:
    """The matrices and delays at the equilibrium that `state` approximates."""
    p = [decimal(value) for value in values]
    x = mp.matrix(state.tolist())
    size, (indices, slopes) = len(state), equations.derivatives(1)
    delays = equations.delays.precise(mp.zero, [], [], p)
    for _ in range(30):
        present, taps = list(x), [x[index] for index in equations.tap_states.tolist()]
        matrices = [mp.zeros(size) for _ in delays]
        for (row, variable), slope in zip(indices.tolist(), slopes.precise(mp.zero, present, taps, p), strict=True):
            matrices[equations.variable_delays[variable]][row, int(equations.variable_states[variable])] += slope
        residual = equations.rhs.precise(mp.zero, present, taps, p)
        bounds = equations.term_sizes.precise(mp.zero, present, taps, p)
        if all(abs(value) <= 64 * mp.eps * bound for value, bound in zip(residual, bounds, strict=True)):
            return matrices, delays
        try:
            step = mp.lu_solve(sum(matrices[1:], matrices[0]), mp.matrix(residual))
        except ZeroDivisionError:
            break
        if mp.norm(step) <= 64 * mp.eps * mp.norm(x):
            return matrices, delays
        x -= step
    raise ConvergenceError("the equilibrium is degenerate, so it cannot be refined beyond double precision")
