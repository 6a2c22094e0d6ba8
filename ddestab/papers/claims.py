"""Claims: statements of a paper, each decided by a computation on every run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ddestab.errors import DDEStabError
from ddestab.storage import Result, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CONFIRMED, CORRECTED, NOT_REPRODUCED, FAILED = STATUSES = (
    "confirmed",
    "corrected",
    "not-reproduced",
    "failed",
)
SYMBOLIC, INTERVAL, SAMPLING = "Symbolic proof", "Interval proof", "Sampling"


class Finding(NamedTuple):
    status: str
    evidence: str


def holds(truth: object, basis: str, evidence: str) -> Finding:
    """The finding for a statement that has no amended form."""
    if truth:
        return Finding(CONFIRMED, f"{basis}: {evidence}")
    return Finding(FAILED, f"{basis} does not bear this out. The test was: {evidence}")


def amended(basis: str, counterexample: str | None, amendment: str, amendment_holds: object) -> Finding:
    """The finding for a statement with an amended form. No counterexample means that it holds as printed."""
    if counterexample is None:
        return Finding(CONFIRMED, f"{basis}: no counterexample to the statement as printed.")
    if amendment_holds:
        return Finding(CORRECTED, f"{basis}. Counterexample: {counterexample} Amended: {amendment}")
    return Finding(FAILED, f"{basis}. Counterexample: {counterexample} The amended form fails too: {amendment}")


def observed(seen: object, evidence: str) -> Finding:
    """The finding for a numerical observation, which a search finds or does not."""
    return Finding(CONFIRMED if seen else NOT_REPRODUCED, f"{SAMPLING}: {evidence}")


@dataclass(frozen=True)
class Claim:
    """`evidence` begins by saying whether it is a symbolic proof, an interval proof or sampling."""

    name: str
    place: str
    statement: str
    status: str
    evidence: str


class Check(NamedTuple):
    name: str
    place: str
    statement: str
    decide: Callable[[Any], Finding]

    def run(self, study: Any) -> Claim:
        try:
            finding = self.decide(study)
        except (DDEStabError, ArithmeticError) as error:
            finding = Finding(FAILED, f"The computation stopped: {error}")
        return Claim(self.name, self.place, self.statement, *finding)


@dataclass
class Checklist:
    """Collects checks in the order in which a module defines them."""

    checks: list[Check] = field(default_factory=list)

    def __call__(self, name: str, place: str, statement: str) -> Callable[[Callable[[Any], Finding]], Check]:
        def register(decide: Callable[[Any], Finding]) -> Check:
            self.checks.append(Check(name, place, statement, decide))
            return self.checks[-1]

        return register


class Paper(NamedTuple):
    """`study` makes the computations that the checks share from a model, and `figures` draws from them."""

    citation: str
    model: str
    study: Callable[[Any], Any]
    checks: list[Check]
    figures: Callable[[Any, Path], Iterable[Path]]


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Result):
    """The claims of one paper at the given parameters, and the files that were written."""

    paper: str
    citation: str
    parameters: dict[str, float]
    claims: tuple[Claim, ...]
    files: tuple[str, ...]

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
        header = ("name", "place", "statement", "status", "evidence")
        return header, ([getattr(claim, name) for name in header] for claim in self.claims)

    def _draw(self, ax: Axes) -> None:
        from ddestab.plotting.series import draw_statuses

        draw_statuses(ax, {claim.name: claim.status for claim in self.claims}, STATUSES)
