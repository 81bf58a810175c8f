"""Walks a model and lists its active parts. Whatever is active and not understood is refused."""

from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Block, Constraint, Objective, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import RangedExpression
from pyomo.mpec import Complementarity

from pyomo_recr.errors import ModelError

_GDP = "Apply a GDP transformation such as 'gdp.bigm' first, or deactivate it."
_DAE = "Discretise the model first, for example with 'dae.finite_difference'."
_ADVICE = {
    "SOSConstraint": "Write it as Complementarity pairs, or deactivate it.",
    "Disjunct": _GDP,
    "Disjunction": _GDP,
    "LogicalConstraint": "Apply 'core.logical_to_linear' first, or deactivate it.",
    "Arc": "Apply 'network.expand_arcs' first, or deactivate it.",
    "DerivativeVar": _DAE,
    "Integral": _DAE,
}


@dataclass
class Parts:
    """The variables on active blocks, and the active constraints, pairs and objective, each listed once."""

    variables: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    pairs: list[Any] = field(default_factory=list)
    objectives: list[Any] = field(default_factory=list)
    scalings: list[Any] = field(default_factory=list)  # the factors that 'core.scale_model' has applied

    def expressions(self) -> list[Any]:
        """Those of the constraints, then the two sides of each pair, then that of the objective."""
        try:
            sides = [side for pair in self.pairs for side in pair._args]
        except AttributeError:
            empty = next(pair for pair in self.pairs if not hasattr(pair, "_args"))
            raise ModelError(
                f"Complementarity '{empty.name}' has no value. Give it one with complements(a, b), or deactivate it."
            ) from None
        return list(map(_relation, self.constraints)) + sides + [goal.args[0] for goal in self.objectives]

    def owner(self, position: int) -> Any:
        """The component that holds `expressions()[position]`."""
        if position < len(self.constraints):
            return self.constraints[position]
        pair = (position - len(self.constraints)) // 2
        return self.pairs[pair] if pair < len(self.pairs) else self.objectives[0]

    def refusal(self, position: int, reason: object) -> ModelError:
        owner = self.owner(position)
        return ModelError(f"{owner.ctype.__name__} '{owner.name}' {reason}")


def find_parts(model: Any) -> Parts:
    check_model(model)
    parts, blocks, seen, has_references = Parts(), [model], set(), False
    if model.ctype is Complementarity:
        parts.pairs.append(model)
    for block in blocks:  # grows as sub-blocks are found
        if id(block) in seen:
            continue
        seen.add(id(block))
        for component, _ in block._decl_order:
            if component is None or not component.active:
                continue
            if not component._constructed:
                raise ModelError(f"'{component.name}' is not constructed. Solve model.create_instance() instead.")
            if not _matters(component):  # as for Pyomo's writers, an untyped Reference is only a view
                continue
            if component.is_reference():
                has_references = True
                for member in component.values():
                    _sort(member.parent_component(), [member], parts, blocks)
            else:
                data = getattr(component, "_data", {None: component})
                _sort(component, data.values() if type(data) is dict else component.values(), parts, blocks)
    outer = model
    while (outer := outer.parent_block()) is not None:
        blocks.append(outer)
    parts.scalings = [factors for block in blocks if (factors := vars(block).get("component_scaling_factor_map"))]
    if parts.scalings:  # a second scaling overwrites the record of the first, and leaves only its spent Suffix
        suffixes = (block.component("scaling_factor") for block in blocks)
        parts.scalings += [suffix for suffix in suffixes if isinstance(suffix, Suffix) and not suffix.active]
    if has_references:
        for members in parts.variables, parts.constraints, parts.pairs, parts.objectives:
            members[:] = {id(member): member for member in members}.values()
    if len(parts.objectives) > 1:
        raise ModelError(f"Several objectives are active: {listed(parts.objectives)}. Deactivate all but one.")
    return parts


def check_model(model: Any) -> None:
    if not isinstance(model, BlockData):
        kind = f"{type(model).__module__}.{type(model).__name__}"
        raise ModelError(f"Expected a ConcreteModel or a single Block from pyomo.environ, not a {kind}.")
    if not model.parent_component()._constructed:
        raise ModelError(f"Model '{model.name}' is not constructed. Solve model.create_instance() instead.")
    if not model.active:
        raise ModelError(f"Block '{model.name}' is deactivated, so there is nothing to solve. Activate it first.")


def listed(components: list[Any], most: int = 5) -> str:
    names = ", ".join(f"'{component.name}'" for component in components[:most])
    return names + (f" and {len(components) - most} more" if len(components) > most else "")


def _relation(constraint: Any) -> Any:
    try:
        return constraint.expr
    except AttributeError:  # a row of a MatrixConstraint stores no expression
        return RangedExpression((constraint.lower, constraint.body, constraint.upper), (False, False))


def _matters(component: Any) -> bool:
    """False for Sets, Params, Expressions and the like, which state no condition by themselves."""
    ctype = component.ctype
    return ctype is Var or (isinstance(component, ActiveComponent) and ctype is not Suffix) or ctype.__name__ in _ADVICE


def _sort(component: Any, members: Any, parts: Parts, blocks: list[Any]) -> None:
    ctype = component.ctype
    if ctype is Var:
        parts.variables += members
        return
    if not _matters(component):
        return
    active = [member for member in members if getattr(member, "_active", True)]
    if ctype is Constraint:
        parts.constraints += active
    elif ctype is Objective:
        parts.objectives += active
    elif ctype is Complementarity:
        parts.pairs += active
        blocks += [pair for pair in active if pair._decl]
    elif active and isinstance(component, Complementarity):
        raise ModelError(
            f"Complementarity '{component.name}' has been rewritten by an mpec transformation. "
            "Solve the model without the transformation: recr reads the pairs themselves."
        )
    elif ctype is Block:
        blocks += active
    elif active:
        advice = _ADVICE.get(ctype.__name__, "Transform it into linear constraints and pairs, or deactivate it.")
        raise ModelError(f"{ctype.__name__} '{active[0].name}' is not something that recr can solve. {advice}")
