"""Finds the user's constraint or variable behind a condition that 'core.kkt' has written."""

from typing import Any

from pyomo.core import Var

from pyomo_recr.plugin.reading.stand_ins import is_derived

_RECORD = "pyomo.core.plugins.transform.kkt"  # the key of the transformation's record in a Block's private data


def record_of(block: Any) -> Any:
    """What 'core.kkt' has noted on the Block that it was applied to, or None. Pyomo's own getter would create one."""
    return (getattr(block, "_private_data", None) or {}).get(_RECORD)


def is_kkt(block: Any) -> bool:
    return "stationarity_conditions" in block._decl and record_of(block.parent_block()) is not None


def described(component: Any) -> str:
    """The component's name in quotes, or what it stands for if it is derived, or if 'core.kkt' has made it."""
    if is_derived(component):
        return str(component.description)
    return _origin(component) or f"'{component.name}'"


def _origin(component: Any) -> str | None:
    kkt = component.parent_block()
    if kkt is None:
        return None
    if not is_kkt(kkt):
        return _origin(kkt)  # an mpec transformation turns a pair into a block of constraints
    record, family, index = record_of(kkt.parent_block()), component.parent_component(), component.index()
    if family is kkt.stationarity_conditions:
        variables = [key for key in record.obj_dual_map if key.ctype is Var]
        return f"stationarity in '{variables[index - 1].name}'" if len(variables) == len(family) else None
    is_pair = family is kkt.component("complements")
    multiplier = kkt.alpha[index] if is_pair and index in kkt.alpha else component
    if (source := record.dual_obj_map.get(multiplier)) is None:
        return None
    limit = _limit(source, record.obj_dual_map[source], multiplier)
    return f"{limit} or its multiplier" if is_pair else f"the multiplier of {limit}"


def _limit(source: Any, multipliers: Any, multiplier: Any) -> str:
    """A constraint with one side goes by its name alone."""
    is_range = isinstance(multipliers, tuple) and all(each is not None for each in multipliers)
    if source.ctype is not Var and not is_range:
        return f"'{source.name}'"
    return f"the {'lower' if multiplier is multipliers[0] else 'upper'} bound of '{source.name}'"
