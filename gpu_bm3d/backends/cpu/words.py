"""Arithmetic on words of four pixels of a folded guide, which run from 0 to 127. Each lane holds one word."""

from collections.abc import Sequence

from llvmlite import ir

from .simd import FEATURES, HALVES, WIDE, Value, x86

MIDDLES = 0x40404040  # 64 in each byte
_TOP_BITS = 0x80808080 - 2**32


def add_byte_products(start: Value, pairs: Sequence[tuple[Value, Value]]) -> Value:
    """Add to each lane of a wide vector the dot products of its four bytes in some pairs of words.

    The first of a pair has bytes from 0 to 127, and the second from -64 to 64, so four products fit 16 bits.
    """
    builder, words = start.builder, start.code.type
    octets, shorts = ir.VectorType(ir.IntType(8), 4 * WIDE), ir.VectorType(ir.IntType(16), 2 * WIDE)

    def widened_sums(code: ir.Value, result: ir.Type) -> ir.Value:
        even, odd = (Value(builder, code).shuffle(range(i, code.type.count, 2)).code for i in range(2))
        return builder.add(*(each if each.type == result else builder.sext(each, result) for each in (even, odd)))

    def products(a: Value, b: Value) -> ir.Value:
        codes = [builder.bitcast(each.code, octets) for each in (a, b)]
        if "+avx2" in FEATURES:
            return x86(builder, "avx512.pmaddubs.w.512" if HALVES > 1 else "avx2.pmadd.ub.sw", shorts, *codes)
        longer = ir.VectorType(ir.IntType(16), 4 * WIDE)
        return widened_sums(builder.mul(*(builder.sext(code, longer) for code in codes)), shorts)

    for first, second in zip(pairs[::2], pairs[1::2], strict=True):
        both = builder.add(products(*first), products(*second))
        if "+avx2" in FEATURES:  # with VNNI, LLVM joins this and the addition
            name = "avx512.pmaddw.d.512" if HALVES > 1 else "avx2.pmadd.wd"
            start = start + Value(builder, x86(builder, name, words, both, ir.Constant(shorts, [1] * 2 * WIDE)))
        else:
            start = start + Value(builder, widened_sums(both, words))
    return start


def from_middle(words: Value) -> Value:
    """Return 64 less each byte, as signed bytes. A top bit is lent to each, so that none borrows from the next."""
    return (words.like(MIDDLES + _TOP_BITS) - words) ^ _TOP_BITS


def squares_from_middle(lines: list[Value]) -> Value:
    """Return the sum of ``(b - 64)^2`` over the bytes of some words, as ``64 * (64 - b) - b * (64 - b)``."""
    zero, middles = lines[0].like(0), lines[0].like(MIDDLES)
    plain, own = (add_byte_products(zero, [(b if own else middles, from_middle(b)) for b in lines]) for own in (0, 1))
    return plain - own
