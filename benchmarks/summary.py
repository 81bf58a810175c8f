"""All the runs of a bench together: counts for each solver, and the performance profile."""

from collections import Counter
from math import inf
from pathlib import Path
from statistics import geometric_mean

from benchmarks.bench import Bench, table
from benchmarks.contest import OURS, Run


def tally(bench: Bench) -> None:
    rows = []
    for name in [OURS, *bench.peers]:
        contests = [runs for runs in bench.contests.values() if name in runs]
        verdicts = Counter(runs[name].verdict for runs in contests)
        both = [runs for runs in contests if max(_cost(runs.get(OURS)), _cost(runs[name])) < inf]
        ratio = f"{geometric_mean(runs[name].seconds / runs[OURS].seconds for runs in both):.3g}" if both else "-"
        rows.append([name, verdicts["right"], verdicts["wrong"], verdicts["undecided"], ratio])
    table(["Solver", "Right", "Wrong", "Undecided", "Time over ours where both are right (geometric mean)"], rows)


def draw_profile(bench: Bench, path: Path) -> None:
    """For each solver, the share of problems that it gets right within a factor of the fastest right answer.

    The problems are those that were put to every peer that could take them.
    """
    from matplotlib.figure import Figure

    contests = [runs for instance, runs in bench.contests.items() if bench.asked[instance] == set(bench.peers)]
    best = [min(map(_cost, runs.values())) for runs in contests]
    ratios = {
        name: sorted(
            _cost(runs.get(name)) / fastest for runs, fastest in zip(contests, best, strict=True) if fastest < inf
        )
        for name in ([OURS, *bench.peers] if contests else [])
    }
    end = 2 * max((ratio for own in ratios.values() for ratio in own if ratio < inf), default=5)
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, own in ratios.items():
        steps = [ratio for ratio in own if ratio < inf]
        shares = [count / len(contests) for count in [*range(len(steps) + 1), len(steps)]]
        axes.step([1, *steps, end], shares, where="post", label=name, linewidth=2.5 if name == OURS else 1.3)
    axes.set(xscale="log", xlim=(1, end), ylim=(0, 1.02), ylabel=f"share of {len(contests)} problems")
    axes.set(xlabel="right within this factor of the fastest solver's time")
    axes.grid(alpha=0.3)
    if contests:
        figure.legend(loc="outside upper center", ncols=6, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def _cost(run: Run | None) -> float:
    return run.seconds if run and run.verdict == "right" else inf
