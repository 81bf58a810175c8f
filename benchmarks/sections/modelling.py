"""Working through Pyomo: what the interface costs, solving again, and using a second core."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from statistics import median
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from benchmarks import applied
from benchmarks.bench import Bench, duration, table
from benchmarks.contest import warm_up
from benchmarks.families import Problem, make, to_pyomo
from benchmarks.instances import Instance
from benchmarks.judge import Claim, conditions
from benchmarks.runner import Failed, isolated, timed
from pyomo_recr import sweep
from pyomo_recr.driver.schedule import scheduler_for
from pyomo_recr.driver.solve import solve_again


def pyomo(bench: Bench) -> None:
    """All that a solve through Pyomo does besides solving, and the whole solve of a tiny model."""
    rows = []
    for family, size in {"P15": 1000, "P11": 100_000}.items():
        instance = Instance(family, size // bench.pick(1, 10))
        building, around = isolated(_overhead, family, instance.n)
        rows.append([instance, f"read and write back: {duration(around)}", f"build the model: {duration(building)}"])
        ratio = around / building
        bench.target(f"{instance}: read and write back", "at most 0.5 of building", f"{ratio:.2g}", ratio <= 0.5)
    hours = bench.pick(8760, 200)
    building, before, whole = isolated(_year, hours)
    ours = f"before the first stage: {duration(before)}, of {duration(whole)}"
    rows.append([f"year_market({hours})", ours, f"build the model: {duration(building)}"])
    work, ratio = f"year_market({hours}): before the first stage", before / building
    bench.target(work, "at most 0.5 of building", f"{ratio:.2g}", ratio <= 0.5)
    tiny, highs = isolated(_tiny, bench.pick(100, 10))
    rows.append(["10 pairs", f"solve: {duration(tiny)}", f"Pyomo's highs on an LP of that size: {duration(highs)}"])
    bench.target("10 pairs through Pyomo", "at most the time of Pyomo's highs", f"{tiny / highs:.2g}", tiny <= highs)
    table(["Problem", "Ours", "Beside"], rows)


def resolve(bench: Bench) -> None:
    """One solver object, after a Param that shifts every tenth row has moved by 0.001. The median of five moves."""
    rows = []
    for family, size in {"P15": 500, "market": 10_000}.items():
        instance = Instance(family, size // bench.pick(1, 10))
        first, again = isolated(_again, family, instance.n)
        rows.append([instance, duration(first), duration(again)])
        bench.target(f"{instance}: re-solve", "at least 5 times faster", f"{first / again:.1f}", first >= 5 * again)
    table(["Problem", "First solve", "Re-solve"], rows)


def parallel(bench: Bench) -> None:
    """A long sweep on two worker processes, started beforehand, and one dense solve on two threads."""
    n, count = bench.pick((2000, 256), (200, 16))
    alone, shared = isolated(_sweeps, n, count)
    work = f"{count} scenarios of market, n = {n:,}"
    rows = [[work, duration(alone), duration(shared)]]
    bench.target(work, "at least 1.6 times faster on two workers", f"{alone / shared:.2f}", alone >= 1.6 * shared)

    instances = bench.seeds("P15", bench.pick(2000, 200), count=1)
    one, two = (bench.ours(instances, 30, options={"threads": threads}).seconds for threads in (1, 2))
    rows.append([str(instances[0]), duration(one), duration(two)])
    bench.target(instances[0], "faster on two threads", f"{one / two:.2f}", two < one)
    table(["Work", "One core", "Two cores"], rows)


def _overhead(family: str, n: int) -> tuple[float, float]:
    warm_up()
    p, solving = make(family, n), []

    def clocked(*arguments: Any, **keywords: Any) -> Any:
        outcome, seconds = timed(lambda: solve_again(*arguments, **keywords))
        solving.append(seconds)
        return outcome

    model, building = timed(lambda: to_pyomo(p))
    with patch("pyomo_recr.driver.two_readings.solve_again", clocked):
        total = timed(lambda: pyo.SolverFactory("recr").solve(model))[1]
    _check(p, [variable.value for variable in model.x.values()])
    return building, total - solving[0]


def _year(hours: int) -> tuple[float, float, float]:
    """The seconds to build it, until the schedule is asked for, and for the whole solve."""
    warm_up()
    model, building = timed(lambda: applied.year_market(hours, 0))
    planned, began = [], perf_counter()

    def clocked(task: Any) -> Any:
        planned.append(perf_counter() - began)
        return scheduler_for(task)

    with patch("pyomo_recr.driver.solve.scheduler_for", clocked):
        whole = timed(lambda: pyo.SolverFactory("recr").solve(model))[1]
    if not applied.violation(model) <= 1e-5:
        raise Failed("the answer is not a solution")
    return building, planned[0], whole


def _tiny(count: int) -> tuple[float, float]:
    """The LP has the same rows and bounds, and minimises the sum of x."""

    def seconds(name: str, model: Any) -> float:
        results, seconds = timed(lambda: pyo.SolverFactory(name).solve(model))
        pyo.assert_optimal_termination(results)
        return seconds

    def linear(p: Problem) -> Any:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(p.r)), within=pyo.NonNegativeReals)
        m.row = pyo.Constraint(range(len(p.r)), rule=dict(enumerate(row >= 0 for row in _rows(p, m.x))))
        m.goal = pyo.Objective(expr=pyo.quicksum(m.x.values()))
        return m

    problems = [make("P15", 10, seed) for seed in range(count)]
    times = [(seconds("recr", to_pyomo(p)), seconds("highs", linear(p))) for p in problems]
    return median(ours for ours, _ in times), median(highs for _, highs in times)


def _again(family: str, n: int) -> tuple[float, float]:
    warm_up()
    p, solver, times = make(family, n), pyo.SolverFactory("recr"), []
    model = _with_shift(p)
    for shift in 0.001 * np.arange(6):
        model.shift = float(shift)
        times.append(timed(lambda: solver.solve(model), 60)[1])
        _check(_shifted(p, shift), [variable.value for variable in model.x.values()])
    return times[0], median(times[1:])


def _sweeps(n: int, count: int) -> tuple[float, float]:
    """The scenarios lie far apart, so that each takes a real solve."""
    warm_up()
    p, shifts = make("market", n), np.random.default_rng(0).uniform(0, 10, count).tolist()
    model = _with_shift(p)

    def seconds(executor: ProcessPoolExecutor | None) -> float:
        records, seconds = timed(lambda: sweep(model, [{"shift": shift} for shift in shifts], executor), 120)
        for shift, record in zip(shifts, records, strict=True):
            _check(_shifted(p, shift), [record[f"x[{i}]"] for i in model.x])
        return seconds

    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        pool.submit(int).result()
        return seconds(None), seconds(pool)


def _with_shift(p: Problem) -> Any:
    m = pyo.ConcreteModel()
    m.shift = pyo.Param(initialize=0.0, mutable=True)
    m.x = pyo.Var(range(len(p.r)))
    rows = [row if i % 10 else row + m.shift for i, row in enumerate(_rows(p, m.x))]
    m.pair = Complementarity(range(len(p.r)), rule=lambda m, i: complements(m.x[i] >= 0, rows[i] >= 0))
    return m


def _shifted(p: Problem, shift: float) -> Problem:
    return replace(p, r=p.r - shift * (np.arange(len(p.r)) % 10 == 0))


def _rows(p: Problem, x: Any) -> list[Any]:
    """Mx - r."""
    M = p.M.tolil()
    return [
        pyo.quicksum(a * x[j] for j, a in zip(columns, values, strict=True)) - r
        for columns, values, r in zip(M.rows, M.data, p.r.tolist(), strict=True)
    ]


def _check(p: Problem, x: list[float | None]) -> None:
    if conditions(p).judge(Claim("solved", np.array(x, float))) != "right":
        raise Failed("the answer is not a solution")
