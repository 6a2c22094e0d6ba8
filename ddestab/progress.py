"""Progress bars, shown on standard error and only on a terminal."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[int, int], None]


def silent(done: int, total: int) -> None:
    pass


def part_of(report: Report, number: int, parts: int) -> Report:
    """Reports the progress of one of several equal parts as that of the whole."""
    return lambda done, total: report(1000 * number + 1000 * done // total, 1000 * parts)


@contextmanager
def reporter(progress: Report | bool | None, title: str) -> Iterator[Report]:
    """A function of (done, total): the caller's own, one that moves a bar if `progress` is True, or a silent one."""
    if callable(progress):
        yield progress
    elif not progress or not sys.stderr.isatty():
        yield silent
    else:
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(title, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
