"""Problems with an objective."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean

from benchmarks import cases
from benchmarks.bench import Bench, Series, duration, table
from benchmarks.contest import OURS, Run
from benchmarks.instances import Instance
from benchmarks.judge import same_value

UNTUNED = 9000  # the first of some seeds that no choice in the search was made on

Known = list[tuple[Instance, cases.Case]]


def bilevel(bench: Bench) -> None:
    """Random linear bilevel programs, to a proved optimum. A run that reaches the limit counts as the limit."""
    rows, limit = [], bench.pick(30, 2)
    for n in bench.pick([20, 25, 30], [8]):
        instances = bench.seeds("bilevel", n, count=5 if n == 30 else 10, first=UNTUNED)
        ours, cold = bench.ours(instances, limit, is_loaded=True), bench.ours(instances, limit)
        scip = bench.peer("SCIP SOS1", instances, limit, every=True)
        rows.append([instances[0], ours, _share(ours, scip), cold, _share(cold, scip), scip])
        if n == 30:
            proved = sum(run.verdict == "right" for run in ours)
            bench.target(instances[0], "4 of 5 proved in 30 s", f"{proved} of {len(ours)}", proved >= 4)
        elif scip:
            good = sum(map(_at_least_as_good, ours, scip))
            measured = f"{_share(ours, scip)} of its time, as good on {good} of {len(ours)}"
            met = ours.all_right and good == len(ours) and _ratio(ours, scip) <= 0.2
            bench.target(instances[0], "as good as SCIP, in 0.2 of its time (geometric mean)", measured, met)
    table(["Problem", "Kernel loaded", "Of SCIP's time", "New process", "Of SCIP's time", "SCIP SOS1"], rows)


def threads(bench: Bench) -> None:
    """The first three searches that take one thread from 10 to 60 s, and the same on two."""
    rows: list[list[object]] = []
    gains, (shortest, limit) = [], bench.pick((10, 60), (0, 2))
    for instance in bench.seeds("bilevel", bench.pick(46, 20), count=20, first=UNTUNED):
        one = bench.ours([instance], limit, options={"threads": 1}, is_loaded=True)
        if shortest < one.seconds < limit:
            two = bench.ours([instance], limit, options={"threads": 2}, is_loaded=True)
            gains.append(one.seconds / two.at_least)
            rows.append([f"{instance}, seed {instance.seed}", one, two, f"{gains[-1]:.2f}"])
        if len(rows) == 3:
            break
    table(["Problem", "One thread", "Two threads", "Gain"], rows)
    gain = geometric_mean(gains) if gains else 0.0
    bench.target("A search of over 10 s", "1.6 times faster on two threads", f"{gain:.2f}", gain >= 1.6)


def optima(bench: Bench) -> None:
    """The problems of BASBLib and MacMPEC whose answers are known, through Pyomo."""
    known = [(instance, case) for instance, case in _read(bench) if case["expected"]["status"] != "unknown"]
    if not known:
        print("Not run: it needs --reference.\n")
        return
    known = bench.sample(known)
    convex = [instance for instance, case in known if case["objective"]["convex"]]
    others = [(instance, case) for instance, case in known if not case["objective"]["convex"]]
    proved = bench.ours(convex, bench.pick(30, 2))
    local = bench.ours([instance for instance, _ in others], bench.pick(5, 1))
    found = sum(run.objective is not None for run in local)
    best = sum(
        run.objective is not None and same_value(run.objective, case["expected"]["objective"])
        for run, (_, case) in zip(local, others, strict=True)
    )
    reached = f"{found} of {len(local)}; {best} at the known optimum"
    rows: list[list[object]] = [["linear or convex", proved, _total(proved)], ["nonconvex", reached, _total(local)]]
    rows += [
        [instance, run.verdict, duration(run.seconds)]
        for instance, run in zip(convex, proved, strict=True)
        if run.verdict != "right"
    ]
    table(["Objective", OURS, "Total"], rows)
    right = sum(run.verdict == "right" for run in proved)
    bench.target("Known convex optima", "all right", f"{right} of {len(proved)}", proved.all_right)
    bench.target("Known nonconvex optima", "a feasible point on all", reached, found == len(local))


def unknown(bench: Bench) -> None:
    """The problems of MacMPEC with no proved optimum, two at a time. All of them minimise."""
    hard = [(instance, case) for instance, case in _read(bench) if case["expected"]["status"] == "unknown"]
    if not hard:
        print("Not run: it needs --reference.\n")
        return
    hard, limit, rows, excesses = bench.sample(hard), bench.pick(30, 1), [], []
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda instance: bench.ours([instance], limit)[0], [instance for instance, _ in hard]))
    for (instance, case), run in zip(hard, runs, strict=True):
        best = case["expected"]["best_found"]
        if run.objective is None:
            rows.append([str(instance), f"{best:.6g}", "no point", "-", duration(run.seconds)])
        else:
            excesses.append((run.objective - best) / abs(best))
            found = f"{run.objective:.6g}" + (", proved" if run.verdict == "right" else "")
            rows.append([str(instance), f"{best:.6g}", found, f"{excesses[-1]:+.2%}", duration(run.seconds)])
    table(["Problem", "Best known", OURS, "Excess", "Time"], rows)
    near = sum(excess <= 0.01 for excess in excesses)
    measured, met = f"{len(excesses)} of {len(hard)}; {near} within 1%", len(excesses) == len(hard) and near >= 6
    bench.target(f"Unknown optima, {limit} s each", "a point on all; 6 within 1% of the best known", measured, met)


def public(bench: Bench) -> None:
    """The LPCC, bilevel and QP sets, two at a time, with the kernel loaded."""
    rows, limit, proved = [], bench.pick(10, 1), 0
    for name in "lpcc", "bilevel", "qp":
        instances = bench.sample(bench.files(name))
        with ThreadPoolExecutor(2) as pool:
            runs = list(pool.map(lambda instance: bench.ours([instance], limit, is_loaded=True)[0], instances))
        left = [str(instance) for instance, run in zip(instances, runs, strict=True) if run.verdict != "right"]
        rows.append([name, len(runs), Series(runs), sum(run.objective is not None for run in runs), ", ".join(left)])
        proved += len(runs) - len(left)
    table(["Set", "Problems", "Proved", "With a point", "Not proved"], rows)
    bench.target(f"Public optima, {limit} s each", "42 proved", str(proved), proved >= 42 if proved else None)


def _read(bench: Bench) -> Known:
    return [(instance, cases.read(Path(instance.source))) for instance in bench.files("basblib", "macmpec")]


def _ratio(ours: Series, theirs: Series) -> float:
    return geometric_mean(mine.seconds / other.seconds for mine, other in zip(ours, theirs, strict=True))


def _share(ours: Series, theirs: Series) -> str:
    return f"{_ratio(ours, theirs):.2g}" if theirs else "-"


def _total(series: Series) -> str:
    return duration(sum(run.seconds for run in series))


def _at_least_as_good(mine: Run, theirs: Run) -> bool:
    if mine.objective is None or theirs.objective is None:
        return mine.objective is not None
    return mine.objective <= theirs.objective or same_value(mine.objective, theirs.objective)
