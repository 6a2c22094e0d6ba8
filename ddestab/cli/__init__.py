"""The command line. Each command parses, calls the library and prints.

The modules here import the library inside their commands, so that `ddestab --help` starts at once.
"""

import os
import sys
import warnings
from typing import Annotated

import typer

from ddestab import __version__
from ddestab.cli import continuation, inspection, papers, reports, simulation, stability
from ddestab.errors import ConvergenceError, DDEStabError

app = typer.Typer(
    name="ddestab",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    inspection.models,
    inspection.show,
    continuation.equilibria,
    stability.roots,
    stability.delays,
    stability.nyquist,
    stability.chart,
    simulation.simulate,
    simulation.lyapunov,
    simulation.sweep,
    continuation.continue_,
    papers.verify,
    reports.report,
):
    app.command(command.__name__.rstrip("_"))(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"ddestab {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Stability of delay differential equations, from the equations of a model."""


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 when a computation or check failed, and 2 on bad input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        try:
            app(args=arguments, prog_name="ddestab")
        except DDEStabError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(1 if isinstance(error, ConvergenceError) else 2)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
