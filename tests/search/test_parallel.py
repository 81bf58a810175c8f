"""A search that is spread over an executor gives the serial answer."""

import os
from concurrent.futures import ThreadPoolExecutor

import distributed
import pyomo.environ as pyo
import pytest

from pyomo_recr.certificates.certificate import Certificate
from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.parallel import Job
from tests.search.test_plugins import box_qp
from tests.support.schedules import only_plugins
from tests.support.systems import check, knapsack, odd_sum


class Names:
    variable = row = pair = staticmethod(str)


def check_both(executor):
    """The kernel would end these before they are spread. Its own tests spread it."""
    problem, lines, options = odd_sum(9), [], Options(executor=executor, lo_solver="highspy")
    outcome = solve(problem, options, log=lines.append)
    assert Certificate(problem, outcome.proof, 1e-6, Names()).verify()
    problem, best = knapsack(20)
    check(problem, solve(problem, options, log=lines.append), "solved", best)
    return [line for line in lines if "executor failed" in line]


class Counting(ThreadPoolExecutor):
    tasks = 0

    def submit(self, task):
        self.tasks += 1
        return super().submit(task)


def test_subtrees_come_back_unfinished_and_go_out_again(monkeypatch):
    monkeypatch.setattr("pyomo_recr.search.parallel.LONGEST_JOB", 2e4)
    with Counting(2) as pool:
        assert check_both(pool) == []
    assert pool.tasks > 5


@pytest.mark.long
def test_a_broken_executor_costs_only_time():
    with ThreadPoolExecutor(1) as pool:
        pass
    assert len(check_both(pool)) == 2


@pytest.mark.parametrize(
    ("options", "status"), [({"time_limit": 1}, "time_limit"), ({"node_limit": 2500}, "node_limit")]
)
def test_limits_hold(options, status):
    with ThreadPoolExecutor(2) as pool:
        outcome = solve(odd_sum(41), Options(executor=pool, **options))
    assert outcome.status == status and outcome.nodes <= options.get("node_limit", float("inf"))


@pytest.mark.long
def test_a_dask_cluster_that_loses_a_worker(dask_client, tmp_path):
    mark = tmp_path / "lost"

    class Crash(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **details):
            if finish == "executing" and not mark.exists():
                mark.touch()
                os._exit(1)

    dask_client.register_plugin(Crash())
    assert check_both(dask_client) == []
    assert mark.exists()


def test_jobs_with_envelopes_branch_however_little_work_they_get(monkeypatch):
    monkeypatch.setattr("pyomo_recr.search.parallel.SERIAL_DIVES", 0)
    monkeypatch.setattr("pyomo_recr.search.parallel.LONGEST_JOB", 1)
    only_plugins(monkeypatch, "obbt")  # the cuts would close the root
    outlines, run = [], Job.run

    def noted(report):
        outlines.append(report.subtree.outline)
        return report

    monkeypatch.setattr(Job, "run", lambda job: noted(run(job)))
    model, best = box_qp()
    with ThreadPoolExecutor(2) as pool:
        results = pyo.SolverFactory("recr").solve(model, executor=pool)
    assert pyo.check_optimal_termination(results) and pyo.value(model.goal) == pytest.approx(best)
    assert outlines and not any(isinstance(outline[0], Node) for outline in outlines)
