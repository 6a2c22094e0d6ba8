"""Compilation of numerical kernels with numba, cached on disk."""

import contextlib
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# For each file of kernels: itself, and every file whose kernels are compiled into its own.
_SOURCES: dict[str, set[str]] = {}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk where that is possible."""
    compiled = numba.njit(error_model="numpy")(function)
    if hasattr(compiled, "py_func"):
        with contextlib.suppress(RuntimeError, OSError):  # no folder for the cache is writable
            compiled._cache = _TolerantCache(function)
    return cast(Function, compiled)


class _TolerantCache(FunctionCache):
    """numba's cache, except that damage only costs time and that a change in a called kernel is noticed."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        sources = _SOURCES.setdefault(function.__code__.co_filename, {function.__code__.co_filename})
        for value in function.__globals__.values():
            if isinstance(value, numba.core.dispatcher.Dispatcher):
                sources |= _SOURCES.get(value.py_func.__code__.co_filename, set())
        self._cache_file._source_stamp = [(os.stat(s).st_mtime, os.stat(s).st_size) for s in sorted(sources)]

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, result)
