"""Pointers for kernels.

A kernel receives named tuples of arrays and turns them into named tuples of bare pointers. An
index into a pointer is never wrapped or checked, and a pointer is one machine word where an
array is seven, which makes both the compiler and the code faster.
"""

import math
import operator
from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from qldpc_gym._types import Array
from qldpc_gym.jit.blocks import BlockType, broadcast, join, pick, split
from qldpc_gym.jit.compile import primitive
from qldpc_gym.jit.records import RecordPointer

_CACHE_LINE = 64


@cache
def block_dtype(rows: int, lanes: int, precision: str = "float64") -> np.dtype[Any]:
    """The NumPy type of one block. The field `values` holds the numbers."""
    return np.dtype([("values", precision, (rows, lanes))])


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros on cache lines of their own: no block straddles two, and no two threads share one."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 2 * _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % _CACHE_LINE)


class BlockPointer(types.Type):  # type: ignore[misc]
    """Numba's type for a pointer whose items are blocks."""

    def __init__(self, block: BlockType) -> None:
        self.block = block
        super().__init__(f"{block}*")


class _BlockPointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pointer: BlockPointer) -> None:
        super().__init__(manager, pointer, pointer.block.element.as_pointer())


register_model(BlockPointer)(_BlockPointerModel)


def _pointer_type(source: Any) -> Any:
    if isinstance(source, types.BaseNamedTuple):
        return types.BaseTuple.from_types(list(map(_pointer_type, source)), source.instance_class)
    if not isinstance(source, types.Array):
        return source
    if source.layout != "C":
        raise TypeError(f"kernels take contiguous arrays, got {source}")
    if isinstance(source.dtype, types.Record):
        if "values" not in source.dtype.fields:
            return RecordPointer(source.dtype)
        values = source.dtype.typeof("values")
        return BlockPointer(BlockType(values.dtype, *values.shape))
    return types.CPointer(types.uint8 if source.dtype == types.boolean else source.dtype)


def _pointer_value(context: Any, builder: Any, value: Any, source: Any, index: Any) -> Any:
    target = _pointer_type(source)
    if isinstance(source, types.BaseNamedTuple):
        fields = [
            _pointer_value(context, builder, builder.extract_value(value, i), field, index)
            for i, field in enumerate(source)
        ]
        return context.make_tuple(builder, target, fields)
    if not isinstance(source, types.Array):
        return value
    array = context.make_array(source)(context, builder, value)
    start = builder.bitcast(array.data, ir.IntType(8).as_pointer())
    offset = builder.mul(index, builder.extract_value(array.strides, 0))
    return builder.bitcast(builder.gep(start, [offset]), context.get_value_type(target))


@primitive
def view(_: Any, source: Any) -> Any:
    """An array as a pointer, or a named tuple with every array in it as a pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _pointer_value(context, builder, values[0], source, ir.IntType(64)(0))

    return _pointer_type(source)(source), generate


@primitive
def row(_: Any, source: Any, index: Any) -> Any:
    """As `view`, with every pointer at row `index` of its array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _pointer_value(context, builder, values[0], source, values[1])

    return _pointer_type(source)(source, types.int64), generate


@primitive
def numbers(_: Any, pointer: BlockPointer) -> Any:
    """The same memory, number by number."""
    return types.CPointer(pointer.block.scalar)(pointer), lambda c, b, s, values: values[0]


@primitive
def as_rows(_: Any, pointer: BlockPointer) -> Any:
    """The same memory, row by row."""
    one_row = BlockType(pointer.block.scalar, 1, pointer.block.lanes)
    return BlockPointer(one_row)(pointer), lambda c, b, s, values: values[0]


@primitive
def as_blocks(_: Any, pointer: BlockPointer, rows: Any) -> Any:
    """The same memory, as blocks of a constant number of rows."""
    if not isinstance(rows, types.IntegerLiteral):
        return None
    block = BlockType(pointer.block.scalar, rows.literal_value, pointer.block.lanes)
    return BlockPointer(block)(pointer, rows), lambda c, b, s, values: values[0]


@primitive
def rows_of(_: Any, pointer: BlockPointer) -> Any:
    """The rows in each block, as a constant."""
    return types.int64(pointer), lambda *_: ir.IntType(64)(pointer.block.rows)


@primitive
def lanes_of(_: Any, pointer: BlockPointer) -> Any:
    """The lanes in each block, as a constant."""
    return types.int64(pointer), lambda *_: ir.IntType(64)(pointer.block.lanes)


def _address(builder: Any, pointer: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset], True), vector.as_pointer())


def _item_type(pointer: Any, index: Any) -> Any:
    return pointer.block if isinstance(pointer, BlockPointer) else None


def _store_type(pointer: Any, index: Any, value: Any) -> Any:
    return types.void if isinstance(pointer, BlockPointer) else None


def _piece_addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    block = signature.args[0].block
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    start = builder.gep(values[0], [builder.mul(index, index.type(block.rows * block.lanes))], True)
    offsets = accumulate((piece.count for piece in block.pieces), initial=0)
    pairs = zip(offsets, block.pieces, strict=False)
    return [_address(builder, start, index.type(offset), piece) for offset, piece in pairs]


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    addresses = _piece_addresses(context, builder, signature, values)
    return join(builder, [builder.load(address, align=4) for address in addresses])


def _store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    pieces = broadcast(context, builder, values[2], signature.args[2], signature.args[0].block)
    addresses = _piece_addresses(context, builder, signature, values)
    for piece, address in zip(pieces, addresses, strict=True):
        builder.store(piece, address, align=4)


type_callable(operator.getitem)(lambda _: _item_type)
type_callable(operator.setitem)(lambda _: _store_type)
lower_builtin(operator.getitem, BlockPointer, types.Integer)(_load)
lower_builtin(operator.setitem, BlockPointer, types.Integer, types.Any)(_store)


def _row_addresses(builder: Any, values: Any, block: BlockType) -> Iterator[Any]:
    table, indices, position = values[:3]
    word, one_row = position.type, ir.VectorType(block.element, block.lanes)
    first = builder.gep(indices, [builder.mul(position, word(block.rows))], True)
    places = [builder.load(builder.gep(first, [word(r)], True)) for r in range(block.rows)]
    for place in places:
        offset = builder.mul(builder.zext(place, word), word(block.lanes))
        yield _address(builder, table, offset, one_row)


@primitive
def gather(_: Any, table: BlockPointer, indices: Any, position: Any, like: BlockType) -> Any:
    """The block, shaped as `like`, whose row r is `table[indices[position * rows + r]]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _row_addresses(builder, values, like)

        def load(size: int) -> Any:
            if size == like.lanes:
                return builder.load(next(addresses), align=4)
            return pick(builder, load(size // 2), list(range(size)), load(size // 2))

        return join(builder, [load(piece.count) for piece in like.pieces])

    return like(table, indices, types.int64, like), generate


@primitive
def scatter(_: Any, table: BlockPointer, indices: Any, position: Any, block: BlockType) -> Any:
    """Store row r of `block` in `table[indices[position * rows + r]]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _row_addresses(builder, values, block)
        for piece in split(builder, values[3]):
            for start in range(0, piece.type.count, block.lanes):
                one_row = pick(builder, piece, list(range(start, start + block.lanes)))
                builder.store(one_row, next(addresses), align=4)

    return types.void(table, indices, types.int64, block), generate


@primitive
def copy(_: Any, target: Any, source: Any, count: Any) -> Any:
    """Copy `count` numbers between two pointers of one type that do not overlap."""
    if target != source:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        cgutils.raw_memcpy(builder, values[0], values[1], values[2], target.dtype.bitwidth // 8)

    return types.void(target, source, types.int64), generate


@primitive
def prefetch(_: Any, pointer: Any, index: Any) -> Any:
    """Ask for an item's cache line, and go on without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(builder.gep(values[0], [values[1]]), cgutils.voidptr_t)
        options = [cgutils.int32_t(option) for option in (0, 3, 1)]  # to read, to keep, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *options])

    return types.void(pointer, types.int64), generate


@primitive
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`, which takes one pointer and returns a float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [values[1].type])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [values[1]])

    return types.float64(types.int64, arguments), generate
