"""Quantities drawn against time or against one parameter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ddestab.arrays import Array
from ddestab.plotting import style
from ddestab.plotting.labels import factor_label, label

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
