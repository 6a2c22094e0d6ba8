"""The result of a search for characteristic roots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ddestab.arrays import Array
from ddestab.linear.factoring import factor_name
from ddestab.storage import Result, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Result):
    """Characteristic roots: rightmost first, both conjugates, and repeated by multiplicity.

    `errors`, `multiplicities`, `factors` and the columns of `vectors` run parallel to `values`.
    `abscissa`, `unstable` and `verdict` describe the whole system, however few roots were asked for.
    """

    values: Array
    errors: Array
    multiplicities: Array
    vectors: Array
    factors: Array | None
    modes: tuple[str | None, ...]
    abscissa: float
    unstable: int
    verdict: str
    right_of: float | None
    method: str

    _kind = "roots"

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        where = "rightmost" if self.right_of is None else f"with Re λ ≥ {self.right_of:g}"
        return (
            f"<Spectrum: {self.verdict}, {self.unstable} unstable, abscissa {self.abscissa:.10g}; "
            f"{len(self)} root(s) {where}>"
        )

    def _factor_names(self) -> list[str]:
        if self.factors is None or len(self.modes) < 2:
            return [""] * len(self)
        return [factor_name(index, self.modes[index]) for index in self.factors.tolist()]

    def _table(self) -> Table:
        columns = (self.values.real, self.values.imag, self.errors, self.multiplicities, self._factor_names())
        return ("real", "imag", "error", "multiplicity", "factor"), zip(*columns, strict=True)

    def _draw(self, ax: Axes) -> None:
        from ddestab.plotting.complex_plane import draw_roots

        names = np.array(self._factor_names())
        order = np.argsort(self.factors, kind="stable") if self.factors is not None else slice(None)
        draw_roots(ax, {name: self.values[names == name] for name in dict.fromkeys(names[order].tolist())})
