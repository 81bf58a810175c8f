"""The sections of the benchmark. Each prints its own table, and records its targets in the session."""

from collections.abc import Callable

from benchmarks.sections import ablation, modelling, optima, paper, proofs, shapes, speed
from benchmarks.session import Session

SECTIONS: dict[str, Callable[[Session], None]] = {
    section.__name__: section
    for section in (
        speed.small,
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
        optima.bilevel,
        optima.optima,
        optima.unknown,
        modelling.pyomo,
        modelling.resolve,
        modelling.parallel,
        ablation.ablation,
    )
}
