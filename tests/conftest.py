"""Settings for the whole suite: one thread, no screen, and the same random examples on every run."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def reference():
    """The folder of public problems with expected answers, which is no part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("the reference problems are not in ../shared/reference")
    return folder
