"""All the equilibria of a model, with their stability."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ddestab.arrays import Array
from ddestab.errors import ConvergenceError, LimitError, UnsupportedError
from ddestab.linear.roots import roots
from ddestab.linear.system import LinearDDE
from ddestab.model import steady
from ddestab.model.homotopy import finite_solutions, polynomials_at_rest
from ddestab.model.model import Model, require_model
from ddestab.model.precise import simple_solution_near
from ddestab.stability.charts.anchor import smooth_matrices
from ddestab.storage import Result, Table, document

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_EQUILIBRIA = 2000
_FIRST_STARTS, _MOST_STARTS = 256, 16_384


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
    states = _searched(model, low, high) if system is None else _real_solutions(model, *finite_solutions(system))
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


def _real_solutions(model: Model, ends: Array, is_regular: Array) -> Array:
    """The equilibria among the ends of a homotopy's paths. Ill-conditioned ends are finished in extended precision."""
    _require_isolated(model, _polished(model, ends.real[:200]))
    size = model._typical_size(ends[is_regular])
    is_real = np.abs(ends.imag).max(axis=1) < 0.05 * (np.abs(ends).max(axis=1) + size)
    ends, is_regular, simple = ends[is_real], is_regular[is_real], np.empty((0, ends.shape[1]), dtype=complex)
    is_pending = np.abs(ends.imag).max(axis=1) < 0.05 * (np.abs(ends).max(axis=1) + 1e-3)
    for index in np.flatnonzero(~is_regular & (np.abs(ends).max(axis=1) < 1e3 * size)):
        if (found := simple_solution_near(model._equations, model._values, ends[index], size)) is None:
            continue
        if (np.abs(simple - found).max(axis=1) < 1e-14 * size).any():
            raise ConvergenceError(
                f"the equilibria near {found.real.round(6).tolist()} are too close together to tell apart, as at a "
                "degenerate bifurcation; change a parameter slightly"
            )
        simple, is_pending[index] = np.vstack([simple, found]), False
    finished = simple[np.abs(simple.imag).max(axis=1) < 1e-16 * size].real
    return _distinct(model, np.vstack([finished, _polished(model, ends[is_pending].real)]))


def _polished(model: Model, starts: Array) -> Array:
    if not len(starts):
        return starts
    states, found = steady.newton(
        model._equations, starts, np.tile(model._values, (len(starts), 1)), iterations=120, halvings=12
    )
    return states[found]


def _distinct(model: Model, states: Array) -> Array:
    """Two states are one equilibrium if they are close, and the equations hold to rounding between them too."""
    kept, size = (
        np.empty((0, states.shape[1])),
        model._typical_size(np.median(np.abs(states).max(axis=1)) if len(states) else 0),
    )
    while len(states):
        if len(kept) >= MAX_EQUILIBRIA:
            raise LimitError(f"there are more than the limit of {MAX_EQUILIBRIA:,} equilibria; choose a smaller box")
        first = states[0]
        gaps = np.abs(states - first).max(axis=1)
        is_same = gaps <= 1e-10 * np.abs(first).max()
        if (near := np.flatnonzero(~is_same & (gaps < 1e-3 * max(size, np.abs(first).max())))).size:
            middles, values = first + 0.382 * (states[near] - first), np.tile(model._values, (len(near), 1))
            bounds = model._equations.term_sizes(middles, middles[:, model._equations.tap_states], values)
            is_same[near] = (
                np.abs(steady.residuals(model._equations, middles, values))
                <= 1e-14 * bounds + 1e-16 * min(size, 1) ** 3
            ).all(axis=1)
        kept, states = np.vstack([kept, first]), states[~is_same]
    return kept


def _require_isolated(model: Model, states: Array) -> None:
    """Step along the null direction of each singular Jacobian; on a continuum, Newton's method stays there."""
    jacobians = steady.matrices(model._equations, states, np.tile(model._values, (len(states), 1))).sum(axis=1)
    for state, jacobian in zip(states, np.nan_to_num(jacobians), strict=True):
        _, lengths, directions = np.linalg.svd(jacobian)
        if lengths[-1] <= 1e-11 * lengths[0]:
            step = 0.0137 * model._typical_size(states) * directions[-1]
            moved = _polished(model, state + np.outer([1, 2], step))
            if len(moved) == 2 and np.allclose((moved - state) @ step / (step @ step), [1, 2], rtol=0.2):
                raise UnsupportedError(
                    f"the equilibria are not isolated: a curve of them passes through {state.round(6).tolist()}; "
                    "eliminate a conserved quantity, or use linearize at one of them"
                )


def _searched(model: Model, low: Array, high: Array) -> Array:
    from scipy.stats import qmc

    sampler, centre = qmc.Halton(len(low), seed=0), model._state_vector().clip(low, high)
    states, count, idle = _polished(model, centre[None]), _FIRST_STARTS, 0
    while idle < 2 and count <= _MOST_STARTS:
        # Half of the starts are drawn towards the start values, where a model's own scales usually lie.
        starts = low + (high - low) * sampler.random(count)
        starts[::2] = centre + (starts[::2] - centre) * np.geomspace(1e-3, 1, count // 2)[:, None]
        fresh = _polished(model, starts)
        fresh = fresh[((fresh >= low - 1e-9) & (fresh <= high + 1e-9)).all(axis=1)]
        fresh = (
            fresh[~steady.has_underflowed(model._equations, fresh, centre, model._values[None])]
            if len(fresh)
            else fresh
        )
        _require_isolated(model, fresh[:10])
        before, states = len(states), _distinct(model, np.vstack([states, fresh]))
        idle, count = idle + 1 if len(states) == before else 0, 2 * count
    return states
