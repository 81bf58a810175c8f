"""Lets compiled code pass a named tuple of arrays by its address.

Numba passes a tuple by value, as seven words for each array. The kernel would then take minutes to compile.
"""

from typing import Any

from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model


class Reference(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"{record.instance_class.__name__}Reference")


@register_model(Reference)
class _AsPointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        return kind.record[kind.record.fields.index(name)]


@lower_getattr_generic(Reference)
def _load_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.record.fields.index(name)))


def _reference(typing_context: Any, record: Any) -> Any:
    """It lasts for as long as the function that calls this."""
    return Reference(record)(record), lambda context, builder, _, values: cgutils.alloca_once_value(builder, values[0])


reference: Any = intrinsic(_reference)
