"""Models with nonlinear terms, timed from the Pyomo model."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from math import inf
from statistics import geometric_mean, median
from typing import Any, NamedTuple

import pyomo.environ as pyo

from benchmarks import nonlinear_models
from benchmarks.bench import Bench, duration, table
from benchmarks.contest import OURS, warm_up
from benchmarks.economy import economy
from benchmarks.runner import Failed, OutOfTime, isolated, peak_megabytes, timed

TOLERANCE = 1e-6
LIMIT = 60.0
ECONOMIES = 3, 12, 41  # sectors; the last has 2,424 variables


class Run(NamedTuple):
    """`seconds` are those spent, whether it is solved or not."""

    is_solved: bool
    seconds: float
    megabytes: float = 0.0

    def __str__(self) -> str:
        return duration(self.seconds) if self.is_solved else f"unsolved after {duration(self.seconds)}"


def equilibria(bench: Bench) -> None:
    """Nonlinear equilibria: our slowest of three seeds, and the first seed beside Scholtes' relaxation on Ipopt."""
    rows, ratios, has_peer = [], [], bool(bench.peers and find_spec("casadi"))
    sizes = [(name, size) for name, own in nonlinear_models.SIZES.items() for size in bench.pick(own[1:], own[:1])]
    for name, size in sizes:
        models = [partial(nonlinear_models.FAMILIES[name], size, seed) for seed in range(bench.pick(3, 1))]
        ours, work = [_run(_ours, model) for model in models], f"{name}({size})"
        worst, megabytes = max(ours, key=lambda run: (not run.is_solved, run.seconds)), max(r.megabytes for r in ours)
        bench.target(work, f"solved in {LIMIT:g} s, under 1 GB", str(worst), worst.is_solved and megabytes < 1000)
        peer = _run(_scholtes, models[0]) if has_peer else None
        if peer is not None and peer.seconds < inf:  # one that has crashed has no time
            ratios.append(peer.seconds / ours[0].seconds)
            bench.target(work, "ahead of Scholtes", f"{ratios[-1]:.3g} times", ratios[-1] > 1)
        rows.append([work, ours[0], worst, f"{megabytes:.0f}", peer or "-"])
    if ratios:
        mean = geometric_mean(ratios)
        bench.target("nonlinear equilibria", "5 times faster than Scholtes", f"{mean:.3g} times", mean >= 5)
    table(["Model", OURS, "Slowest seed", "MB", "Scholtes"], rows)


def starts(bench: Bench) -> None:
    """The same at their usual size, and an open economy, from starts scattered by a factor of 10 either way."""
    seeds, rows, runs = range(bench.pick(10, 1)), [], list[Run]()
    sizes = {name: bench.pick(usual, small) for name, (small, usual, _) in nonlinear_models.SIZES.items()}
    families = {f"{name}({size})": partial(nonlinear_models.FAMILIES[name], size) for name, size in sizes.items()}
    families |= {f"economy({size})": partial(economy, size) for size in bench.pick(ECONOMIES, ECONOMIES[:1])}
    for name, family in families.items():
        own = [_run(_ours, partial(_scattered, family, seed)) for seed in seeds]
        seconds, runs = [run.seconds for run in own], runs + own
        solved = f"{sum(run.is_solved for run in own)} of {len(own)}"
        rows.append([name, solved, duration(median(seconds)), duration(max(seconds))])
    share = sum(run.is_solved for run in runs) / len(runs)
    bench.target("scattered starts", "95% solved", f"{share:.0%}", share >= 0.95)
    table(["Model", "Solved", "Median", "Slowest"], rows)


def _scattered(family: Callable[[int], Any], seed: int) -> Any:
    return nonlinear_models.scattered(family(seed), seed)


def _run(solve: Callable[[Any], None], build: Callable[[], Any]) -> Run:
    try:
        return isolated(_measure, solve, build)
    except Failed as error:
        return Run(False, LIMIT if isinstance(error, OutOfTime) else inf)


def _measure(solve: Callable[[Any], None], build: Callable[[], Any]) -> Run:
    warm_up()
    solve(nonlinear_models.josephy(1))  # for the imports
    model = build()
    seconds = timed(partial(solve, model), LIMIT)[1]
    return Run(nonlinear_models.violation(model) <= TOLERANCE, seconds, peak_megabytes())


def _ours(model: Any) -> None:
    pyo.SolverFactory("recr").solve(model, timelimit=LIMIT)


def _scholtes(model: Any) -> None:
    from benchmarks import scholtes

    scholtes.solve(model, LIMIT)
