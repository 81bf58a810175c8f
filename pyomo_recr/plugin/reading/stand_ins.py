"""Conditions and variables that are derived from a user's component. They are read like any, and are on no model."""

from typing import Any

from pyomo.core import Reals
from pyomo.core.base.var import VarData


class _Derived:
    """`role` says what it is to its `source`, as in "the upper bound of {}"."""

    __slots__ = ()
    source: Any
    role: str

    @property
    def name(self) -> str:
        return self.role.format(self.source.name)

    @property
    def description(self) -> str:
        return self.role.format(f"'{self.source.name}'")

    def model(self) -> Any:
        return self.source.model()

    def parent_block(self) -> None:
        return None


class StandIn(_Derived):
    """A constraint, given its relation, or a pair, given its two sides."""

    __slots__ = ("_args", "role", "source")

    def __init__(self, source: Any, role: str, *sides: Any) -> None:
        self.source, self.role, self._args = source, role, sides

    @property
    def expr(self) -> Any:
        return self._args[0]

    @property
    def is_pair(self) -> bool:
        return len(self._args) == 2


class Internal(_Derived, VarData):
    """A free variable that no answer shows."""

    __slots__ = ("role", "source")

    def __init__(self, source: Any, role: str) -> None:
        super().__init__()
        self.source, self.role, self._domain = source, role, Reals  # type: ignore[misc]

    def getname(self, *_: Any, **__: Any) -> str:
        return self.name


def is_derived(component: Any) -> bool:
    return isinstance(component, _Derived)


def source_of(component: Any) -> Any:
    """The user's own component."""
    return component.source if isinstance(component, _Derived) else component
