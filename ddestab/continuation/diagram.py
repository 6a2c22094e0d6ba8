"""A whole bifurcation diagram: an equilibrium, the branches that cross it, and the orbits born on them."""

from __future__ import annotations

import numpy as np

from ddestab.arrays import Array
from ddestab.continuation.branch import Branch, Diagram
from ddestab.continuation.curve import continue_curve
from ddestab.continuation.equilibrium import continue_equilibrium
from ddestab.continuation.orbit import continue_orbit
from ddestab.continuation.orbit_problem import ENDS_AT_HOPF
from ddestab.continuation.points import Point
from ddestab.continuation.steady_problem import Range
from ddestab.errors import ConvergenceError
from ddestab.progress import Report

_MOST_BRANCHES = 24
_MOST_DOUBLINGS = 3


def diagram(
    first: Branch, bounds: tuple[float, float], variable: str, orbits: bool, max_steps: int, progress: Report
) -> tuple[Diagram, list[str]]:
    """The branches that can be reached from `first`, and a remark on each that could not be started."""
    (name,) = first.free
    branches, remarks, visited = [first], [], list[Point]()
    pending = [(point, 0) for point in first.special_points]

    def is_near(point: Point, other: Point, tolerance: float) -> bool:
        gap = abs(point.parameters[name] - other.parameters[name]) / (bounds[1] - bounds[0])
        rates = [2 * np.pi / p.period if p.period else p.omega or 0 for p in (point, other)]
        return gap < tolerance and abs(rates[0] - rates[1]) <= 0.02 * rates[0]

    while pending and len(branches) < _MOST_BRANCHES:
        point, depth = pending.pop(0)
        is_switch = point.kind == "branch" or (point.kind == "period-doubling" and depth < _MOST_DOUBLINGS)
        if not (is_switch or (orbits and point.kind == "hopf")) or any(
            is_near(point, other, 1e-7) for other in visited
        ):
            continue
        visited.append(point)
        try:
            if point.kind == "branch" and not point.period:
                branch = continue_equilibrium(point, name, bounds)
            else:
                branch = continue_orbit(point, name, bounds, max_steps=max_steps)
        except ConvergenceError as error:
            remarks.append(str(error))
            continue
        branches.append(branch)
        if ENDS_AT_HOPF in branch.stopped or "return" in "".join(branch.stopped):
            pending = [(other, level) for other, level in pending if not is_near(branch.points[-1], other, 2e-3)]
        pending += [
            (other, depth + bool(point.period)) for other in branch.special_points if other is not branch.points[0]
        ]
        progress(len(branches), len(branches) + len(pending))
    if pending:
        remarks.append(f"the diagram stops at the limit of {_MOST_BRANCHES} branches; narrow the range")
    return Diagram(tuple(branches), variable), remarks


def curves_of(
    found: Diagram, bounds: tuple[float, float], second: Range, remarks: list[str], progress: Report
) -> Diagram:
    """The curves through a diagram's special points in a second parameter, each once."""
    (name,) = found.branches[0].free
    points = [
        p
        for b in found.branches
        for p in b.special_points
        if p.kind != "torus" and not (p.period and p.kind == "branch")
    ]
    curves: list[Branch] = []
    for done, point in enumerate(points):
        place = np.array(
            [point.parameters[name], point.model._values[point.model._equations.parameter_index(second[0])]]
        )
        spans = np.array([bounds[1] - bounds[0], second[2] - second[1]])
        if not any(_passes_through(curve, point, place, spans) for curve in curves):
            try:
                curves.append(continue_curve(point, (name, *bounds), second))
            except ConvergenceError as error:
                remarks.append(str(error))
        progress(done + 1, len(points))
    if not curves:
        raise ConvergenceError(f"there is no special point along {name} to follow in {second[0]}")
    return Diagram(tuple(curves), found.variable)


def _passes_through(curve: Branch, point: Point, place: Array, spans: Array) -> bool:
    if curve.follows != point.kind or bool(curve.points[0].period) != bool(point.period):
        return False
    offsets = (np.column_stack([curve[name] for name in curve.free]) - place) / spans
    chords = np.diff(offsets, axis=0)
    shares = (-(offsets[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)).clip(0, 1)
    return bool(
        (np.linalg.norm(offsets[:-1] + shares[:, None] * chords, axis=1) < 0.05 * np.linalg.norm(chords, axis=1)).any()
    )
