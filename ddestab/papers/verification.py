"""The result of verifying a paper."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ddestab.papers.claims import FAILED, STATUSES, Claim
from ddestab.storage import Result, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Picture(NamedTuple):
    path: Path
    caption: str


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Result):
    """The claims of one paper at the given parameters, and the files that were written."""

    paper: str
    citation: str
    parameters: dict[str, float]
    claims: tuple[Claim, ...]
    files: tuple[str, ...] = ()
    _pictures: tuple[Picture, ...] = ()
    _parts: tuple[Verification, ...] = ()

    _kind = "verify"
    _derived = ("passed",)
    _figure_size = (6.4, 7.0)

    @property
    def passed(self) -> bool:
        """Whether no claim has the status "failed"."""
        return all(claim.status != FAILED for claim in self.claims)

    @property
    def summary(self) -> str:
        counts = Counter(claim.status for claim in self.claims)
        return ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])

    def __repr__(self) -> str:
        return f"<Verification of {self.paper}: {self.summary}>"

    def _table(self) -> Table:
        header = ("paper", "name", "place", "statement", "status", "evidence")
        return header, ([getattr(claim, name) for name in header] for claim in self.claims)

    def _draw(self, ax: Axes) -> None:
        from ddestab.plotting.series import draw_statuses

        draw_statuses(
            ax, {f"{claim.paper}: " * bool(self._parts) + claim.name: claim.status for claim in self.claims}, STATUSES
        )
