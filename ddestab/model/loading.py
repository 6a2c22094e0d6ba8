"""Models from `.ode` files, bundled or the user's own."""

from __future__ import annotations

import os
from pathlib import Path

from ddestab.errors import ModelError, unknown_name
from ddestab.model import odefile
from ddestab.model.equations import Equations
from ddestab.model.model import Model
from ddestab.storage import PathLike

_PACKAGE = Path(__file__).resolve().parent.parent


def bundled_models() -> dict[str, Path]:
    # The wheel carries the checkout's models/ folder as ddestab/bundled.
    folder = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.ode"))}


def load(source: PathLike) -> Model:
    """The bundled model of that name, or the model in an XPPAUT `.ode` file.

    >>> load("mackey-glass").states
    ('x',)
    """
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"load takes the name of a bundled model or the path of a file, not {source!r}")
    bundled = bundled_models()
    path = bundled.get(source, Path(source)) if isinstance(source, str) else Path(source)
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except (OSError, ValueError) as error:
        if isinstance(error, FileNotFoundError) and not path.suffix and len(path.parts) == 1:
            raise ModelError(unknown_name("model", str(source), bundled)) from None
        raise ModelError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    definition = odefile.read(text, path.name)
    return Model._assemble(Equations(definition), list(definition.parameters.values()), path.stem)
