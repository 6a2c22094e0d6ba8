"""Steady states and linearisation, for one set of parameter values or a stack of them.

Arguments `x` and `p` have one row for each point.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import sympy as sp

from ddestab.arrays import EPS, Array
from ddestab.errors import ConvergenceError, ModelError, ModelWarning, UnsupportedError
from ddestab.model.equations import Equations
from ddestab.model.printing import plain_text
from ddestab.model.translation import TIME

RESETS_LEFT_OUT = "equilibria and their stability are those of the equations alone, without the model's resets"

_RIVAL_STARTS = 24
_MOST_STATES_WITH_RIVALS = 60


def require_constant_delays(equations: Equations, p: Array) -> None:
    """Refuse a model whose stability is not that of a linear equation with constant coefficients."""
    for delay in equations.delays.expressions:
        if delay.free_symbols - set(equations.parameter_symbols):
            kind = "state-dependent" if delay.free_symbols & set(equations.variables) else "time-dependent"
            raise UnsupportedError(
                f"the delay {plain_text(delay, equations)} is {kind}; stability analysis needs constant delays"
            )
    if TIME in equations.rhs_symbols:
        absent = dict.fromkeys(np.array(equations.parameter_symbols)[~p.any(axis=0)], sp.S.Zero)
        if any(expression.xreplace(absent).has(TIME) for expression in equations.rhs.expressions):
            raise UnsupportedError(
                "the equations depend on time t, so there is no equilibrium to analyse; set the forcing to zero"
            )
    if equations.has_clocked_resets:
        raise UnsupportedError("a reset recurs with time t, so there is no equilibrium to analyse; remove that reset")
    if equations.resets:
        warnings.warn(RESETS_LEFT_OUT, ModelWarning, stacklevel=1)


def delay_values(equations: Equations, p: Array) -> Array:
    """The constant delays, shape (points, delays)."""
    none = np.empty((len(p), 0))
    values = equations.delays(none, none, p)
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        point, index = np.argwhere(~valid)[0]
        name = plain_text(equations.delays.expressions[index], equations)
        raise ModelError(f"the delay {name} is {values[point, index]:g}; a delay must be finite and not negative")
    return values


def residuals(equations: Equations, x: Array, p: Array, rescue: bool = True) -> Array:
    return equations.rhs(x, x[:, equations.tap_states], p, rescue=rescue)


def matrices(equations: Equations, x: Array, p: Array, rescue: bool = True) -> Array:
    """The matrix of each delay in the linearisation, shape (points, delays, states, states)."""
    indices, formulas = equations.derivatives(1)
    size = len(equations.states)
    result = np.zeros((len(x), len(equations.delays.expressions), size, size))
    rows, variables = indices.T
    place: Any = (slice(None), equations.variable_delays[variables], rows, equations.variable_states[variables])
    np.add.at(result, place, formulas(x, x[:, equations.tap_states], p, rescue=rescue))
    return result


def newton(equations: Equations, x: Array, p: Array, iterations: int = 200, halvings: int = 40) -> tuple[Array, Array]:
    """Damped Newton's method from every row of `x`. Returns the states, and which are equilibria."""
    x = np.array(x, dtype=float)
    scale = np.abs(x).max(axis=1)
    residual = residuals(equations, x, p)
    found = ~np.any(residual, axis=1)
    active = np.flatnonzero(~found & np.isfinite(residual).all(axis=1))
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            if not active.size:
                break
            blocks = matrices(equations, x[active], p[active])
            inverse = inverses(blocks.sum(axis=1))
            step = -times(inverse, residual[active])
            moved, residual[active], improved = _damped(equations, x[active], p[active], step, inverse, halvings)
            x[active] = moved
            done = ~improved | (np.abs(step) <= 4 * EPS * np.abs(moved) + 1e-30 * scale[active, None]).all(axis=1)
            ended = active[done]
            found[ended] = _is_rounding(equations, x[ended], p[ended], residual[ended], blocks[done])
            active = active[~done]
        return _snap_to_zero(equations, x, p, scale, found)


def _is_rounding(equations: Equations, x: Array, p: Array, residual: Array, blocks: Array) -> Array:
    """Whether each residual is no more than the rounding of the state and of the terms explains."""
    if not len(x):
        return np.zeros(0, dtype=bool)
    from_state = times(np.abs(blocks).sum(axis=1), np.abs(x) + 1e-6 * np.abs(x).max(axis=1, keepdims=True))
    from_terms = np.nan_to_num(equations.term_sizes(x, x[:, equations.tap_states], p), posinf=0.0)
    return (np.abs(residual) <= 1e-13 * (from_state + from_terms)).all(axis=1)


def times(matrix: Array, vector: Array) -> Array:
    return np.einsum("pij,pj->pi", matrix, vector)


def inverses(jacobians: Array) -> Array:
    """Inverses, or pseudo-inverses where equilibria form a continuum."""
    jacobians = np.nan_to_num(jacobians, nan=0.0, posinf=0.0, neginf=0.0)
    result = np.zeros_like(jacobians)
    regular = np.linalg.slogdet(jacobians)[0] != 0
    result[regular] = np.linalg.inv(jacobians[regular])
    # This condition number does not change when the states or the equations are rescaled.
    regular &= np.abs(result * jacobians.transpose(0, 2, 1)).sum(axis=(1, 2)) < 1e13
    if not regular.all():
        result[~regular] = np.linalg.pinv(jacobians[~regular], rcond=1e-13)
    return result


def _damped(
    equations: Equations, x: Array, p: Array, step: Array, inverse: Array, halvings: int
) -> tuple[Array, Array, Array]:
    """Halve each step until the Newton correction after it is shorter than the one before."""
    length = np.linalg.norm(step, axis=1)
    moved, residual = x.copy(), residuals(equations, x, p)
    improved = np.zeros(len(x), dtype=bool)
    pending = np.flatnonzero(length > 0)
    for fraction in 0.5 ** np.arange(halvings):
        if not pending.size:
            break
        trial = x[pending] + fraction * step[pending]
        value = residuals(equations, trial, p[pending], rescue=fraction == 1 and len(x) == 1)
        after = np.linalg.norm(times(inverse[pending], value), axis=1)
        better = after <= (1 - fraction / 4) * length[pending]
        accepted = pending[better]
        moved[accepted], residual[accepted], improved[accepted] = trial[better], value[better], True
        pending = pending[~better & (fraction * length[pending] > 1e-9 * np.abs(trial).max(axis=1))]
    return moved, residual, improved


def _snap_to_zero(equations: Equations, x: Array, p: Array, scale: Array, found: Array) -> tuple[Array, Array]:
    """Make a component that is zero but for rounding exactly zero, which matters at a degenerate equilibrium."""
    tiny = (np.abs(x) <= 1e-7 * np.maximum(scale, np.abs(x).max(axis=1))[:, None]) & (x != 0)
    rows = np.flatnonzero(tiny.any(axis=1))
    if rows.size:
        snapped = np.where(tiny[rows], 0.0, x[rows])
        before, after = (np.abs(residuals(equations, state, p[rows])) for state in (x[rows], snapped))
        no_worse = (after <= before).all(axis=1)
        x[rows[no_worse]] = snapped[no_worse]
        found[rows[~after.any(axis=1)]] = True
    return x, found


def nearest_equilibrium(equations: Equations, start: Array, p: Array) -> Array:
    """The equilibrium nearest `start`, for one row of parameters."""
    (state,), (found,) = newton(equations, start[None], p)
    if found and (state == start).all():
        return state
    found &= ~has_underflowed(equations, state[None], start, p)[0]
    distance = np.linalg.norm(state - start)
    if found and (distance <= 1e-6 * np.linalg.norm(start) or not _worth_rivals(equations, state, p)):
        return state
    # Newton's method can jump past a nearer equilibrium, so rivals start all over the ball that it crossed.
    radii = [distance] if found else (1 + np.linalg.norm(start)) * np.array([0.1, 1, 10, 100])
    generator = np.random.default_rng(0)
    for radius in radii:
        count = _RIVAL_STARTS if len(start) <= _MOST_STATES_WITH_RIVALS else 2
        offsets = generator.normal(size=(count, len(start)))
        offsets *= (radius * np.linspace(0.05, 1, count) / np.linalg.norm(offsets, axis=1))[:, None]
        states, valid = newton(equations, start + offsets, np.repeat(p, count, axis=0), iterations=80)
        valid[valid] = ~has_underflowed(equations, states[valid], start, p)
        if valid.any():
            distances = np.linalg.norm(states[valid] - start, axis=1)
            if not found or distances.min() < distance * (1 - 1e-6):
                return states[valid][distances.argmin()]
    if found:
        return state
    shown = ", ".join(f"{name}={value:g}" for name, value in zip(equations.states[:6], start, strict=False))
    raise ConvergenceError(
        f"no equilibrium found by Newton's method from {shown} or around it; "
        "give start values nearer to one, or check that one exists at these parameters"
    )


def has_underflowed(equations: Equations, x: Array, start: Array, p: Array) -> Array:
    """Whether an equation such as x' = exp(-x) has only run out of digits, far from the start."""
    flat = np.broadcast_to(residuals(equations, start[None], p) != 0, x.shape)
    for stretch in (1.0, 1.1):
        beyond = start + stretch * (x - start) * np.linspace(1, stretch, len(start))
        flat = flat & (np.abs(residuals(equations, beyond, np.repeat(p, len(x), axis=0))) < 1e-300)
    slopes = np.abs(matrices(equations, x, np.repeat(p, len(x), axis=0))).max(axis=(1, 3))
    return np.any(flat & (slopes < 1e-300), axis=1)


def _worth_rivals(equations: Equations, state: Array, p: Array) -> bool:
    if len(state) > _MOST_STATES_WITH_RIVALS:
        return False
    jacobian = matrices(equations, state[None], p).sum(axis=1)
    with np.errstate(all="ignore"):
        return bool(np.allclose(inverses(jacobian)[0] @ jacobian[0], np.eye(len(state)), atol=1e-3))


def is_smooth(equations: Equations, x: Array, p: Array) -> Array:
    """Whether the right-hand side is differentiable at each equilibrium."""
    smooth = np.ones(len(x), dtype=bool)
    taps = x[:, equations.tap_states]
    if not equations.switches.expressions:
        return smooth
    rows = np.flatnonzero((np.abs(equations.switches(x, taps, p)) < 1e-12).any(axis=1))
    slopes = equations.derivatives(1).formulas
    x, taps, p = x[rows], taps[rows], p[rows]
    for seed in range(8):
        generator = np.random.default_rng(seed)
        near = [part + 1e-10 * (1 + np.abs(part)) * generator.normal(size=part.shape[1]) for part in (x, taps)]
        for formulas in (equations.rhs, slopes):
            there, here = formulas(near[0], near[1], p), formulas(x, taps, p, rescue=True)
            smooth[rows] &= np.isclose(there, here, rtol=1e-6, atol=1e-6).all(axis=1)
    return smooth
