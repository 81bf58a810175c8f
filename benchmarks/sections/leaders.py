"""Bilevel and market models as their users write them, with price times quantity in the objective."""

from collections import Counter
from math import inf
from statistics import median

from benchmarks.bench import Bench, duration, table
from benchmarks.contest import OURS
from benchmarks.model_contest import Answer, Job, run_all

USUAL = {
    "bidding": [2, 24],
    "bidding_linear": [2, 24],
    "storage": [6, 24, 168],
    "tolls": [2, 10],
    "interdiction": [3, 6, 12],
    "expansion": [2, 12],
    "stackelberg": [5, 30, 300],
    "hyperparameters": [12, 60],
    "capped_market": [4, 24, 168],
    "target_market": [168, 720],
    "least_subsidy": [24, 168],
}
CLOSE = [("bidding", 24), ("storage", 168), ("stackelberg", 300)]
LARGE = [("bidding", 168), ("tolls", 40), ("interdiction", 12), ("expansion", 48), ("hyperparameters", 150)]


def applied(bench: Bench) -> None:
    """Beside SCIP and big-M, two at a time. A solver that finishes too few seeds shows its median gap."""
    solvers = [OURS, *(name for name in ("SCIP SOS1", "HiGHS big-M") if name in bench.peers)]
    limit, seeds, rows = bench.pick(10, 1), range(bench.pick(3, 1)), []
    for name, size in [(name, size) for name, sizes in USUAL.items() for size in bench.pick(sizes, sizes[:1])]:
        answers = run_all(Job(solver, name, size, seed, limit) for seed in seeds for solver in solvers)
        series = {solver: _judged(answers, solver) for solver in solvers}
        rows.append([f"{name}({size})", *map(_summary, series.values())])
        ours, best_peer = _seconds(series.pop(OURS)), min(map(_seconds, series.values()), default=inf)
        if max(ours, best_peer) > 1 and min(ours, best_peer) < inf:
            measured = f"{duration(ours)} against {duration(best_peer)}"
            bench.target(f"{name}({size})", "ahead of every peer", measured, ours < best_peer)
    table(["Model", *solvers], rows)


def gaps(bench: Bench) -> None:
    """What a longer run reaches, and a short one at a large size: the value, and the gap or the time to a proof."""
    limits = bench.pick(dict.fromkeys(CLOSE, 60) | dict.fromkeys(LARGE, 15), {CLOSE[0]: 1})
    seeds, rows = range(bench.pick(3, 1)), []
    answers = run_all(Job(OURS, *model, seed, limit) for model, limit in limits.items() for seed in seeds)
    for (name, size), limit in limits.items():
        runs = [answers[Job(OURS, name, size, seed, limit)] for seed in seeds]
        rows.append([f"{name}({size})", f"{limit} s", *(f"{_value(run)}, {_proof_or_gap(run)}" for run in runs)])
        if (name, size) in CLOSE:
            measured = ", ".join(_percent(run.gap) for run in runs)
            bench.target(f"{name}({size})", "a gap under 2%", measured, all(run.gap < 0.02 for run in runs))
        else:
            points = sum(run.value < inf for run in runs)
            bench.target(f"{name}({size})", "a point", f"{points} of {len(runs)}", points == len(runs))
    table(["Model", "Limit", *(f"Seed {seed}" for seed in seeds)], rows)


def _best(answers: dict[Job, Answer], job: Job) -> float:
    return min(answer.value for other, answer in answers.items() if other.seed == job.seed)


def _judged(answers: dict[Job, Answer], solver: str) -> list[tuple[Answer, str]]:
    return [(answer, answer.verdict(_best(answers, job))) for job, answer in answers.items() if job.solver == solver]


def _seconds(series: list[tuple[Answer, str]]) -> float:
    return median([answer.seconds if verdict == "right" else inf for answer, verdict in series] or [inf])


def _summary(series: list[tuple[Answer, str]]) -> str:
    if not series:
        return "-"
    counts = Counter(verdict for _, verdict in series)
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in ("right", "wrong") if counts[verdict])
    if (seconds := _seconds(series)) < inf:
        return f"{duration(seconds)} ({tally})"
    if 2 * counts["wrong"] > len(series):
        return tally
    has_points = median(answer.value for answer, _ in series) < inf
    reached = f"gap {_percent(median(answer.gap for answer, _ in series))}" if has_points else "no point"
    return f"{reached} ({tally})" if tally else reached


def _value(answer: Answer) -> str:
    return "no point" if answer.value == inf else f"{answer.sense * answer.value:.7g}"


def _proof_or_gap(answer: Answer) -> str:
    return f"proved in {duration(answer.seconds)}" if answer.status == "optimal" else f"gap {_percent(answer.gap)}"


def _percent(share: float) -> str:
    return "infinite" if share == inf else f"{max(share, 0):.1%}"
