"""The pairs that 'mpec.standard_form' and 'mpec.nl' leave: a constraint `c`, matched with a variable and its bounds.

The other two mpec transformations write products and Disjunctions, which need nothing of their own.
"""

from math import inf, isinf
from typing import Any

from pyomo.core.expr import RangedExpression

from pyomo_recr.plugin.reading.active_components import refusal
from pyomo_recr.plugin.reading.expression_table import refused
from pyomo_recr.plugin.reading.linear_terms import NonlinearTerm
from pyomo_recr.plugin.reading.paired_variable import paired_variable, written_bounds
from pyomo_recr.plugin.reading.variables import value_or_nan
from pyomo_recr.plugin.translating.builder import Builder, Pair
from pyomo_recr.plugin.translating.signs import Signs

AT_LOWER, AT_UPPER = 1, 2  # the bits in which 'mpec.nl' says which bounds of the variable count
INEQUALITY = 1  # the type that 'mpec.standard_form' gives c if both sides have a bound
MOVED = (
    "after 'mpec.nl', the bound in the pair is that of its variable, which differs from the one that was written in "
    "the pair. The variable's counts, as it does for PATH. If that is not meant, solve without the transformation."
)
BROKEN = "has been rewritten by an mpec transformation, and {} Solve the model without the transformation."


def translate(builder: Builder, signs: Signs) -> None:
    for block in builder.parts.rewritten:
        variable = paired_variable(block)
        if variable is None:
            continue
        if builder.row_of(block.c) in builder.products:
            raise refused(block.c, NonlinearTerm(builder.products[builder.row_of(block.c)][0].node))
        read = _from_nl if hasattr(block.c, "_complementarity") else _from_standard_form
        read(builder, block, variable)


def _from_standard_form(builder: Builder, block: Any, variable: Any) -> None:
    row, (lower, upper) = builder.row_of(block.c), _bounds(variable)
    if block.c._complementarity_type != INEQUALITY:
        f = builder.row(row) + builder.offset(row)
        _add(builder, Pair(builder.variable(variable), f, builder.origin(block, block.c), lower, upper))
    elif len(surpluses := builder.gaps_of(row)) == 1 and lower > -inf:
        _add(builder, Pair(builder.variable(variable), surpluses[0].affine, builder.origin(block, block.c), lower))
    elif not block.c.equality:
        raise refusal(block, BROKEN.format("its `c` and `v` no longer have one bound each."))


def _from_nl(builder: Builder, block: Any, variable: Any) -> None:
    """As in an NL file, the bounds of c itself mean nothing."""
    row, flags, (lower, upper) = builder.row_of(block.c), block.c._complementarity, _bounds(variable)
    body, origin = builder.row(row) + builder.offset(row), builder.origin(block)
    builder.drop_row(row)
    ranges = [side for side in block._args if isinstance(side, RangedExpression)]
    if flags or not ranges:
        lower, upper = lower if flags & AT_LOWER else -inf, upper if flags & AT_UPPER else inf
        _add(builder, Pair(builder.variable(variable), body, origin, lower, upper))
        if not written_bounds(block, variable) <= {lower, upper}:
            builder.warnings.setdefault(MOVED, []).append(block)
        return
    # The transformation has mistaken the free side for the variable. The body is then the lower end less the range's.
    lower, _, upper = (value_or_nan(end) if number != 1 else 0.0 for number, end in enumerate(ranges[0].args))
    if not lower <= upper or isinf(lower):
        raise refusal(block, BROKEN.format("has lost its range in that."))
    _add(builder, Pair(-body, builder.variable(variable), origin, 0.0, upper - lower))


def _add(builder: Builder, pair: Pair) -> None:
    if isinf(pair.lower) and isinf(pair.upper):
        builder.equate(pair.f, pair.origin)
    else:
        builder.pairs.append(pair)


def _bounds(variable: Any) -> tuple[float, float]:
    lower, upper = variable.bounds
    return -inf if lower is None else float(lower), inf if upper is None else float(upper)
