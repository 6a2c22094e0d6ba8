"""The command that writes a model's report."""

from pathlib import Path
from typing import Annotated

import typer

from ddestab.cli.options import AsJson, ModelName, Settings, file_option, parameter_range, prepare, repeated
from ddestab.cli.output import print_json
from ddestab.errors import ModelError, positive_number

Range = Annotated[str | None, typer.Option(metavar="NAME=LOW:HIGH", help="An axis of a stability chart.")]


def report(
    model: ModelName,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path("report.html"),
    changes: Settings = None,
    x: Range = None,
    y: Range = None,
    delay: Annotated[str | None, typer.Option(help="The delay to vary; by default the first three.")] = None,
    up_to: Annotated[float | None, typer.Option(help="The longest delay of interest.")] = None,
    as_json: AsJson = False,
) -> None:
    """Write one page with the equilibria, spectrum, critical delays and confirming simulations."""
    from ddestab.reports.findings import Findings
    from ddestab.reports.model import headline, model_page
    from ddestab.storage import check_writable, write_atomically

    if (x is None) != (y is None):
        raise ModelError("a chart needs both --x and --y")
    axes = None if x is None or y is None else (parameter_range(x, "--x"), parameter_range(y, "--y"))
    check_writable(output, (".html", ".htm"))
    system = prepare(model, changes)
    if up_to is not None:
        positive_number(up_to, "--up-to")
    found = Findings(system, axes, delay, up_to, file_option(system, None, None, "total"))
    flags = {"--set": changes, "--x": x, "--y": y, "--delay": delay, "--up-to": up_to, "-o": output}
    write_atomically(output, model_page(found, repeated("report", model, flags)))
    if as_json:
        print_json(found.to_dict() | {"files": [str(output)]})
    else:
        print(f"{headline(found)}\nWrote {output}")
    if found.has_failed:
        raise typer.Exit(1)
