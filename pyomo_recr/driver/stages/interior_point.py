"""The interior-point method, with the crossover whenever its guess at the tight sides has settled.

It needs a square system, so spare variables rest at first. If the path then ends outside a side condition, such as a
target, they take a Newton step toward meeting it, and the path is followed again.
"""

from dataclasses import replace

import numpy as np

from pyomo_recr.driver.findings import Steps
from pyomo_recr.driver.stages.pair_sum import refute_at_once
from pyomo_recr.lcp_forms import System
from pyomo_recr.linalg.factor import factor_plus
from pyomo_recr.methods.central_path import Path
from pyomo_recr.methods.interior_point import interior_point
from pyomo_recr.methods.path_finish import finish_path
from pyomo_recr.problem import Indices, Vector
from pyomo_recr.search.crossover import crossover, if_exact
from pyomo_recr.search.engine import Search
from pyomo_recr.search.policies import FindSolution
from pyomo_recr.search.relaxations.rectified import RectifiedNodes
from pyomo_recr.search.task import DIVE, Task

MOVES = 5  # of the spare variables; each costs one more path
OVERSHOOT = 1.5  # an inequality is aimed beyond, as the response is only piecewise linear
NEARLY = 1e-5  # a scaled error of this size leaves only a few pairs in doubt
CLEARLY = 100  # times the pairs' errors: a slack, or a side condition's miss, that the rest of the path will not undo


def fits(task: Task) -> bool:
    return task.forms.tightened.system.suits_newton


def follow_path(task: Task) -> Steps:
    form, system = task.forms.for_path, task.forms.for_path.system
    branch, spare = system.squared().nearly_monotone(), np.arange(system.pairs + system.equations, system.size)
    for _ in range(1 + MOVES):
        y, path = np.zeros(system.size), Path(branch.mirrored())
        for y, aim in interior_point(path):
            yield from if_exact(task, form, y, "interior point")
            for point in () if aim is None else finish_path(path, y, aim, task.factor):
                yield from if_exact(task, form, point)
            yield None
            if aim is not None and len(spare) and _ends_outside(branch, y):
                yield from crossover(task, form, y, aim)
                break
        if not (len(spare) and _ends_outside(branch, y) and (moved := _moved(branch, y, spare))):
            break
        branch = moved
    if system.errors(y, system.values(y)).max(initial=0) <= NEARLY:
        yield from _search_in_doubt(task, form.invert(y))
    elif _ends_outside(branch, y):
        yield from refute_at_once(task)


def _misses(system: System, y: Vector) -> Vector:
    """The change in each item of (y, F) that would meet its side conditions."""
    items = np.append(y, system.values(y))
    return np.clip(items, system.lower, system.upper) - items


def _ends_outside(system: System, y: Vector) -> bool:
    error = np.abs(system.pair_errors(y, system.values(y))).max(initial=0)
    return bool(error <= NEARLY and np.abs(_misses(system, y)).max() > CLEARLY * error)


def _moved(system: System, y: Vector, spare: Indices) -> System | None:
    """Each spare variable rests by the equation with its own number. The step is Polyak's, on the squared misses."""
    size, misses, (low, high) = system.size, _misses(system, y), system.box
    stiffness = np.abs(system.values(y)[:size]) / np.maximum(np.minimum(y - low, high - y), NEARLY**3)
    stiffness[system.pairs :] = 0
    rates = factor_plus(system.K[:size].T.tocsr(), stiffness)(misses[:size] + misses[size:] @ system.K)[spare]
    rates *= np.where(rates > 0, system.upper[spare] - y[spare], y[spare] - system.lower[spare]) > NEARLY
    if not np.abs(rates).max() > NEARLY * np.abs(misses).max():
        return None
    wanted = misses @ (misses * np.where(system.lower < system.upper, OVERSHOOT, 1.0))
    q = system.q.copy()
    q[spare] = -np.clip(y[spare] + rates * wanted / (rates @ rates), system.lower[spare], system.upper[spare])
    return replace(system, q=q)


def _search_in_doubt(task: Task, v: Vector) -> Steps:
    """The crossover has failed on a point that is nearly a solution. The pairs that are clear keep their cases."""
    problem, lower, upper = task.problem, task.forms.root.lower.copy(), task.forms.root.upper.copy()
    slacks = problem.choices.slacks(problem.items(v))
    clear = np.flatnonzero(slacks.max(axis=1) > CLEARLY * NEARLY)
    problem.choices.impose(clear, slacks[clear].argmin(axis=1), lower, upper)
    engine = Search(task, RectifiedNodes(task, v), FindSolution(task), bounds=(lower, upper))
    engine.advance(DIVE)
    yield None
