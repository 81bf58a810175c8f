"""Sweeps in this process, through concurrent.futures, and on a Dask cluster on loopback."""

import io
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap

from pyomo_recr import sweep
from pyomo_recr.errors import ModelError, OptionError
from tests.support.written_models import market

TAXES = [step / 4 for step in range(24)]
SCENARIOS = [{"tax": tax} for tax in TAXES] + [{"quota": 7}, {"quota": float("nan")}, {"tax": 6}]


def check(model, records):
    assert [record["status"] for record in records] == ["solved"] * 24 + ["infeasible", "error", "solved"]
    assert [record["price"] for record in records[:24]] == pytest.approx([max(4, 2 + tax) for tax in TAXES])
    assert "'floor'" in records[-2]["message"] and records[-1]["price"] == pytest.approx(8)
    assert (model.tax.value, model.quota.value, model.price.value) == (0, 0, None)
    assert not records[-3]["certificate"].verify(model)
    model.quota = 7
    assert records[-3]["certificate"].verify(model)


def test_a_sweep_in_this_process(capfd):
    m = market()
    records = sweep(m, iter(SCENARIOS))
    check(m, records)
    frame = pd.DataFrame(records)
    assert {"tax", "quota", "status", "output", "price", "rent", "message", "certificate"} == set(frame.columns)
    assert frame["price"].dtype == float and frame["price"].isna().sum() == 2
    assert capfd.readouterr() == ("", "")
    assert sweep(m, []) == []


@pytest.mark.parametrize("chunk_size", [None, 1, 100])
def test_a_sweep_in_threads(chunk_size):
    m = market()
    with ThreadPoolExecutor(2) as pool:
        check(m, sweep(m, SCENARIOS, pool, chunk_size=chunk_size))


def test_a_model_with_lambdas_goes_to_other_processes():
    m = market()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        check(m, sweep(m, SCENARIOS, executor=pool))


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_answers_though_a_worker_is_lost(dask_client, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the [dask] extra")
    mark = tmp_path / "lost"

    class Crash(distributed.WorkerPlugin):
        """Ends the first worker that starts on a third chunk."""

        started = 0

        def transition(self, key, start, finish, **details):
            self.started += finish == "executing"
            if self.started == 3 and not mark.exists():
                mark.touch()
                os._exit(1)

    check(m := market(), sweep(m, SCENARIOS, dask_client))
    dask_client.register_plugin(Crash())
    check(m := market(), sweep(m, SCENARIOS, dask_client, chunk_size=2))
    assert mark.exists()


def test_params_are_given_as_components_names_and_entries():
    m = market()
    m.extra = pyo.Param(["a", "b"], default=0, mutable=True)
    m.demand.set_value(m.output == 10 + m.extra["a"] + 2 * m.extra["b"] - m.price)
    scenarios = [
        ComponentMap([(m.tax, 5)]),
        {"extra[b]": 1},
        {m.extra: {"a": 1}},
        {"extra": 1},
        ComponentMap([(m.extra["a"], 4)]),
        {},
    ]
    records = sweep(m, scenarios, values=m.price)
    assert [record["price"] for record in records] == pytest.approx([7, 6, 5, 7, 8, 4])
    assert records[3]["extra[a]"] == records[3]["extra[b]"] == 1


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"taxes": 1}, "'taxes' is not a mutable Param"),
        ({"price": 1}, "'price' is not a mutable Param"),
        ({"quota": 5, "tax": "high"}, "high"),
        ({"tax": None}, "None"),
        (ComponentMap([(market().tax, 1)]), "another model"),
        (3, "must map"),
    ],
)
def test_a_bad_scenario_loses_no_other(scenario, words):
    m = market()
    bad, good = sweep(m, [scenario, {"tax": 7}])
    assert bad["status"] == "error" and words in bad["message"]
    assert good["price"] == pytest.approx(9)
    assert (m.tax.value, m.quota.value) == (0, 0)


def test_the_requested_values_are_evaluated_in_their_scenario():
    m = market()
    m.revenue = pyo.Expression(expr=m.tax * m.output)
    [record] = sweep(m, [{"tax": 5}], values=[m.revenue, "price"])
    assert list(record) == ["tax", "status", "revenue", "price", "message", "certificate"]
    assert record["revenue"] == pytest.approx(15)
    [record] = sweep(m, [{"tax": 5}], values={"spent": m.price * m.output})
    assert record["spent"] == pytest.approx(21)
    with pytest.raises(ModelError, match="'profit'"):
        sweep(m, [{}], values=["profit"])


def test_options_apply_to_each_scenario():
    [record] = sweep(market(), [{"tax": 1}], options={"time_limit": 0})
    assert record["status"] == "time_limit"


@pytest.mark.parametrize(
    "arguments", [{"scenarios": {"tax": [1, 2]}}, {"executor": 2}, {"chunk_size": 0}, {"options": {"speed": 1}}]
)
def test_mistaken_arguments_are_errors(arguments):
    with pytest.raises(OptionError):
        sweep(market(), **{"scenarios": [{}], **arguments})


class AtOnce(Executor):
    """Runs each chunk as it is submitted, except that it loses those in `lost`."""

    def __init__(self, lost=()):
        self.lost, self.count = lost, 0

    def submit(self, work):
        future = Future()
        future.set_exception(OSError("gone")) if self.count in self.lost else future.set_result(work())
        self.count += 1
        return future


def test_a_lost_chunk_loses_no_other():
    records = sweep(market(), SCENARIOS[:6], AtOnce(lost=[1]), chunk_size=2)
    assert [record["status"] for record in records] == ["solved"] * 2 + ["error"] * 2 + ["solved"] * 2
    assert records[2]["message"] == "OSError: gone"


@pytest.mark.parametrize("executor", [None, AtOnce()])
def test_ctrl_c_keeps_the_finished_scenarios(executor):
    def press_at_three(tax):
        if tax == 3:
            signal.raise_signal(signal.SIGINT)
        return 0.0

    m = market()
    m.keyboard = pyo.ExternalFunction(press_at_three)
    m.watched = pyo.Constraint(expr=m.price >= m.keyboard(m.tax))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        records = sweep(m, [{"tax": tax} for tax in range(5)], executor, chunk_size=1)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert [record["status"] for record in records] == ["solved"] * 3 + ["interrupted"] * 2
    assert records[2]["price"] == pytest.approx(4) and m.tax.value == 0


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    sweep(market(), SCENARIOS[:3])
    assert "/3" in sys.stderr.getvalue()


class ShutDownEarly(ThreadPoolExecutor):
    """Its first task shuts it down, once all the others are waiting."""

    def __init__(self, tasks):
        super().__init__(1)
        self.left, self.full = tasks, threading.Event()

    def submit(self, task):
        future = super().submit(lambda: (self.full.wait(60), self.shutdown(False, cancel_futures=True), task())[-1])
        self.left -= 1
        if not self.left:
            self.full.set()
        return future


def test_a_sweep_ends_when_its_executor_is_shut_down():
    records = sweep(market(), SCENARIOS[:4], ShutDownEarly(4), chunk_size=1)
    assert [record["status"] for record in records] == ["solved"] + ["interrupted"] * 3
    assert "shut down" in records[-1]["message"]
    assert {record["status"] for record in sweep(market(), SCENARIOS[:2], _closed_pool())} == {"error"}


def _closed_pool():
    with ThreadPoolExecutor(1) as pool:
        return pool


def test_a_sweep_ends_when_its_dask_client_is_closed(dask_client):
    dask_client.cluster.scale(0)
    while dask_client.nthreads():
        time.sleep(0.05)
    threading.Timer(1, dask_client.close).start()
    assert {record["status"] for record in sweep(market(), SCENARIOS[:4], dask_client)} <= {"interrupted", "error"}


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
@pytest.mark.long
def test_a_solver_object_goes_to_other_processes(name):
    own = pyo.SolverFactory(name)
    own.options["presolve"] = "off"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        records = sweep(market(), SCENARIOS[-4:-2], pool, options={"lo_solver": own, "method": "p-recr"})
    assert [record["status"] for record in records] == ["solved", "infeasible"]


def test_an_unsuitable_solver_object_is_an_error():
    with pytest.raises(OptionError, match="not a persistent"):
        sweep(market(), SCENARIOS, options={"lo_solver": pyo.SolverFactory("glpk")})
