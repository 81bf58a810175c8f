"""The paper's own sizes and methods."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.bench import Bench, duration, table
from benchmarks.families import make
from benchmarks.instances import Instance
from benchmarks.runner import isolated, timed
from pyomo_recr.lcp_forms import Slcc
from pyomo_recr.methods.paper.p_recr import p_recr
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.subsolvers.highs import Highs
from pyomo_recr.subsolvers.protocol import Answer, State


def methods(bench: Bench) -> None:
    """The paper's largest problems, and its quadratic methods on sparse problems too large for their dense split."""
    rows = []
    for method, family, n in (
        *[("auto", family, 40_000) for family in ("P11", "P12", "P13")],
        *[(method, family, 100_000) for method in ("reqr", "h-recr") for family in ("P11", "P12")],
    ):
        instance = Instance(family, n // bench.pick(1, 50))
        ours = bench.ours([instance], 60, options={"method": method})
        rows.append([instance, method, ours, f"{ours.megabytes:.0f}", ours.stages])
        measured = f"{duration(ours.seconds)}, {ours.megabytes:.0f} MB"
        if method == "auto":
            bench.target(instance, "solved in under 500 MB", measured, ours.all_right and ours.megabytes < 500)
        else:
            bench.target(f"{instance}, {method}", "solved", measured, ours.all_right)
    table(["Problem", "Method", "Time", "Peak MB", "Stage"], rows)


def warm(bench: Bench) -> None:
    """P-ReCR's first linear problems, on one HiGHS object and on a new one for each step."""
    rows = []
    for family, size in {"P15": 200, "P17": 200, "P19": 200, "market": 2000}.items():
        instance = Instance(family, size // bench.pick(1, 5))
        steps, kept, rebuilt = isolated(_replay, family, instance.n)
        rows.append([instance, steps, duration(kept), duration(rebuilt)])
        bench.target(instance, "warm starts beat rebuilding", f"{rebuilt / kept:.1f} times faster", kept < rebuilt)
    table(["Problem", "Steps", "Kept", "Rebuilt"], rows)


def _replay(family: str, n: int) -> tuple[int, float, float]:
    p, costs = make(family, n), []
    others = p.Q.shape[1]
    W, rows = sp.hstack([p.M, p.Q], format="csr"), sp.hstack([p.A, p.B], format="csr")
    form = Slcc(W, p.r, rows, p.b, p.b, np.zeros(others), np.full(others, np.inf))

    class Recording(Highs):
        def solve(self, cost: np.ndarray, *rest: Any) -> Answer:  # type: ignore[override]
            costs.append(cost.copy())
            return super().solve(cost, *rest)

    list(p_recr(form, Options(max_iterations=20), Recording, Recording, Monitor()))

    def replay(keep: bool) -> list[State]:
        kept = Highs(form.matrix, None)
        return [(kept if keep else Highs(form.matrix, None)).solve(c, *form.bounds, Monitor()).state for c in costs]

    return len(costs), timed(partial(replay, True), 60)[1], timed(partial(replay, False), 60)[1]
