"""A tape's values to as many digits as are needed, in Arb's ball arithmetic. It goes node by node, and so is slow."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb, ctx

from pyomo_recr.nonlinear.functions.operations import CALL
from pyomo_recr.nonlinear.functions.tape import Tape
from pyomo_recr.problem import Vector

BITS = 53  # of a double
ZERO = arb(0)

_SPECIAL: dict[str, Callable[[Any, Any], Any]] = {
    "product": operator.mul,
    "quotient": operator.truediv,
    "power": operator.pow,
    "constant power": operator.pow,
    "max": lambda a, b: a if a.mid() >= b.mid() else b,
    "min": lambda a, b: a if a.mid() <= b.mid() else b,
    "abs": lambda a, b: abs(a),
    "if nonnegative": lambda a, b: b if a.mid() >= 0 else ZERO,
    "if negative": lambda a, b: b if a.mid() < 0 else ZERO,
    "log10": lambda a, b: a.log() / arb(10).log(),
}


def precise_values(tape: Tape, constants: Vector, z: Vector, variables: list[Vector], doubles: int) -> list[Vector]:
    """So many vectors, whose sum is the nodes' values at the sum of the `variables`. Nodes on data alone keep z."""
    before, ctx.prec = ctx.prec, BITS * (doubles + 1)
    try:
        values = [arb(number) for number in z.tolist()]
        for node, parts in zip(tape.variables.tolist(), np.transpose(variables).tolist(), strict=True):
            values[node] = sum(parts, ZERO)
        _evaluate(tape, constants, z, values)
        found = []
        for _ in range(doubles):
            found.append([float(value) for value in values])
            values = list(map(operator.sub, values, found[-1]))
        return list(np.array(found))
    finally:
        ctx.prec = before


def _evaluate(tape: Tape, constants: Vector, z: Vector, values: list[Any]) -> None:
    starts, columns, weights = (part.tolist() for part in (tape.terms.indptr, tape.terms.indices, tape.terms.data))
    for name, nodes, a, b, terms in tape.groups:
        if tape.codes[nodes[0]] == CALL:  # the user's function knows only doubles, so its tangent goes on from there
            slopes = tape.operation(name).first(z[a], z[b], z[nodes])[0]
            for node, left, slope in zip(nodes.tolist(), a.tolist(), slopes.tolist(), strict=True):
                values[node] += (values[left] - float(z[left])) * slope
            continue
        for node, left, right in np.array([nodes, a, b])[:, tape.varies[nodes]].T.tolist():
            if terms is not None:
                addends = (values[columns[k]] * weights[k] for k in range(starts[node], starts[node + 1]))
                values[node] = sum(addends, arb(float(constants[node])))
            elif name in _SPECIAL:
                values[node] = _SPECIAL[name](values[left], values[right])
            else:
                values[node] = getattr(values[left], name)()
