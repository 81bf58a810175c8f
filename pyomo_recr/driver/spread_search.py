"""Spreads a search over an executor, in rounds: open nodes go out, and their subtrees come back into the tree.

The executor does the scheduling and any retries. If it gives up on a task, the search goes on without it.
"""

import math
import os
import time
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

from pyomo_recr.driver.findings import Candidate
from pyomo_recr.driver.new_search import new_search
from pyomo_recr.driver.task import Memory, prepare
from pyomo_recr.linalg.blas_threads import with_blas_threads
from pyomo_recr.monitor import Monitor, Stop
from pyomo_recr.options import Options
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.pair_sum.rewriting import Rewriting
from pyomo_recr.reductions.scaling import Scaling
from pyomo_recr.result import Statistics
from pyomo_recr.search.branch_and_prune import Search
from pyomo_recr.search.branching import PseudoCosts
from pyomo_recr.search.lifting.cuts import Cuts
from pyomo_recr.search.tree import Node, Outline, Tree

SERIAL_NODES = 100  # a search that ends within these is not worth sending out
TASK_NODES, TASK_SECONDS = 1000, 2.0


@dataclass(frozen=True, eq=False)
class Report:
    outline: Outline
    floor: float
    floor_level: float
    effort: float
    nodes: int
    statistics: Statistics
    found: Candidate | None


@dataclass(frozen=True, eq=False)
class Subtree:
    scaling: Scaling
    options: Options
    root: Node
    bounds: tuple[Vector, Vector]
    value: float
    ceiling: float
    costs: PseudoCosts
    rewriting: Rewriting | None
    cuts: Cuts | None

    def run(self) -> Report:
        return Monitor().supervise(lambda: with_blas_threads(1, self._search))

    def _search(self) -> Report:
        monitor = Monitor(self.options.time_limit)
        task = prepare(self.scaling.original, self.options, monitor, last=Memory(scaling=self.scaling))
        tree = Tree(task.forms.problem, replace(self.root), *self.bounds)
        engine = new_search(task, tree, task.forms.minimand(self.rewriting), self.cuts, is_long=True)
        best = engine.incumbent
        if self.value < math.inf:
            best.lower_to(self.value, self.ceiling)
        engine.costs = deepcopy(self.costs)
        most_nodes = math.inf if self.options.node_limit is None else self.options.node_limit
        while engine.tree and not engine.done and monitor.nodes < most_nodes:
            if engine.effort >= TASK_NODES or monitor.elapsed >= TASK_SECONDS:
                break
            engine.step()
        outline = [_bare(part) if isinstance(part, Node) else part for part in engine.tree.outline(engine.doubtful)]
        found = None if best.point is None else Candidate(best.point, best.weights, best.ray)
        return Report(
            outline, engine.floor, engine.floor_level, engine.effort, monitor.nodes, monitor.statistics, found
        )


def spread(engine: Search, executor: Any, rewriting: Rewriting | None, cuts: Cuts | None) -> bool:
    """One round, if the tree is ready for one, or else one node. Returns whether the executor still works."""
    tree, best, monitor = engine.tree, engine.incumbent, engine.monitor
    limit, seed = best.options.node_limit, best.options.seed + engine.nodes
    spare = len(tree) if limit is None else min(len(tree), (limit - monitor.nodes) // TASK_NODES)
    if engine.effort < SERIAL_NODES or spare < 2:
        engine.step()
        return True
    tree.end_dive()
    nodes: list[Node] = []
    futures: list[Any] = []
    try:
        for _ in range(min(spare, 4 * _workers(executor))):
            nodes.append(tree.pop())
        for node in nodes:
            limits: dict[str, Any] = {"node_limit": limit and TASK_NODES, "time_limit": monitor.remaining}
            options = replace(best.options, executor=None, threads=1, seed=seed + len(futures), **limits)
            known = best.value, best.ceiling, engine.costs, rewriting, cuts
            job = Subtree(best.scaling, options, _bare(node), tree.bounds(node), *known)
            futures.append(executor.submit(job.run))
        while not all(future.done() for future in futures):
            monitor.check()
            time.sleep(0.002)
        reports = [future.result() for future in futures]
    except Exception as error:
        for future in futures:
            future.cancel()
        tree.stack += nodes
        if isinstance(error, Stop):
            raise
        monitor.say(f"The executor failed, so the search goes on without it: {type(error).__name__}: {error}")
        return False
    for node, report in zip(nodes, reports, strict=True):
        if report.found:
            best.offer(report.found.point, report.found.weights, report.found.ray)
        for waiting in tree.graft(node, report.outline):
            keep = engine.doubtful.append if waiting.loose and not node.loose else tree.postpone
            keep(waiting)
        engine.floor = min(engine.floor, report.floor)
        engine.floor_level = min(engine.floor_level, report.floor_level)
        monitor.statistics += report.statistics
        engine.nodes += math.ceil(report.effort)
        monitor.nodes += report.nodes
    return True


def _bare(node: Node) -> Node:
    """The node without its ancestors, to be sent to another process."""
    return Node(bound=node.bound, loose=node.loose)


def _workers(executor: Any) -> int:
    """Dask says how many threads it has; `concurrent.futures` has no public way."""
    if hasattr(executor, "nthreads"):
        return max(1, sum(executor.nthreads().values()))
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1
