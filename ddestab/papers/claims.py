"""Claims: statements of a paper, each decided by a computation on every run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

from ddestab.papers.study import OBSTACLES, Absent, Job, Map, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


def agrees(printed: str, value: float) -> bool:
    """Whether `value`, rounded or cut after the last digit that is printed, is the printed number."""
    unit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    excess = (value - float(printed)) / unit * (-1 if printed.startswith("-") else 1)
    return -0.5 <= excess < 1


def compared(
    study: Study, numbers: Sequence[tuple[str, str, float]], second_route: str, routes_agree: object
) -> Finding:
    """The finding for (name, as printed, as computed) numbers, which a second route has checked."""
    listed = "; ".join(f"{name} = {value:.{len(text) + 1}g}, printed {text}" for name, text, value in numbers)
    if not routes_agree:
        return holds(False, SAMPLING, f"{listed}. {second_route}")
    if all(agrees(text, value) for _, text, value in numbers):
        return holds(True, SAMPLING, f"{listed}. {second_route}")
    return differs(study, f"{listed}.", f"the computed values hold. {second_route}", True)


def differs(study: Study, counterexample: str, amendment: str, amendment_holds: object) -> Finding:
    """The finding for a result that is not the printed one. At other parameters that is no error of the paper's."""
    if amendment_holds and not study.is_as_printed:
        return observed(False, f"at these parameters, which are not the paper's: {counterexample}")
    return amended(SAMPLING, counterexample, amendment, amendment_holds)


@dataclass(frozen=True)
class Claim:
    """`evidence` begins by saying whether it is a symbolic proof, an interval proof or sampling."""

    name: str
    place: str
    statement: str
    status: str
    evidence: str
    paper: str


class Check(NamedTuple):
    name: str
    place: str
    statement: str
    decide: Callable[[Any], Finding]

    def run(self, study: Study, paper: str = "") -> Claim:
        try:
            finding = self.decide(study)
        except Absent as absent:
            finding = observed(False, str(absent))
        except OBSTACLES as error:
            finding = Finding(FAILED, f"The computation stopped: {error}")
        return Claim(self.name, self.place, self.statement, *finding, paper)


@dataclass
class Checklist:
    """Collects checks in the order in which a module defines them."""

    checks: list[Check] = field(default_factory=list)

    def __call__(self, name: str, place: str, statement: str) -> Callable[[Callable[[Any], Finding]], Check]:
        def register(decide: Callable[[Any], Finding]) -> Check:
            self.checks.append(Check(name, place, statement, decide))
            return self.checks[-1]

        return register


class Illustration(NamedTuple):
    name: str
    caption: str
    draw: Callable[[Any, Figure], None]
    size: tuple[float, float]
    endings: tuple[str, ...]


@dataclass
class Gallery:
    """Collects figures in the order in which a module defines them."""

    figures: list[Illustration] = field(default_factory=list)

    def __call__(
        self, name: str, caption: str, size: tuple[float, float] = (6.8, 4.6), endings: tuple[str, ...] = (".png",)
    ) -> Callable[[Callable[[Any, Figure], None]], None]:
        return lambda draw: self.figures.append(Illustration(name, caption, draw, size, endings))


class Paper(NamedTuple):
    """`study` takes the bundled `models`. The claims choose the `varied` parameters themselves.

    The `maps` and the jobs `ahead`, longest first, are computed on all cores before the checks run.
    """

    citation: str
    models: tuple[str, ...]
    study: type[Study]
    checks: list[Check]
    figures: list[Illustration]
    varied: tuple[str, ...] = ()
    ahead: Sequence[Job] = ()
    maps: Sequence[Map] = ()
