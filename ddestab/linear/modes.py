"""Names for the modes of a network of identical cells, read off their subspaces."""

from __future__ import annotations

import math

import numpy as np

from ddestab.arrays import Array

_CLOSE = 1e-7


def name_modes(bases: list[Array]) -> list[tuple[float, str | None]]:
    """A place in the order of factors and a name, or None, for each subspace.

    In the in-phase mode a variable has the same value in every cell, which tells which states correspond.
    The other modes are named by how those states are correlated in them.
    """
    projectors = [orthonormal @ orthonormal.T for orthonormal in (np.linalg.qr(basis)[0] for basis in bases)]
    alike = max((_equal_states(projector) for projector in projectors), key=np.count_nonzero)
    if not alike.any():
        return [(0.0, None)] * len(bases)
    return [_name(projector, alike) for projector in projectors]


def _equal_states(projector: Array) -> Array:
    """Which states are equal throughout the subspace, if that makes it the in-phase one; else none."""
    lengths = projector.diagonal()
    equal = lengths[:, None] + lengths - 2 * projector < _CLOSE * lengths.max()
    opposite = lengths[:, None] + lengths + 2 * projector < _CLOSE * lengths.max()
    cells = equal.sum(axis=1)
    return equal & (cells[0] > 1 and (cells == cells[0]).all() and not opposite.any())


def _name(projector: Array, alike: Array) -> tuple[float, str | None]:
    state = projector.diagonal().argmax()
    cells = np.flatnonzero(alike[state])
    pattern = projector[cells[:, None], cells] / projector[state, state]
    if np.abs(pattern - 1).max() < _CLOSE:
        return 0.0, "in-phase"
    if np.abs(np.abs(pattern) - 1).max() < _CLOSE and abs(pattern[0].sum()) < _CLOSE:
        return math.inf, "anti-phase"
    positions = np.arange(len(cells))
    wave = int(np.abs(np.fft.rfft(pattern[0])).argmax())
    if np.abs(pattern - np.cos(2 * np.pi * wave * (positions[:, None] - positions) / len(cells))).max() < _CLOSE:
        return float(wave), f"wave {wave}"
    return float(len(cells)), "transverse"
