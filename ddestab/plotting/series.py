"""Quantities drawn against time or against one parameter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ddestab.arrays import Array
from ddestab.plotting import style
from ddestab.plotting.labels import factor_label, label, literal

_MOST_MARKS = 200


def draw_counts(
    ax: Axes, intervals: Array, stable: Sequence[tuple[float, float]], marks: Mapping[str, Array], name: str
) -> None:
    """The number of unstable roots on (start, stop, count) rows. `marks` has (position, direction) rows."""
    counts = np.where(intervals[:, 2] < 0, np.nan, intervals[:, 2])
    ax.plot(intervals[:, :2].ravel(), np.repeat(counts, 2), color=style.INK)
    for index, (start, stop) in enumerate(stable):
        ax.axvspan(start, stop, color=style.STABLE_FILL, linewidth=0, label="" if index else "stable")
    if len(marks) <= len(style.MARKERS) and sum(map(len, marks.values())) <= _MOST_MARKS:
        for index, (group, points) in enumerate(marks.items()):
            after = np.minimum(np.searchsorted(intervals[:, 1], points[:, 0], side="right"), len(counts) - 1)
            ax.plot(
                points[:, 0],
                (counts[after] + counts[np.maximum(after - 1, 0)]) / 2,
                style.marker(index),
                color=style.colour(index),
                markersize=5.5,
                label=f"crossing of {factor_label(group)}",
                clip_on=False,
            )
    top = max(float(intervals[:, 2].max()), 2)
    ax.set(xlim=(intervals[0, 0], intervals[-1, 1]), ylim=(-0.06 * top, 1.08 * top))
    ax.set(xlabel=label(name), ylabel="unstable roots")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend_above(ax)


def draw_statuses(ax: Axes, statuses: Mapping[str, str], kinds: Sequence[str]) -> None:
    """A row for each name, with a mark in the column of its status."""
    for row, status in enumerate(statuses.values()):
        column = kinds.index(status)
        ax.plot(column, row, style.marker(column), color=style.colour(column))
    ax.set_xticks(range(len(kinds)), kinds)
    ax.set_yticks(range(len(statuses)), statuses, fontsize=8.5)
    ax.set(xlim=(-0.5, len(kinds) - 0.5), ylim=(len(statuses) - 0.4, -0.6))
    ax.grid(axis="y", color="#E8E8E8")


def draw_series(ax: Axes, times: Array, series: Mapping[str, Array], dots: bool = False) -> None:
    """Named quantities against time."""
    is_crowded = max((np.count_nonzero(np.diff(np.sign(np.diff(v)))) for v in series.values()), default=0) > 120
    for index, (name, values) in enumerate(series.items()):
        look: dict[str, Any] = {
            "linestyle": style.dashes(0 if is_crowded else index),
            "linewidth": 0.6 if is_crowded else 1.2,
        }
        look = {"linestyle": "", "marker": style.marker(index), "markersize": 2.5} if dots else look
        ax.plot(times, values, color=style.colour(index), label=label(name), **look)
    ax.set_xlabel("$t$")
    ax.margins(x=0.01 * dots)
    if len(series) == 1:
        ax.set_ylabel(label(next(iter(series))))
    else:
        style.legend_above(ax, columns=8)


def draw_growth(ax: Axes, times: Array, distance: Array, rate: float, title: str) -> None:
    """A distance on a logarithmic scale, beside the exponential that should bound it."""
    late = slice(len(times) // 3, 2 * len(times) // 3)
    line = np.exp((rate * (times - times[late].mean())).clip(-300, 300))
    line *= (distance[late] / line[late]).max()
    ax.semilogy(times, distance, color=style.BLUE, linewidth=0.7, label="simulation")
    ax.semilogy(
        times, line, color=style.INK, linestyle=style.dashes(1), linewidth=0.9, label="the rightmost root's rate"
    )
    ax.set(xlabel="$t$", title=literal(title), xlim=times[[0, -1]])
    ax.set_ylim(max(min(line.min(), distance.max()) / 30, 1e-12), 10 * max(distance.max(), 1))


def draw_portrait(ax: Axes, orbits: Sequence[tuple[str, Array]], names: Sequence[str], columns: int = 3) -> None:
    """Named sets of points (states by times) in the first two states, or in the only one and its change."""
    for index, (name, points) in enumerate(orbits):
        x, y = points[:2] if len(points) > 1 else (points[0], np.append(np.diff(points[0]), 0))
        look: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 1.5, "markeredgewidth": 0}
        if len(x) == 1:
            look = {"linestyle": "", "marker": style.marker(index), "markersize": 6}
        elif name.startswith("cycle"):
            look = {"linestyle": style.dashes(index), "linewidth": 1.0}
        ax.plot(x, y, color=style.colour(index), label=name, **look)
    ax.set(xlabel=label(names[0]), ylabel=label(names[1]) if len(names) > 1 else "change between samples")
    style.legend_above(ax, columns=columns)
    for key in getattr(ax.get_legend(), "legend_handles", []):
        key.set_markersize(6)


def draw_steps(ax: Axes, name: str, rows: Mapping[str, tuple[Array, Array]], quantity: str = "number") -> None:
    """Named (edges, whole numbers) pairs, the numbers being constant between the edges."""
    for index, (title, (edges, values)) in enumerate(rows.items()):
        look: dict[str, Any] = {"color": style.colour(index), "linestyle": style.dashes(index), "linewidth": 1.5}
        ax.stairs(values, edges, baseline=None, label=title, **look)
    ax.set(xlabel=label(name), ylabel=quantity, xlim=edges[[0, -1]], ylim=(0, None))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend_above(ax, columns=4)
