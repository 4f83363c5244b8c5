"""Arithmetic on words of four pixels of a folded guide, which run from 0 to 127. Each lane holds one word."""

from collections.abc import Sequence

import numpy as np
from llvmlite import ir

from ..search import QUADRANT
from .simd import FEATURES, HALVES, LANES, WIDE, Memory, Traced, Value, join, loop, maximum, minimum, total, where, x86

MIDDLES = 0x40404040  # 64 in each byte
_TOP_BITS = 0x80808080 - 2**32


def add_byte_products(start: Value, pairs: Sequence[tuple[Value, Value]], gain: int = 1) -> Value:
    """Add to each lane of a wide vector `gain` times the dot products of its four bytes in some pairs of words.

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
            start = start + Value(builder, x86(builder, name, words, both, ir.Constant(shorts, [gain] * 2 * WIDE)))
        else:
            start = start + Value(builder, widened_sums(both, words)) * gain
    return start


def from_middle(words: Value) -> Value:
    """Return 64 less each byte, as signed bytes. A top bit is lent to each, so that none borrows from the next."""
    return (words.like(MIDDLES + _TOP_BITS) - words) ^ _TOP_BITS


def squares_from_middle(lines: list[Value]) -> Value:
    """Return the sum of ``(b - 64)^2`` over the bytes of some words, as ``64 * (64 - b) - b * (64 - b)``."""
    zero, middles = lines[0].like(0), lines[0].like(MIDDLES)
    plain, own = (add_byte_products(zero, [(b if own else middles, from_middle(b)) for b in lines]) for own in (0, 1))
    return plain - own


def load_area(
    a: Traced,
    plane: Memory,
    size: list[Value],
    corner: list[Value],
    apart: Value,
    block: int,
    marks: tuple[int, int],
    shift: int = 0,
) -> None:
    """Fill an area of ``(a.height, a.width, HALVES)`` from a `corner` of a plane; its halves lie `apart` rows.

    `a.words` gets the word at each pixel, and `a.norms` gets ``|b - 64|^2`` for the block that starts there,
    with the first of `marks` added if that lies inside the plane, and otherwise the second.
    That sum is shifted left by `shift`.
    """
    (height, width), (top, left), stride = size, corner, a.width * HALVES
    start, stop = maximum(0 - left, 0), minimum(width - left - QUADRANT + 1, a.width)
    whole = maximum((stop - start - QUADRANT - 1) & -LANES, 0)  # as far as sixteen bytes can be read at a time
    for y in loop(a.height):
        lines = [plane + (maximum(minimum(top + y + apart * i, height - 1), 0) * width + left) for i in range(HALVES)]
        row = a.words + (y * stride + start * HALVES)
        for x in loop(whole, LANES):
            halves = join([line.words_from(start + x) for line in lines])
            row[x * HALVES] = halves.shuffle([i // HALVES + i % HALVES * LANES for i in range(WIDE)])
        for x in loop(stop - start - whole):
            for half, line in enumerate(lines):
                row.put((whole + x) * HALVES + half, line.word(start + whole + x))

    words, norms, lanes = a.words.wide, a.norms.wide, top.splat(WIDE)
    across, down = lanes.like(np.arange(WIDE) // HALVES), lanes.like(np.arange(WIDE) % HALVES) * apart
    for at in loop((a.height - 1) * stride, WIDE):
        norms[at] = squares_from_middle([words[at], words[at + stride]])
    for y in loop(a.height - block + 1):
        for x in loop(stride, WIDE):
            norms[y * stride + x] = total([norms[(y + i) * stride + x] for i in range(0, block, 2)])
        for x in loop(a.width, LANES):
            at, ys, xs = y * stride + x * HALVES, down + (top + y), across + (left + x)
            inside = (ys > -1) & (ys < height - block + 1) & (xs > -1) & (xs < width - block + 1)
            mark = where(inside, lanes.like(marks[0]), marks[1])
            norms[at] = total([mark, *(norms[at + j * HALVES] for j in range(0, block, QUADRANT))]) << shift
