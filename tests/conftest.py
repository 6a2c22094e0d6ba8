import os

# Tests run in two processes on two cores, where threaded BLAS only gets in its own way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

import ddestab as dd

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def rankovic():
    return dd.load("rankovic")


@pytest.fixture
def ode(tmp_path):
    """Loads a model from the text of an .ode file."""

    def load(text):
        path = tmp_path / "sample.ode"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return dd.load(path)

    return load
