"""Ways to make the search's kernel take every node that it can, and to see that it has."""

import numpy as np

from pyomo_recr.search.kernel import bridge
from pyomo_recr.search.kernel.arrays import DEPTH, NODES, RECORDED, RECORDS
from pyomo_recr.search.kernel.compiler import COMPILER
from pyomo_recr.search.kernel.subtree import explore, work_of
from tests.support.schedules import only_stages


class Runner:
    """Stands in for the compiler. It counts the kernel's nodes, and may spoil the saved tableaus before each one."""

    def __init__(self, explore, spoil):
        self._explore, self.nodes, self._spoil = explore, 0, spoil

    def is_ready(self, monitor):
        return True

    def explore(self, model, space, costs, rules, most_work, most_nodes):
        counts, is_at_point = space.counts, False
        before = counts[NODES]
        while not is_at_point and counts[DEPTH] and work_of(space) < most_work and counts[NODES] < most_nodes:
            if counts[RECORDED] + 2 > RECORDS:
                break
            if self._spoil:
                self._spoil(*saved_tableau(space))
            until = work_of(space) + 1 if self._spoil else most_work
            is_at_point = self._explore(model, space, costs, rules, until, most_nodes)
        self.nodes += int(counts[NODES] - before)
        return is_at_point


def saved_tableau(space):
    """The entries and the items' values of the node that is next."""
    t, numbers = space.tableau, space.stack.numbers[space.counts[DEPTH] - 1]
    return numbers[: t.entries.size].reshape(t.entries.shape), numbers[t.entries.size :][: len(t.items)]


def force_kernel(monkeypatch, compiled=True, spoil=None):
    """From the first node on, and with no other stage before the search."""
    COMPILER.compile()
    monkeypatch.setattr(bridge, "COMPILER", runner := Runner(COMPILER.explore if compiled else explore, spoil))
    monkeypatch.setattr(bridge.Kernel, "takes", lambda kernel, node, *circumstances: kernel.can_take(node))
    only_stages(monkeypatch, "search")
    return runner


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
