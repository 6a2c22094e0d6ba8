"""What the benchmarks share. Import this first: it limits BLAS to one thread."""

import os

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import statistics  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import time  # noqa: E402


def timed(function, budget=1.0):
    """The median warm time of `function` over about `budget` seconds, and its result."""
    start = time.perf_counter()
    result = function()
    times = [time.perf_counter() - start]
    if times[0] > 20 * budget:
        return times[0], result
    times.clear()
    while sum(times) < budget and len(times) < 500:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def in_new_process(arguments, **environment):
    """The wall time in seconds and the peak memory in MB of Python run with these arguments."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            return f"{seconds / size:.3g} {unit}"
