"""Compiling the integrator on a second core while other work goes on. That is needed once after installation."""

from __future__ import annotations

import atexit
import contextlib
import os
import subprocess
import sys

from ddestab.kernels import awaits_caching
from ddestab.simulation.stepping.driver import advance

_SCRIPT = "import ddestab; ddestab.simulate(ddestab.Model({'x': '-x'}), 1)"
_helpers: list[subprocess.Popen[bytes]] = []


def compile_ahead() -> None:
    if not _helpers and (os.cpu_count() or 1) > 1 and awaits_caching(advance):
        with contextlib.suppress(OSError):
            quiet = subprocess.DEVNULL
            _helpers.append(
                subprocess.Popen([sys.executable, "-P", "-c", _SCRIPT], stdin=quiet, stdout=quiet, stderr=quiet)
            )
            atexit.register(_helpers[0].kill)


def wait_for_compiler() -> None:
    """If the helper failed, the integrator is simply compiled here."""
    while _helpers:
        _helpers.pop().wait()
