"""Characteristic roots."""

from __future__ import annotations

import numpy as np

from ddestab.arrays import Array
from ddestab.errors import ConvergenceError, ModelError, finite_number, unknown_name, whole_number
from ddestab.linear.characteristic import of_matrices
from ddestab.linear.counting import count_system, step_budget
from ddestab.linear.solution_operator import LARGEST_MATRIX, refinements
from ddestab.linear.spectrum import Spectrum
from ddestab.linear.system import LinearDDE, Linearizable, as_linear
from ddestab.linear.winding import ARRIVED, count_right_of

_METHODS = ("auto", "solution-operator")
_DEFAULT_COUNT = 10


def roots(
    system: Linearizable, right_of: float | None = None, count: int | None = None, *, method: str = "auto"
) -> Spectrum:
    """The roots of det Δ(λ) with Re λ ≥ `right_of`, or the rightmost `count` of them."""
    if method not in _METHODS:
        raise ModelError(unknown_name("method", method, _METHODS))
    line = None if right_of is None else finite_number(right_of, "right_of")
    wanted = None if count is None else whole_number(count, "count")
    linear = as_linear(system)
    axis = count_system(linear._stack, linear.delays)
    if line is None and wanted is None:
        wanted = max(_DEFAULT_COUNT, axis.unstable + axis.critical)
    values, errors, shown = _by_solution_operator(linear, line, wanted)
    vectors = np.linalg.svd(linear.characteristic_matrix(values[:shown]))[2][:, -1].conj().T
    multiplicities = (values[:shown, None] == values).sum(axis=1)
    return Spectrum(
        values[:shown],
        errors[:shown],
        multiplicities,
        vectors,
        None,
        (),
        float(values[0].real),
        axis.unstable,
        axis.verdict,
        line,
        "solution-operator",
    )


def _by_solution_operator(linear: LinearDDE, line: float | None, wanted: int | None) -> tuple[Array, Array, int]:
    f = of_matrices(linear._stack, linear.delays)
    for values, errors, _ in refinements(linear._stack, linear.delays):
        order = np.lexsort((-values.imag, np.abs(values.imag), -values.real))
        values, errors = values[order], errors[order]
        shown = len(values) if line is None else int(np.count_nonzero(values.real + np.minimum(errors, 1e-6) >= line))
        if wanted is not None and wanted < shown:
            shown = int(np.count_nonzero(values.real >= values[wanted - 1].real))
        kept = int(np.count_nonzero(values.real >= values[max(shown, 1) - 1].real - 1e-6))
        simple = (values[:kept, None] == values).sum(axis=1) == 1
        if (errors[:kept] > 1e-9 * (1 + np.abs(values[:kept])))[simple].any():
            continue
        below = values[kept].real if kept < len(values) else values[-1].real - 1
        if count_right_of(f, (values[kept - 1].real + below) / 2, step_budget(f)) == (ARRIVED, kept):
            return values, errors, shown
    raise ConvergenceError(
        f"the solution operator did not resolve these roots with {LARGEST_MATRIX} unknowns; "
        "ask for fewer roots, or move right_of to the right"
    )
