"""Settings and fixtures for all tests."""

import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

# Set before NumPy, Matplotlib or GNU Radio is imported; subprocesses inherit them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def afdm_command():
    """The start of a command line that runs `afdm`."""
    return [sys.executable, "-m", "gnuradio.afdm.cli"]


@pytest.fixture(scope="session")
def run_afdm(afdm_command):
    """Run `afdm` in a new process; keywords go to `subprocess.run`, whose result comes back."""

    def run(*arguments, **options):
        defaults = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.run([*afdm_command, *map(str, arguments)], **defaults | options)

    return run
