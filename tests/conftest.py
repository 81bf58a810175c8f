"""Settings for the whole suite: one thread, no screen, and the same random examples on every run."""

import os

from hypothesis import HealthCheck, settings

for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")
