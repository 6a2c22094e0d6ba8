"""The result of a simulation."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ddestab.arrays import Array, real_array
from ddestab.errors import ModelError, UnsupportedError, finite_number
from ddestab.model.functions import Expr
from ddestab.model.model import Model
from ddestab.simulation import spikes
from ddestab.simulation.history import History, shared_formulas
from ddestab.simulation.request import Request
from ddestab.storage import Result, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Events(Result):
    """The times `t` of events, and the states `y` (states by times) at them. `events["x"]` is one row."""

    names: tuple[str, ...]
    t: Array
    y: Array
    _model: Model

    _kind = "events"

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"<Events: {len(self)}>"

    def __getitem__(self, name: str) -> Array:
        return self.y[self._model._equations.state_index(name)]

    def _table(self) -> Table:
        return ("t", *self.names), np.vstack([self.t, self.y]).T.tolist()

    def _draw(self, ax: Axes) -> None:
        from ddestab.plotting.series import draw_series

        draw_series(ax, self.t, dict(zip(self.names[:_MOST_DRAWN], self.y, strict=False)), dots=True)


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Events):
    """A solution: `y` is states by times `t`, `result["x"]` one variable, and `result(t)` the state at any time.

    Without `t_eval`, `t` has four points for each step. Events are located on the dense output, however few
    points `t` has. What was not kept is computed by running the same steps again.
    """

    method: str
    steps: int
    _request: Request
    _last: History

    _kind = "simulation"
    _figure_size = (7.0, 3.6)

    def __repr__(self) -> str:
        return (
            f"<Trajectory of {', '.join(self.names[:6])} to t = {self._last.time:g}: {len(self)} points, {self.method}>"
        )

    def __call__(self, t: Any) -> Array:
        """The state at a time, or states by times at several, from the history up to the end."""
        times = real_array(t, "t")
        flat = times.ravel()
        if flat.size and flat.max() > self._last.time + 1e-12 * abs(self._last.time):
            raise ModelError(f"t = {flat.max():g} is past the end of the solution, {self._last.time:g}")
        is_kept = flat.min(initial=np.inf) >= self._last.known_from
        states = self._last(flat) if is_kept else self._request.states_at(flat)
        return states.reshape(len(self.names), *times.shape)

    def __getitem__(self, name: str) -> Array:
        """A state, an aux output or any expression in the model's names, at the times `t`."""
        equations = self._model._equations
        expression = equations.expression(name)
        if expression in equations.variables[: equations.size]:
            return self.y[equations.variables.index(expression)]
        if any(target >= equations.size for reset in equations.resets for target in reset.targets):
            raise UnsupportedError("resets change this model's parameters, so only its states can be read afterwards")
        values = np.broadcast_to(self._model._values, (len(self), len(self._model._values)))
        taps = np.zeros((len(self), len(equations.tap_states)))
        uses_taps = expression.free_symbols & set(equations.variables[equations.size :])
        for _ in range(len(equations.delays.expressions) if equations.has_variable_delays else 1) if uses_taps else ():
            lags = equations.delays(self.y.T, taps, values, self.t.squeeze())[:, equations.tap_delays].clip(0)
            taps = self(self.t[:, None] - lags)[equations.tap_states, :, np.arange(taps.shape[1])].T
        return shared_formulas((expression,))(self.y.T, taps, values, self.t.squeeze())[:, 0]

    def crossings(self, variable: str, level: float = 0.0, direction: int = 1, after: float | None = None) -> Events:
        """Where a variable or expression passes `level`: upward (+1), downward (−1) or either way (0).

        The states at these events are a Poincaré section. Events before the time `after` are left out.
        """
        if direction not in (-1, 0, 1):
            raise ModelError(f"direction must be 1, -1 or 0, not {direction!r}")
        return self._events([(self._offset(variable, level), direction)], after)[0]

    def maxima(self, variable: str, after: float | None = None) -> Events:
        """The local maxima of a state, an aux output or an expression."""
        return self._events([(self._rate(variable), -1)], after)[0]

    def minima(self, variable: str, after: float | None = None) -> Events:
        return self._events([(self._rate(variable), 1)], after)[0]

    def intervals(self, variable: str, level: float | None = None, after: float | None = None) -> Array:
        """The inter-spike intervals: times between upward crossings of `level`, by default half-way up the range."""
        return np.diff(self._spikes([variable], level, after)[0].t)

    def amplitude(self, variable: str, after: float | None = None) -> float:
        """The range of a variable, from its lowest value to its highest."""
        low, high = self._range(variable, after)
        return high - low

    def period(self, variable: str | None = None, after: float | None = None) -> float:
        """The time after which the whole state repeats at the end of the run; NaN if it does not."""
        name = variable or self.names[int(np.ptp(self._samples(after), axis=1).argmax())]
        events = self._spikes([name], None, after)[0]
        return spikes.period(events.t, events.y, np.ptp(self._samples(after), axis=1), self._request.settings.rtol)

    def phase_difference(self, first: str, second: str, after: float | None = None) -> float:
        """How far `second` lags behind `first`, in cycles from 0 to 1, at the end of the run; NaN if not locked."""
        leader, follower = (self._spikes([name], None, after)[0].t for name in (first, second))
        return spikes.phase_difference(leader, follower)

    def pattern(
        self, variables: Sequence[str], level: float | None = None, after: float | None = None, gap: float | None = None
    ) -> str:
        """The repeating order of firing, such as "AB-BA-": a letter for each variable's spike, and "-" for a rest.

        A rest is a time longer than `gap` with no variable above `level`; by default, a quarter of a spike.
        The code is "rest" if nothing fires, and "irregular" if nothing repeats.
        """
        return spikes.pattern(*self._rises_and_falls(variables, level, after), gap, self._last.time)

    def firing_sequence(
        self, variables: Sequence[str], level: float | None = None, after: float | None = None, gap: float | None = None
    ) -> str:
        """Every spike and rest in the letters of `pattern`, whether or not they repeat."""
        return spikes.firing_sequence(*self._rises_and_falls(variables, level, after), gap, self._last.time)

    def _rises_and_falls(
        self, variables: Sequence[str], level: float | None, after: float | None
    ) -> tuple[list[Array], list[Array]]:
        if isinstance(variables, str) or not 1 <= len(variables) <= 26:
            raise ModelError("variables must be a list of 1 to 26 names, one for each cell")
        times = [events.t for events in self._spikes(variables, level, after, (1, -1))]
        return times[: len(variables)], times[len(variables) :]

    def _table(self) -> Table:
        """With the aux outputs, unless resets have changed the parameters on the way."""
        outputs = {}
        with contextlib.suppress(UnsupportedError):
            outputs = {name: self[name] for name in self._model._equations.definition.auxiliaries}
        return ("t", *self.names, *outputs), map(np.ndarray.tolist, np.vstack([self.t, self.y, *outputs.values()]).T)

    def _offset(self, variable: str, level: float) -> Expr:
        import sympy as sp

        return self._model._equations.expression(variable) - sp.Rational(repr(finite_number(level, "level")))

    def _present(self, variable: str) -> Expr:
        """A state, an aux output or an expression, which must be a function of the present state."""
        equations = self._model._equations
        expression = equations.expression(variable)
        if not expression.free_symbols <= {*equations.variables[: equations.size], *equations.parameter_symbols}:
            raise UnsupportedError(f"{variable} uses t or a delayed value; only crossings takes such a formula")
        return expression

    def _values(self, variable: str, states: Array) -> Array:
        parameters = np.broadcast_to(self._model._values, (states.shape[1], len(self._model._values)))
        return shared_formulas((self._present(variable),))(states.T, np.empty((states.shape[1], 0)), parameters)[:, 0]

    def _rate(self, variable: str) -> Expr:
        equations, expression = self._model._equations, self._present(variable)
        pairs = zip(equations.variables, equations.rhs.expressions, strict=False)
        return sum((expression.diff(state) * rate for state, rate in pairs if expression.has(state)), 0 * expression)

    def _since(self, after: float | None) -> float:
        return self._request.history.time if after is None else finite_number(after, "after")

    def _samples(self, after: float | None) -> Array:
        """States to judge ranges by. By default they come from the second half of the run."""
        start = (self._request.history.time + self._last.time) / 2 if after is None else self._since(after)
        if not start < self._last.time:
            raise ModelError(f"after is {start:g}, but the solution ends at {self._last.time:g}")
        return self(start + (self._last.time - start) * (np.arange(4000) * 0.6180339887498949 % 1))

    def _range(self, variable: str, after: float | None) -> tuple[float, float]:
        turns = self._events(
            [(self._rate(variable), 0), *((r.condition, r.direction) for r in self._model._equations.resets)], after
        )
        ends, between = self(np.array([self._since(after), self._last.time])), self._samples(self._since(after))
        values = self._values(variable, np.hstack([ends, between, *(events.y for events in turns)]))
        return float(values.min()), float(values.max())

    def _spikes(
        self, variables: Sequence[str], level: float | None, after: float | None, directions: Sequence[int] = (1,)
    ) -> list[Events]:
        levels = self._half_heights(variables, after) if level is None else [level] * len(variables)
        offsets = [self._offset(name, height) for name, height in zip(variables, levels, strict=True)]
        return self._events([(offset, direction) for direction in directions for offset in offsets], after)

    def _half_heights(self, variables: Sequence[str], after: float | None) -> list[float]:
        """Half-way up each range, or out of reach where a variable is flat to within the tolerance."""
        states = self._samples(after)
        samples = np.array([self._values(name, states) for name in variables])
        settings, middles = self._request.settings, (samples.min(axis=1) + samples.max(axis=1)) / 2
        is_flat = np.ptp(samples, axis=1) < 300 * (settings.atol + settings.rtol * np.abs(middles))
        return np.where(is_flat, 1e300, middles).tolist()

    def _events(self, watched: list[tuple[Expr, int]], after: float | None) -> list[Events]:
        if self.method == "ddeint":
            raise UnsupportedError('events need dense output, which method="ddeint" does not have')
        records = self._request.run(np.empty(0), watched).records
        records = records[records[:, 1] >= self._since(after)]
        parts = (records[records[:, 0] == number] for number in range(len(watched)))
        return [Events(self.names, rows[:, 1].copy(), rows[:, 2:].T.copy(), self._model) for rows in parts]

    def _as_history(self, reach: float) -> History:
        """The end of this solution, with its past at least `reach` back."""
        if self._last.known_from <= self._last.time - reach:
            return self._last
        return replace(self._request, end=self._last.time).run().last

    def _draw(self, ax: Axes) -> None:
        from ddestab.plotting.series import draw_series

        times, states = self.t, self.y
        if self.method != "ddeint" and 1 < len(times) < 4000 and len(times) == 4 * self.steps + 1:
            states = self(times := np.union1d(times, np.linspace(times[0], times[-1], 4000)))
        draw_series(ax, times, dict(zip(self.names[:_MOST_DRAWN], states, strict=False)))
