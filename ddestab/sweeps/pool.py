"""One way to run tasks in this process, in local worker processes or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, Self

from ddestab.errors import ModelError, whole_number

# Workers share the cores, so each keeps to one thread.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Pool:
    """`workers` local processes, all cores if None; or the cluster of `scheduler`, an address or a Dask client."""

    def __init__(self, workers: int | None = None, scheduler: Any = None) -> None:
        self._client, self._owns_client = None, False
        if scheduler is None:
            from joblib import cpu_count

            self.size = cpu_count() if workers is None else whole_number(workers, "workers")
            return
        try:
            from distributed import Client
        except ImportError:
            raise ModelError("scheduler needs Dask; install ddestab with its extra 'cluster'") from None
        self._owns_client = not isinstance(scheduler, Client)
        try:
            self._client = Client(scheduler, timeout=10, set_as_default=False) if self._owns_client else scheduler
            self._client.wait_for_workers(1, timeout=60)
        except (OSError, ValueError, TypeError) as error:
            raise ModelError(f"no Dask workers answer at {scheduler!r}: {error}") from None
        self.size = sum(self._client.nthreads().values())

    @property
    def is_serial(self) -> bool:
        return self._client is None and self.size == 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        if self._client and self._owns_client:
            self._client.close()
        elif kind is not None and not self._client and not self.is_serial:
            self._executor().shutdown(wait=False, kill_workers=True)

    def _executor(self) -> Any:
        from joblib.externals.loky import get_reusable_executor

        return get_reusable_executor(self.size, timeout=60, env=_ONE_THREAD, initializer=_exit_with_parent)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._client:
            return self._client.get_executor(pure=False).submit(function, *arguments)
        if not self.is_serial:
            return self._executor().submit(function, *arguments)
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def map(
        self, function: Callable[[Any], Any], items: Sequence[Any], progress: Callable[[int, int], None] | None = None
    ) -> list[Any]:
        """The results in the order of the items. The first error is raised."""
        futures, results = (self.submit(function, item) for item in items), []
        for future in futures if self.is_serial else list(futures):
            results.append(future.result())
            if progress:
                progress(len(results), len(items))
        return results


def _exit_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for ever."""
    import os
    import threading
    import time

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()
