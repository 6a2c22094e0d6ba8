"""Continuation: warm times, errors against independent values, and the cost of a finer mesh."""

from timing import duration, in_new_process, timed  # isort: skip

import sys
from pathlib import Path

import ddestab as dd

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import known

VAN_DER_POL = dd.simulate(dd.Model({"x": "v", "v": "mu*(1 - x^2)*v - x"}, {"mu": 3}), 200, [2, 0], rtol=1e-9)


def on_mesh(intervals):
    return dd.continue_orbit(VAN_DER_POL, "mu", (3, 3.5), intervals=intervals, max_steps=5)


if sys.argv[1:]:
    on_mesh(int(sys.argv[1]))
    sys.exit()

seconds, rest = timed(lambda: dd.continue_equilibrium(dd.load("rankovic"), "tau", (0.1, 32)))
pairs = list(zip(rest.special_points, known.CROSSINGS, strict=True))
errors = max(abs(p.parameters["tau"] - row[0]) for p, row in pairs), max(abs(p.l1 / row[5] - 1) for p, row in pairs)
print(f"Ranković's five Hopf points: {duration(seconds)}, error {errors[0]:.0e}, relative error of L1 {errors[1]:.0e}")

(hopf,) = dd.continue_equilibrium(dd.load("mackey-glass"), "tau", (0.4, 2)).special_points
seconds, orbits = timed(lambda: dd.continue_orbit(hopf, "tau", (0.4, 2)), 3)
error = abs(orbits.special_points[1].parameters["tau"] - 1.3249215)
print(f"Mackey-Glass, {len(orbits)} orbits with multipliers: {duration(seconds)}, doubling within {error:.0e}")

coarse, fine = (timed(lambda intervals=intervals: on_mesh(intervals), 3)[0] for intervals in (1000, 10_000))
memory = in_new_process([__file__, "10000"])[1]
print(f"1,000 intervals: {duration(coarse)}; 10,000: {duration(fine)}, {fine / coarse:.1f} ×, {memory:.0f} MB")
