"""The arguments that commands share, and their parsing."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddestab.errors import ModelError, finite_number

if TYPE_CHECKING:
    from ddestab.model.model import Model

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A bundled model, or the path of an .ode file.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. May be repeated.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Outputs = Annotated[
    list[Path] | None,
    typer.Option("--output", "-o", help="Write a .png, .svg, .pdf, .csv or .json file. May be repeated."),
]
Workers = Annotated[int | None, typer.Option(help="The number of local processes.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def number(text: str, what: str) -> float:
    try:
        return finite_number(float(text), what)
    except ValueError:
        raise ModelError(f"{what} must be a finite number, not {text!r}") from None


def settings(items: list[str] | None, flag: str = "--set") -> dict[str, float]:
    changes = {}
    for item in items or []:
        for pair in item.split(",") if item.count("=") > 1 else [item]:
            name, equals, value = pair.partition("=")
            if not equals:
                raise ModelError(f"{flag} takes name=value, not {pair!r}")
            changes[name.strip()] = number(value, f"the value of {name}")
    return changes


def parameter_range(text: str, flag: str) -> tuple[str, float, float]:
    name, _, ends = text.partition("=")
    if ends.count(":") != 1:
        raise ModelError(f"{flag} takes name=low:high, such as tau=0:60, not {text!r}")
    low, high = (number(end, f"each end of {flag}") for end in ends.split(":"))
    return name.strip(), low, high


def prepare(name: str, changes: list[str] | None, outputs: list[Path] | None = None) -> Model:
    """The model, once everything that could spoil the work later has been checked."""
    from ddestab.storage import check_writable

    parsed = settings(changes)
    for path in outputs or []:
        check_writable(path)

    from ddestab.model.loading import load

    return load(name).with_parameters(parsed)
