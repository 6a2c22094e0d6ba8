"""Branches of periodic orbits in one parameter."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ddestab.arrays import Array
from ddestab.continuation.arclength import LONGEST_STEP, Sample, Segment, correct
from ddestab.continuation.collocation import Collocation
from ddestab.continuation.floquet import Floquet, floquet
from ddestab.continuation.mesh import DEGREE, Mesh
from ddestab.continuation.points import Point
from ddestab.continuation.steady_problem import Parametrised, Range
from ddestab.errors import LimitError
from ddestab.model.model import Model

MAX_INTERVALS = 10_000
ENDS_AT_HOPF = "the orbits shrink to a Hopf point"
ENDS_AT_DOUBLING = "the orbits return to a period doubling"
_TOLERANCE = 1e-7
_WORST_ACCURACY = 1e-4
_PHASES = (np.arange(128) + 0.37) / 128


class OrbitProblem(Parametrised):
    """The unknowns are the profile, the logarithm of the period, and the parameters."""

    def __init__(
        self, model: Model, ranges: Sequence[Range], mesh: Mesh, scale: float, intervals: int | None = None
    ) -> None:
        super().__init__(model, ranges)
        self.intervals, self.tolerance, self.least_scale = intervals, _TOLERANCE, scale
        self.longest_period, self.is_doubled = np.inf, False
        self._fit(mesh, scale)

    def _fit(self, mesh: Mesh, scale: float) -> None:
        self.mesh, self.scale, self.count = mesh, scale, mesh.size * self.size
        shares = np.sqrt(np.repeat(mesh.widths / DEGREE, DEGREE * self.size))
        self.weights = np.concatenate([shares / scale, [1], self.parameter_weights])

    def on(self, mesh: Mesh, scale: float | None = None) -> Self:
        problem = copy.copy(self)
        problem._fit(mesh, scale or self.scale)
        return problem

    def profile(self, u: Array) -> Array:
        return u[: self.count].reshape(-1, self.size)

    def collocation(self, u: Array) -> Collocation:
        return Collocation(self.equations, self.mesh, self.profile(u), np.exp(u[self.count]), self.parameters(u)[0])

    def linearised(self, u: Array) -> tuple[Array, Any]:
        collocation = self.collocation(u)
        nudges = 1e-6 * np.eye(len(self.free)) / self.parameter_weights
        moved = self.delays(self.parameters(u[-len(self.free) :] + np.vstack([nudges, -nudges])))
        delay_drift = (moved[: len(nudges)] - moved[len(nudges) :]).T / (2 * nudges.diagonal())
        return collocation.residual(), collocation.jacobian(self.drift(*collocation.arguments), delay_drift)

    def phase_row(self, anchor: Sample) -> Array:
        """The gradient of ∫⟨u, v'⟩, which is zero for the orbit u that is least shifted against the anchor v."""
        profile = self.profile(anchor.u)
        if np.ptp(profile, axis=0).max() < 1e-9 * self.scale:
            profile = self.profile(anchor.tangent)
        nodes, weights, _ = self.mesh.stencil(self.mesh.collocation)
        slopes = self.mesh.values(profile, self.mesh.collocation, slope=True) * self.mesh.quadrature[:, None]
        row = np.zeros_like(profile)
        np.add.at(row, nodes % self.mesh.size, weights[:, :, None] * slopes[:, None])
        return np.pad(row.ravel(), (0, len(anchor.u) - self.count)) / np.abs(row).max()

    def system(self, u: Array, anchor: Sample) -> tuple[Array, Any, Array]:
        residual, jacobian = self.linearised(u)
        row = self.phase_row(anchor)
        return np.append(residual, row @ (u - anchor.u)), jacobian, row[None]

    def converted(self, sample: Sample) -> Sample:
        old = sample.problem
        assert isinstance(old, OrbitProblem)
        u, tangent = sample.u, sample.tangent
        if old.mesh is not self.mesh:
            u, tangent = (
                np.append(old.mesh.values(old.profile(v), self.mesh.nodes), v[old.count :]) for v in (u, tangent)
            )
        return Sample(self, u, self.unit(tangent), sample.findings)

    def settled(self, sample: Sample) -> Sample:
        """Refit the mesh until the estimated error and the trivial multiplier are both good enough."""
        scale = max(self.least_scale, float(np.ptp(self.profile(sample.u), axis=0).max()))
        problem = self.on(self.mesh, scale)
        sample, tolerance = problem.converted(sample), min(self.tolerance * 1.5, _TOLERANCE)
        for attempt in range(8):
            error = problem.mesh.error(problem.profile(sample.u))
            is_wasteful = not attempt and (
                self.intervals or (error < tolerance / 50 and problem.mesh.size > 10 * DEGREE)
            )
            if not is_wasteful and (error <= tolerance or self.intervals):
                sample = problem.inspected(sample)
                problem.tolerance = tolerance
                if (
                    sample.findings.accuracy < _WORST_ACCURACY / 10
                    or self.intervals
                    or (tolerance < 1e-11 and sample.findings.accuracy < _WORST_ACCURACY)
                ):
                    return sample
                tolerance = min(tolerance, error) / 8
            problem = problem.on(problem.mesh.fitted(problem.profile(sample.u), tolerance / 5, self.intervals))
            if len(problem.mesh.widths) > (self.intervals or MAX_INTERVALS) or tolerance < 1e-14:
                break
            moved = problem.converted(sample)
            sample = problem._corrected_in_place(moved)
        raise LimitError(
            "no mesh resolves the orbit well enough for its trivial multiplier to be 1, as near a homoclinic orbit"
        )

    def _corrected_in_place(self, sample: Sample) -> Sample:
        """Correct after a change of mesh, without leaving a bound that the sample is on."""
        tail = sample.u[-len(self.lower) :]
        on_bound = np.flatnonzero((tail == self.lower) | (tail == self.upper)) - len(tail)
        if not on_bound.size:
            return correct(sample, sample.u)
        corrected = correct(sample, sample.u, np.eye(1, len(sample.u), len(sample.u) + on_bound[0])[0])
        corrected.u[on_bound] = sample.u[on_bound]
        return corrected

    def inspected(self, sample: Sample) -> Sample:
        return sample._replace(findings=floquet(self.collocation(sample.u), self.profile(sample.u)))

    def _swing(self, vector: Array) -> Array:
        """The part of a profile that vanishes where the branch ends: about its mean, or between its two halves."""
        values = self.mesh.values(self.profile(vector), _PHASES)
        other = np.roll(values, len(values) // 2, axis=0) if self.is_doubled else values.mean(axis=0)
        return (values - other).ravel() / (self.scale * np.sqrt(len(values)) * (1 + self.is_doubled))

    def step_limit(self, sample: Sample) -> float:
        swing, change = self._swing(sample.u), self._swing(sample.tangent)
        shrinking = -float(swing @ change)
        return min(LONGEST_STEP, 0.7 * float(swing @ swing) / shrinking) if shrinking > 0 else LONGEST_STEP

    def ending(self, before: Sample, after: Sample) -> str | None:
        old, new = (float(np.linalg.norm(self._swing(sample.u))) for sample in (before, after))
        if new < min(old, 2e-3):
            return ENDS_AT_DOUBLING if self.is_doubled else ENDS_AT_HOPF
        if np.exp(after.u[self.count]) > self.longest_period:
            return "the period grows without bound, as it does near a homoclinic orbit"
        return "the orbits grow without bound" if self.scale > 1e7 * self.least_scale else None

    def events(self, segment: Segment, is_final: bool) -> list[tuple[float, Point]] | None:
        first, last = (_outside(sample.findings) for sample in (segment.first, segment.last))
        change = last - first
        speeds = [sample.tangent[-1] * self.weights[-1] for sample in (segment.first, segment.last)]
        turns = speeds[0] * speeds[1] < 0
        is_meeting = not change.sum() and np.count_nonzero(change) == 2 and change[2]  # two outside the circle collide
        is_simple = is_meeting or np.abs(change * [1, 1, 0.5]).sum() <= 1
        if not (is_simple or is_final):
            return None
        found = []

        def locate(kind: str, measure: Callable[[Array], Array], counts: Array) -> None:
            def test(_: float, sample: Sample) -> float:
                values = np.sort(np.append(measure(sample.findings.multipliers), np.zeros(counts.max())))[::-1]
                return float(np.arcsinh(values[counts.max() - 1] - 1))

            if test(0, segment.first) * test(1, segment.last) < 0:
                share, sample = segment.locate(test)
                point = self.point(sample, kind)
                critical = sample.findings.multipliers[np.abs(np.abs(sample.findings.multipliers) - 1).argmin()]
                omega = abs(np.angle(critical)) / point.period if kind == "torus" and point.period else None
                found.append((share, replace(point, omega=omega, stable=False)))

        counts = np.array([first, last])
        if change[0] % 2 or (change[0] and not is_meeting and is_final):
            locate(
                "fold" if turns else "branch",
                np.real,
                counts[:, 0] + [_right_pairs(s.findings) for s in (segment.first, segment.last)],
            )
        if change[1] % 2:
            locate(
                "period-doubling",
                lambda values: -values.real,
                counts[:, 1] + [_right_pairs(s.findings, -1) for s in (segment.first, segment.last)],
            )
        if abs(change[2]) >= 2 and abs(change.sum()) >= 2:
            locate("torus", np.abs, counts.sum(axis=1))
        if turns and not change[0] % 2 and min(map(abs, speeds)) > 1e-6:
            share, sample = segment.locate(lambda _, sample: sample.tangent[-1])
            found.append((share, replace(self.point(sample, "branch"), stable=False)))
        return found

    def point(self, sample: Sample, kind: str = "") -> Point:
        found: Floquet = sample.findings
        profile, moduli = self.profile(sample.u).copy(), np.abs(found.multipliers)
        unstable = int(np.count_nonzero(moduli > 1 + 1e-4 * bool(kind)))
        return Point(
            kind,
            self.named(sample.u),
            profile[0],
            unstable,
            not unstable,
            self.model,
            sample.tangent,
            self.free,
            period=float(np.exp(sample.u[self.count])),
            multipliers=found.multipliers,
            accuracy=found.accuracy,
            symmetry=_symmetry(self.mesh.values(profile, _PHASES)),
            mesh=self.mesh.edges,
            profile=profile,
        )


def _outside(found: Floquet) -> Array:
    """The numbers of multipliers outside the unit circle: positive, negative and complex."""
    values = found.multipliers[np.abs(found.multipliers) > 1]
    is_real = values.imag == 0
    return np.count_nonzero([is_real & (values.real > 0), is_real & (values.real < 0), ~is_real], axis=1)


def _right_pairs(found: Floquet, side: int = 1) -> int:
    """Complex multipliers whose real part lies beyond ±1 too."""
    return int(np.count_nonzero((side * found.multipliers.real > 1) & (found.multipliers.imag != 0)))


def _symmetry(values: Array) -> str | None:
    """Whether every state has a twin that does the same, at the same time or half a period later."""
    tolerance = 1e-4 * np.ptp(values, axis=0) + 1e-12 * np.abs(values).max()
    for name, other in (("in-phase", values), ("anti-phase", np.roll(values, len(values) // 2, axis=0))):
        twins = np.abs(values[:, :, None] - other[:, None]).max(axis=0) <= tolerance
        if (twins & ~np.eye(len(twins), dtype=bool)).any(axis=1).all():
            return name
    return None
