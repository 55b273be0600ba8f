"""Blocks: small matrices that live in vector registers.

A block has one row for each edge of a node and one lane for each frame decoded side by side.
Arithmetic is elementwise, and a number or a single row is broadcast. The shape is part of the
type, so one function written on blocks compiles to straight-line code for every degree, lane
count and precision.
"""

import operator
from collections.abc import Callable
from itertools import accumulate
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from qldpc_gym.jit.compile import primitive

Block: TypeAlias = Any
"""A block, or a number, in compiled code."""

_ONE_BITS = 127 << 23  # 1.0 as a float32


class BlockType(types.Type):  # type: ignore[misc]
    """Numba's type for `rows` x `lanes` floats, stored row by row.

    LLVM takes a vector whose length is no power of two apart at every branch, so a block is held
    as pieces: vectors of one, two or four whole rows.
    """

    def __init__(self, scalar: Any, rows: int, lanes: int) -> None:
        self.scalar, self.rows, self.lanes = scalar, rows, lanes
        self.element = ir.DoubleType() if scalar == types.float64 else ir.FloatType()
        self.pieces: list[Any] = []
        left = rows
        while left:
            height = min(1 << left.bit_length() - 1, max(4 // lanes, 1))
            self.pieces.append(ir.VectorType(self.element, height * lanes))
            left -= height
        super().__init__(f"Block({scalar}, {rows}, {lanes})")


class _BlockModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, block: BlockType) -> None:
        super().__init__(manager, block, ir.LiteralStructType(block.pieces))


register_model(BlockType)(_BlockModel)


def split(builder: Any, block: Any) -> list[Any]:
    return [builder.extract_value(block, i) for i in range(len(block.type.elements))]


def join(builder: Any, pieces: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, pieces)


def pick(builder: Any, vector: Any, places: list[int], other: Any = None) -> Any:
    """The elements at `places` of `vector` followed by `other`."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
    return builder.shuffle_vector(vector, vector if other is None else other, mask)


def broadcast(context: Any, builder: Any, value: Any, source: Any, target: Any) -> list[Any]:
    """The pieces of a number, a row or a block, repeated to the shape of `target`."""
    if source == target:
        return split(builder, value)
    if isinstance(source, BlockType):
        (vector,) = split(builder, value)
    else:
        number = context.cast(builder, value, source, target.scalar)
        single = ir.VectorType(target.element, 1)
        vector = builder.insert_element(single(None), number, ir.IntType(32)(0))
    repeats = ([i % vector.type.count for i in range(piece.count)] for piece in target.pieces)
    return [pick(builder, vector, places) for places in repeats]


def _elementwise(function: Any, emit: Callable[..., Any], *, as_mask: bool = False) -> None:
    """Make `function` of two blocks, or of a block and a number, compile to `emit`."""

    def common(*sides: Any) -> BlockType | None:
        blocks = [side for side in sides if isinstance(side, BlockType)]
        if not blocks:
            return None
        shape = max(block.rows for block in blocks), max(block.lanes for block in blocks)
        return BlockType(blocks[0].scalar, *shape)

    def result_type(left: Any, right: Any) -> Any:
        block = common(left, right)
        return types.int64 if block and as_mask else block

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides, block = zip(values, signature.args, strict=True), common(*signature.args)
        left, right = (broadcast(context, builder, *side, block) for side in sides)
        pieces = [emit(builder, *pair) for pair in zip(left, right, strict=True)]
        return _mask(builder, pieces) if as_mask else join(builder, pieces)

    type_callable(function)(lambda _: result_type)
    for pair in ((BlockType, BlockType), (BlockType, types.Number), (types.Number, BlockType)):
        lower_builtin(function, *pair)(generate)


def _mask(builder: Any, pieces: list[Any]) -> Any:
    merged: dict[int, Any] = {}
    for piece in pieces:
        size = piece.type.count
        merged[size] = builder.or_(merged[size], piece) if size in merged else piece
    mask = ir.IntType(64)(0)
    for size, piece in merged.items():
        mask = builder.or_(mask, builder.zext(builder.bitcast(piece, ir.IntType(size)), mask.type))
    return mask


def greater(left: Block, right: Block) -> int:
    """For one row, a bit for each lane where left > right. For more, not zero if any is."""
    raise NotImplementedError


def maximum(left: Block, right: Block) -> Block:
    """The larger elements; `right` where `left` is NaN."""
    raise NotImplementedError


def minimum(left: Block, right: Block) -> Block:
    """The smaller elements; `right` where `left` is NaN."""
    raise NotImplementedError


_elementwise(operator.add, ir.IRBuilder.fadd)
_elementwise(operator.sub, ir.IRBuilder.fsub)
_elementwise(operator.mul, ir.IRBuilder.fmul)
_elementwise(operator.truediv, ir.IRBuilder.fdiv)
_elementwise(greater, lambda ops, a, b: ops.fcmp_ordered(">", a, b), as_mask=True)
_elementwise(maximum, lambda ops, a, b: ops.select(ops.fcmp_ordered(">", a, b), a, b))
_elementwise(minimum, lambda ops, a, b: ops.select(ops.fcmp_ordered("<", a, b), a, b))


def _piecewise(block: BlockType, emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return join(builder, [emit(builder, piece) for piece in split(builder, values[0])])

    return block(block), generate


def _builtin(name: str, block: BlockType) -> Any:
    def emit(builder: Any, piece: Any) -> Any:
        full_name = f"llvm.{name}.v{piece.type.count}f{block.scalar.bitwidth}"
        kind = ir.FunctionType(piece.type, [piece.type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, full_name), [piece]
        )

    return _piecewise(block, emit)


@primitive
def magnitude(_: Any, block: BlockType) -> Any:
    """The absolute values."""
    return _builtin("fabs", block)


@primitive
def log2(_: Any, block: BlockType) -> Any:
    """Exact in float64. In float32, linear between powers of two: the bits read as a number."""

    def rough(builder: Any, piece: Any) -> Any:
        bits = builder.bitcast(piece, ir.VectorType(ir.IntType(32), piece.type.count))
        exponent = builder.sitofp(builder.sub(bits, bits.type(_ONE_BITS)), piece.type)
        return builder.fmul(exponent, piece.type(2.0**-23))

    return _builtin("log2", block) if block.scalar == types.float64 else _piecewise(block, rough)


@primitive
def exp2(_: Any, block: BlockType) -> Any:
    """The inverse of `log2`, for values from -126 to 127."""

    def rough(builder: Any, piece: Any) -> Any:
        words = ir.VectorType(ir.IntType(32), piece.type.count)
        bits = builder.fptosi(builder.fmul(piece, piece.type(2.0**23)), words)
        return builder.bitcast(builder.add(bits, words(_ONE_BITS)), piece.type)

    return _builtin("exp2", block) if block.scalar == types.float64 else _piecewise(block, rough)


@primitive
def product_of_rows(_: Any, block: BlockType) -> Any:
    """The product down each lane, taken by halves so that its latency is logarithmic."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pieces = split(builder, values[0])
        while len(pieces) > 1 or pieces[0].type.count > block.lanes:
            first, *pieces = sorted(pieces, key=lambda piece: -piece.type.count)
            if pieces and pieces[0].type == first.type:
                second = pieces.pop(0)
            else:
                half = first.type.count // 2
                first, second = (pick(builder, first, [*range(i, i + half)]) for i in (0, half))
            pieces.append(builder.fmul(first, second))
        return join(builder, pieces)

    return BlockType(block.scalar, 1, block.lanes)(block), generate


@primitive
def products_of_other_rows(_: Any, block: BlockType, factor: BlockType) -> Any:
    """Each row becomes `factor` times the product of all other rows. Needs four lanes or more."""
    if len(block.pieces) != block.rows:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows, (start,) = split(builder, values[0]), split(builder, values[1])
        *before, last = accumulate(rows[:-1], builder.fmul, initial=start)
        after = list(accumulate(rows[:0:-1], builder.fmul))[::-1]
        return join(builder, [*map(builder.fmul, before, after), last])

    return block(block, factor), generate
