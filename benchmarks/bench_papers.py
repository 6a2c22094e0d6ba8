"""The time of each paper's verification in a new process, and the peak memory of it and its workers together."""

import contextlib
import subprocess
import sys
import tempfile
import time

import psutil

for paper in sys.argv[1:] or ("campbell-waite", "hanan", "pinto-labouriau", "yanagita"):
    with tempfile.TemporaryDirectory() as folder:
        start, peak = time.perf_counter(), 0
        command = [sys.executable, "-m", "ddestab", "verify", paper, "--out", folder]
        child = psutil.Popen(command, stdout=subprocess.PIPE, text=True)
        while child.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [child, *child.children(recursive=True)]))
            time.sleep(0.25)
        summary = next(line for line in child.stdout if " claims: " in line).strip()
        print(f"{paper}: {time.perf_counter() - start:.0f} s, {peak / 1e6:.0f} MB; {summary}", flush=True)
