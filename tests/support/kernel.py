"""Ways to make the search's kernel take every node that it can, and to see that it has."""

import numpy as np

from pyomo_recr.driver.schedule import AUTO
from pyomo_recr.monitor import Monitor
from pyomo_recr.search.kernel import root_tableau, turns
from pyomo_recr.search.kernel.arrays import DEPTH, NODES
from pyomo_recr.search.kernel.compiler import COMPILER
from pyomo_recr.search.kernel.subtree import PAUSED, explore, work_of


class Runner:
    """Stands in for the compiler. It counts the kernel's nodes, and may spoil the saved tableaus before each one."""

    is_available = True

    def __init__(self, compiled, spoil):
        self.compiled, self.nodes, self._spoil = compiled, 0, spoil

    def load_if_due(self, monitor):
        """Whether it is compiled is the test's choice."""

    def explore(self, model, space, costs, rules, most_work, most_nodes):
        before, state = space.counts[NODES], PAUSED
        while state == PAUSED and work_of(space) < most_work:
            if self._spoil and space.counts[DEPTH]:
                self._spoil(*saved_tableau(space))
            until = work_of(space) + 1 if self._spoil else most_work
            state = (self.compiled or explore)(model, space, costs, rules, until, most_nodes)
        self.nodes += int(space.counts[NODES] - before)
        return state


def saved_tableau(space):
    """The entries and the items' values of the node that is next."""
    t, numbers = space.tableau, space.stack.numbers[space.counts[DEPTH] - 1]
    return numbers[: t.entries.size].reshape(t.entries.shape), numbers[t.entries.size :][: len(t.items)]


def force_kernel(monkeypatch, compiled=True, spoil=None):
    """From the first node on, and with no other stage before the search."""
    if compiled:
        COMPILER.load(Monitor())
        assert COMPILER.compiled
    runner = Runner(COMPILER.compiled if compiled else None, spoil)
    for module in turns, root_tableau:
        monkeypatch.setattr(module, "COMPILER", runner)
    monkeypatch.setattr(turns.Kernel, "is_due", lambda kernel, visits: kernel._takes(kernel._tree.next))
    monkeypatch.setattr("pyomo_recr.driver.solve.plan", search_alone)
    return runner


def search_alone(task):
    return [turn for turn in AUTO if turn.name == "search"]


def spoiler(kind, seed=0):
    rng = np.random.default_rng(seed)

    def spoil(entries, items):
        if rng.random() < 0.5:
            return
        row, column = (rng.integers(size) for size in entries.shape)
        match kind:
            case "drift":
                entries *= 1 + 1e-5 * rng.normal(size=entries.shape)
            case "one entry":
                entries[row, column] = 10 * rng.normal()
            case "a row of zeros":
                entries[row] = 0
            case "costs":
                entries[-2] = rng.normal(size=entries.shape[1]) * 100
            case "values":
                items += rng.normal(size=len(items)) * 10.0 ** rng.integers(-6, 6)
            case "NaN":
                entries[row, column] = items[rng.integers(len(items))] = rng.choice([np.nan, np.inf])

    return spoil


FAULTS = "drift", "one entry", "a row of zeros", "costs", "values", "NaN"
