"""Walks a model and lists its active parts. Whatever is active and not understood is refused."""

import weakref
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Block, Constraint, Objective, SOSConstraint, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import RangedExpression
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.games import AgentBlock, Game
from pyomo_recr.plugin.reading.kkt_origins import is_kkt
from pyomo_recr.plugin.reading.linear_terms import Form
from pyomo_recr.plugin.reading.paired_variable import paired_variable
from pyomo_recr.plugin.reading.stand_ins import is_derived, source_of

_DAE = "Discretise the model first, for example with 'dae.finite_difference'."
_ADVICE = {
    "SubModel": "Write the follower as a pyomo_recr.Agent, or as a Block under 'core.kkt'.",
    "LogicalConstraint": "Apply 'contrib.logical_to_disjunctive' first, or deactivate it.",
    "Arc": "Apply 'network.expand_arcs' first, or deactivate it.",
    "DerivativeVar": _DAE,
    "Integral": _DAE,
}
_LISTS = {Constraint: "constraints", Objective: "objectives", SOSConstraint: "sets", Disjunction: "disjunctions"}
_REWRITINGS = {"c", "v", "bv", "expr1"}  # each mpec transformation leaves one of these components on a pair


@dataclass
class Parts:
    """The variables on active blocks, and the active conditions and objective, each listed once."""

    variables: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    pairs: list[Any] = field(default_factory=list)
    objectives: list[Any] = field(default_factory=list)
    sets: list[Any] = field(default_factory=list)  # SOSConstraints
    disjunctions: list[Any] = field(default_factory=list)
    disjuncts: list[Any] = field(default_factory=list)
    rewritten: list[Any] = field(default_factory=list)  # the blocks that an mpec transformation has made of pairs
    scopes: dict[int, Any] = field(default_factory=dict)  # by a component's id: the Disjunct that it is part of
    kkts: list[Any] = field(default_factory=list)  # the blocks that 'core.kkt' has added
    scalings: list[Any] = field(default_factory=list)  # the factors that 'core.scale_model' has applied
    agents: list[Any] = field(default_factory=list)
    mentioned: list[Any] = field(default_factory=list)  # variables that need a value even if no condition has them
    parsed: list[Form] = field(default_factory=list)  # those of their expressions that have been read already
    game: Game | None = None  # once the agents' problems have been restated as conditions
    model: weakref.ref[Any] | None = None

    def members(self) -> list[Any]:
        """The variables that conditions use outside expressions."""
        indicators = [disjunct.binary_indicator_var for disjunct in self.disjuncts]
        paired = [paired_variable(block) for block in self.rewritten]
        groups = indicators, paired, *(s.variables for s in self.sets)
        return [v for group in groups for v in group if v is not None] + self.mentioned

    def expressions(self) -> list[Any]:
        """Those of the constraints, then the two sides of each pair, then that of the objective."""
        try:
            sides = [side for pair in self.pairs for side in pair._args]
        except AttributeError:
            empty = next(pair for pair in self.pairs if not hasattr(pair, "_args"))
            raise ModelError(
                f"Complementarity '{empty.name}' has no value. Give it one with complements(a, b), or deactivate it."
            ) from None
        return list(map(relation_of, self.constraints)) + sides + [goal.args[0] for goal in self.objectives]

    def owner(self, position: int) -> Any:
        """The component that holds `expressions()[position]`."""
        if position < len(self.constraints):
            return self.constraints[position]
        pair = (position - len(self.constraints)) // 2
        return self.pairs[pair] if pair < len(self.pairs) else self.objectives[0]

    def refusal(self, position: int, reason: object) -> ModelError:
        return refusal(self.owner(position), reason)


def refusal(component: Any, reason: object) -> ModelError:
    source = source_of(component)
    if is_derived(component) and component.name != source.name:
        return ModelError(f"The {component.description.removeprefix('the ')} {reason}")
    return ModelError(f"{source.ctype.__name__} '{source.name}' {reason}")


def find_parts(model: Any) -> Parts:
    check_model(model)
    parts, blocks, seen, has_references = Parts(model=weakref.ref(model)), [model], set(), False
    if model.ctype is Complementarity:
        parts.pairs.append(model)
    for block in blocks:  # grows as sub-blocks are found
        if id(block) in seen:
            continue
        seen.add(id(block))
        if is_kkt(block):
            parts.kkts.append(block)
        if isinstance(block, AgentBlock):
            parts.agents.append(block)
        scope = block if block.ctype is Disjunct and block is not model else parts.scopes.get(id(block))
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
                    _sort(member.parent_component(), [member], parts, blocks, scope)
            else:
                data = getattr(component, "_data", {None: component})
                _sort(component, data.values() if type(data) is dict else component.values(), parts, blocks, scope)
    outer = model
    while (outer := outer.parent_block()) is not None:
        blocks.append(outer)
    parts.scalings = [factors for block in blocks if (factors := vars(block).get("component_scaling_factor_map"))]
    if parts.scalings:  # a second scaling overwrites the record of the first, and leaves only its spent Suffix
        suffixes = (block.component("scaling_factor") for block in blocks)
        parts.scalings += [suffix for suffix in suffixes if isinstance(suffix, Suffix) and not suffix.active]
    repeating = [parts.variables, parts.pairs, parts.rewritten, *(getattr(parts, name) for name in _LISTS.values())]
    for members in [parts.disjuncts, *repeating] if has_references else [parts.disjuncts]:
        members[:] = {id(member): member for member in members}.values()
    if not parts.agents:
        check_one_objective(parts.objectives)
    return parts


def check_one_objective(objectives: list[Any]) -> None:
    if len(objectives) > 1:
        raise ModelError(
            f"Several objectives are active: {listed(objectives)}. Deactivate all but one, or declare each in the "
            "pyomo_recr.Agent that pursues it."
        )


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


def relation_of(constraint: Any) -> Any:
    try:
        return constraint.expr
    except AttributeError:  # a row of a MatrixConstraint stores no expression
        return RangedExpression((constraint.lower, constraint.body, constraint.upper), (False, False))


def _matters(component: Any) -> bool:
    """False for Sets, Params, Expressions and the like, which state no condition by themselves."""
    ctype = component.ctype
    return ctype is Var or (isinstance(component, ActiveComponent) and ctype is not Suffix) or ctype.__name__ in _ADVICE


def _sort(component: Any, members: Any, parts: Parts, blocks: list[Any], scope: Any) -> None:
    ctype = component.ctype
    if ctype is Var:
        parts.variables += members
        return
    if not _matters(component):
        return
    active = [member for member in members if getattr(member, "_active", True)]
    if scope is not None:
        _note_scope(active, parts, scope)
    if ctype is Complementarity:
        parts.pairs += active
        blocks += [pair for pair in active if pair._decl]
    elif isinstance(component, Complementarity):  # a pair that was added after the transformation is still a pair
        for pair in active:
            (parts.pairs if _REWRITINGS.isdisjoint(pair._decl) else parts.rewritten).append(pair)
        blocks += active
    elif ctype in _LISTS:
        getattr(parts, _LISTS[ctype]).extend(active)
    elif ctype is Block and type(component).__name__ not in _ADVICE:
        blocks += active
    elif active and ctype is not Disjunct:
        kind = type(component).__name__ if ctype is Block else ctype.__name__
        advice = _ADVICE.get(kind, "Transform it into linear constraints and pairs, or deactivate it.")
        raise ModelError(f"{kind} '{active[0].name}' is not something that recr can solve. {advice}")
    if ctype is Disjunction:  # its Disjuncts may be declared anywhere
        active = [disjunct for disjunction in active for disjunct in disjunction.disjuncts if disjunct.active]
    if ctype is Disjunction or ctype is Disjunct:
        parts.disjuncts += active
        blocks += active


def _note_scope(members: list[Any], parts: Parts, disjunct: Any) -> None:
    for member in members:
        if member.ctype is Objective:
            raise refusal(member, f"is inside the Disjunct '{disjunct.name}'. Declare it outside.")
        if parts.scopes.setdefault(id(member), disjunct) is not disjunct:
            raise refusal(member, "is part of two Disjuncts, through a Reference. Give each a copy of its own.")
