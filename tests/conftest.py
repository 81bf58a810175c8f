"""Settings for the whole suite: one thread, no screen, and the same random examples on every run."""

import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


def pytest_sessionstart(session):
    """Only a run that finds no cached kernel may take another path, so the cache is filled before any test."""
    if not hasattr(session.config, "workerinput"):
        subprocess.run([sys.executable, "-m", "pyomo_recr.cli", "compile"], check=True, stdout=subprocess.DEVNULL)


@pytest.fixture
def dask_client(tmp_path):
    """A client of two worker processes on loopback."""
    distributed = pytest.importorskip("distributed", reason="needs the [dask] extra")
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **place) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
