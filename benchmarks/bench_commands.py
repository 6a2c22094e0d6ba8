"""Start-up time, and the time and memory of the verification, each in a new process."""

import statistics
import tempfile

from timing import duration, in_new_process

seconds = statistics.median(in_new_process(["-m", "ddestab", "--help"])[0] for _ in range(9))
print(f"ddestab --help: {duration(seconds)}")

with tempfile.TemporaryDirectory() as folder:
    for state in ("nothing compiled yet", "compiled kernels cached"):
        command = ["-m", "ddestab", "verify", "rankovic", "--out", folder]
        seconds, memory = in_new_process(command, NUMBA_CACHE_DIR=folder)
        print(f"ddestab verify rankovic, {state}: {duration(seconds)}, {memory:.0f} MB")
