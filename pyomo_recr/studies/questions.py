"""What the questions after a solve have in common: the model's conditions, labelled expressions, a short table."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from math import inf
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Objective

from pyomo_recr.agents.deriver import Deriver
from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.active_components import Parts, find_parts
from pyomo_recr.plugin.reading.linear_terms import shortened

SHOWN = 20  # rows of a printed table


class Labelled(NamedTuple):
    item: Any
    given: str | None = None

    @property
    def label(self) -> str:
        if self.given is not None:
            return self.given
        return str(self.item.name) if hasattr(self.item, "parent_block") else shortened(self.item)[1:-1]

    @property
    def expression(self) -> Any:
        return self.item.expr if getattr(self.item, "ctype", None) is Objective else self.item


def conditions_of(model: Any) -> Parts:
    """With agents, those that are derived, in variables that keep their values after a solve."""
    parts = find_parts(model)
    return Deriver(is_compact=True).restated(parts, inf) if parts.agents else parts


def labelled(model: Any, items: Any, argument: str) -> list[Labelled]:
    """From one item, several, or a mapping from labels. An indexed component gives its members, in its own order."""
    found = list(_expanded(items, None))
    for entry in found:
        item = entry.item
        if type(item) not in native_numeric_types and not (hasattr(item, "is_numeric_type") and item.is_numeric_type()):
            raise ModelError(
                f"`{argument}` holds '{entry.label}', which is no number. Give a Var, Param or expression."
            )
        if hasattr(item, "parent_block") and item.model() is not None and item.model() is not model.model():
            raise ModelError(f"`{argument}` holds '{entry.label}' of another model. Give that of this one.")
    return found


def _expanded(item: Any, label: str | None) -> Iterator[Labelled]:
    if hasattr(item, "is_indexed") and not isinstance(item, Iterator | str) and type(item).__name__ != _SLICE:
        if not item.is_indexed():
            yield Labelled(item, label)
            return
        for index, member in item.items():
            is_named = label is None and hasattr(member, "parent_block")
            yield Labelled(member, None if is_named else f"{label or item.name}[{index}]")
    elif isinstance(item, Mapping) or type(item).__name__ == "Series":
        for key, value in item.items():
            yield from _expanded(value, str(key))
    elif isinstance(item, Iterable) and not isinstance(item, str):
        for member in item:
            yield from _expanded(member, None)
    else:
        yield Labelled(item, label)


_SLICE = "IndexedComponent_slice"  # it has every attribute


def table(titles: Sequence[str], rows: Iterable[Sequence[Any]], count: int) -> str:
    """The first rows of so many. Text is aligned to the left, and numbers to the right."""
    shown = list(islice(rows, SHOWN))
    is_text = [isinstance(cell, str) for cell in (shown or [titles])[0]]
    cells = [titles, *([cell if isinstance(cell, str) else f"{cell + 0.0:.6g}" for cell in row] for row in shown)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    formats = [f"{'<' if left else '>'}{width}" for left, width in zip(is_text, widths, strict=True)]
    lines = ["  ".join(map(format, row, formats)).rstrip() for row in cells]
    return "\n".join(lines + [f"... and {count - len(shown):,} more"] * (count > len(shown)))
