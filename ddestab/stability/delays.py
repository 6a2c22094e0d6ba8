"""Critical delays: every crossing of the imaginary axis as one delay grows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ddestab.arrays import Array
from ddestab.errors import ConvergenceError, LimitError, UnsupportedError, positive_number
from ddestab.linear.counting import count_system
from ddestab.linear.crossings.family import Family
from ddestab.linear.crossings.schedule import Schedule, schedule
from ddestab.linear.factoring import Block
from ddestab.linear.system import LinearDDE, Linearizable, as_linear
from ddestab.model import steady
from ddestab.model.model import Model
from ddestab.stability.delay_scan import scan_delay
from ddestab.stability.delays_result import CriticalDelays, Crossing, intervals_between
from ddestab.stability.dependence import Ray, chosen_delay, ray_of_matrices, ray_of_model

MAX_CROSSINGS = 1_000_000
_CHECKED_INTERVALS = 5


def critical_delays(
    system: Linearizable, delay: str | int | Sequence[int] | None = None, up_to: float | None = None
) -> CriticalDelays:
    """The delays up to `up_to` at which roots meet the imaginary axis, and the stable intervals.

    `delay` names a parameter of a model, or a quantity that is a delay and then varies alone. For matrices and
    polynomials it is the index of a delay, or a list of indices that vary in proportion. It may be left out if there
    is only one. `up_to` defaults to a range that shows every kind of crossing. Other delays are held fixed, and a
    parameter may enter the coefficients or move the equilibrium. The counts are checked against the argument principle.

    >>> from ddestab import load
    >>> round(critical_delays(load("hutchinson"), "tau", up_to=10).delay_margin, 12)  # π/2
    1.570796326795
    """
    limit = None if up_to is None else positive_number(up_to, "up_to")
    if isinstance(system, Model):
        steady.require_constant_delays(system._equations, system._values[None])
        name, index = chosen_delay(system, delay)
        if index is not None:
            return _by_index(system.linearize(), index, name if name[0].isalpha() else "delay", limit)
        ray = ray_of_model(system, name)
        if ray is None or not (commensurate := ray.commensurate()):
            return scan_delay(system, name, limit or 10 * (abs(system.parameters[name]) or 1))
        return _along_ray(system.linearize(), ray, commensurate, name, limit)
    return _by_index(as_linear(system), delay, "tau", limit)


def _by_index(linear: LinearDDE, index: Any, name: str, up_to: float | None) -> CriticalDelays:
    ray = ray_of_matrices(linear, index)
    if not (commensurate := ray.commensurate()):
        raise UnsupportedError("delays that vary together must be in simple ratios; for others, write a Model")
    return _along_ray(linear, ray, commensurate, name, up_to)


def _along_ray(
    linear: LinearDDE, ray: Ray, commensurate: tuple[Array, float], name: str, up_to: float | None
) -> CriticalDelays:
    plans: list[tuple[Block, float, Schedule]] = []
    for block in linear._blocks:
        family = Family.of(block.matrices[None], block.sizes[None], *commensurate, ray.offsets)
        plans.append((block, family.unit, schedule(family)))

    series = [(p.phase / (p.omega * unit), 2 * np.pi / (p.omega * unit)) for _, unit, s in plans for p in s.passages]
    series += [(delay, math.inf) for _, _, plan in plans for delay, _ in plan.through_origin]
    if up_to is None:
        up_to = 1.5 * max((first + min(period, first or period) for first, period in series), default=10 / 1.5)
        up_to = min(up_to, 100 * min((period for _, period in series), default=math.inf))
    if (expected := sum(up_to / period for _, period in series)) > MAX_CROSSINGS:
        raise LimitError(f"there are about {expected:.3g} crossings, over the limit of {MAX_CROSSINGS:,}; lower up_to")

    crossings = [crossing for plan in plans for crossing in _crossings(*plan, up_to)]
    crossings.sort(key=lambda crossing: (crossing.delay, crossing.factor))
    initial = sum(block.multiplicity * plan.initial for block, _, plan in plans)
    pinned = sum(block.multiplicity * plan.pinned for block, _, plan in plans)
    intervals = intervals_between(crossings, initial, up_to)
    _check(linear, ray, intervals, pinned)
    margin = 0.0 if initial or pinned else float(min((first for first, _ in series), default=math.inf))
    if margin and count_system(linear._stack, ray.offsets).critical:
        margin = 0.0
    stable = [] if pinned else [(start, stop) for start, stop, unstable in intervals if not unstable]
    return CriticalDelays(name, up_to, tuple(crossings), intervals, stable, margin, margin == math.inf, pinned)


def _crossings(block: Block, unit: float, plan: Schedule, up_to: float) -> Iterator[Crossing]:
    events: list[Any] = [(delay, 0.0, net, 0) for delay, net in plan.through_origin]
    for omega, phase, net in plan.passages:
        turns = range(int(up_to * omega * unit / (2 * np.pi)) + 1)
        events += [((phase + 2 * np.pi * j) / (omega * unit), omega, net, j) for j in turns]
    for delay, omega, net, j in events:
        for copy in range(block.multiplicity) if delay <= up_to else ():
            yield from [Crossing.of(delay, omega, np.sign(net), block.index + copy, j, block.mode)] * (abs(net) or 1)


def _check(linear: LinearDDE, ray: Ray, intervals: Sequence[tuple[float, float, int]], pinned: int) -> None:
    """Hold the first, the last, some between and the last stable interval against the argument principle."""
    chosen = set(np.geomspace(1, len(intervals), _CHECKED_INTERVALS).round().astype(int) - 1)
    chosen.add(min(range(len(intervals)), key=lambda index: (intervals[index][2], -index)))
    for start, stop, expected in (intervals[index] for index in sorted(chosen)):
        tau = start + 0.618 * (stop - start)
        unstable, critical = count_system(linear._stack, ray.delays(tau))
        if not (critical >= pinned and unstable <= expected <= unstable + critical - pinned):
            raise ConvergenceError(
                f"the crossings give {expected} unstable roots at delay {tau:.10g} but the argument principle "
                f"gives {unstable}; the system is too near a degenerate one, so change a parameter slightly"
            )
