"""The change of log f along straight paths, by steps that adapt so that no turn of the phase is lost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddestab.arrays import EPS
from ddestab.kernels import kernel
from ddestab.linear.characteristic import Characteristic, evaluate, root_radius

ARRIVED, BLOCKED, EXHAUSTED = 0, 1, 2

# Where rounding is more than this share of f, a root is too near the path to tell on which side it lies.
NOISE_LIMIT = 1e-3


class Walk(NamedTuple):
    status: int
    change: complex  # ∫ f'/f dλ
    moment: complex  # ∫ (λ − start) f'/f dλ, roughly
    stop: complex


@kernel
def walk(f: Characteristic, start: complex, end: complex, budget: int) -> Walk:
    """Follow log f from `start` to `end` in at most `budget` steps.

    A step is accepted if f'/f is moderate at both its ends, differs little between them, and predicts the
    change of log f. A root near the step would spoil all three.
    """
    logarithm, slope, noise = evaluate(f, start)
    point, change, moment = start, 0j, 0j
    if not noise <= NOISE_LIMIT:
        return Walk(BLOCKED, change, moment, point)
    if start == end:
        return Walk(ARRIVED, change, moment, point)
    direction = (end - start) / abs(end - start)
    # Far from n roots, f'/f changes by its own size over a distance n/|f'/f|.
    reach = 1.25 * np.sqrt(min((f.coefficients.shape[1] - 1) * f.coefficients.shape[2], 400) + 0.5)
    length = min(abs(end - start), 1 / (f.delays[-1] + 1e-300))
    for _ in range(budget):
        length = min(length, 0.9 * reach / (abs(slope) + 1e-300))
        if length <= 4 * EPS * abs(point) + 1e-290 and length < abs(end - point):
            return Walk(BLOCKED, change, moment, point)
        target = end if 1.1 * length >= abs(end - point) else point + length * direction
        step = target - point
        new_logarithm, new_slope, noise = evaluate(f, target)
        if not noise <= NOISE_LIMIT:
            return Walk(BLOCKED, change, moment, target)
        predicted = step * (slope + new_slope) / 2
        miss = new_logarithm - logarithm - predicted
        miss -= 2j * np.pi * np.rint(miss.imag / (2 * np.pi))
        bend = abs(step * (new_slope - slope))
        strain = max(bend, abs(miss) / 0.15, (abs(step * new_slope) / (1.5 * reach)) ** 2)
        length = abs(step) * min(2.0, max(0.25, 0.8 / np.sqrt(strain + 1e-300)))
        if strain <= 1:
            change += predicted + miss
            moment += (point + step / 2 - start) * (predicted + miss) + step * step * (new_slope - slope) / 12
            point, logarithm, slope = target, new_logarithm, new_slope
            if target == end:
                return Walk(ARRIVED, change, moment, point)
    return Walk(EXHAUSTED, change, moment, point)


@kernel
def count_right_of(f: Characteristic, line: float, budget: int) -> tuple[int, int]:
    """A status, and the number of roots with Re λ > `line`.

    f is real on the real axis, so the upper half of a rectangle around those roots gives half the winding.
    """
    radius = root_radius(f, line)
    if line >= radius:
        return ARRIVED, 0
    if not radius < 1e150:
        return EXHAUSTED, 0
    corner = complex(line, radius)
    left = walk(f, complex(line, 0), corner, budget)
    if left.status != ARRIVED:
        return left.status, 0
    rest = closing_walk(f, corner, budget)
    return rest.status, -int(np.rint((left.change + rest.change).imag / np.pi))


@kernel
def closing_walk(f: Characteristic, corner: complex, budget: int) -> Walk:
    """From a point whose height is a root radius, clockwise round all roots to its right, to the real axis."""
    far = complex(corner.imag, corner.imag)
    top = walk(f, corner, far, budget)
    side = walk(f, far, complex(far.real, 0), budget)
    return Walk(max(top.status, side.status), top.change + side.change, 0j, side.stop)
