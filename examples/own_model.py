"""A model of your own: how late may the feedback on a damped oscillator be?"""

import ddestab as dd

model = dd.Model(
    {"x": "v", "v": "-damping*v - sin(x) - gain*delay(x, tau)"},
    parameters={"damping": 0.2, "gain": 2, "tau": 0.05},
)

print(model.linearize().factors())
print(dd.roots(model))
print(f"delay margin: {dd.critical_delays(model, 'tau').delay_margin:.6f}")
dd.chart(model, x=("tau", 0, 15), y=("gain", -0.9, 1)).save("oscillator.png")
