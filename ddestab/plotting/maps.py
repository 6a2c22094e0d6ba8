"""Sweeps: diagrams over one parameter, and maps over two."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, TwoSlopeNorm
from matplotlib.patches import Patch
from scipy import ndimage

from ddestab.arrays import Array
from ddestab.plotting import style
from ddestab.plotting.labels import label, literal

_UNKNOWN = "#D9D9D9"
_CATEGORIES = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.VERMILION, "#F0E442", "#7A5C99")


def draw_diagram(ax: Axes, name: str, positions: Array, values: Sequence[Any], quantity: str) -> None:
    """All the values at each position: an orbit diagram, or a curve if there is one each."""
    lengths = [len(row) for row in values]
    flat = np.array([item for row in values for item in row])
    flat = np.array([literal(text) for text in flat]) if flat.dtype.kind == "U" else flat.real
    size = 3.5 if len(flat) <= 200 else 1.8 if len(flat) <= 5000 else 0.9
    look: dict[str, Any] = {"markersize": size, "markeredgewidth": 0, "rasterized": len(flat) > 5000}
    ax.plot(np.repeat(positions, lengths), flat, "o", color=style.BLUE, **look)
    ax.set(xlabel=label(name), ylabel=literal(quantity))


def _mesh(ax: Axes, axes: Mapping[str, Array], values: Array, **look: Any) -> Any:
    (x_name, x), (y_name, y) = axes.items()
    ax.set(xlabel=label(x_name), ylabel=label(y_name))
    return ax.pcolormesh(np.sort(x), np.sort(y), values[np.ix_(x.argsort(), y.argsort())].T, rasterized=True, **look)


def draw_map(ax: Axes, axes: Mapping[str, Array], values: Array, quantity: str) -> None:
    """Values of both signs get a diverging scale about zero. Grey is for no value."""
    known = values[np.isfinite(values)]
    has_signs = known.size and known.min() < 0 < known.max()
    colours = colormaps["PuOr_r" if has_signs else "viridis"].with_extremes(bad=_UNKNOWN)
    mesh = _mesh(ax, axes, values, cmap=colours, norm=TwoSlopeNorm(0, known.min(), known.max()) if has_signs else None)
    style.colour_bar(ax, mesh, literal(quantity))


def draw_whole_numbers(
    ax: Axes, axes: Mapping[str, Array], values: Array, quantity: str | None, levels: Array | None = None
) -> None:
    """One shade for each number among `levels`, and a scale if the `quantity` is named."""
    known = np.unique(values if levels is None else levels)
    known = known[np.isfinite(known)]
    ranks = np.where(np.isfinite(values), np.searchsorted(known, values), np.nan)
    colours = colormaps["viridis"].resampled(len(known)).with_extremes(bad=_UNKNOWN)
    mesh = _mesh(ax, axes, ranks, cmap=colours, vmin=-0.5, vmax=len(known) - 0.5)
    if quantity:
        bar = ax.figure.colorbar(mesh, ax=ax, label=quantity, pad=0.02)
        bar.set_ticks(range(len(known)), labels=[f"{level:g}" for level in known])


def name_regions(ax: Axes, x: Array, y: Array, codes: Array, name: Callable[[int], str]) -> None:
    """Write each code's name at the roomiest place of every region that has it. `codes` is x by y."""
    for code in np.unique(codes).tolist():
        regions, count = ndimage.label(codes == code)
        room = ndimage.distance_transform_edt(np.pad(codes == code, 1))[1:-1, 1:-1]
        for column, row in ndimage.maximum_position(room, regions, range(1, count + 1)):
            if room[column, row] >= len(y) / 70:
                ax.text(x[column], y[row], name(code), ha="center", va="center", fontsize=9.5)


def draw_categories(ax: Axes, axes: Mapping[str, Array], names: Array) -> None:
    """A colour for each of the most frequent names, and black for the rest."""
    counts = Counter(name for name in names.ravel() if name is not None)
    palette = {name: colour for name, colour in (("rest", "white"), ("irregular", style.GREY)) if counts.pop(name, 0)}
    palette |= dict(zip((name for name, _ in counts.most_common()), _CATEGORIES, strict=False))
    if len(counts) > len(_CATEGORIES):
        palette["other"] = style.INK
    numbers = {name: number for number, name in enumerate(palette)}
    codes = np.array([np.nan if n is None else numbers.get(n, len(palette) - 1) for n in names.ravel()]).reshape(
        names.shape
    )
    colours = ListedColormap(list(palette.values()) or ["white"]).with_extremes(bad=_UNKNOWN)
    _mesh(ax, axes, codes, cmap=colours, vmin=-0.5, vmax=max(len(palette), 1) - 0.5)
    keys = [
        Patch(facecolor=colour, edgecolor=style.INK, linewidth=0.4, label=literal(name[:22]))
        for name, colour in palette.items()
    ]
    style.legend_above(ax, keys, columns=4)
