"""Runs the translations, in order."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_recr.driver.two_readings import Doubt
from pyomo_recr.nonlinear.problem import NonlinearProblem
from pyomo_recr.plugin.reading.active_components import refusal
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.reading.nonlinear_table import NonlinearTable
from pyomo_recr.plugin.reading.pairs import EVALUATED
from pyomo_recr.plugin.translating.assembly import Assembly
from pyomo_recr.plugin.translating.builder import Builder
from pyomo_recr.plugin.translating.forms import (
    binary_products,
    definitions,
    disjunctions,
    evaluated_sides,
    kinks,
    leftovers,
    ordered_sets,
    products,
    rewritten_pairs,
)
from pyomo_recr.plugin.translating.nonlinear_reading import NonlinearReading
from pyomo_recr.plugin.translating.nonlinear_rows import Expanded
from pyomo_recr.plugin.translating.signs import Signs
from pyomo_recr.plugin.translating.translated import Translated

FORMS = [rewritten_pairs, evaluated_sides, products, ordered_sets, definitions, binary_products, leftovers]
FORMS += [disjunctions, kinks]
"""None before `disjunctions` need know of them: it makes conditional whatever they have added for a Disjunct."""


def translate(written: Reading, expanded: Expanded, deadline: float) -> Reading:
    """A model of plain rows and pairs is returned as it is."""
    parts = written.parts
    components = parts.rewritten or parts.sets or parts.disjuncts or parts.disjunctions
    terms = expanded.auxiliaries or expanded.products or expanded.objective
    if not (components or terms or len(written.shapes.undecided)):
        return written

    builder = Builder(written, expanded, deadline)
    signs, as_written = Signs(builder), dict(builder.products)
    for form in FORMS:
        form.translate(builder, signs)
    assembly = Assembly(builder, signs)

    undecided = [builder.origin_of("row", row).component for row in builder.held]
    changes: dict[str, Any] = {
        "problem": assembly.problem,
        "variables": [written.variables[j] for j in assembly.columns.tolist() if j < len(written.variables)],
        "constant": written.sense * assembly.constant + 0.0,
        "doubt": Doubt(assembly.wider, str(refusal(undecided[0], EVALUATED))) if undecided else None,
    }
    known = {name: getattr(written, name) for name in Reading.__dataclass_fields__}
    return Translated(**known | changes, builder=builder, assembly=assembly, products=as_written)


def with_nonlinear_terms(reading: Reading, table: NonlinearTable, witness: str) -> Reading:
    """Puts the graph's nodes in place of the nonlinear terms' columns."""
    if not isinstance(reading, Translated) or not reading.assembly.on_nonlinear.nnz:
        return reading  # the nonlinear terms are all in sides that are ignored
    graph, on_nonlinear = table.graph, reading.assembly.on_nonlinear
    nodes = np.array(list(reading.builder.auxiliaries.nonlinear.values()))
    shape = on_nonlinear.shape[0], len(table.constants)
    weights = sp.csr_array((on_nonlinear.data, nodes[on_nonlinear.indices], on_nonlinear.indptr), shape=shape)
    place = {id(variable): j for j, variable in enumerate(reading.variables)}
    columns = np.array([place[id(variable)] for variable in graph.variables], int)
    nlp = NonlinearProblem(reading.problem, graph.derivatives, table.constants, columns, weights)
    known = {name: getattr(reading, name) for name in Translated.__dataclass_fields__}
    return NonlinearReading(**known, nlp=nlp, graph=graph, witness=witness)
