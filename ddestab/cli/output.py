"""Printing results."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ddestab.storage import Result

_MOST_ROWS = 200


def print_json(content: Mapping[str, Any]) -> None:
    from ddestab.storage import json_text

    sys.stdout.write(json_text(content))


def deliver(result: Result, outputs: list[Path] | None, as_json: bool, describe: Callable[[], None]) -> None:
    """Write the files first, so that a closed pipe loses none of them."""
    for path in outputs or []:
        result.save(path)
    if as_json:
        print_json(result.to_dict())
        return
    describe()
    for path in outputs or []:
        print(f"Wrote {path}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    listed = list(rows)
    if not listed:
        return
    used = [index for index in range(len(header)) if any(row[index] for row in listed)]
    table = Table(*(header[index] for index in used), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in listed[:_MOST_ROWS]:
        table.add_row(*(row[index] for index in used))
    Console(markup=False, highlight=False, emoji=False, width=200).print(table)
    if len(listed) > _MOST_ROWS:
        print(f"and {len(listed) - _MOST_ROWS} more; --json or -o FILE.csv gives them all")
