"""Which parts of a chart's Hopf curves are subcritical."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ddestab.errors import DDEStabError
from ddestab.linear.system import LinearDDE
from ddestab.model import steady
from ddestab.stability.charts.field import Field
from ddestab.stability.charts.result import Curve
from ddestab.stability.normal_form import normal_form_at


def with_l1(field: Field, curve: Curve) -> Curve:
    """The curve with the first Lyapunov coefficient at each point, NaN where it is not defined."""
    if curve.kind != "hopf":
        return curve
    equations, l1 = field.equations, np.full(len(curve.x), np.nan)
    states, parameters = field.equilibria(((np.column_stack([curve.x, curve.y]) - field.lows) / field.spans).clip(0, 1))
    matrices, delays = steady.matrices(equations, states, parameters), steady.delay_values(equations, parameters)
    for index, omega in enumerate(curve.omega.tolist()):
        with contextlib.suppress(DDEStabError):
            linear = LinearDDE(matrices[index], delays[index])
            l1[index] = normal_form_at(equations, parameters[index], states[index], linear, omega).l1
    return replace(curve, l1=l1)
