"""An integration in progress: it feeds the compiled driver, and acts on what that cannot handle."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ddestab.arrays import Array
from ddestab.errors import LimitError, ModelError, SimulationError
from ddestab.model.equations import Dynamics
from ddestab.model.functions import Expr
from ddestab.model.translation import TIME, symbols
from ddestab.simulation.ahead import wait_for_compiler
from ddestab.simulation.forcing import switching_times
from ddestab.simulation.history import History, shared_formulas
from ddestab.simulation.reset_log import ResetLog
from ddestab.simulation.runaway import Runaway
from ddestab.simulation.stepping import explicit, state
from ddestab.simulation.stepping.driver import advance
from ddestab.simulation.stepping.events import SAMPLES, conditions_now
from ddestab.simulation.stepping.state import CLOCK, TERMS, Marks, Newton, Past, Stages

MAX_STEPS = 2 * 10**9
MAX_STORED_BYTES = 4 * 10**9
MAX_IMPLICIT_SIZE = 3000

_SLICE_SECONDS = 0.05  # Ctrl-C is noticed between slices
_PATIENCE = 60  # steps held back by stability, before the implicit method takes over
_MOST_TRACKED_RETURNS = 400


class Settings(NamedTuple):
    rtol: float = 1e-6
    atol: float = 1e-9
    method: str = "auto"
    max_step: float = math.inf


class Forgotten(Exception):
    """A variable delay has outgrown the past that was kept."""


class Integrator:
    """`memory` is how many times the longest delay so far is kept of the past; infinite keeps all.

    The resets are logged only with `watched`, which may be empty, since the log grows with the run.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        parameters: Array,
        history: History,
        settings: Settings,
        times: Array | None = None,
        watched: Sequence[tuple[Expr, int]] | None = None,
        memory: float = math.inf,
    ) -> None:
        wait_for_compiler()
        self.dynamics, self.history, self.settings, self.memory = dynamics, history, settings, memory
        self.methods_used: list[str] = []
        self._failures: list[BaseException] = []
        self._attempts, self._last_reset, self._hasty_resets, self._hopeless = 8, -math.inf, 0, 0
        self._spell = 0.0, 0, 0.0, 0
        self._best_pace, self._records = 0.0, list[Array]()
        self._logs_resets, self._reset_times, self._reset_rows = watched is not None, list[float](), list[Array]()
        size, delays = dynamics.size, len(dynamics.delays.expressions)
        self._runaway = Runaway(history.time)
        self._on_the_edge = np.empty(0, dtype=int)
        conditions = [*((reset.condition, reset.direction) for reset in dynamics.resets), *(watched or ())]
        self._conditions = shared_formulas(tuple(condition for condition, _ in conditions))

        clocks = np.zeros(1, CLOCK)
        self.clock = clock = clocks[0]
        clock["history"], self._history_code = history.native(self._failures)
        clock["t"], clock["origin"], clock["history_shift"], clock["aim"] = (
            history.time,
            history.origin,
            history.shift,
            np.inf,
        )
        clock["rtol"], clock["atol"], clock["stale"] = settings.rtol, settings.atol, True
        clock["rhs"], clock["conditions"], clock["resets"] = (
            dynamics.rhs.address,
            self._conditions.address,
            len(dynamics.resets),
        )
        clock["pieces"], clock["jumps"] = len(history.spans), len(history.jumps) + 1
        clock["patience"] = _PATIENCE if settings.method == "auto" and size <= MAX_IMPLICIT_SIZE else 0
        generations = [g for g in range(1, 9) if math.comb(delays - 1 + g, g) <= _MOST_TRACKED_RETURNS]
        clock["deepest"] = max(generations, default=1) * (delays > 1)
        if dynamics.has_variable_delays:
            taps = set(dynamics.variables[size:])
            clock["lags"] = dynamics.delays.address
            clock["lag_passes"] = 1 + sum(bool(delay.free_symbols & taps) for delay in dynamics.delays.expressions)

        wiring = np.column_stack([np.arange(len(dynamics.tap_states)), dynamics.tap_states, dynamics.tap_delays])
        self.past = Past(
            clocks,
            np.array(parameters),
            _with_room(history.spans, 512),
            _with_room(history.pieces.reshape(-1, size, TERMS), 512),
            np.zeros(delays),
            np.zeros(delays, dtype=np.int64),
            np.zeros(delays, dtype=bool),
            wiring[np.argsort(dynamics.tap_delays, kind="stable")].astype(np.int64),
            history.state[dynamics.tap_states],
            np.concatenate([history.constant, history.parameters]),
        )
        self.stages = Stages(
            history.state.copy(),
            np.zeros((explicit.ROWS, size)),
            np.zeros(size),
            np.zeros(size),
            np.zeros((size, explicit.SUMS)),
        )
        times = np.empty(0) if times is None else np.array(times)
        self.marks = Marks(
            _with_room(np.vstack([history.jumps, [history.time, 0]]), 256),
            np.zeros(delays, dtype=np.int64),
            np.empty(0),
            times,
            np.empty((size, len(times))),
            np.array([direction for _, direction in conditions], dtype=np.int64),
            np.zeros((SAMPLES + 2, len(conditions))),
            np.empty((1024 + 2 * SAMPLES * len(conditions), 2 + size)),
        )
        self.newton = _newton_space(np.empty((0, 3)), 0, 0)
        self._use(implicit=settings.method == "implicit")
        self._set_delays()
        self._is_new = True

    @property
    def t(self) -> float:
        return float(self.clock["t"])

    def _set_delays(self) -> None:
        past, jumps = self.past, self.marks.jumps[: self.clock["jumps"], 0]
        past.lags[:] = self.dynamics.delays(self.stages.y[None], past.taps[None], past.parameters[None], self.t)[0]
        if not self.dynamics.has_variable_delays and not (np.isfinite(past.lags) & (past.lags >= 0)).all():
            raise ModelError(
                f"at t = {self.t:g} a delay is {past.lags.min():g}; a delay must be finite and not negative"
            )
        self.marks.passed[:] = np.searchsorted(jumps, self.t - past.lags + 1e-14 * abs(self.t), side="right")

    def _use(self, implicit: bool) -> None:
        dynamics, clock = self.dynamics, self.clock
        if implicit and not self.newton.large.size:
            if dynamics.size > MAX_IMPLICIT_SIZE:
                raise LimitError(f"the implicit method takes at most {MAX_IMPLICIT_SIZE:,} states")
            (indices, slopes) = dynamics.derivatives(1)
            variables = indices[:, 1]
            entries = np.column_stack(
                [indices[:, 0], dynamics.variable_states[variables], dynamics.variable_delays[variables]]
            )
            self.newton = _newton_space(entries, dynamics.size, len(self.past.lags))
            clock["jacobian"] = slopes.address or dynamics.rhs.address
        clock["implicit"], clock["evidence"], clock["stale"] = implicit, 0, True
        self._attempts = 1
        if (name := "implicit" if implicit else "explicit") not in self.methods_used:
            self.methods_used.append(name)

    def run_to(self, end: float, progress: Callable[[float], None] | None = None, horizon: float | None = None) -> None:
        """Integrate up to `end`. `horizon` is where the whole run will end, if this is one part of it."""
        clock, horizon = self.clock, end if horizon is None else horizon
        clock["end"], clock["max_step"] = end, self.settings.max_step
        if TIME in self.dynamics.rhs_symbols or self.dynamics.time_switches.expressions:
            # At rest nothing else limits the step, and a pulse could be stepped over.
            clock["max_step"] = min(self.settings.max_step, (horizon - self.history.time) / 500)
            self._set_stops()
        if self._is_new and len(self.marks.directions):
            if self.history.goes_on:
                self.marks.levels[0] = self._levels(side=-1.0)
            else:
                self._apply_resets(None)
        self._is_new = False
        while True:
            started, before = time.perf_counter(), (self.t, int(clock["steps"]))
            outcome = advance(self.past, self.stages, self.newton, self.marks, self._attempts)
            if self._failures:
                raise self._failures[0]
            if outcome == state.FINISHED:
                return
            if outcome == state.PAUSED:
                speed_up = _SLICE_SECONDS / (time.perf_counter() - started + 1e-9)
                self._attempts = max(int(self._attempts * min(speed_up, 16)), 12 if speed_up > 1 else 1)
            if outcome in (state.PAUSED, state.FULL):
                self._check_pace(*before, horizon)
            self._handle(outcome, horizon)
            if progress:
                progress(self.t)

    def _set_stops(self) -> None:
        stops = switching_times(self.dynamics.time_switches, self.past.parameters, self.t, self.clock["end"])
        self.marks, self.clock["next_stop"] = self.marks._replace(stops=stops), 0

    def _handle(self, outcome: int, horizon: float) -> None:
        clock = self.clock
        if outcome == state.FULL:
            self._make_room()
        elif outcome == state.RESET:
            self._apply_resets(self.marks.records[: clock["records"]])
        elif outcome in (state.STIFF, state.NOT_STIFF):
            self._reconsider_method(horizon)
        elif outcome == state.FORGOTTEN:
            raise Forgotten
        elif outcome != state.PAUSED:
            raise self._failure(outcome)

    def _reconsider_method(self, horizon: float) -> None:
        """An implicit step costs several explicit ones. A spell that did not repay that makes the next wait longer."""
        clock = self.clock
        clock["evidence"] = 0
        if clock["implicit"]:
            since, steps, explicit_step, patience = self._spell
            has_paid = self.t - since > 6 * (clock["steps"] - steps) * explicit_step
            clock["patience"] = _PATIENCE if has_paid else min(4 * patience, 20_000)
            self._use(implicit=False)
        elif (horizon - self.t) / clock["h"] > 3000:
            self._spell = self.t, int(clock["steps"]), float(clock["h"]), int(clock["patience"])
            clock["patience"] = _PATIENCE // 2
            self._use(implicit=True)

    def _check_pace(self, t: float, steps: int, horizon: float) -> None:
        """Give up on a run that would never end, and sooner on one that chatters along a switch."""
        if self._runaway.is_hopeless(self.t, int(self.clock["steps"]), float(np.abs(self.stages.y).max()), horizon):
            raise self._failure(state.COLLAPSED, is_growing=True)
        taken = int(self.clock["steps"]) - steps
        pace = (self.t - t) / max(taken, 1)
        self._best_pace = max(self._best_pace, pace)
        is_chattering = pace < 1e-4 * self._best_pace and bool(self.dynamics.switches.expressions)
        is_hopeless = taken * (horizon - self.t) > MAX_STEPS * (self.t - t) / (1000 if is_chattering else 1)
        self._hopeless = self._hopeless + taken if is_hopeless else 0
        if self._hopeless > 200_000:
            raise self._failure(state.COLLAPSED)

    def _failure(self, outcome: int, is_growing: bool = False) -> SimulationError:
        largest = float(np.abs(self.stages.y).max())
        start = np.abs(self.history.state).max() + 1
        if outcome == state.NEGATIVE_DELAY:
            cause = (
                f"a delay became negative or not finite ({self.past.lags[np.argmin(self.past.lags)]:.3g}); keep it "
                "at zero or more"
            )
        elif is_growing or largest > 1e5 * start:
            cause = f"the solution blows up (it has reached {largest:.3g}); stop earlier, or change the parameters"
        elif outcome == state.NOT_FINITE:
            cause = "the right-hand side is NaN or infinite; look for a root or logarithm of a negative number, or 0/0"
        else:
            cause = (
                f"the step size collapsed to {self.clock['h']:.3g}; the solution may blow up, be singular or chatter "
                'along a switch, or need method="implicit" or a looser rtol'
            )
        return SimulationError(f"the simulation stopped at t = {self.t:.10g}: {cause}", self.t)

    def _make_room(self) -> None:
        past, marks, clock = self.past, self.marks, self.clock
        self._records.append(marks.records[: clock["records"]].copy())
        pieces, jumps = self._first_needed()
        if 2 * past.pieces[pieces : clock["pieces"]].nbytes > MAX_STORED_BYTES:
            raise LimitError(
                f"at t = {self.t:g} the solution exceeds the limit of 4 GB; give t_eval (--dt) to keep only output"
            )
        if clock["pieces"] + 2 > len(past.spans):
            kept = slice(pieces, clock["pieces"])
            self.past = past._replace(
                spans=_with_room(past.spans[kept], 2048), pieces=_with_room(past.pieces[kept], 2048)
            )
            past.cursors[:] = (past.cursors - pieces).clip(0)
            clock["pieces"] -= pieces
        self.marks = marks._replace(jumps=_with_room(marks.jumps[jumps : clock["jumps"]], 256))
        marks.passed[:] = (marks.passed - jumps).clip(0)
        clock["jumps"], clock["records"] = clock["jumps"] - jumps, 0

    def _first_needed(self) -> tuple[int, int]:
        """The first piece and the first jump that the memory covers."""
        clock = self.clock
        oldest = (
            self.t - self.memory * clock["longest_delay"] - 1e-12 * abs(self.t) if self.memory < math.inf else -math.inf
        )
        piece = max(int(np.searchsorted(self.past.spans[: clock["pieces"], 0], oldest)) - 1, 0)
        return piece, int(np.searchsorted(self.marks.jumps[: clock["jumps"], 0], oldest))

    def _apply_resets(self, records: Array | None) -> None:
        """Apply those that have just come due, then any that the jump itself sets off, each once."""
        resets, past, y = self.dynamics.resets, self.past, self.stages.y
        directions, count = self.marks.directions[: len(resets)], len(resets)
        before = self._levels(side=1.0 if records is None else -1.0)
        after = unchanged = self._levels()
        if records is None:  # XPPAUT's idiom for acting at the start
            due = np.flatnonzero((before[:count] == 0) & (directions == 0))
        else:
            recent = records[-2 * SAMPLES * len(before) :]
            due = np.unique(recent[(recent[:, 1] >= self.t) & (recent[:, 0] < count), 0]).astype(int)
            if self.t - self._last_reset < 1e-12 * (abs(self.t) + abs(self.clock["end"])):
                due = np.setdiff1d(due, self._on_the_edge)
        first, done, parameters = due, set[int](), past.parameters.copy()
        row_before = np.concatenate([y, parameters, before[count:]])
        while len(due):
            for index in due.tolist():
                values = np.concatenate([y, past.parameters])
                values[resets[index].targets] = resets[index].values(
                    y[None], past.taps[None], past.parameters[None], self.t
                )[0]
                y[:], past.parameters[:] = values[: len(y)], values[len(y) :]
                done.add(index)
            after = self._levels()
            rose, fell = (before < 0) & (after >= 0), (before > 0) & (after <= 0)
            crossed = (rose[:count] & (directions >= 0)) | (fell[:count] & (directions <= 0))
            due = np.array([index for index in np.flatnonzero(crossed).tolist() if index not in done], dtype=int)
        # Of simultaneous resets, rounding can leave one just short of its zero, where it would act again.
        self._on_the_edge = first[(after == unchanged)[first] & (len(first) > 1)]
        if (is_changed := parameters != past.parameters).any():
            self._set_delays()
            changed = set(compress(symbols("p", len(parameters)), is_changed))
            if any(switch.free_symbols & changed for switch in self.dynamics.time_switches.expressions):
                self._set_stops()
            after = self._levels()
        self.marks.levels[0] = after
        if done and self._logs_resets:
            self._reset_times.append(self.t)
            self._reset_rows += [row_before, np.concatenate([y, past.parameters, after[count:]])]
        if records is not None:
            self._after_reset()

    def _levels(self, side: float = 1.0) -> Array:
        """The conditions now, with the limits of the delayed values from the right (+1) or the left (−1)."""
        past, y, levels = self.past, self.stages.y, np.zeros(len(self.marks.directions))
        past.spans[self.clock["pieces"]], past.pieces[self.clock["pieces"]] = (self.t, 1), y[:, None] * np.eye(1, TERMS)
        conditions_now(past, y, side, levels)
        return levels

    def _after_reset(self) -> None:
        gap, self._last_reset = self.t - self._last_reset, self.t
        self._hasty_resets = self._hasty_resets + 1 if gap < 1e-9 * (abs(self.t) + abs(self.clock["end"])) else 0
        if self._hasty_resets > 10 + 2 * len(self.dynamics.resets):
            raise SimulationError(
                f"the simulation stopped at t = {self.t:.10g}: resets pile up with no time between them", self.t
            )
        self.clock["h"] = max(min(0.1 * self.clock["h"], 0.1 * gap), 1e-12 * abs(self.t))

    def records(self) -> Array:
        """(watched condition, time, state…) rows, by ascending time."""
        rows = np.vstack([*self._records, self.marks.records[: self.clock["records"]]])
        rows[:, 0] -= len(self.dynamics.resets)
        return rows[np.argsort(rows[:, 1], kind="stable")]

    def reset_log(self) -> ResetLog:
        watched = len(self.marks.directions) - len(self.dynamics.resets)
        sizes = self.dynamics.size, len(self.past.parameters), watched
        return ResetLog.of(self._reset_times, self._reset_rows, sizes)

    def snapshot(self) -> History:
        """The present state with the past that was kept, from which another run can go on."""
        piece, jump = self._first_needed()
        kept, jumps = slice(piece, self.clock["pieces"]), self.marks.jumps[jump : self.clock["jumps"]].copy()
        spans, pieces = self.past.spans[kept].copy(), self.past.pieces[kept].copy()
        now = self.stages.y.copy()
        return replace(self.history, time=self.t, state=now, spans=spans, pieces=pieces, jumps=jumps, goes_on=True)


def _with_room(rows: Array, spare: int) -> Array:
    larger = np.empty((2 * len(rows) + spare, *rows.shape[1:]))
    larger[: len(rows)] = rows
    return larger


def _newton_space(entries: Array, size: int, delays: int) -> Newton:
    return Newton(
        entries.astype(np.int64),
        np.zeros(max(len(entries), size))[: len(entries)],
        np.zeros((delays, 3, 3)),
        np.zeros((3 * size, 3 * size)),
        np.zeros((size, size)),
        np.zeros((2, 3 * size), dtype=np.int64),
        np.zeros(3 * size),
        np.zeros(3 * size),
    )
