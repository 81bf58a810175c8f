"""A search of a few nodes within narrower bounds. It is a heuristic, so only its points are passed on."""

from collections.abc import Generator, Iterator
from itertools import repeat

from pyomo_recr.driver.findings import Candidate, Steps, found_by
from pyomo_recr.driver.strengthening import LONG_SEARCH
from pyomo_recr.driver.task import Task
from pyomo_recr.methods.douglas_rachford import strides_per_node
from pyomo_recr.problem import Vector
from pyomo_recr.search.branch_and_prune import Search
from pyomo_recr.search.goals.any_solution import Goal
from pyomo_recr.search.tree import Node, Tree


def small_search(
    task: Task, goal: Goal, lower: Vector, upper: Vector, nodes: int
) -> Generator[Candidate | None, None, int]:
    """Returns the number of nodes that it took."""
    tree, own = Tree(goal.problem, Node(), lower, upper), goal.incumbent
    tree.forget_proof()
    engine = Search(goal, tree, task.forms.propagator, task.monitor)
    while tree and not engine.done and engine.nodes < nodes:
        if (best := task.best()) is not None:
            own.offer(best)
        visited = engine.nodes
        yield from found_by(engine.step, own)
        yield from node_steps(task, engine.nodes - visited)
    return engine.nodes


def until_worthwhile(task: Task) -> Steps:
    """Rests until the whole search has proved long, and there is a point to improve."""
    yield from node_steps(task, LONG_SEARCH)
    while task.best() is None:
        yield None


def node_steps(task: Task, nodes: float) -> Iterator[None]:
    """The steps that so many nodes count as. A heuristic also rests for a while by yielding these."""
    return repeat(None, int(nodes * strides_per_node(task.forms.problem.m)))
