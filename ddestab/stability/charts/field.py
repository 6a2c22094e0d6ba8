"""A model's equilibrium and factors over a box of one or two parameters, in coordinates from 0 to 1."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import ndimage

from ddestab.arrays import Array
from ddestab.errors import LimitError
from ddestab.linear.characteristic import natural_length
from ddestab.linear.counting import count_at_axis
from ddestab.model import steady
from ddestab.model.following import follow
from ddestab.model.model import Model
from ddestab.stability.charts.anchor import anchor, common_blocks, rows_per_batch, smooth_matrices
from ddestab.stability.charts.cells import UNCOUNTED, Cells, cell, count_cells
from ddestab.stability.charts.result import NO_EQUILIBRIUM, Axis
from ddestab.sweeps.pool import Pool

_COARSE_SIDE = 24


class Field:
    """The equilibrium is followed to each node of a regular mesh, and from the nearest node to any other point."""

    def __init__(self, model: Model, axes: Sequence[Axis], pool: Pool | None = None) -> None:
        self.pool = pool or Pool(1)
        self.model, self.equations, self.axes = model, model._equations, axes
        self.shape = tuple(len(axis.values) for axis in axes)
        self.columns = [self.equations.parameter_index(axis.name) for axis in axes]
        self.lows, self.spans = np.array([[axis.values[0], axis.span] for axis in axes]).T
        self.nodes = np.indices(self.shape).reshape(len(axes), -1).T / (np.array(self.shape) - 1)
        self.node_parameters = self.parameters(self.nodes)
        for column, values in zip(
            self.columns, np.meshgrid(*(axis.values for axis in axes), indexing="ij"), strict=True
        ):
            self.node_parameters[:, column] = values.ravel()
        steady.delay_values(self.equations, self.node_parameters)
        self.states = self._followed()
        self.exists = np.isfinite(self.states[:, 0])
        self.is_moving = bool(np.ptp(self.states[self.exists], axis=0).any())
        self._nearest = self._nearest_of(self.exists)
        self.blocks = common_blocks(self.equations, self.states, self.node_parameters)

    def values(self, points: Array) -> Array:
        """The parameters of the axes at these points."""
        return self.lows + points * self.spans

    def parameters(self, points: Array) -> Array:
        parameters = np.tile(self.model._values, (len(points), 1))
        parameters[:, self.columns] = self.values(points)
        return parameters

    def _nearest_of(self, chosen: Array) -> Array:
        """For each node, the nearest of the chosen ones."""
        if chosen.all():
            return np.arange(len(chosen))
        places = ndimage.distance_transform_edt(
            ~chosen.reshape(self.shape), return_distances=False, return_indices=True
        )
        return np.ravel_multi_index(tuple(places), self.shape).ravel()

    def neighbours(self, nodes: Array, stride: int = 1) -> Array:
        """The nodes one stride away along each axis, or the nearest that the mesh has."""
        places = np.array(np.unravel_index(nodes, self.shape))
        moves = stride * np.vstack([np.eye(len(self.shape), dtype=int), -np.eye(len(self.shape), dtype=int)])
        return np.column_stack(
            [np.ravel_multi_index(tuple(places + move[:, None]), self.shape, mode="clip") for move in moves]
        )

    def lattice(self, stride: int) -> Array:
        """Every so many nodes along each axis, with the last."""
        chosen = [np.unique([*range(0, side, stride), side - 1]) for side in self.shape]
        return np.ravel_multi_index(tuple(np.meshgrid(*chosen, indexing="ij")), self.shape).ravel()

    def _followed(self) -> Array:
        parameters = self.node_parameters
        start, state = anchor(self.model, parameters)
        states = np.tile(state, (len(parameters), 1))
        if not steady.residuals(self.equations, states, parameters, rescue=False).any():
            return states

        def carry(origins: Array, targets: Array) -> None:
            states[targets] = follow(self.equations, states[origins], parameters[origins], parameters[targets], 1e-4)

        states[np.arange(len(states)) != start] = np.nan
        coarse = np.setdiff1d(self.lattice(max(self.shape) // _COARSE_SIDE + 1), [start])
        carry(np.full(len(coarse), start), coarse)
        on_lattice = np.isin(np.arange(len(states)), [*coarse, start])
        origins = self._nearest_of(on_lattice)
        targets = np.flatnonzero(np.isfinite(states[origins, 0]) & ~on_lattice)
        carry(origins[targets], targets)
        # What straight lines did not reach is tried from its neighbours, which finds the way round a corner.
        fresh = np.isfinite(states[:, 0])
        while (missing := np.flatnonzero(np.isnan(states[:, 0]))).size:
            around = self.neighbours(missing)
            has_news = fresh[around].any(axis=1)
            if not has_news.any():
                break
            targets = missing[has_news]
            carry(around[has_news, fresh[around[has_news]].argmax(axis=1)], targets)
            fresh = np.isin(np.arange(len(states)), targets) & np.isfinite(states[:, 0])
        return states

    def equilibria(self, points: Array) -> tuple[Array, Array]:
        """The states at any points of the box, NaN where there is none; and the parameters there."""
        if not self.is_moving and self.exists.all():
            return np.tile(self.states[0], (len(points), 1)), self.parameters(points)
        nodes = np.ravel_multi_index(tuple(np.rint(points * (np.array(self.shape) - 1)).astype(int).T), self.shape)
        origins, parameters = self._nearest[nodes], self.parameters(points)
        states = np.full((len(points), self.states.shape[1]), np.nan)
        near = (np.abs(self.nodes[origins] - points) * (np.array(self.shape) - 1) < 1.6).all(axis=1)
        origins = origins[near]
        states[near] = follow(
            self.equations, self.states[origins], self.node_parameters[origins], parameters[near], 2e-3
        )
        return states, parameters

    def cells(self, states: Array, parameters: Array, expanded: bool = False) -> tuple[Array, Iterator[Cells]]:
        """Which rows have a linearisation, and the characteristic functions of those, block by block."""
        exists, matrices = smooth_matrices(self.equations, states, parameters)
        delays = steady.delay_values(self.equations, parameters[exists])
        return exists, (
            Cells.of(*block.project(matrices), delays, expanded and len(delays) > 0) for block in self.blocks
        )

    def batches(self, count: int) -> list[Array]:
        return np.array_split(np.arange(count), 1 + count // min(rows_per_batch(self.equations), 2048))

    def over_cells(
        self, function: Callable[[Cells], Array], width: int, states: Array, parameters: Array, expanded: bool
    ) -> Array:
        """`width` numbers for each block and row, from the pool's workers; NaN where there is no equilibrium."""
        results = np.full((width, len(self.blocks), len(states)), np.nan)
        batches = self.batches(len(states))
        for start in range(0, len(batches), 2 * self.pool.size):
            places, tasks = [], []
            for rows in batches[start : start + 2 * self.pool.size]:
                exists, stacks = self.cells(states[rows], parameters[rows], expanded and len(rows) > 200)
                places += [(number, rows[exists]) for number in range(len(self.blocks))]
                tasks += list(stacks)
            for (number, rows), values in zip(places, self.pool.map(function, tasks), strict=True):
                results[:, number, rows] = values
        return results

    def count(self, states: Array, parameters: Array) -> tuple[Array, Array]:
        """The numbers of unstable and of critical roots, each of shape (blocks, rows)."""
        unstable, critical = self.over_cells(_counts, 2, states, parameters, expanded=True)
        return np.nan_to_num(unstable, nan=NO_EQUILIBRIUM).astype(int), np.nan_to_num(critical).astype(int)

    def total(self, counts: Array) -> Array:
        """Counts for each block, summed over the factors."""
        return np.where(counts[0] < 0, NO_EQUILIBRIUM, np.array([block.multiplicity for block in self.blocks]) @ counts)

    def lengths(self) -> list[float]:
        """For each block, a distance in λ that is short against everything in the box."""
        nodes = np.flatnonzero(self.exists)
        nodes = nodes[np.linspace(0, len(nodes) - 1, 25).astype(int)]
        stacks = self.cells(self.states[nodes], self.node_parameters[nodes])[1]
        return [min(natural_length(cell(cells, index)) for index in range(len(cells.delays))) for cells in stacks]


def _counts(cells: Cells) -> Array:
    counts = np.array(count_cells(cells))
    for index in np.flatnonzero(counts[0] == UNCOUNTED).tolist():
        counts[:, index] = count_at_axis(cell(cells, index))
    return counts


def check_work(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise LimitError(f"{what} needs over {limit:,} points; narrow the ranges, above all those of delays")
