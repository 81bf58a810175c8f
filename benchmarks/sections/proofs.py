"""What a proof costs to find, to save and to check."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import pyomo.environ as pyo

from benchmarks import applied, cases
from benchmarks.bench import Bench, duration, table
from benchmarks.contest import solve_matrices, warm_up
from benchmarks.families import Problem
from benchmarks.instances import Instance
from benchmarks.runner import Failed, isolated, timed
from pyomo_recr.certificates.verifier import verify

LIMIT = 60


@dataclass(frozen=True)
class Proved:
    verdict: str
    used: int
    pairs: int
    kilobytes: float
    solving: float
    saving: float
    verifying: float


def proofs(bench: Bench) -> None:
    """Saving includes making the proof exact. Verifying reads the file again, as `recr verify` does."""
    sizes = bench.pick([100, 500, 1000], [100])
    instances = [Instance(family, n) for family in ("P16", "P22") for n in sizes]
    instances.append(Instance("parity", bench.pick(201, 21)))
    for instance in bench.files("paper", "siconos", "basblib", "macmpec"):
        if cases.read(Path(instance.source))["expected"]["status"] == "infeasible":
            instances.append(instance)
    rows, proved = [], {}
    for instance in instances:
        try:
            proved[instance] = p = isolated(_prove, instance)
        except Failed as error:
            rows.append([str(instance), str(error), *"-----"])
            continue
        times = map(duration, (p.solving, p.saving, p.verifying))
        rows.append([str(instance), p.verdict, f"{p.used} of {p.pairs}", f"{p.kilobytes:,.1f}", *times])
    table(["Problem", "Proof", "Pairs used", "kB", "Solve", "Save", "Verify"], rows)

    exact = sum(p.verdict == "exact" for p in proved.values())
    bench.target("Proofs", "all exact", f"{exact} of {len(instances)}", exact == len(instances))
    share = max((p.used / p.pairs for key, p in proved.items() if key.source in ("P16", "P22")), default=1)
    bench.target("Conflicts of P16 and P22", "at most 0.2 of the pairs", f"{share:.2g}", share <= 0.2)
    if (largest := Instance("P16", sizes[-1])) in proved:
        p = proved[largest]
        ratio = (p.saving + p.verifying) / p.solving
        bench.target(f"{largest}: save and verify", "at most 10 times the solve", f"{ratio:.2g}", ratio <= 10)


def certified(bench: Bench) -> None:
    """Proofs of degree two: capped markets, and optima. An optimum's proof is timed against a solve without it."""
    rows, seeds = [], range(bench.pick(3, 1))
    for size in bench.pick([4, 24, 168, 720], [4]):
        runs = [isolated(_refute, size, seed) for seed in seeds]
        times = (duration(median(getattr(p, part) for p in runs)) for part in ("solving", "saving", "verifying"))
        exact, slowest = sum(p.verdict == "exact" for p in runs), max(p.solving for p in runs)
        rows.append(
            [f"capped_market({size})", f"{exact} of {len(runs)}", f"{median(p.kilobytes for p in runs):,.0f}", *times]
        )
        bench.target(rows[-1][0], "an exact proof within 10 s", duration(slowest), exact == len(runs) and slowest <= 10)
    table(["Model", "Exact", "kB", "Solve", "Save", "Verify"], rows)

    known = [(instance, cases.read(Path(instance.source))) for instance in bench.files("basblib", "macmpec")]
    known = [(instance, case) for instance, case in known if case["expected"]["status"] == "optimal"]
    groups: dict[str, list[Callable[[], Any]]] = {
        "BASBLib and MacMPEC, linear or convex": [
            i.model for i, case in bench.sample(known) if case["objective"]["convex"]
        ],
        "bilevel, n = 10": [Instance("bilevel", 10, seed).model for seed in range(bench.pick(10, 1))],
    }
    for name, size in bench.pick([("storage", 24), ("stackelberg", 30), ("tolls", 10)], [("storage", 6)]):
        groups[f"{name}({size})"] = [partial(getattr(applied, name), size, seed) for seed in seeds]
    rows = []
    for name, makers in ((name, makers) for name, makers in groups.items() if makers):
        optima = [isolated(_certify, make) for make in makers]
        exact, bounded = (sum(p.verdict == verdict for p, _, _ in optima) for verdict in ("exact", "bounded"))
        proving, saving = ([getattr(p, part) / plain for p, plain, _ in optima] for part in ("solving", "saving"))
        ratios = (f"{median(shares):.1f}, {max(shares):.1f}" for shares in (proving, saving))
        rows.append([name, f"{exact}, {bounded} of {len(optima)}", *ratios, f"{median(w for *_, w in optima):.0e}"])
        if name.startswith(("BASB", "bilevel")):
            bench.target(f"{name}: proofs", "95% exact", f"{exact} of {len(optima)}", exact >= 0.95 * len(optima))
            bench.target(f"{name}: proving", "at most 3 times the solve", f"{max(proving) - 1:.1f}", max(proving) <= 4)
    table(["Optima", "Exact, bounded", "Solve with proof: median, worst", "Save: median, worst", "Width"], rows)


def _prove(instance: Instance) -> Proved:
    warm_up()
    if isinstance(data := instance.data, Problem):
        result, solving = timed(lambda: solve_matrices(data, time_limit=LIMIT), LIMIT)
    else:
        result, solving = _solve(instance.model())
    return _checked(result.certificate, solving, instance.conditions.first.matrix.shape[0])


def _refute(size: int, seed: int) -> Proved:
    warm_up()
    results, solving = _solve(model := applied.capped_market(size, seed))
    return _checked(results.certificate, solving, len(model.pairs))


def _certify(make: Callable[[], Any]) -> tuple[Proved, float, float]:
    """Also the seconds of a plain solve, and the interval's width as a share of 1 plus the value."""
    warm_up()
    _solve(applied.storage(2, 0), prove_optimum=True)[0].certificate.verify()  # It imports all that a proof may need.
    plain = min(_solve(make())[1] for _ in range(2))
    results, solving = min((_solve(make(), prove_optimum=True) for _ in range(2)), key=lambda run: run[1])
    proved, certificate = _checked(results.certificate, solving, 0), results.certificate
    return proved, plain, abs(certificate.value - certificate.cutoff) / (1 + abs(certificate.value))


def _solve(model: Any, **options: bool) -> tuple[Any, float]:
    return timed(lambda: pyo.SolverFactory("recr").solve(model, timelimit=LIMIT, options=options), LIMIT)


def _checked(certificate: Any, solving: float, pairs: int) -> Proved:
    if certificate is None:
        raise Failed("no proof")
    with TemporaryDirectory() as folder:
        path = Path(folder, "proof.json")
        saving = timed(lambda: certificate.save(path), LIMIT)[1]
        verdict, verifying = timed(lambda: verify(str(path))[0], LIMIT)
        kilobytes = path.stat().st_size / 1000
    used = sum(member.kind == "pair" for member in certificate.conflict)
    return Proved(verdict.status, used, pairs, kilobytes, solving, saving, verifying)
