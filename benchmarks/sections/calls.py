"""`solve_lcp` called again and again, as in a simulation or a controller."""

from collections.abc import Callable
from statistics import geometric_mean, median
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.bench import Bench, duration, table
from benchmarks.families import make
from benchmarks.judge import Claim, conditions
from benchmarks.runner import Failed, isolated
from benchmarks.sections.optima import UNTUNED
from pyomo_recr import solve_lcp

MOST = {("P15", 8): None, ("P15", 30): None, ("P15", 100): 3, ("P15", 300): 1, ("P15", 1000): 1, ("P14", 1000): 2}
"""The problems, each with the multiple of Lemke's time that we may take."""


def calls(bench: Bench) -> None:
    """Dense arrays, beside QuantEcon's Lemke in the same process. Each seed's time is the median of seven calls."""
    if "Lemke" not in bench.peers:
        print("Not run: it needs QuantEcon.\n")
        return
    rows = []
    for (family, n), most in list(MOST.items())[: bench.pick(None, 3)]:
        times = isolated(_times, family, n, bench.pick(10, 1))
        ratio, work = geometric_mean(ours / theirs for ours, theirs in times), f"{family}, n = {n:,}"
        rows.append([work, *(duration(median(own)) for own in zip(*times, strict=True)), f"{ratio:.2g}"])
        if most:
            bench.target(f"{work}, in a loop", f"at most {most} times Lemke's time", f"{ratio:.2g}", ratio <= most)
    table(["Problem", "recr", "Lemke", "Ratio"], rows)


def _times(family: str, n: int, count: int) -> list[tuple[float, float]]:
    from quantecon.optimize import lcp_lemke

    times = []
    for p in (make(family, n, UNTUNED + seed) for seed in range(count)):
        M, q = p.M.toarray(), -p.r
        if any(conditions(p).judge(Claim("solved", x)) != "right" for x in (solve_lcp(M, q).x, lcp_lemke(M, q).z)):
            raise Failed("an answer is not a solution")
        times.append((_seconds(solve_lcp, M, q), _seconds(lcp_lemke, M, q)))
    return times


def _seconds(solve: Callable[..., Any], M: np.ndarray, q: np.ndarray) -> float:
    seconds = []
    for _ in range(7):
        began = perf_counter()
        solve(M, q)
        seconds.append(perf_counter() - began)
    return median(seconds)
