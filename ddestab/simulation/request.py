"""One simulation's inputs, which determine its steps, so that it can be run again for other output."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddestab.arrays import Array
from ddestab.errors import ModelError, SimulationError
from ddestab.model.functions import Expr
from ddestab.model.model import Model
from ddestab.simulation.history import History
from ddestab.simulation.integrator import Forgotten, Integrator, Settings
from ddestab.simulation.reset_log import ResetLog


class Outcome(NamedTuple):
    """`states` has a column for each requested time that was reached."""

    states: Array
    records: Array
    resets: ResetLog
    last: History
    steps: int
    methods: tuple[str, ...]
    error: SimulationError | None


@dataclass(frozen=True)
class Request:
    model: Model
    history: History
    end: float
    settings: Settings

    def run(
        self,
        times: Array | None = None,
        watched: Sequence[tuple[Expr, int]] | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Outcome:
        """With `times`, only as much of the past is kept as the delays need; without, all of it."""
        equations = self.model._equations
        can_grow = equations.has_variable_delays or bool(equations.resets)
        for memory in [math.inf] if times is None else [3, 50, math.inf] if can_grow else [1]:
            integrator = Integrator(equations, self.model._values, self.history, self.settings, times, watched, memory)
            error = None
            try:
                integrator.run_to(self.end, progress)
            except Forgotten:
                continue
            except SimulationError as stopped:
                error = stopped
            states = integrator.marks.outputs[:, : integrator.clock["outputs"]]
            steps, methods = int(integrator.clock["steps"]), tuple(integrator.methods_used)
            records, resets = integrator.records(), integrator.reset_log()
            return Outcome(states, records, resets, integrator.snapshot(), steps, methods, error)
        raise ModelError("a delay reaches further back than the earlier result keeps; compute that without t_eval")

    def states_at(self, times: Array) -> Array:
        """The states at any times up to the end, from a new run."""
        order = np.argsort(times)
        early = int(np.searchsorted(times[order], self.history.time))
        if early and times.min() < self.history.known_from:
            raise ModelError(f"the solution is not known before t = {self.history.known_from:g}")
        found = self.run(times[order[early:]]).states
        states = np.full((len(found), len(times)), np.nan)
        states[:, order[: early + found.shape[1]]] = np.hstack([self.history(times[order[:early]]), found])
        return states
