"""Lyapunov exponents from the variational equations, with repeated orthonormalisation.

For a delay equation a perturbation is a function on the last delay interval, and so is what is orthonormalised.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ddestab.arrays import Array
from ddestab.errors import ConvergenceError, ModelError, ModelWarning, finite_number, positive_number, whole_number
from ddestab.model.model import Model, require_model
from ddestab.simulation.history import History
from ddestab.simulation.integrator import Integrator, Settings
from ddestab.simulation.request import Request
from ddestab.simulation.simulate import checked_settings, starting_point
from ddestab.simulation.stepping.past import sample
from ddestab.simulation.variational import with_tangents
from ddestab.storage import Result, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_STEPS = 120_000
_BATCHES = 20
_GROWTH = 3.0  # the largest change in log-length that is aimed at between orthonormalisations


@dataclass(frozen=True, eq=False, repr=False)
class Lyapunov(Result):
    """The leading exponents, descending, with standard errors from 20 consecutive parts of the run.

    `dimension` is Kaplan and Yorke's, or NaN if more exponents are needed for it. `running` has the estimates
    (exponents by times) as they stood at the times `t`.
    """

    exponents: Array
    errors: Array
    dimension: float
    t: Array
    running: Array

    _kind = "lyapunov"
    _figure_size = (6.4, 3.8)

    def __repr__(self) -> str:
        listed = ", ".join(
            f"{value:.5g} ± {error:.2g}" for value, error in zip(self.exponents, self.errors, strict=True)
        )
        return f"<Lyapunov: {listed}; dimension {self.dimension:.4g}>"

    def _table(self) -> Table:
        return ("exponent", "error"), zip(self.exponents, self.errors, strict=True)

    def _draw(self, ax: Axes) -> None:
        from ddestab.plotting.series import draw_series

        settled = slice(len(self.t) // 50, None)
        draw_series(ax, self.t[settled], {f"lambda{k + 1}": row[settled] for k, row in enumerate(self.running)})
        ax.axhline(0, color="grey", linewidth=0.6, zorder=0)


def lyapunov(
    model: Model,
    count: int = 1,
    t_end: float | None = None,
    *,
    history: Any = None,
    transient: float | None = None,
    rtol: float = 1e-7,
    atol: float = 1e-9,
    method: str = "auto",
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Lyapunov:
    """The `count` largest Lyapunov exponents of the solution from `history`.

    The run lasts `t_end`, by default about 120,000 steps. Its first `transient`, by default 15 %, is left out.

    >>> round(float(lyapunov(Model({"x": "-2*x"}), t_end=100).exponents[0]), 5)
    -2.0
    """
    count, settings = whole_number(count, "count"), checked_settings(rtol, atol, method)
    if method == "ddeint":
        raise ModelError('lyapunov takes the methods "auto", "explicit" and "implicit"')
    length = math.inf if t_end is None else positive_number(t_end, "t_end")
    if transient is not None and not 0 <= finite_number(transient, "transient") < length:
        raise ModelError(f"transient must be from zero to below t_end, not {transient!r}")
    start = starting_point(require_model(model), history)
    tangents = _Tangents(model, start, count, settings._replace(atol=max(atol, 1e-12)), length, seed)
    times, growths = tangents.run(start.time + length, start.time + (transient or 0), progress)
    size = np.abs(tangents.integrator.stages.y[: len(model.states)]).max()
    if size > 1e6 * (1 + np.abs(start.state).max()):
        message = f"the solution has grown to {size:.3g}; if it is unbounded, these are not an attractor's exponents"
        warnings.warn(message, ModelWarning, stacklevel=2)
    since = start.time + (0.15 * (times[-1] - start.time) if transient is None else transient)
    first = int(np.searchsorted(times, since))
    if len(times) - first <= _BATCHES:
        raise ModelError("the run is too short against its transient or its delay; raise t_end")
    return _estimate(times[first:], growths[first:], model._equations.size if not tangents.window else None, rtol)


class _Tangents:
    def __init__(self, model: Model, start: History, count: int, settings: Settings, length: float, seed: int) -> None:
        equations, self.size, self.count = model._equations, len(model.states), count
        dynamics, generator = with_tangents(equations, count), np.random.default_rng(seed)
        probes = start.time + np.linspace(0, min(length, 1e3), 2000)
        none = np.empty((len(probes), 0))
        self.window = float(equations.delays(none, none, np.tile(model._values, (len(probes), 1)), probes).max())
        if not self.window > 0 and count > self.size:
            raise ModelError(f"without delay there are only {self.size} exponents, so count cannot be {count}")
        if self.window > 0:
            # The solution's own first pieces carry the random perturbations.
            fine = settings._replace(max_step=self.window / (count + 3))
            outcome = Request(model, start, start.time + 1.05 * self.window, fine).run()
            if outcome.error:
                raise outcome.error
            start = outcome.last
        knots = generator.normal(size=(len(start.spans) + 1, count * self.size))
        if len(start.spans):  # smooth across pieces, however short they are
            edges = (np.append(start.spans[:, 0], start.time) - start.time) / (self.window or 1)
            knots = np.cos(np.outer(edges, np.arange(count + 2))) @ generator.normal(
                size=(count + 2, count * self.size)
            )
        pieces = np.zeros((len(start.spans), dynamics.size, 8))
        pieces[:, : self.size] = start.pieces.reshape(-1, self.size, 8)
        pieces[:, self.size :, 0], pieces[:, self.size :, 1] = knots[:-1], np.diff(knots, axis=0)
        state = np.concatenate([start.state, knots[-1]])
        extended = replace(start, state=state, constant=np.pad(start.constant, (0, count * self.size)), pieces=pieces)
        self.integrator = Integrator(dynamics, model._values, extended, settings, memory=3)
        self.integrator.clock["longest_delay"] = self.window
        self.offsets = self.window * np.linspace(-1, 0, max(12, 3 * count) if self.window else 1)

    def run(self, end: float, earliest: float, progress: Callable[[int, int], None] | None) -> tuple[Array, Array]:
        """The times of orthonormalisation, and the total log-growth of each perturbation at each."""
        integrator, began = self.integrator, self.integrator.t
        self._orthonormalise()
        longest = (end - began) / (20 * _BATCHES)
        times, growths, interval, steps_before = [began], [np.zeros(self.count)], min(1e-3, longest), 0
        budget = _DEFAULT_STEPS if math.isinf(end) else math.inf
        while integrator.t < end and (spent := int(integrator.clock["steps"]) - steps_before) < budget:
            steps = int(integrator.clock["steps"])
            integrator.run_to(min(integrator.t + interval, end), horizon=min(end, integrator.t + 500 * interval))
            growth = self._orthonormalise()
            times.append(integrator.t)
            growths.append(growths[-1] + growth)
            is_slow = integrator.clock["steps"] - steps > _DEFAULT_STEPS / (10 * _BATCHES)
            interval = min(interval * min(_GROWTH / (np.abs(growth).max() + 1e-300), 1.0 if is_slow else 2.0), longest)
            if integrator.t <= earliest:
                steps_before = int(integrator.clock["steps"])
            if interval < 1e-13 * abs(integrator.t) or integrator.t > 1e100:
                break
            if progress:
                progress(
                    int(1000 * (spent / _DEFAULT_STEPS if math.isinf(end) else (integrator.t - began) / (end - began))),
                    1000,
                )
        if integrator.t < end < math.inf:
            raise ConvergenceError("some perturbations shrink too fast to follow; lower count")
        return np.array(times), np.array(growths)

    def _orthonormalise(self) -> Array:
        integrator, size, count = self.integrator, self.size, self.count
        past, stored, y = integrator.past, int(integrator.clock["pieces"]), integrator.stages.y
        values = y[:, None]
        if self.window:
            values, times = np.empty((len(y), len(self.offsets))), integrator.t + self.offsets
            places = (np.searchsorted(past.spans[:stored, 0], times) - 1).clip(0)
            sample(past.spans, past.pieces, places, times, values)
        triangle: Any = np.linalg.qr(values[size:].reshape(count, -1).T / math.sqrt(values.shape[1]), mode="r")
        if not np.abs(triangle.diagonal()).min() > 0:
            raise ConvergenceError("the perturbations have become dependent, so there are fewer exponents; lower count")
        mixing = np.linalg.inv(triangle).T
        y[size:] = (mixing @ y[size:].reshape(count, size)).ravel()
        if self.window:
            recent = past.pieces[max(int(places[0]) - 1, 0) : stored, size:]
            recent[:] = (mixing @ recent.reshape(len(recent), count, -1)).reshape(recent.shape)
        integrator.clock["stale"] = True
        return np.log(np.abs(triangle.diagonal()))


def _estimate(times: Array, growths: Array, available: int | None, rtol: float) -> Lyapunov:
    exponents = (growths[-1] - growths[0]) / (times[-1] - times[0])
    edges = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], _BATCHES + 1)).clip(0, len(times) - 1))
    parts = np.diff(growths[edges], axis=0) / np.diff(times[edges])[:, None]
    errors = parts.std(axis=0, ddof=1) / math.sqrt(len(parts)) + 10 * rtol * np.abs(exponents).max()
    order = np.argsort(-exponents, kind="stable")
    exponents, errors = exponents[order], errors[order]
    shown = np.unique(np.linspace(1, len(times) - 1, 1000).astype(int))
    running = ((growths[shown] - growths[0]) / (times[shown] - times[0])[:, None]).T[order]
    return Lyapunov(
        exponents, errors, kaplan_yorke(exponents, errors, len(exponents) == available), times[shown], running
    )


def kaplan_yorke(exponents: Array, errors: Array, is_complete: bool) -> float:
    """Exponents that are zero within their errors count as zero, so that a cycle has dimension one."""
    values = exponents * (np.abs(exponents) > 2 * errors)
    sums = np.concatenate([[0], np.cumsum(values)])
    if sums[-1] >= 0:
        return float(len(values)) if is_complete else math.nan
    whole = int(np.argmax(sums < 0)) - 1
    return float(whole + sums[whole] / -values[whole])
