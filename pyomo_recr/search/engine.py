"""The one branch-and-cut loop: select a node, propagate, solve its relaxation, run the plug-ins, and branch."""

import math
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_recr.monitor import Stop
from pyomo_recr.problem import ROUNDING, Indices, Vector
from pyomo_recr.proof import Bound, Leaf, margin
from pyomo_recr.result import Status
from pyomo_recr.search.branching import EXACT, Trial, choose, learn, new_pseudo_costs, open_slacks
from pyomo_recr.search.budget import Budget
from pyomo_recr.search.domain import Domain
from pyomo_recr.search.kernel.bridge import kernel_for
from pyomo_recr.search.lp.answer import Relaxed, is_feasible
from pyomo_recr.search.nodes import Branch, Node, NodeQueue
from pyomo_recr.search.policies import Policy
from pyomo_recr.search.proof_log import NODE_BYTES, Outline, ProofLog, Subtree, outline
from pyomo_recr.search.relaxations.protocol import NodeSolver
from pyomo_recr.search.task import DIVE, Task

LOOSENINGS = 1.002, 0.01, 0.5, 0.99  # shares of the tolerance: the first for a proof, the others for a point
PLUNGE = 0.25  # a dive ends when its bound has risen by this share of the gap
FIRST_DIVE = 50  # nodes; later dives are multiples of this
SURER_NODES = 20  # no more, as an optimum of zero can tie with every node of the tree
MEMORY = 1_000_000_000  # bytes, roughly, that the open nodes and a proof in the making may take

Steps = Iterator[NodeSolver | bool | float | None]
"""A plug-in pauses after each step, and says what came of it: a node solver with cuts, to start again with; whether it
has tightened the node; or the work that its next step needs. A heuristic just offers its points to the incumbent.
"""


@dataclass(frozen=True, eq=False)
class Plugin:
    """A separator or a heuristic, with its share of the work. One that `is_local` also runs in a part of a search."""

    name: str
    steps: Callable[["Search"], Steps]
    applies: Callable[["Search"], object]
    share: float
    is_local: bool = False


def local(plugins: Iterable[Plugin]) -> list[Plugin]:
    return [plugin for plugin in plugins if plugin.is_local]


class Focus(NamedTuple):
    """The node being processed, for the plug-ins. The point of its relaxation `is_violated` in a pair or an integer."""

    node: Node
    found: Relaxed
    lower: Vector
    upper: Vector
    is_violated: bool


class Search:
    """`step` processes one node, or one subtree in the kernel. `work` is that on nodes, which the plug-ins' follows.

    If it is a part of a search that `uses_kernel` already, it does not wait to do so.
    """

    focus: Focus

    def __init__(
        self,
        task: Task,
        relaxation: NodeSolver,
        policy: Policy,
        plugins: Sequence[Plugin] = (),
        bounds: tuple[Vector, Vector] | None = None,
        root: Node | None = None,
        uses_kernel: bool = False,
    ) -> None:
        self.task, self.problem, self.incumbent, self.policy = task, task.problem, task.incumbent, policy
        self.plugins = {plugin: (plugin.steps(weakref.proxy(self)), Budget(task, plugin.share)) for plugin in plugins}
        self.domain = Domain(self.problem.choices, *(bounds or self.problem.relaxation))
        self._first_root, self._credit, self._plugin_work, self.work = root or Node(), 20.0, 0.0, 0.0
        self._start(relaxation, uses_kernel)

    def _start(self, relaxation: NodeSolver, uses_kernel: bool) -> None:
        self.relaxation, self.root = relaxation, replace(self._first_root)
        self.nodes, self.log, self.costs = NodeQueue(self.root), ProofLog(), new_pseudo_costs(relaxation.candidates)
        self.kernel = kernel_for(relaxation, self.policy, self.costs, self.domain.at(self.root), uses_kernel)
        self.visits, self._dives, self._dive_ends = 0, 1, FIRST_DIVE

    @property
    def done(self) -> bool:
        nodes = self.nodes
        return self.policy.is_satisfied or not (nodes or nodes.away or (self.policy.needs_leaves and nodes.doubtful))

    @property
    def bound(self) -> float:
        return min(self.nodes.bound, self.nodes.floor, self.incumbent.value)

    @property
    def level(self) -> float:
        """The incumbent is proved optimal once this has reached its cutoff."""
        return -math.inf if self.nodes.bound < self._cutoff else min(self.nodes.bound, self.nodes.floor_level)

    @property
    def uses_kernel(self) -> bool:
        return self.kernel is not None and self.kernel.work > 0

    @property
    def effort(self) -> float:
        """Its visits, and the nodes that the sub-solvers would have taken for the kernel's work."""
        return self.visits + (DIVE * self.kernel.work / self.task.dive_work if self.kernel else 0.0)

    @property
    def _cutoff(self) -> float:
        """At first the search also looks through what is within the incumbent's doubt, for a surer point."""
        return self.incumbent.cutoff + self.incumbent.doubt * (self.visits < SURER_NODES)

    def outline(self) -> Outline:
        return outline(self.problem, self.root, self.log.leaves | {node: node for node in self.nodes.open})

    def search_within(self, relaxation: NodeSolver, lower: Vector, upper: Vector) -> "Search":
        """For a heuristic. It shares the incumbent, and its root is not the problem's."""
        plugins = local(self.plugins)
        part = Search(self.task, relaxation, self.policy, plugins, (lower, upper), Node(depth=1), self.uses_kernel)
        if self.kernel and part.kernel and relaxation is self.relaxation:
            part.kernel.runner = self.kernel.runner
        return part

    def advance(self, most_steps: int) -> int:
        """Returns the steps that it has taken, or its `effort` if that is more."""
        steps, before = 0, self.effort
        while not self.done and steps < most_steps:
            self.step()
            steps = max(steps + 1, int(self.effort - before))
        return steps

    def step(self) -> None:
        monitor, limit, is_diving = self.task.monitor, self.task.options.node_limit, bool(self.nodes.stack)
        monitor.check()
        if self.log.leaves and not self.policy.needs_leaves:
            self.log = ProofLog()
        if self.log.bytes + NODE_BYTES * len(self.nodes) > MEMORY:
            raise Stop(Status.MEMORY_LIMIT)
        kernel = self.kernel if self.log.bytes < MEMORY / 4 else None  # the sub-solvers can then go on for long
        node, before = self.nodes.select(), monitor.meter.work - self._plugin_work
        if node.bound >= self._cutoff:
            self._prune(node)
        elif limit is not None and monitor.nodes >= limit:
            raise Stop(Status.NODE_LIMIT)
        elif kernel and kernel.takes(node, self.work, is_diving, self._wants_node):
            self.graft(node, kernel.explore(node, *self.domain.at(node)))
        elif kernel and kernel.only_lends(node):
            self._show(node)
        else:
            self.visits += 1
            monitor.nodes += 1
            self._steer_dive(node, is_open=self._process(node))
        self.work += monitor.meter.work - self._plugin_work - before

    def graft(self, node: Node, subtree: Subtree) -> None:
        """Grow the subtree from this node."""
        self.nodes.note_pruned(subtree.floor, subtree.floor_level)
        pending, hard = [node], list[Node]()
        for part in subtree.outline:
            node = pending.pop()
            if isinstance(part, Branch):
                pending += node.child(self.problem, part, 1), node.child(self.problem, part, 0)
            elif isinstance(part, Node):
                is_doubtful = part.loose and not node.loose
                node.bound, node.branched = max(node.bound, part.bound), None
                node.loose, node.is_hard = part.loose, part.is_hard
                (self.nodes.doubtful if is_doubtful else hard if part.is_hard else self.nodes.stack).append(node)
            else:
                self._close(node, part)
        self.nodes.end_dive()
        self.nodes.stack += hard

    def _steer_dive(self, node: Node, is_open: bool) -> None:
        """Without an incumbent, dives restart on a ruler sequence, like Luby's: mostly short, now and then long."""
        if self.incumbent.value == math.inf:
            is_over = self.visits >= self._dive_ends
        else:
            is_over = not is_open or node.bound > (1 - PLUNGE) * self.bound + PLUNGE * self.incumbent.cutoff
        if is_over and not self.policy.is_depth_first:
            self._dives += 1
            self._dive_ends = self.visits + FIRST_DIVE * (self._dives & -self._dives)
            self.nodes.end_dive()
            self.relaxation.diversify()

    def _process(self, node: Node) -> bool:
        """Close the node or branch on it. Returns whether it is still open, or has children."""
        lower, upper = self.domain.at(node)
        if leaf := self._propagate(node, lower, upper):
            return self._refute(node, leaf, lower, upper)
        found, low, high = self._relax(node, lower, upper)
        self._learn(node, found)
        if found.leaf:
            return self._refute(node, found.leaf, lower, upper)
        if node.level >= self._cutoff:
            return self._prune(node)

        items = np.clip(0.0, lower, upper) if found.items is None else found.items
        slacks, undecided, is_violated = self._measure(found, items, lower, upper)
        if found.items is not None and (node.loose or not is_violated):
            leaf = self.policy.take_point(found, undecided, low, high)
            if leaf and margin(self.problem, leaf, lower, upper) > 0:
                return self._refute(node, leaf, lower, upper)
        elif found.rates is not None and len(self.problem.integers):  # rounding may give the ray a point to start from
            self.policy.take_point(found, undecided, low, high)
        self.focus = Focus(node, found, lower, upper, is_violated)
        if found.items is not None and not node.loose and self._run_plugins(node):
            return True
        if node.level >= self._cutoff:
            return self._prune(node)
        if found.items is not None and self._follows_a_response(node, found, lower, upper):
            return True

        slacks = self.relaxation.priorities(slacks, found, lower, upper)
        if not (slacks > -np.inf).all(axis=1).any():
            self.policy.take_leaf(lower, upper)
            return self._prune(node)
        self._branch(node, found, slacks, partial(self.relaxation.split, items, lower, upper))
        return True

    def _follows_a_response(self, node: Node, found: Relaxed, lower: Vector, upper: Vector) -> bool:
        """Whether the point breaks the clause of a follower's response, so that the node is split or narrowed."""
        if not (responses := self.task.responses):
            return False
        items = np.array(found.items)
        if found.rates is not None:
            items[responses.values[found.rates[responses.values] > 0]] = np.inf
        step = responses.step(items, lower, upper)
        if isinstance(step, Bound):
            node.narrowed = [*node.narrowed, step]
            step.impose(lower, upper)
            self.nodes.stack.append(node)
        elif step is not None:
            inside = int(items[step.variable] > step.floor + 0.5)
            self.nodes.stack += [node.child(self.problem, step, case) for case in (1 - inside, inside)]
        return step is not None

    def _show(self, node: Node) -> None:
        """A rough point for the plug-ins. The node then goes to the kernel, so each that is due pays for this solve."""
        (lower, upper), before = self.domain.at(node), self.task.monitor.meter.work
        found = self.relaxation.estimate(lower, upper)
        work, due = self.task.monitor.meter.work - before, list(filter(self._is_due, self.plugins))
        node.visits += 1
        if found.items is not None:
            self.focus = Focus(node, found, lower, upper, self._measure(found, found.items, lower, upper)[2])
        if found.items is None or not self._run_plugins(node):
            self.nodes.stack.append(node)
        for plugin in due:
            self.plugins[plugin][1].unpaid += work / len(due)

    def _propagate(self, node: Node, lower: Vector, upper: Vector) -> Leaf | None:
        """At every node while that pays, and at one in fifty when it does not."""
        self._credit += 0.02
        if self._credit < 1 or node.parent is None:
            return None
        steps, leaf = self.task.forms.propagator.run(lower, upper, 5)
        node.forced = [*node.forced, *steps]
        self._credit = min(100.0, self._credit - 1 + (4 if steps or leaf else 0))
        return leaf

    def _relax(self, node: Node, lower: Vector, upper: Vector) -> tuple[Relaxed, Vector, Vector]:
        """The node's relaxation and the bounds that it was solved in: for a loose node, as little wider as will do."""
        if not node.loose:
            return self.relaxation.solve(node, lower, upper), lower, upper
        for share in LOOSENINGS:
            slack, rounding = share * self.task.forms.widening, ROUNDING * (4 if share > 1 else share)
            slack[self.problem.integers] *= share > 1
            low, high = lower - slack - rounding * np.abs(lower), upper + slack + rounding * np.abs(upper)
            found = self.task.lp.solve(np.zeros(self.problem.n), low, high, is_feasible)
            if share > 1 and found.leaf:
                return found, low, high
            if share < 1 and found.items is not None:
                return self.relaxation.solve(node, low, high), low, high
        return Relaxed(), lower, upper

    def _learn(self, node: Node, found: Relaxed) -> None:
        """The node's bound, and what the branching that made it was worth."""
        node.visits += 1
        if node.branched and node.visits == 1 and not node.loose and (found.leaf or found.value > -np.inf):
            candidate, slack, before = node.branched
            learn(self.costs, candidate, node.case, slack, self._rise(found, before))
        if found.bound > node.bound:
            node.bound, node.reason = found.bound, found.reason
        node.level = max(node.level, node.bound, found.level)

    def _measure(self, found: Relaxed, items: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Indices, bool]:
        """The candidates' slacks, the choices that the bounds leave undecided, and whether any is violated."""
        slacks, count = open_slacks(self.problem, items, lower, upper), len(self.problem.choices)
        if found.rates is not None:  # the pairs must hold all along the ray
            far = items + found.rates * 1e3 * (1 + np.abs(items).max()) / np.abs(found.rates).max()
            slacks[:count] = np.maximum(slacks, open_slacks(self.problem, far, lower, upper))[:count]
        missed = np.minimum(slacks[:, 0], slacks[:, 1])
        violated = np.flatnonzero(missed > EXACT)
        if found.items is not None:
            self.task.note_try(missed[violated].sum(), items[: self.problem.n].copy)
        self.task.monitor.record("search", slacks[violated].prod(axis=1).sum(), len(violated))
        return slacks, np.flatnonzero(missed[:count] > -np.inf), len(violated) > 0

    def _is_due(self, plugin: Plugin) -> bool:
        return self.plugins[plugin][1].due <= self.work and bool(plugin.applies(self))

    def _wants_node(self) -> bool:
        """One with no limit to its share would take every node from the kernel."""
        return any(plugin.share < math.inf and self._is_due(plugin) for plugin in self.plugins)

    def _run_plugins(self, node: Node) -> bool:
        """One step of each whose share allows it. Returns whether the node is to be solved again."""
        meter = self.task.monitor.meter
        for plugin, (steps, budget) in self.plugins.items():
            if node.level >= self._cutoff or self.policy.is_satisfied or not self._is_due(plugin):
                continue
            value, before = self.incumbent.value, meter.work
            with budget.spending():
                news = next(steps, math.inf)
            self._plugin_work += meter.work - before
            if self.incumbent.value < value:
                budget.reward()
            if isinstance(news, NodeSolver):
                self.task.monitor.say(f"The search starts again, with {news.cuts}.")
                self._start(news, self.uses_kernel)
                return True
            if news is True:
                self.nodes.stack.append(node)
                return True
            budget.ahead = news or 0.0
        return False

    def _branch(self, node: Node, found: Relaxed, slacks: Vector, split: Callable[[int], Branch]) -> None:
        missed, is_bounded = slacks.min(axis=1), found.bound > -np.inf
        candidate = int(missed.argmax())
        if is_bounded and missed[candidate] > EXACT:
            is_wasted = node.loose or (self.kernel is not None and self.kernel.is_in_charge(self.work))
            trial = partial(self._trial, split) if self.relaxation.affords_trials and not is_wasted else None
            candidate = choose(self.costs, (missed > EXACT).nonzero()[0], slacks, trial)
        nearer = int(slacks[candidate, 1] < slacks[candidate, 0])
        for case in 1 - nearer, nearer:
            child = node.child(self.problem, split(candidate), case)
            child.branched = (candidate, slacks[candidate, case], found.bound) if is_bounded else None
            if found.items is None:  # sub-solvers fail here, so try everything else first
                self.nodes.postpone(child, penalty=10**6)
            else:
                self.nodes.stack.append(child)

    def _trial(self, split: Callable[[int], Branch], candidate: int) -> Trial:
        """Strong branching."""
        rises, closed = np.zeros(2), False
        for case in 0, 1:
            lower, upper = self.focus.lower.copy(), self.focus.upper.copy()
            split(candidate).case(self.problem, case).impose(lower, upper)
            found = self.relaxation.estimate(lower, upper)
            rises[case] = self._rise(found, self.focus.found.bound)
            closed |= bool(found.leaf) or found.value >= self.incumbent.cutoff
        return rises, closed

    def _rise(self, found: Relaxed, before: float) -> float:
        """An infeasible case counts as one that rises to the cutoff."""
        room = self.incumbent.cutoff - before
        if found.is_empty:
            return room if room < math.inf else 0.1 * abs(before) + 1e-3
        return max(0.0, min(found.value - before, room))

    def _refute(self, node: Node, leaf: Leaf, lower: Vector, upper: Vector) -> bool:
        if not self.policy.needs_leaves or self.task.lp.firm(leaf, lower, upper):
            self._close(node, leaf)
        elif node.loose:
            self._prune(node)
        else:
            node.loose, node.branched = True, None
            self.nodes.doubtful.append(node)
        return False

    def _prune(self, node: Node) -> bool:
        """Close a node by its bound. If that is below the cutoff, as nothing is left to branch on, it limits the proof.

        A loose node holds no exact solution, so it leaves nothing in doubt.
        """
        self.nodes.note_pruned(node.bound, math.inf if node.loose else max(node.bound, node.level))
        self._close(node, node.reason)
        return False

    def _close(self, node: Node, leaf: Leaf | None) -> None:
        if leaf and self.policy.needs_leaves:
            self.log.record(node, leaf)
