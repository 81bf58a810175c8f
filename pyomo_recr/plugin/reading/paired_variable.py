"""Finds the variable that 'mpec.standard_form' or 'mpec.nl' has matched with the constraint `c` of a pair."""

from typing import Any

from pyomo.core.expr import identify_variables

from pyomo_recr.plugin.reading.variables import value_or_nan


def paired_variable(block: Any) -> Any:
    """None if the block no longer states such a match."""
    c = block.component("c")
    if c is None or not c.active or not (hasattr(c, "_complementarity") or hasattr(c, "_complementarity_type")):
        return None
    if (made := block.component("v")) is not None:
        return made
    candidates = [(variable, side) for side in block._args for variable in _bare_variables(side)]
    for variable, _ in candidates:
        if id(variable) == getattr(c, "_vid", None):
            return variable

    # The recorded id is stale after a clone. The variable is from the side that `bc` does not restate.
    definition = block.component("bc")
    restated = set() if definition is None else set(map(id, identify_variables(definition.body)))

    def likelihood(candidate: tuple[Any, Any]) -> tuple[bool, ...]:
        variable, side = candidate
        return sum(map(_can_vary, _operands(side))) == 1, id(variable) not in restated, not variable.fixed

    return max(candidates, key=likelihood)[0] if candidates and hasattr(c, "_vid") else None


def written_bounds(block: Any, variable: Any) -> set[float]:
    """The numbers that the pair, as it was written, compared with this variable."""
    for side in reversed(block._args):
        bounds = [operand for operand in _operands(side) if operand is not variable]
        if len(bounds) < len(_operands(side)) and not any(map(_can_vary, bounds)):
            return {value_or_nan(bound) for bound in bounds if bound is not None}
    return set()


def _operands(side: Any) -> list[Any]:
    return list(side.args) if _can_vary(side) and side.is_expression_type() and not side.is_numeric_type() else [side]


def _bare_variables(side: Any) -> list[Any]:
    return [operand for operand in _operands(side) if _can_vary(operand) and operand.is_variable_type()]


def _can_vary(node: Any) -> bool:
    return hasattr(node, "is_potentially_variable") and bool(node.is_potentially_variable())
