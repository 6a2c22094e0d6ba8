"""The page of a paper's claims and figures."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ddestab.markup import element
from ddestab.papers.claims import Claim
from ddestab.papers.verification import Verification
from ddestab.reports.page import page, picture


def verification_page(result: Verification, command: Sequence[str]) -> str:
    body = [element("p", f"{len(result.claims)} claims: {result.summary}.", "verdict" if result.passed else "obstacle")]
    for part in result._parts or [result]:
        body += [element("h1", part.citation), element("p", f"{part.summary}.")] if result._parts else []
        body += _paper(part)
    return page("The claims of five papers" if result._parts else result.citation, body, command)


def _paper(result: Verification) -> Iterator[str]:
    yield element("p", ", ".join(f"{name} = {value:g}" for name, value in result.parameters.items()), "aside")
    yield element("h2", "Claims")
    yield "<table><thead><tr><th>status</th><th>place</th><th>statement and evidence</th></tr></thead><tbody>"
    yield from map(_row, result.claims)
    yield "</tbody></table>"
    yield element("h2", "Figures")
    for path, caption in result._pictures:
        if path.suffix == ".png":
            yield picture(path.read_bytes(), caption)


def _row(claim: Claim) -> str:
    words = element("div", claim.statement) + element("div", claim.evidence, "aside")
    place = element("div", claim.place) + element("div", claim.name, "aside")
    return f"<tr>{element('td', claim.status, claim.status)}<td>{place}</td><td>{words}</td></tr>"
