"""Linear systems from MATLAB's `.mat` files and NumPy's `.npz` files. Nothing in them is unpickled."""

from __future__ import annotations

import math
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ddestab.arrays import Array, real_array
from ddestab.errors import DDEStabError, LimitError, ModelError, ModelWarning, UnsupportedError
from ddestab.linear.system import LinearDDE

ENDINGS = (".mat", ".npz")
MAX_BYTES = 2_000_000_000  # once unpacked

_DELAY_NAMES = ("tau", "taus", "delays", "delay", "hA", "h")
_LAYOUTS = "matrices A0, A1, … (or A and Ad, or a stack or cell array A) and their delays tau"


def read(path: Path) -> LinearDDE:
    """With one delay fewer than matrices, the first matrix has none."""
    try:
        is_matlab = path.suffix.lower() == ".mat"
        variables = _from_matlab(path) if is_matlab else _from_numpy(path)
        listing = ", ".join(variables) or "nothing"
        delays = _delays(variables)
        matrices = _matrices(variables, is_matlab)
        if delays is None or not matrices:
            raise ModelError(f"expected {_LAYOUTS}, but found {listing}")
        system = LinearDDE(matrices, np.append([0] * (len(delays) == len(matrices) - 1), delays))
        _account_for(variables, system.size, path)
    except DDEStabError as error:
        raise type(error)(f"{path.name}: {error}") from None
    return system


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitError(f"its arrays exceed the limit of {MAX_BYTES:,} bytes")


def _from_numpy(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(sum(entry.file_size for entry in archive.infolist()))
        with np.load(path, allow_pickle=False) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays.files}
    except DDEStabError:
        raise
    except Exception as error:  # a damaged archive can raise nearly anything
        if "pickle" in str(error):
            raise ModelError("it holds pickled objects, which are never loaded; save plain arrays of numbers") from None
        raise ModelError(f"cannot read it as an .npz file: {getattr(error, 'strerror', None) or error}") from None


def _from_matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    try:
        with path.open("rb") as stream:
            _check_size(sum(8 * math.prod(shape) for _, shape, kind in whosmat(stream) if kind != "sparse"))
            stream.seek(0)
            variables = {name: value for name, value in loadmat(stream).items() if not name.startswith("__")}
    except DDEStabError:
        raise
    except NotImplementedError:
        raise UnsupportedError("MATLAB's format 7.3 is not supported; save it with the option -v7") from None
    except Exception as error:  # and so can a damaged MAT file
        cause = getattr(error, "strerror", None) or f"{error} (in Octave, save with the option -v7)"
        raise ModelError(f"cannot read it as a .mat file: {cause}") from None
    only = next(iter(variables.values())) if len(variables) == 1 else None
    if isinstance(only, np.ndarray) and only.dtype.names and only.size == 1:
        return {name: only.flat[0][name] for name in only.dtype.names}
    return variables


def _numbered(variables: dict[str, Any], stem: str) -> list[Any]:
    """Takes out stem0, stem1, … or stem1, stem2, …."""
    matches = (re.fullmatch(rf"{stem}_?([0-9]{{1,6}})", name) for name in variables)
    found = sorted((int(match[1]), match[0]) for match in matches if match)
    if found and [number for number, _ in found] not in (list(range(len(found))), list(range(1, len(found) + 1))):
        raise ModelError(f"the numbers of {', '.join(name for _, name in found)} must follow on from 0 or 1")
    return [variables.pop(name) for _, name in found]


def _delays(variables: dict[str, Any]) -> Array | None:
    names = [name for name in variables if name in _DELAY_NAMES or name.lower() in _DELAY_NAMES[:4]]
    listed = _numbered(variables, "tau") or _numbered(variables, "h")
    if len(names) + bool(listed) > 1:
        raise ModelError(f"the delays are given more than once ({', '.join(names)}); keep one")
    parts = [real_array(part, "the delays") for part in listed or [variables.pop(name) for name in names]]
    if any(np.squeeze(part).ndim > 1 for part in parts):
        raise ModelError("the delays must be a number or a vector")
    return np.concatenate([part.ravel() for part in parts]) if parts else None


def _matrices(variables: dict[str, Any], is_matlab: bool) -> list[Any]:
    is_from_zero = any(name in variables for name in ("A0", "A_0", "a0"))
    numbered = _numbered(variables, "A") or _numbered(variables, "a")
    name = next((name for name in ("A", "matrices", "As", "a") if name in variables), None)
    if name is None or is_from_zero:
        return numbered
    first = variables.pop(name)
    if first.dtype == object:
        return list(first.ravel())
    if first.ndim == 3:
        # MATLAB stacks along the last axis and NumPy along the first; the shape decides where it can.
        is_last = first.shape[0] == first.shape[1] and (is_matlab or first.shape[1] != first.shape[2])
        return list(np.moveaxis(first, 2, 0) if is_last else first)
    second = [variables.pop(name) for name in ("Ad", "A_d", "B", "b") if name in variables and not numbered][:1]
    return [first, *(numbered or second)]


def _account_for(unused: dict[str, Any], size: int, path: Path) -> None:
    """A further matrix of the system's size may mean another kind of equation."""
    squares = {name: value for name, value in unused.items() if getattr(value, "shape", ()) == (size, size)}
    if "E" in squares and abs(squares.pop("E") - (sparse.eye_array(size))).max() != 0:
        raise UnsupportedError("a matrix E before x' is not supported; if it is regular, multiply by its inverse")
    if "hH" in unused and np.size(unused["hH"]):
        raise UnsupportedError("H and hH make a neutral equation, which is not supported")
    if squares:
        warnings.warn(f"{path.name}: {', '.join(squares)} is not part of the system", ModelWarning, stacklevel=4)
