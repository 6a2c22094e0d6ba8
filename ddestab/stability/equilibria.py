"""All the equilibria of a model, with their stability."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ddestab.arrays import Array
from ddestab.errors import ConvergenceError
from ddestab.linear.roots import roots
from ddestab.linear.system import LinearDDE
from ddestab.model import steady
from ddestab.model.homotopy import finite_solutions, polynomials_at_rest
from ddestab.model.model import Model, require_model
from ddestab.stability.charts.anchor import smooth_matrices
from ddestab.stability.steady_states import real_solutions, searched
from ddestab.storage import Result, Table, document

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """`verdict` is that of `roots`, or "undecided" where the equations have a kink and so no linearisation."""

    state: Array
    stable: bool
    verdict: str
    unstable: int | None
    abscissa: float | None
    _model: Model

    @property
    def model(self) -> Model:
        return self._model

    def linearize(self) -> LinearDDE:
        return self._model.linearize(self.state)

    def __repr__(self) -> str:
        return f"<Equilibrium at ({', '.join(f'{value:.8g}' for value in self.state)}): {self.verdict}>"


class Equilibria(list[Equilibrium], Result):
    """A list of equilibria. `method` is "homotopy", which is `complete`, or "search", which may miss some."""

    _kind = "equilibria"

    def __init__(self, found: list[Equilibrium], names: tuple[str, ...], method: str) -> None:
        super().__init__(found)
        self.names, self.method, self.complete = names, method, method == "homotopy"

    def __repr__(self) -> str:
        how = "all there are, by homotopy" if self.complete else "by a search that may miss some"
        return f"<{len(self)} equilibria, {how}: {super().__repr__()}>"

    def to_dict(self) -> dict[str, Any]:
        return document(
            self._kind,
            {"names": self.names, "method": self.method, "complete": self.complete, "equilibria": list(self)},
        )

    def _table(self) -> Table:
        return (*self.names, "verdict", "unstable", "abscissa"), [
            (*e.state, e.verdict, e.unstable, e.abscissa) for e in self
        ]

    def _draw(self, ax: Axes) -> None:
        from ddestab.plotting.branches import draw_equilibria

        states = np.array([e.state for e in self]).reshape(-1, len(self.names))
        draw_equilibria(ax, states, np.array([e.stable for e in self], dtype=bool), self.names)


def equilibria(model: Model, box: Any = None) -> Equilibria:
    """The equilibria in `box`, in ascending order of their states.

    `box` is (low, high) for every state, a list with such a pair for each, or a dict for some. Polynomial equations
    are solved completely, and need no box. For others, Newton's method starts from ever more points of the box, by
    default ±10 times the size of the start values and enough to hold the equilibrium nearest them, until it finds
    nothing new.

    >>> [round(float(e.state[0]), 12) + 0 for e in equilibria(Model({"x": "x - x^3"})) if e.stable]
    [-1.0, 1.0]
    """
    equations, values = require_model(model)._equations, model._values[None]
    steady.require_constant_delays(equations, values)
    delays = steady.delay_values(equations, values)[0]
    low, high = model._box(box, 10.0)
    system = polynomials_at_rest(equations, model._values)
    if system is None and box is None:
        with contextlib.suppress(ConvergenceError):
            nearest = steady.nearest_equilibrium(equations, model._state_vector(), values)
            low, high = np.minimum(low, nearest - np.abs(nearest)), np.maximum(high, nearest + np.abs(nearest))
    states = searched(model, low, high) if system is None else real_solutions(model, *finite_solutions(system))
    if system is None or box is not None:
        is_free = np.array([isinstance(box, dict) and name not in box for name in model.states]) & (system is not None)
        states = states[
            (is_free | ((states >= low - 1e-12 * (high - low)) & (states <= high + 1e-12 * (high - low)))).all(axis=1)
        ]
    found = []
    for state in states[np.lexsort(states.round(9).T[::-1])]:
        matrices = smooth_matrices(equations, state[None], values)[1]
        if not len(matrices):
            found.append(Equilibrium(state, False, "undecided", None, None, model))
            continue
        spectrum = roots(LinearDDE(matrices[0], delays), count=1)
        found.append(
            Equilibrium(
                state, spectrum.verdict == "stable", spectrum.verdict, spectrum.unstable, spectrum.abscissa, model
            )
        )
    return Equilibria(found, model.states, "search" if system is None else "homotopy")
