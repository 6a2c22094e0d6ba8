"""The stability chart of Ranković's neurons in delay and coupling."""

import ddestab as dd

chart = dd.chart(dd.load("rankovic"), x=("tau", 0, 60), y=("c", 0.5, 1.0), shape=(500, 500))
chart.save("chart.png")

print("stable for every delay when c is in", chart.delay_independent)
print("the first stable window closes at", chart.double_hopf[0])
