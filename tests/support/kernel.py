"""Ways to make the search's kernel take every node that it can, and to see that it has."""

import numpy as np

from pyomo_recr.search.kernel import bridge, transfer
from pyomo_recr.search.kernel.arrays import NODES, WORK
from pyomo_recr.search.kernel.compiler import COMPILER
from pyomo_recr.search.kernel.subtree import explore
from tests.support.schedules import only_stages


class Runner:
    """Stands in for the compiler. It counts the kernel's nodes, and may spoil the basis before each one."""

    def __init__(self, explore, spoil):
        self._explore, self.nodes, self._spoil = explore, 0, spoil

    def is_ready(self, monitor):
        return True

    def explore(self, lp, space, costs, rules, most_work, most_nodes):
        counts, t = space.counts, lp.basis
        first = counts[NODES]
        while True:
            before, until = counts[NODES], min(counts[NODES] + 1, most_nodes) if self._spoil else most_nodes
            if self._spoil and t.meter[WORK]:
                self._spoil(t.tableau if len(t.tableau) else lp.factors.entries[None, :50], t.costs, t.items)
            is_at_point = self._explore(lp, space, costs, rules, most_work, until)
            if is_at_point or counts[NODES] == before or not self._spoil:
                self.nodes += int(counts[NODES] - first) * (not rules.probes)
                return is_at_point


def force_kernel(monkeypatch, compiled=True, spoil=None, sparse=False):
    """From the first node on, and with no other stage before the search."""
    COMPILER.compile()
    runner = Runner(COMPILER.explore if compiled else explore, spoil)
    for module in "bridge", "runner":
        monkeypatch.setattr(f"pyomo_recr.search.kernel.{module}.COMPILER", runner)
    monkeypatch.setattr(bridge.Kernel, "takes", lambda kernel, node, *circumstances: kernel.can_take(node))
    if sparse:
        monkeypatch.setattr(transfer, "LARGEST_TABLEAU", 0)
    only_stages(monkeypatch, "search")
    return runner


def spoiler(kind, seed=0):
    rng = np.random.default_rng(seed)

    def spoil(entries, costs, items):
        if rng.random() < 0.5 or not entries.size:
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
                costs[:] = rng.normal(size=len(costs)) * 100
            case "values":
                items += rng.normal(size=len(items)) * 10.0 ** rng.integers(-6, 6)
            case "NaN":
                entries[row, column] = items[rng.integers(len(items))] = rng.choice([np.nan, np.inf])

    return spoil


FAULTS = "drift", "one entry", "a row of zeros", "costs", "values", "NaN"
