"""The stages of a solve. Each is a generator that pauses after every step, and leaves what it finds in the `Work`."""

import math
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from pyomo_recr.errors import OptionError
from pyomo_recr.methods import douglas_rachford, finish, h_recr, interior_point, lemke, p_recr, pd_recr, reqr
from pyomo_recr.methods.relaxation import first_cost, minimiser
from pyomo_recr.proof import Leaf, margin
from pyomo_recr.reductions.alignment import align
from pyomo_recr.reductions.standard_form import slcc, square_lcp
from pyomo_recr.result import Status
from pyomo_recr.search.evidence import refutation
from pyomo_recr.search.farkas import sparse_rays
from pyomo_recr.spread import spread
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.highs import LARGE, with_pivots
from pyomo_recr.system import System, is_dense
from pyomo_recr.work import Work

Steps = Iterator[None]

PAPER_METHODS = {"h-recr": h_recr.h_recr, "p-recr": p_recr.p_recr, "pd-recr": pd_recr.pd_recr, "reqr": reqr.reqr}
PIVOT_WORK = 10**8  # pivots times entries, up to which simplex is worth an early try
TABLEAU = 2000  # the largest order for a dense tableau


def warm_start(work: Work) -> Steps:
    """The pattern of tight sides at the user's start, or at the last solution."""
    if work.start is not None:
        for y in finish.active_set(work.system, work.forward(work.start), work.memory.factor, patience=3):
            work.offer(y, "warm start")
            yield


def propagation(work: Work) -> Steps:
    work.root.forced, leaf = work.propagator.run(work.lower, work.upper, 20)
    _refute_root(work, leaf, "propagation")
    yield


def active_set(work: Work) -> Steps:
    system = _nearly_monotone(work.system)
    for y in finish.active_set(system, np.zeros(system.size), work.memory.factor, patience=2):
        work.offer(y, "active set")
        yield


def more_active_set(work: Work) -> Steps:
    """Its steps can each gain little and still arrive, as a free boundary moves by one grid point at a time."""
    system = work.system
    if system.is_square:
        for y in finish.active_set(system, np.zeros(system.size), work.memory.factor, patience=None):
            work.offer(y, "active set")
            yield


def relaxation(work: Work) -> Steps:
    """Whether the linear conditions alone contradict each other. The search would find out, but later."""
    if not _large_and_dense(work.system):
        found = work.relaxation().solve(np.zeros(work.problem.n), work.lower, work.upper)
        _refute_root(work, found.leaf, "relaxation")
        yield


def all_tight(work: Work) -> Steps:
    """The active set from the other end, with F = 0 in every pair: the start for mostly interior solutions."""
    system = work.system
    aim = np.clip(0.0, np.nextafter(system.low, np.inf), np.nextafter(system.high, -np.inf))
    for y in finish.active_set(system, np.zeros(system.size), work.memory.factor, aim=aim) if system.is_square else ():
        work.offer(y, "all tight")
        yield


def farkas(work: Work) -> Steps:
    """Propagation has fixed some pairs and the active set has failed: a short look for a contradiction."""
    for y in (
        sparse_rays(work.problem, work.lower, work.upper, work.setting.lo, work.monitor) if work.root.forced else ()
    ):
        _refute_root(work, refutation(work.problem, y, work.lower, work.upper, work.widening), "farkas")
        yield


def interior(work: Work) -> Steps:
    """Where a system is not square and its factors are costly, splitting is the better guess."""
    if not work.system.is_square and _large_and_dense(work.system):
        return
    work.regularise()
    system = _nearly_monotone(work.system.squared())
    for y, aim in interior_point.interior_point(system):
        if not work.offer(y, "interior point") and aim is not None:
            work.finish(y, system, aim)
        yield


def splitting(work: Work) -> Steps:
    """The finish is tried whenever the violation has halved, and at every fifth stride."""
    system, best = work.system, math.inf
    for stride, y in enumerate(douglas_rachford.douglas_rachford(system) if system.K.shape[0] else (), 1):
        error = float(np.linalg.norm(system.errors(y, system.values(y))))
        if not work.offer(y, "douglas-rachford") and (error < best / 2 or stride % 5 == 0):
            best = min(best, error)
            work.finish(y)
        if stride % _heft(work) == 0 or work.incumbent.point is not None:
            yield


def pivoting(work: Work) -> Steps:
    system = work.system
    if 0 < 2 * system.size - system.pairs <= TABLEAU and (system.is_square or not _large_and_dense(system)):
        M, q, invert = square_lcp(system.squared())
        for x in lemke.lemke(M, q, np.random.default_rng(work.options.seed)):
            if x is not None:
                work.offer_or_finish(invert(x), "lemke")
            yield


def first_lo(work: Work) -> Steps:
    """The paper's step 0, with a limit on its pivots. Where it nearly solves the problem, the finish is tried again
    from guesses with a little noise: a vertex leaves the tight side of some pairs open.
    """
    system, rows, rng = work.system, work.system.K.shape[0], np.random.default_rng(work.options.seed)
    pivots = min(rows // 2 + 200, PIVOT_WORK // (system.K.nnz + 1))
    if pivots < rows / 4 or _large_and_dense(system):
        return
    shifted = slcc(system)
    solver = Guarded(with_pivots(work.setting.lo, pivots), shifted.slcc.matrix)
    t = minimiser(solver, first_cost(shifted.slcc), *shifted.slcc.bounds, work.monitor)
    if t is not None and not work.offer_or_finish(y := shifted.invert(t), "p-recr"):
        F = system.values(y)
        aim = y[: system.pairs] - F[: system.pairs]
        for _ in range(5 if system.progress(y, F)[1] < system.pairs / 20 else 0):
            work.finish(y, aim=aim + rng.normal(0, 0.2 * np.median(np.abs(aim)), len(aim)))
            yield
    yield


def hybrid(work: Work) -> Steps:
    shifted, setting = slcc(work.system), work.setting
    for method, t in h_recr.h_recr(shifted.slcc, work.options, setting.lo, setting.qo, work.monitor):
        work.offer_or_finish(shifted.invert(t), method)
        yield


def paper(work: Work) -> Steps:
    """The chosen method of the paper on the problem as written, with the finish after every step."""
    alignment, setting, name = align(work.original), work.setting, work.options.method
    shifted, system = slcc(alignment.system), alignment.system
    if name == "pd-recr" and not shifted.slcc.is_lcp:
        raise OptionError(
            "Method 'pd-recr' solves LCPs only: each variable in one pair, and no other constraint or bound. "
            "Use 'auto', 'h-recr', 'p-recr' or 'reqr'."
        )
    start = None if work.start is None else shifted.forward(alignment.forward(work.scaling.invert(work.start)))
    for method, t in PAPER_METHODS[name](shifted.slcc, work.options, setting.lo, setting.qo, work.monitor, start):
        y = shifted.invert(t)
        work.monitor.record(method, *system.progress(y, system.values(y)))
        v = work.scaling.forward(alignment.invert(y))
        work.offer_or_finish(work.forward(v))
        yield


def search(work: Work) -> Steps:
    engine, best, executor = work.search(work.tree()), work.incumbent, work.options.executor
    if work.start is not None:
        engine.goal.start(work.start)
    known = None
    while not engine.done:
        if best.point is not known and best.point is not None:  # another stage has found it
            engine.goal.start(best.point)
        if executor is None:
            engine.step()
        elif not spread(engine, executor):
            executor = None
        if (known := best.point) is not None:
            engine.tree.forget_proof()
        if engine.goal.proves and work.problem.objective is not None:
            work.bound, work.level = engine.bound / work.scaling.weight, engine.level / work.scaling.weight
        if not engine.done:
            yield from repeat(None, _heft(work))
    if best.point is None:
        work.refute(engine.tree.outline(), "search")
    elif best.ray is not None:
        work.bound = -math.inf
        work.conclude(Status.UNBOUNDED, "search")
    else:
        proved = work.problem.objective is None or (engine.goal.proves and engine.level >= best.cutoff)
        work.conclude(Status.SOLVED if proved else Status.FEASIBLE, "search")


def _heft(work: Work) -> int:
    """A node's cost grows faster with the size than a dense product's, so the shares of the stages shift by this."""
    rows = work.problem.m
    return 1 + rows // 100 if rows <= douglas_rachford.DENSE_ROWS else 1


def _large_and_dense(system: System) -> bool:
    return system.K.nnz > LARGE and is_dense(system.K)


def _nearly_monotone(system: System) -> System:
    """A negative diagonal entry is what most often spoils monotonicity: try the branch where its F is 0."""
    diagonal = np.zeros(system.pairs)
    diagonal[: min(system.K.shape)] = system.K.diagonal()[: system.pairs]
    return system.holding(diagonal < 0) if (diagonal < 0).any() else system


def _refute_root(work: Work, leaf: Leaf | None, stage: str) -> None:
    if leaf and margin(work.problem, leaf, work.lower, work.upper, work.widening) > 0:
        tree = work.tree()
        tree.close(tree.pop(), leaf)
        work.refute(tree.outline(), stage)
