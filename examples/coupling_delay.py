"""What a coupling delay does to the rest state of each of the four papers' models, none of which had one.

In each, repulsive coupling makes rest unstable, and windows of delay restore it.
"""

import ddestab as dd

# model, parameters at which its rest state is unstable without delay, longest delay, and the coupling's range
CASES = [
    ("campbell-waite", {"gamma": 0.05}, 12, ("gamma", 0, 0.15)),
    ("hanan", {"g": 0.11, "b": 1.6}, 30, ("g", 0.03, 0.2)),
    ("pinto-labouriau", {"I": 7, "k": -0.18}, 20, ("k", -0.45, 0)),
    ("yanagita", {"K": -0.012}, 400, ("K", -0.03, 0)),
]

for name, values, longest, coupling in CASES:
    model = dd.load(name).with_parameters(values)
    delays = dd.critical_delays(model, "tau", up_to=longest)
    windows = ", ".join(f"({start:.5g}, {stop:.5g})" for start, stop in delays.stable_intervals)
    print(f"{name} at {values}: rest is stable for tau in {windows}")
    dd.chart(model, x=("tau", 0, longest), y=coupling).save(f"{name}-delay.png")
