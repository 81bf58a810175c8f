"""The default method on the families and the reference LCPs, beside its peers."""

from math import inf

from benchmarks.bench import Bench, Series, duration, table
from benchmarks.contest import OURS
from benchmarks.families import FAMILIES
from benchmarks.instances import Instance


def small(bench: Bench) -> None:
    """Every family, small. The peers get two seeds and 1 s. A time is the median of the runs that were right."""
    rows, total = [], Series()
    for family in bench.pick(list(FAMILIES), ["P15", "P16", "P21", "bimatrix"]):
        instances = bench.seeds(family, bench.pick(60, 20))
        total += (ours := bench.ours(instances, 10))
        peers = [bench.peer(name, instances[:2], 1, every=True) for name in bench.peers]
        rows.append([instances[0], ours, ours.stages, *peers])
    table(["Problem", OURS, "Stage", *bench.peers], rows)
    bench.target("Every family, small", "all right", str(total), total.all_right)


def dense(bench: Bench) -> None:
    """Problems of 1,000 and 2,000 pairs. A peer goes on to the larger size only if it decided the smaller."""
    rows = []
    for family in bench.pick(["P15", "P17", "P19", "P21", "P14", "P18", "P20"], ["P15", "P18"]):
        in_lu, running = family in ("P15", "P17", "P19", "P21"), bench.peers
        for n, limit in bench.pick([(1000, 3), (2000, 15)], [(200, 1)])[: 1 + in_lu]:
            instances = bench.seeds(family, n)
            ours = bench.ours(instances, 30, unit="dense")
            peers = {name: bench.peer(name, instances, limit) for name in running}
            running = [name for name, series in peers.items() if series and series.seconds < inf]
            cells = [peers.get(name, "not run") for name in bench.peers]
            rows.append([instances[0], ours, f"{ours.lu:.1f}", f"{ours.megabytes:.0f}", ours.stages, *cells])
            if in_lu:
                met = ours.all_right and ours.lu <= 25
                bench.target(instances[0], "at most 25 dense LU", f"{ours.lu:.1f} LU", met)
            _ahead(bench, instances[0], ours, peers)
    table(["Problem", OURS, "Dense LU", "Peak MB", "Stage", *bench.peers], rows)


def infeasible(bench: Bench) -> None:
    """Dense problems with no solution. Ours ends with a proof; big-M only rules out solutions below its M."""
    rows, peer = [], "HiGHS big-M"
    for family in "P16", "P22":
        instances = bench.seeds(family, bench.pick(1000, 100))
        ours, theirs = bench.ours(instances, 30), bench.peer(peer, instances, bench.pick(12, 1))
        rows.append([instances[0], ours, f"{ours.megabytes:.0f}", ours.stages, theirs])
        _share(bench, instances[0], f"at most 0.25 of {peer}'s time", ours, theirs, 0.25)
    table(["Problem", OURS, "Peak MB", "Stage", peer], rows)


def sparse(bench: Bench) -> None:
    """Large sparse problems, against SuperLU on [[M, Q], [A, B]] + I. P11-P13 are not random, and run three times."""
    sizes = {"P11": 10**6, "P12": 10**6, "P13": 10**6, "obstacle": 250_000, "P18": 100_000, "market": 10_000}
    rows = []
    for family, n in sizes.items():
        instances = bench.seeds(family, n // bench.pick(1, 50), count=3 if n == 10**6 else 5)
        ours = bench.ours(instances, 60, unit="sparse")
        rows.append([instances[0], ours, f"{ours.lu:.1f}", f"{ours.megabytes:.0f}", ours.stages])
        most = 12 if family == "obstacle" else 30
        met = ours.all_right and ours.lu <= most and ours.megabytes < 3000
        measured = f"{ours.lu:.1f} LU, {ours.megabytes:.0f} MB"
        bench.target(instances[0], f"at most {most} sparse LU, under 3 GB", measured, met)
    table(["Problem", OURS, "Sparse LU", "Peak MB", "Stage"], rows)


def bimatrix(bench: Bench) -> None:
    """Random games, against SCIP on games of half the size."""
    half, full = (bench.seeds("bimatrix", n // bench.pick(1, 5)) for n in (100, 200))
    smaller, ours = bench.ours(half, 20), bench.ours(full, 20)
    scip = bench.peer("SCIP SOS1", half, bench.pick(15, 1))
    rows = [[half[0], smaller, smaller.stages, scip], [full[0], ours, ours.stages, "not run"]]
    table(["Problem", OURS, "Stage", "SCIP SOS1"], rows)
    _share(bench, full[0], "at most 0.1 of SCIP's time at half the size", ours, scip, 0.1)


def reference(bench: Bench) -> None:
    """The LCPs of Siconos and DCA-BL. Ours goes through Pyomo, and its time includes reading the model."""
    instances = bench.sample(bench.files("siconos", "dcabl"))
    if not instances:
        print("Not run: it needs --reference.\n")
        return
    limits = {name: bench.pick(5 if name in (OURS, "SCIP SOS1") else 2, 1) for name in [OURS, *bench.peers]}
    ours = bench.ours(instances, limits[OURS])
    series = {OURS: ours, **{name: bench.peer(name, instances, limits[name], every=True) for name in bench.peers}}
    totals = {name: sum(min(run.seconds, limits[name]) for run in runs) for name, runs in series.items()}
    rows = [[name, f"{limits[name]} s", series[name], duration(totals[name])] for name in series]
    table(["Solver", "Limit", "Median", "Total"], rows)
    work, measured = "siconos and dcabl", f"{sum(run.verdict == 'right' for run in ours)} of {len(ours)}"
    bench.target(work, "all right", measured, ours.all_right)
    if "SCIP SOS1" in totals:
        ratio = totals[OURS] / totals["SCIP SOS1"]
        bench.target(work, "at most 0.2 of SCIP's total time", f"{ratio:.2g}", ratio <= 0.2)


def _ahead(bench: Bench, instance: Instance, ours: Series, peers: dict[str, Series]) -> None:
    if not bench.peers:
        return
    ran = {name: series for name, series in peers.items() if series}
    decided = {name: series.seconds for name, series in ran.items() if series.seconds < inf}
    rival = "no peer decided"
    if decided:
        name = min(decided, key=decided.__getitem__)
        rival = f"{name} takes {decided[name] / ours.seconds:.3g} times as long"
    met = ours.all_right and all(ours.seconds < series.at_least for series in ran.values())
    bench.target(instance, "ahead of every peer", f"{duration(ours.seconds)}; {rival}", met)


def _share(bench: Bench, instance: Instance, target: str, ours: Series, theirs: Series, share: float) -> None:
    if not theirs:
        bench.target(instance, target, f"{ours}; the peer was not run", None)
        return
    ratio = ours.seconds / theirs.at_least
    measured = f"{'under ' if theirs.seconds == inf else ''}{ratio:.2g}" if ratio else f"{ours}; the peer failed"
    bench.target(instance, target, measured, ours.all_right and ratio <= share)
