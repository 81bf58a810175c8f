import sys

import pytest


@pytest.fixture(params=["piqp"])
def smooth_solver(request, monkeypatch):
    """Runs a test as after a plain install, and with Ipopt."""
    if request.param == "ipopt":
        pytest.importorskip("cyipopt", reason="needs the [ipopt] extra")
    else:
        monkeypatch.setitem(sys.modules, "pyomo_recr.nonlinear.optima.by_ipopt", None)
