"""Arithmetic on *words*: four neighbouring pixels of a folded guide, from 0 to 127, in one 32-bit lane.

The processor multiplies unsigned bytes by signed ones. So with m = 64, the middle of the range, a squared
difference is taken as ``(a - b)^2 = (b - m)^2 + 2b(m - a) + c``, where c depends on the reference's pixel `a` alone.
"""

from collections.abc import Sequence

from llvmlite import ir

from .simd import HAS_AVX2, HAS_AVX512, WIDE, Value, call_intrinsic

WORD_PIXELS = 4
MIDDLES = 0x40404040  # 64 in each byte
_TOP_BITS = 0x80808080 - 2**32  # the top bit of each byte, as an int32

_BYTES = ir.VectorType(ir.IntType(8), 4 * WIDE)
_SHORTS = ir.VectorType(ir.IntType(16), 2 * WIDE)
_INTS = ir.VectorType(ir.IntType(32), WIDE)

# Each of these instructions multiplies lanes, and adds neighbouring products into a lane that is twice as wide.
_MULTIPLY_ADD_BYTES = "x86.avx512.pmaddubs.w.512" if HAS_AVX512 else "x86.avx2.pmadd.ub.sw"
_MULTIPLY_ADD_SHORTS = "x86.avx512.pmaddw.d.512" if HAS_AVX512 else "x86.avx2.pmadd.wd"


def add_byte_products(start: Value, pairs: Sequence[tuple[Value, Value]], gain: int = 1) -> Value:
    """Add to each lane of a wide vector `gain` times the dot products of an even number of `pairs` of words.

    The first of a pair has bytes from 0 to 127, and the second from -64 to 64, so four products fit 16 bits.
    """
    builder = start.builder
    result = start
    for first, second in zip(pairs[::2], pairs[1::2], strict=True):
        shorts = builder.add(_byte_products(*first), _byte_products(*second))
        if HAS_AVX2:  # with VNNI, LLVM joins this and the addition
            gains = ir.Constant(_SHORTS, [gain] * _SHORTS.count)
            result += Value(builder, call_intrinsic(builder, _MULTIPLY_ADD_SHORTS, _INTS, shorts, gains))
        else:
            result += Value(builder, _add_neighbours(builder, shorts, _INTS)) * gain
    return result


def _byte_products(a: Value, b: Value) -> ir.Value:
    """Multiply the bytes of two vectors, and add neighbouring products into shorts."""
    builder = a.builder
    operands = [builder.bitcast(each.code, _BYTES) for each in (a, b)]
    if HAS_AVX2:
        return call_intrinsic(builder, _MULTIPLY_ADD_BYTES, _SHORTS, *operands)
    widened = [builder.sext(code, ir.VectorType(_SHORTS.element, _BYTES.count)) for code in operands]
    return _add_neighbours(builder, builder.mul(*widened), _SHORTS)


def _add_neighbours(builder: ir.IRBuilder, code: ir.Value, result: ir.Type) -> ir.Value:
    """Add each even lane to the odd one after it, in the type of the `result`."""
    even = Value(builder, code).shuffle(range(0, code.type.count, 2)).code
    odd = Value(builder, code).shuffle(range(1, code.type.count, 2)).code
    return builder.add(builder.sext(even, result), builder.sext(odd, result))


def from_middle(words: Value) -> Value:
    """Return 64 less each byte, as signed bytes. A top bit is lent to each, so that none borrows from the next."""
    return (words.like(MIDDLES + _TOP_BITS) - words) ^ _TOP_BITS


def times_middle(factors: Sequence[Value]) -> Value:
    """Return 64 times the sum of the signed bytes of some words."""
    middles = factors[0].like(MIDDLES)
    return add_byte_products(middles.like(0), [(middles, factor) for factor in factors])


def squares_from_middle(words: Sequence[Value]) -> Value:
    """Return the sum of ``(b - 64)^2`` over the bytes of some words, as ``64 * (64 - b) - b * (64 - b)``."""
    factors = [from_middle(word) for word in words]
    return times_middle(factors) - add_byte_products(words[0].like(0), list(zip(words, factors, strict=True)))
