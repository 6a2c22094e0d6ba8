"""Compilation of numerical kernels with numba, cached on disk."""

import contextlib
import hashlib
import os
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_POINTER = numba.types.CPointer(types.float64)


def kernel(function: Function, **options: bool) -> Function:
    """Compile `function` on first use, and keep the machine code on disk where that is possible."""
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    _attach_cache(compiled, function)
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """A kernel that creates no arrays. It skips reference counting, which would outweigh a short calculation."""
    return kernel(function, _nrt=False)


def inner_kernel(function: Function, **options: bool) -> Function:
    """A lean kernel that only other kernels call. With no wrapper for Python it compiles much faster."""
    options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def inlined(original: Function) -> Function:
    """A copy of an inner kernel that is merged into its callers, for the one loop where a call costs too much."""
    return inner_kernel(getattr(original, "py_func", original), forceinline=True)


def native_function(function: Callable[..., None]) -> Any:
    """Compile a function (t, x, d, p, out) of a number and four pointers. Kernels call its `.address`."""
    signature = ((types.float64, *[_POINTER] * 4), types.void)
    compiled = CFunc(function, signature, locals={}, options={"error_model": "numpy", "_nrt": False})
    _attach_cache(compiled, function)
    compiled.compile()
    return compiled


@intrinsic
def call_native(_: Any, address: Any, t: Any, x: Any, d: Any, p: Any, out: Any) -> Any:
    """Call a native function by its address, so that one compiled stepper serves every model."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = zip(signature.args[2:], values[2:], strict=True)
        pointers = [context.make_array(kind)(context, builder, value).data for kind, value in arrays]
        prototype = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), *(pointer.type for pointer in pointers)])
        builder.call(builder.inttoptr(values[0], prototype.as_pointer()), [values[1], *pointers])
        return context.get_dummy_value()

    return types.void(types.int64, types.float64, x, d, p, out), emit


def awaits_caching(compiled: Any) -> bool:
    """Whether a kernel has a place in the disk cache, but no code there or in memory yet."""
    cache = getattr(compiled, "_cache", None)
    try:
        return isinstance(cache, _TolerantCache) and not compiled.signatures and not cache._cache_file._load_index()
    except Exception:  # a damaged index
        return False


def _attach_cache(compiled: Any, function: Any) -> None:
    if compiled is not function:  # it is the same under NUMBA_DISABLE_JIT
        with contextlib.suppress(RuntimeError, OSError):  # no folder for the cache is writable
            compiled._cache = _TolerantCache(function)


def _sources_of(function: Any, seen: set[str]) -> set[str]:
    seen.add(function.__code__.co_filename)
    for value in list(function.__globals__.values()):
        if isinstance(value, numba.core.dispatcher.Dispatcher) and value.py_func.__code__.co_filename not in seen:
            _sources_of(value.py_func, seen)
    return seen


class _CheckedFile(IndexDataCacheFile):
    """Machine code with a checksum, since loading damaged code could crash the process."""

    def _save_data(self, name: str, data: Any) -> None:
        content = self._dump(data)
        super()._save_data(name, (hashlib.sha256(content).digest(), content))

    def _load_data(self, name: str) -> Any:
        digest, content = super()._load_data(name)
        if hashlib.sha256(content).digest() != digest:
            raise ValueError("the cached code is damaged")
        return pickle.loads(content)


class _TolerantCache(FunctionCache):
    """numba's cache, except that damage only costs time and that a change in a called kernel is noticed."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = [(os.stat(path).st_mtime, os.stat(path).st_size) for path in sorted(_sources_of(function, set()))]
        self._cache_file = _CheckedFile(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            result = super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None
        # Two processes that save different signatures at once can leave the index pointing at the wrong one.
        return (
            result if result is None or result.signature.args == tuple(getattr(signature, "args", signature)) else None
        )

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError, pickle.PickleError, EOFError):
            super().save_overload(signature, result)
