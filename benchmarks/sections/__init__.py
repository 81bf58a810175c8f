"""The sections of the benchmark. Each prints its own table, and records its targets."""

from collections.abc import Callable

from benchmarks.bench import Bench
from benchmarks.sections import (
    ablation,
    calls,
    leaders,
    limits,
    modelling,
    mpecs,
    nonlinear,
    optima,
    paper,
    proofs,
    shapes,
    speed,
)

SECTIONS: dict[str, Callable[[Bench], None]] = {
    section.__name__: section
    for section in (
        speed.small,
        calls.calls,
        speed.dense,
        speed.infeasible,
        speed.sparse,
        speed.bimatrix,
        speed.reference,
        shapes.forms,
        shapes.regions,
        shapes.growth,
        paper.methods,
        paper.warm,
        proofs.proofs,
        proofs.certified,
        optima.bilevel,
        optima.threads,
        optima.optima,
        optima.unknown,
        optima.public,
        leaders.applied,
        leaders.gaps,
        nonlinear.equilibria,
        nonlinear.starts,
        mpecs.mpeclib,
        mpecs.mpcc,
        modelling.pyomo,
        modelling.resolve,
        modelling.parallel,
        limits.limits,
        ablation.ablation,
        ablation.heuristics,
    )
}
