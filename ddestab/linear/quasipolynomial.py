"""Quasi-polynomials: sums of polynomials times exponentials."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ddestab.arrays import Array, frozen, real_array
from ddestab.errors import ModelError, UnsupportedError
from ddestab.linear.system import LinearDDE, as_list, checked_delays
from ddestab.plotting.labels import latex_name, latex_number


class QuasiPolynomial:
    """Σ pₖ(λ) exp(−λτₖ): one real polynomial for each delay, highest power first.

    >>> QuasiPolynomial([[1, 0.3, 2], [0.5, 1]], [0, 1.0])
    QuasiPolynomial(λ² + 0.3λ + 2 + (0.5λ + 1)·exp(-λ))
    """

    def __init__(self, coefficients: Sequence[Any], delays: Sequence[float] | Array) -> None:
        listed = as_list(coefficients, "coefficients")
        self._delays = checked_delays(delays, len(listed), "polynomials")
        self._coefficients = tuple(_polynomial(row, index) for index, row in enumerate(listed))
        self.mode: str | None = None
        self._delay_names: Sequence[str] | None = None

    @property
    def coefficients(self) -> tuple[Array, ...]:
        return self._coefficients

    @property
    def delays(self) -> Array:
        return self._delays

    @property
    def degree(self) -> int:
        return max(len(row) for row in self._coefficients) - 1

    def __call__(self, value: complex | Array) -> Any:
        point = np.asarray(value, dtype=complex)
        terms = zip(self._coefficients, self._delays, strict=True)
        return sum(np.polyval(row, point) * np.exp(-point * delay) for row, delay in terms)

    def __repr__(self) -> str:
        return f"QuasiPolynomial({self})"

    def __str__(self) -> str:
        return self._written(latex=False)

    def latex(self) -> str:
        return self._written(latex=True)

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"

    def linearize(self) -> LinearDDE:
        """A system with this characteristic function, in observer form, and the same list of delays."""
        table = np.array([np.pad(row, (self.degree + 1 - len(row), 0)) for row in self._coefficients])
        present = table.any(axis=1)
        if not present.any() or not self.degree:
            raise ModelError("the quasi-polynomial has no power of λ, so it describes no differential equation")
        # A factor exp(-λτ) common to all terms has no roots.
        delays = np.maximum(self._delays - self._delays[present].min(), 0)
        leading = table[delays == 0, 0].sum()
        if table[delays > 0, 0].any() or not leading:
            raise UnsupportedError(
                f"the highest power of λ is delayed, so the equation is {'neutral' if leading else 'advanced'}; "
                "only retarded equations are supported"
            )
        lead = int(np.argmax((delays == 0) & (table[:, 0] != 0)))
        exact_form = partial(_observer_form, table, self._delays, lead)
        return LinearDDE(list(_observer_matrices(table, leading, lead)), delays)._derived_from(exact_form)

    def _written(self, latex: bool) -> str:
        parts = []
        for index, (row, delay) in enumerate(zip(self._coefficients, self._delays, strict=True)):
            name = self._delay_names[index] if self._delay_names else None
            if not row.any():
                continue
            if name == "0" or (name is None and not delay):
                parts.append(_written_polynomial(row, latex))
                continue
            sign = "-" if row[0] < 0 else ""
            factor = _written_polynomial(-row if sign else row, latex)
            factor = f"({factor})" if np.count_nonzero(row) > 1 else factor
            factor = "" if factor == "1" else factor + (r"\," if latex else "·")
            parts.append(sign + factor + _written_exponential(delay, name, latex))
        return _signed_sum(parts)


def _observer_matrices(table: Array, leading: Any, lead: int) -> Array:
    degree = table.shape[1] - 1
    matrices = np.zeros((len(table), degree, degree), dtype=table.dtype)
    matrices[:, :, 0] = -table[:, 1:] / leading
    matrices[lead] += np.eye(degree, k=1, dtype=int).astype(table.dtype)
    return matrices


def _observer_form(table: Array, delays: Array, lead: int, context: Any) -> tuple[list[Any], list[Any]]:
    exact = np.frompyfunc(context.mpf, 1, 1)(table)
    matrices = _observer_matrices(exact, exact[:, 0].sum(), lead)
    shifted = [context.mpf(max(delay, delays[lead])) - context.mpf(delays[lead]) for delay in delays.tolist()]
    return [context.matrix(matrix.tolist()) for matrix in matrices], shifted


def _polynomial(row: Any, index: int) -> Array:
    values = np.atleast_1d(real_array(row, f"polynomial {index}"))
    if values.ndim != 1 or not values.size:
        raise ModelError(f"polynomial {index} must be a list of coefficients, highest power first")
    return frozen(values[np.argmax(values != 0) :] if values.any() else values[-1:])


def _signed_sum(parts: Sequence[str]) -> str:
    return " + ".join(parts).replace("+ -", "- ") or "0"


def _written_term(value: float, power: int, latex: bool) -> str:
    number = latex_number(value) if latex else f"{value:.8g}"
    if not power:
        return number
    superscript = str(power).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
    variable = r"\lambda" if latex else "λ"
    exponent = "" if power == 1 else f"^{{{power}}}" if latex else superscript
    return {"1": "", "-1": "-"}.get(number, number) + variable + exponent


def _written_polynomial(row: Array, latex: bool) -> str:
    return _signed_sum([_written_term(value, len(row) - 1 - i, latex) for i, value in enumerate(row) if value])


def _written_exponential(delay: float, name: str | None, latex: bool) -> str:
    if name is None or re.fullmatch(r"[\d/]+", name):
        exponent = _written_term(-delay, 1, latex)
    else:
        name = f"({name})" if " " in name else name
        if latex:
            name = re.sub(r"[^\W\d]\w*", lambda match: latex_name(match[0]), name).replace("*", r"\,")
        exponent = rf"-\lambda\,{name}" if latex else f"-λ·{name}"
    return f"e^{{{exponent}}}" if latex else f"exp({exponent})"
