"""What a coupling delay does to the rest state of each of the four papers' models, none of which had one."""

import ddestab as dd

# model, parameters at which its rest state is stable without delay, longest delay, and the coupling's range
CASES = [
    ("campbell-waite", {"gamma": -0.3, "a": 0.7}, 12, ("gamma", -0.5, 0.2)),
    ("hanan", {"g": -0.3, "b": 1.6}, 30, ("g", -1, 0.3)),
    ("pinto-labouriau", {"I": 7, "k": 0.5}, 30, ("k", -0.5, 2)),
    ("yanagita", {"K": -0.008}, 400, ("K", -0.03, 0.03)),
]

for name, values, longest, coupling in CASES:
    model = dd.load(name).with_parameters(values)
    delays = dd.critical_delays(model, "tau", up_to=longest)
    answer = "stable for every delay" if delays.delay_independent else f"delay margin {delays.delay_margin:.6g}"
    print(f"{name} at {values}: {answer}")
    dd.chart(model, x=("tau", 0, longest), y=coupling).save(f"{name}-delay.png")
