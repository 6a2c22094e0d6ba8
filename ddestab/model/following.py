"""Following one equilibrium as parameters change, without jumping to another."""

from __future__ import annotations

import numpy as np

from ddestab.arrays import Array
from ddestab.model import steady
from ddestab.model.equations import Equations

_MOST_ROUNDS = 400


def follow(equations: Equations, states: Array, origins: Array, targets: Array, shortest: float = 1e-7) -> Array:
    """Carry each equilibrium along the straight line between two rows of parameters.

    A row is NaN where the equilibrium ends on the way, as it does at a fold: where steps fall below the share
    `shortest` of the line.
    """
    states = np.array(states)
    moving = np.flatnonzero(steady.residuals(equations, states, targets, rescue=False).any(axis=1))
    if not moving.size:
        return states
    spans = targets - origins
    reached, step = np.zeros(len(states)), np.ones(len(states))
    slopes = np.zeros_like(states)
    slopes[moving] = _slopes(equations, states[moving], origins[moving], spans[moving])
    for _ in range(_MOST_ROUNDS):
        if not moving.size:
            break
        goal = np.minimum(reached[moving] + step[moving], 1)
        length, x, slope = (goal - reached[moving])[:, None], states[moving], slopes[moving]
        p = targets[moving] - (1 - goal[:, None]) * spans[moving]
        new, found = steady.newton(equations, x + length * slope, p, iterations=12, halvings=2)
        new_slope = _slopes(equations, new, p, spans[moving])
        # On one smooth branch the chord agrees with the tangents at both its ends.
        chord = new - x
        misfit = np.maximum(*(np.linalg.norm(chord - length * s, axis=1) for s in (slope, new_slope)))
        length_of, size = (
            np.linalg.norm(chord, axis=1),
            np.linalg.norm(x, axis=1) + np.linalg.norm(new, axis=1),
        )
        good = found & ((misfit <= 0.3 * length_of + 1e-5 * size) | (length_of <= 1e-7 * size + 1e-14))
        states[moving[good]], slopes[moving[good]], reached[moving[good]] = (
            new[good],
            new_slope[good],
            goal[good],
        )
        step[moving] = length[:, 0] * np.where(good, 1.5, 0.25)
        states[moving[(step[moving] < shortest) & (reached[moving] < 1)]] = np.nan
        moving = moving[(step[moving] >= shortest) & (reached[moving] < 1)]
    states[moving] = np.nan
    return states


def _slopes(equations: Equations, x: Array, p: Array, direction: Array) -> Array:
    """dx/ds at equilibria, as the parameters move by s · `direction`."""
    indices, formulas = equations.parameter_derivatives
    drift = np.zeros_like(x)
    with np.errstate(all="ignore"):
        values = np.nan_to_num(formulas(x, x[:, equations.tap_states], p), posinf=0, neginf=0)
        np.add.at(drift.T, indices[:, 0], (values * direction[:, indices[:, 1]]).T)
        return -steady.times(steady.inverses(steady.matrices(equations, x, p).sum(axis=1)), drift)
