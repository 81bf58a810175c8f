"""What is kept between solves. It lives on the model, so that it can never keep a dead model alive."""

from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from pyomo_recr.driver.solve import Memory
from pyomo_recr.plugin.reading.reader import Reader


@dataclass
class Cache:
    """What one solver object knows of one model."""

    reader: Reader = field(default_factory=Reader)
    memory: Memory = field(default_factory=Memory)


class Private:
    """A cache for each living solver, and the conflict last marked. A clone or a pickle of the model gets neither."""

    def __init__(self) -> None:
        self.caches: WeakKeyDictionary[Any, Cache] = WeakKeyDictionary()
        self.conflict: Any = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return dict, ()


def find_cache(model: Any, solver: Any) -> Cache | None:
    """Unlike `private`, this adds nothing to the model."""
    found = ((model._private_data or {}).get("pyomo_recr") or {}).get("state")
    return found.caches.get(solver) if isinstance(found, Private) else None


def private(model: Any) -> Private:
    data = model.private_data("pyomo_recr")
    if not isinstance(data.get("state"), Private):
        data["state"] = Private()
    return data["state"]
