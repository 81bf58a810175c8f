import pytest

from pyomo_recr.options import Options


@pytest.fixture(params=["piqp", "ipopt"])
def smooth_solver(request, monkeypatch):
    """Runs a test as after a plain install, and with the option qo_solver="ipopt"."""
    if request.param == "ipopt":
        pytest.importorskip("cyipopt", reason="needs the [ipopt] extra")
        read = Options.read
        monkeypatch.setattr(Options, "read", lambda given: read({"qo_solver": "ipopt"} | dict(given)))
