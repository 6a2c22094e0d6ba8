"""The critical delays of Ranković's neurons at one coupling, and their curves over many."""

import ddestab as dd

model = dd.load("rankovic").with_parameters(c=0.6)
result = dd.critical_delays(model, "tau", up_to=32)
for crossing in result.crossings:
    effect = "destabilises" if crossing.direction > 0 else "stabilises"
    print(f"tau = {crossing.delay:.10f}: {crossing.name} ({crossing.mode}), j = {crossing.index}, {effect}")
print("stable for tau in", result.stable_intervals)

for curve in dd.chart(model, x=("tau", 0, 25), y=("c", 0.5, 1)).curves:
    print(f"{curve.label}: from ({curve.x[0]:.3f}, {curve.y[0]:.4f}) to ({curve.x[-1]:.3f}, {curve.y[-1]:.4f})")
