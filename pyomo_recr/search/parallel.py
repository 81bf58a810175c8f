"""Shares a tree with workers: an open node goes out as a job, and its subtree is grafted when it comes back.

The workers are those of the user's executor, or else our own threads, which the kernel leaves free to run. The search
never waits for them: when it runs out of nodes, it takes one back.
"""

import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from pyomo_recr.monitor import Monitor, Stop
from pyomo_recr.options import Options
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.pair_sum.rewriting import Rewriting
from pyomo_recr.reductions.scaling import Scaling
from pyomo_recr.result import Statistics
from pyomo_recr.search.engine import Search, local
from pyomo_recr.search.incumbent import Candidate
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.plugins import PLUGINS, usual_search
from pyomo_recr.search.proof_log import Subtree
from pyomo_recr.search.relaxations.cut_pool import Cuts
from pyomo_recr.search.task import Memory, Task

SERIAL_DIVES = 5  # a search that ends within this work is not worth sending out
JOB_SHARE, LONGEST_JOB = 0.25, 1e6  # of the work so far, and in ticks: what a job that is taken back may have wasted


class Report(NamedTuple):
    """`costs` are what the job has added to the pseudo-costs."""

    subtree: Subtree
    costs: Vector
    work: float
    nodes: int
    statistics: Statistics
    found: Candidate | None


class Job(NamedTuple):
    scaling: Scaling
    options: Options
    rewriting: Rewriting | None
    cuts: Cuts
    root: Node
    bounds: tuple[Vector, Vector]
    best: tuple[float, float]  # the incumbent's value and ceiling
    costs: Vector
    work: float

    def run(self) -> Report:
        monitor = Monitor(self.options.time_limit)
        return monitor.supervise(partial(self._search, monitor))

    def _search(self, monitor: Monitor) -> Report:
        task = Task(self.scaling.original, self.options, monitor, last=Memory(scaling=self.scaling))
        task.rewriting, best = self.rewriting, task.incumbent
        if self.best[0] < math.inf:
            best.lower_to(*self.best)
        search = usual_search(task, local(PLUGINS), self.cuts, bounds=self.bounds, root=self.root, uses_kernel=True)
        search.costs[:] = self.costs
        while search.nodes and not search.done and (search.work < self.work or search.root in search.nodes.stack):
            search.step()
        outline = [_bare(part) if isinstance(part, Node) else part for part in search.outline()]
        subtree = Subtree(outline, search.nodes.floor, search.nodes.floor_level)
        found = None if best.point is None else Candidate(best.point, best.weights, best.ray)
        return Report(subtree, search.costs - self.costs, search.work, monitor.nodes, monitor.statistics, found)


def in_parallel(search: Search) -> Iterator[None]:
    """The steps of the search, until it is done. Under a node limit it works alone, as the workers could overrun it."""
    options, jobs = search.task.options, dict[Any, Node]()
    own_threads = ThreadPoolExecutor(options.threads - 1, "recr") if options.threads > 1 else None
    executor = None if options.node_limit is not None else options.executor or own_threads
    workers = 0
    try:
        while not search.done:
            try:
                if executor and (search.uses_kernel if executor is own_threads else _is_worth_sending(search)):
                    _exchange(search, executor, jobs, workers := workers or _workers(executor))
            except Stop:  # a job has reached the time limit, which this search is about to
                executor = None
            except Exception as error:
                search.task.monitor.say(f"The executor failed, so the search goes on without it: {error!r}")
                executor = None
            while search.nodes.away and not (executor and search.nodes):
                search.nodes.stack.append(search.nodes.away.pop())
            search.advance(1)
            yield
    finally:
        for future in jobs:
            future.cancel()
        if own_threads:
            own_threads.shutdown(wait=False)


def _is_worth_sending(search: Search) -> bool:
    return search.work >= SERIAL_DIVES * search.task.dive_work


def _exchange(search: Search, executor: Any, jobs: dict[Any, Node], workers: int) -> None:
    """Graft what has come back, and keep one more job out than there are workers."""
    for future in [future for future in jobs if future.done()]:
        if (node := jobs.pop(future)) in search.nodes.away:
            _receive(search, node, future.result())
    while len(jobs) <= workers and len(search.nodes) > 1:
        search.nodes.end_dive()
        search.nodes.away.append(node := search.nodes.select())
        jobs[executor.submit(_job(search, node, len(jobs)).run)] = node


def _job(search: Search, node: Node, number: int) -> Job:
    task, best = search.task, search.incumbent
    seed, work = task.options.seed + task.monitor.nodes + number, min(JOB_SHARE * search.work, LONGEST_JOB)
    options = replace(task.options, executor=None, threads=1, seed=seed, time_limit=task.monitor.remaining)
    cuts, spatial = search.relaxation.cuts, search.relaxation.spatial
    if spatial:  # as OBBT has left them at the root
        cuts = replace(cuts, ranges=spatial.extended.ranges.copy())
    known = cuts, _bare(node), search.domain.at(node), (best.value, best.ceiling)
    return Job(best.scaling, options, task.rewriting, *known, search.costs.copy(), max(work, task.root_work))


def _receive(search: Search, node: Node, report: Report) -> None:
    if report.found:
        search.incumbent.offer(report.found.point, report.found.weights, report.found.ray)
    search.nodes.away.remove(node)
    search.graft(node, report.subtree)
    search.costs += report.costs
    search.work += report.work
    search.task.monitor.nodes += report.nodes
    search.task.monitor.statistics += report.statistics


def _bare(node: Node) -> Node:
    """The node without its ancestors, to be sent to another process."""
    return Node(bound=node.bound, depth=node.depth, loose=node.loose)


def _workers(executor: Any) -> int:
    """Dask says how many threads it has; `concurrent.futures` has no public way."""
    if hasattr(executor, "nthreads"):
        return max(1, sum(executor.nthreads().values()))
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1
