"""What a proof of infeasibility costs to save and to check."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pyomo.environ as pyo

from benchmarks import cases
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


def _prove(instance: Instance) -> Proved:
    warm_up()
    if isinstance(data := instance.data, Problem):
        result, solving = timed(lambda: solve_matrices(data, time_limit=LIMIT), LIMIT)
    else:
        model = instance.model()
        result, solving = timed(lambda: pyo.SolverFactory("recr").solve(model, timelimit=LIMIT), LIMIT)
    if result.certificate is None:
        raise Failed("no proof")
    with TemporaryDirectory() as folder:
        path = Path(folder, "proof.json")
        saving = timed(lambda: result.certificate.save(path), LIMIT)[1]
        verdict, verifying = timed(lambda: verify(str(path))[0], LIMIT)
        kilobytes = path.stat().st_size / 1000
    used = sum(member.kind == "pair" for member in result.certificate.conflict)
    return Proved(
        verdict.status, used, instance.conditions.first.matrix.shape[0], kilobytes, solving, saving, verifying
    )
