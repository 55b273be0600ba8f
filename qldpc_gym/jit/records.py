"""Named state for kernels: records that they can change, and tuples that they pass by address."""

import hashlib
import operator
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, models, register_model, type_callable

from qldpc_gym.jit.compile import primitive


@cache
def record_dtype(record: type) -> np.dtype[Any]:
    """The NumPy type of a class whose attributes are annotated as `int` or `float`."""
    return np.dtype([*record.__annotations__.items()], align=True)


class _Address(types.Type):  # type: ignore[misc]
    """Its name is short, as numba spells out the types of a function's arguments in its symbol."""

    def __init__(self, target: Any) -> None:
        self.target = target
        digest = hashlib.sha256(f"{target} {getattr(target, 'fields', '')}".encode())
        super().__init__(f"{type(self).__name__}_{digest.hexdigest()[:12]}")


class RecordPointer(_Address):
    """Numba's type for a pointer whose items are records."""


class Reference(_Address):
    """Numba's type for the address of a named tuple. It has the tuple's attributes."""


class _AddressModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, address: _Address) -> None:
        target = manager.lookup(address.target).get_value_type()
        is_address = isinstance(address, RecordPointer)  # numba holds a record by its address
        super().__init__(manager, address, target if is_address else target.as_pointer())


register_model(RecordPointer)(_AddressModel)
register_model(Reference)(_AddressModel)


def _record_type(pointer: Any, index: Any) -> Any:
    return pointer.target if isinstance(pointer, RecordPointer) else None


def _record_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    return builder.gep(values[0], [index], True)


type_callable(operator.getitem)(lambda _: _record_type)
lower_builtin(operator.getitem, RecordPointer, types.Integer)(_record_at)


@primitive
def refer(_: Any, source: Any) -> Any:
    """The address of a copy of a named tuple, which lasts until this line runs again.

    Numba passes a tuple field by field, and a hundred fields make a call slow to compile and run.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return Reference(source)(source), generate


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        if name not in reference.target.fields:
            return None
        field = reference.target[reference.target.fields.index(name)]
        return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


def _field(context: Any, builder: Any, reference: Reference, value: Any, name: str) -> Any:
    place = reference.target.fields.index(name)
    address = cgutils.gep_inbounds(builder, value, 0, place)
    is_nested = isinstance(reference.target[place], types.BaseNamedTuple)
    return address if is_nested else builder.load(address)


infer_getattr(_Fields)
lower_getattr_generic(Reference)(_field)
