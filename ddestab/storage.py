"""Versioned JSON and CSV, written atomically, and the base class of results."""

from __future__ import annotations

import csv
import dataclasses
import io
import json
import math
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ddestab import markup
from ddestab.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = 1
FIGURE_ENDINGS = (".png", ".svg", ".pdf")
RESULT_ENDINGS = (".json", ".csv", *FIGURE_ENDINGS)

_FORMULA = re.compile(r"(?![-+]?[0-9.]+(e[-+]?[0-9]+)?$)\s*[-+=@\t\r]")

PathLike = str | os.PathLike[str]
Table = tuple[Sequence[str], Iterable[Sequence[Any]]]


def plain(value: Any) -> Any:
    """`value` in JSON's types: a complex number becomes [re, im], and NaN and infinity become None."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "biu" or (value.dtype.kind == "f" and np.isfinite(value).all()):
            return value.tolist()
        return plain(value.tolist())
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
        return {name: plain(getattr(value, name)) for name in names}
    return value if value is None or isinstance(value, str | int) else str(value)


def document(kind: str, content: Mapping[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, "kind": kind, **plain(content)}


def json_text(content: Mapping[str, Any]) -> str:
    return json.dumps(content, allow_nan=False) + "\n"


def csv_text(table: Table) -> str:
    header, rows = table
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows(map(_inert, plain(row)) for row in chain([header], rows))
    return buffer.getvalue()


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def check_writable(path: PathLike, endings: Sequence[str] = RESULT_ENDINGS) -> Path:
    """Refuse a path that cannot be written. Call it before the work whose result goes there."""
    target = Path(path)
    if target.suffix.lower() not in endings:
        raise ModelError(f"cannot write {target}: the name must end in one of {', '.join(endings)}")
    with _scratch_beside(target):
        return target


def make_folder(path: PathLike) -> Path:
    """Create the folder if need be, and make sure that files can be written in it."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ModelError(f"cannot create the folder {folder}: {error.strerror}") from None
    with _scratch_beside(folder / "probe"):
        return folder


@contextmanager
def _scratch_beside(target: Path) -> Iterator[Path]:
    scratch = target.parent / f".ddestab-{secrets.token_hex(6)}.tmp"
    try:
        if target.is_dir():
            raise ModelError(f"cannot write {target}: it is a folder")
        if not target.parent.is_dir():
            raise ModelError(f"cannot write {target}: there is no folder {target.parent}")
        scratch.touch(exist_ok=False)
        try:
            yield scratch
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise ModelError(f"cannot write {target}: {error.strerror}") from None


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write a file so that it holds either its old content or the whole of the new."""
    target = Path(os.path.realpath(path)) if os.path.islink(path) else Path(path)
    with _scratch_beside(target) as scratch:
        with scratch.open("wb") as stream:
            stream.write(content.encode(errors="replace") if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        scratch.replace(target)


class Result:
    """What every result can do. A subclass is a frozen dataclass that supplies `_table` and `_draw`."""

    _kind: ClassVar[str]
    _derived: ClassVar[tuple[str, ...]] = ()
    _figure_size: ClassVar[tuple[float, float]] = (6.0, 4.2)

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON's types, with its format version."""
        derived = {name: getattr(self, name) for name in self._derived}
        return {**document(self._kind, derived), **plain(self)}

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, CSV, PNG, SVG or PDF, by the ending of `path`."""
        ending = check_writable(path).suffix.lower()
        if ending == ".json":
            write_atomically(path, json_text(self.to_dict()))
        elif ending == ".csv":
            write_atomically(path, csv_text(self._table()))
        else:
            write_atomically(path, self._picture(ending))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw on `ax`, or on a new pyplot figure, and return the axes."""
        from ddestab.plotting.style import drawing

        with drawing(ax, self._figure_size) as axes:
            self._draw(axes)
        return axes

    def _repr_html_(self) -> str:
        """For notebooks."""
        return markup.element("p", repr(self)[1:-1]) + markup.table(*self._table())

    def _picture(self, ending: str) -> bytes:
        from ddestab.plotting.style import render

        return render(lambda figure: self._draw(figure.add_subplot()), ending, self._figure_size)

    def _table(self) -> Table:
        raise NotImplementedError

    def _draw(self, ax: Axes) -> None:
        raise NotImplementedError
