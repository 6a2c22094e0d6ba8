"""The command that verifies a paper."""

import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import ddestab
from ddestab.cli.options import AsJson, Scheduler, Settings, Workers, repeated, settings
from ddestab.cli.output import deliver
from ddestab.progress import reporter


def verify(
    paper: Annotated[str, typer.Argument(help="rankovic, campbell-waite, hanan, pinto-labouriau, yanagita or all.")],
    out: Annotated[
        Path | None, typer.Option("--out", help="The folder for the figures, claims.json and report.html.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Draw dense maps. A stopped run resumes from --out.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    changes: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Decide the claims of a paper by computation, and draw its figures."""
    parameters = settings(changes)
    with reporter(True, f"Verifying {paper}") as progress:
        found = ddestab.verify(
            paper, parameters=parameters, out=out, full=full, workers=workers, scheduler=scheduler, progress=progress
        )

    if out is not None:
        from ddestab.reports.verification import verification_page
        from ddestab.storage import write_atomically

        command = repeated("verify", paper, {"--set": changes, "--full": full, "--out": out})
        write_atomically(out / "report.html", verification_page(found, command))
        found = replace(found, files=(*found.files, str(out / "report.html")))

    def describe() -> None:
        for part in found._parts or [found]:
            print(part.citation)
            for claim in part.claims:
                print(f"\n{claim.status.upper()}  {claim.name} ({claim.place})")
                for text in (claim.statement, claim.evidence):
                    print(textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    "))
            if found._parts:
                print(f"\n{part.paper}: {part.summary}\n")
        print(f"\n{len(found.claims)} claims: {found.summary}")
        for path in found.files:
            print(f"Wrote {path}")

    deliver(found, None, as_json, describe)
    if not found.passed:
        raise typer.Exit(1)
