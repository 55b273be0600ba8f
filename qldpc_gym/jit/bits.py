"""Machine instructions on the bits of integers and floats."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from qldpc_gym.jit.compile import inline, primitive


@primitive
def lowest_bit(_: Any, word: Any) -> Any:
    """The index of the lowest set bit of a word that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@primitive
def signed(_: Any, number: Any) -> Any:
    """Any integer as an int64. Numba makes a float of a variable that is also a uint64."""
    return types.int64(types.int64), lambda c, b, s, values: values[0]


@primitive
def float_bits(_: Any, number: Any) -> Any:
    """The bits of a float32 as a signed integer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sext(builder.bitcast(values[0], ir.IntType(32)), ir.IntType(64))

    return types.int64(types.float32), generate


@primitive
def bits_float(_: Any, word: Any) -> Any:
    """The float32 with the low 32 bits of `word`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.trunc(values[0], ir.IntType(32)), ir.FloatType())

    return types.float32(types.int64), generate


@primitive
def larger(_: Any, left: Any, right: Any) -> Any:
    """`max` of two integers, marked so that the compiler never turns it into a branch."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.select(builder.icmp_signed(">", *values), *values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.int64, types.int64), generate


@primitive
def nonzero_bytes(_: Any, pointer: Any, start: Any) -> Any:
    """A bit for each of 64 bytes that is not zero. `aligned_zeros` leaves zeros to read past."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), 64)
        address = builder.bitcast(builder.gep(values[0], [values[1]]), vector.as_pointer())
        flags = builder.icmp_unsigned("!=", builder.load(address, align=1), vector(None))
        return builder.bitcast(flags, ir.IntType(64))

    return types.int64(pointer, types.int64), generate


@primitive
def count_bits(_: Any, word: Any) -> Any:
    """The number of set bits."""
    return types.int64(types.int64), lambda c, builder, s, values: builder.ctpop(values[0])


@inline
def rough_log2(number: float) -> float:
    """Linear between powers of two, as `blocks.log2` is in float32."""
    value: float = float_bits(np.float32(number)) * 2.0**-23 - 127
    return value


@inline
def rough_exp2(exponent: float) -> float:
    """Its inverse, from -126 to 127."""
    value: float = bits_float(int((exponent + 127) * 2.0**23))
    return value
