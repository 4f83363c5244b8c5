"""Explicit SIMD for Numba: the small language in which the kernels are written.

A function that is given to `jit.kernel` runs once, at compile time, on `Value` and `Memory` objects whose operators
emit LLVM instructions. Python's own loops, branches and calls in it therefore cost nothing when the kernel runs:
they are unrolled, decided and inlined. Only `loop`, `along`, `when` and `cases` emit control flow. For example::

    def _scale(values: Memory, factor: Value) -> None:
        for i in loop(values.shape[0], LANES):      # a loop at run time
            values[i] = values[i] * factor          # loads, multiplies and stores eight lanes

A scalar integer is always 64 bits wide, and is called an *index*. The lanes of an integer vector are 32 bits wide.
LLVM maps the vectors to whatever the processor has.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from types import SimpleNamespace
from typing import Any, Generic, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")  # of the processor that is compiled for
HAS_AVX2 = "+avx2" in _FEATURES
HAS_AVX512 = "+avx512bw" in _FEATURES

LANES = 8  # of a *plain* vector: one row or column of a block
# Of a *wide* vector. Its halves do side by side what plain vectors do one after the other.
WIDE = 2 * LANES if HAS_AVX512 else LANES
HALVES = WIDE // LANES

_FLOAT = ir.FloatType()
_INT = ir.IntType(32)
_INDEX = ir.IntType(64)
_FALSE = ir.IntType(1)(0)
_FLOAT_FLAGS = ("contract", "nsz")  # allow fused multiply-add, but no reordering

Record = TypeVar("Record")


def round_up(count: int, unit: int) -> int:
    """Round up to a multiple of `unit`, such as a vector's lanes."""
    return -(-count // unit) * unit


def call_intrinsic(builder: ir.IRBuilder, name: str, result: ir.Type, *codes: ir.Value) -> ir.Value:
    """Emit a call of one of LLVM's intrinsics, such as an instruction of one processor's own."""
    kind = ir.FunctionType(result, [code.type for code in codes])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), codes)


def _operator(on_floats: str = "", on_integers: str = "") -> Callable[[Value, Any], Value]:
    """Make an operator of `Value` from the names of LLVM's instructions."""

    def apply(self: Value, other: Any) -> Value:
        operands = self.code, self.like(other).code
        if self.is_float:
            return Value(self.builder, getattr(self.builder, on_floats)(*operands, flags=_FLOAT_FLAGS))
        return Value(self.builder, getattr(self.builder, on_integers)(*operands))

    return apply


class Value:
    """A scalar or a vector, in a register. An operator's other operand is converted by `like`."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to these operators

    def __init__(self, builder: ir.IRBuilder, code: ir.Value) -> None:
        self.builder = builder
        self.code = code
        is_vector = isinstance(code.type, ir.VectorType)
        self.lanes = code.type.count if is_vector else 0
        self.is_float = (code.type.element if is_vector else code.type) == _FLOAT

    def _new(self, code: ir.Value) -> Value:
        return Value(self.builder, code)

    # Arithmetic.

    __add__ = __radd__ = _operator(on_floats="fadd", on_integers="add")
    __mul__ = __rmul__ = _operator(on_floats="fmul", on_integers="mul")
    __sub__ = _operator(on_floats="fsub", on_integers="sub")
    __truediv__ = _operator(on_floats="fdiv")
    __floordiv__ = _operator(on_integers="sdiv")  # it rounds towards zero, unlike Python's
    __and__ = _operator(on_integers="and_")
    __or__ = _operator(on_integers="or_")
    __xor__ = _operator(on_integers="xor")
    __lshift__ = _operator(on_integers="shl")
    __rshift__ = _operator(on_integers="ashr")

    def __rsub__(self, other: Any) -> Value:
        return self.like(other) - self

    def __neg__(self) -> Value:
        return 0 - self

    def __invert__(self) -> Value:
        return self ^ -1

    def __abs__(self) -> Value:
        return maximum(self, -self)

    def squared(self) -> Value:
        """Multiply each lane by itself."""
        return self * self

    def times_plus(self, factor: Any, addend: Value) -> Value:
        """Return ``self * factor + addend``, by one instruction where there is one."""
        codes = self.code, self.like(factor).code, addend.code
        return self._new(call_intrinsic(self.builder, f"fmuladd.v{self.lanes}f32", self.code.type, *codes))

    def sqrt(self) -> Value:
        """Take the square root of each lane."""
        return self._new(call_intrinsic(self.builder, f"sqrt.v{self.lanes}f32", self.code.type, self.code))

    # Comparisons, which give conditions for `where` and `when`. Any with NaN is false.

    def _compare(self, relation: str, other: Any) -> Value:
        compare = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self._new(compare(relation, self.code, self.like(other).code))

    def __lt__(self, other: Any) -> Value:
        return self._compare("<", other)

    def __le__(self, other: Any) -> Value:
        return self._compare("<=", other)

    def __gt__(self, other: Any) -> Value:
        return self.like(other) < self

    def __ge__(self, other: Any) -> Value:
        return self.like(other) <= self

    def equals(self, other: Any) -> Value:
        """Compare for equality. Python's ``==`` keeps its own meaning."""
        return self._compare("==", other)

    def differs(self, other: Any) -> Value:
        """Compare for inequality."""
        return self._compare("!=", other)

    # Conversions.

    def like(self, other: Any) -> Value:
        """Turn a number, a list of lanes or a scalar into a value of this one's type. This is how constants arise."""
        if isinstance(other, Value):
            return other.splat(self.lanes) if self.lanes and not other.lanes else other
        numbers = np.asarray(other, np.float32 if self.is_float else np.int64)
        numbers = np.broadcast_to(numbers, self.lanes or ())
        return self._new(ir.Constant(self.code.type, numbers.tolist()))

    def splat(self, lanes: int = LANES) -> Value:
        """Copy a scalar to every lane of a vector."""
        code = self.builder.trunc(self.code, _INT) if self.code.type == _INDEX else self.code
        undefined = ir.Constant(ir.VectorType(code.type, lanes), ir.Undefined)
        return self._new(self.builder.insert_element(undefined, code, _INT(0))).shuffle([0] * lanes)

    def as_float(self) -> Value:
        """Convert integers to floats."""
        kind = ir.VectorType(_FLOAT, self.lanes) if self.lanes else _FLOAT
        return self._new(self.builder.sitofp(self.code, kind))

    def bits(self) -> Value:
        """Reinterpret floats as integers."""
        if self.lanes:
            return self._new(self.builder.bitcast(self.code, ir.VectorType(_INT, self.lanes)))
        return self._new(self.builder.sext(self.builder.bitcast(self.code, _INT), _INDEX))

    # Moving lanes.

    def shuffle(self, lanes: Sequence[int], other: Value | None = None) -> Value:
        """Pick lanes that are fixed at compile time. Those after this vector's last are in `other`."""
        picks = ir.Constant(ir.VectorType(_INT, len(lanes)), list(lanes))
        return self._new(self.builder.shuffle_vector(self.code, (other or self).code, picks))

    def permute(self, lanes: Value) -> Value:
        """Pick lanes of a plain vector of integers, by indices that are known only at run time."""
        builder = self.builder
        if HAS_AVX2:  # LLVM does not find this instruction by itself
            return self._new(call_intrinsic(builder, "x86.avx2.permd", self.code.type, self.code, lanes.code))
        result = self.code
        for i in range(LANES):
            picked = builder.extract_element(self.code, builder.extract_element(lanes.code, _INT(i)))
            result = builder.insert_element(result, picked, _INT(i))
        return self._new(result)

    def compress(self, chosen: Value) -> Value:
        """Move the `chosen` lanes of sixteen integers to the front. It needs AVX-512."""
        codes = self.code, self.code, chosen.code
        return self._new(call_intrinsic(self.builder, "x86.avx512.mask.compress.v16i32", self.code.type, *codes))

    def halves(self) -> list[Value]:
        """Split a wide vector into plain ones."""
        if self.lanes <= LANES:
            return [self]
        return [self.shuffle(range(first, first + LANES)) for first in range(0, self.lanes, LANES)]

    def lane(self, index: int) -> Value:
        """Return one lane as a scalar."""
        code = self.builder.extract_element(self.code, _INT(index))
        return self._new(code if self.is_float else self.builder.sext(code, _INDEX))

    def reduce(self, combine: Callable[[Value, Value], Value]) -> Value:
        """Combine all the lanes into a scalar, by halving the vector until one is left."""
        value = self
        while value.lanes > 1:
            half = value.lanes // 2
            value = combine(value.shuffle(range(half)), value.shuffle(range(half, 2 * half)))
        return value.lane(0)

    def sum(self) -> Value:
        """Add up the lanes."""
        return self.reduce(operator.add)

    # The bits of an index.

    def lane_mask(self) -> Value:
        """Pack the lanes of a condition into the low bits of an index."""
        return self._new(self.builder.zext(self.builder.bitcast(self.code, ir.IntType(self.lanes)), _INDEX))

    def count_bits(self) -> Value:
        """Count the set bits."""
        return self._new(self.builder.ctpop(self.code))

    def trailing_zeros(self) -> Value:
        """Count the clear bits below the lowest set one."""
        return self._new(self.builder.cttz(self.code, _FALSE))

    def highest_bit(self) -> Value:
        """Round a positive index down to a power of two."""
        leading_zeros = self._new(self.builder.ctlz(self.code, _FALSE))
        return self.like(1) << (_INDEX.width - 1 - leading_zeros)


class Memory:
    """A pointer into a contiguous array. ``memory[i]`` is the vector that starts at element i.

    ``memory + i`` points i elements further on. Only the pointer that a kernel is given has the array's `shape`.
    """

    def __init__(
        self, builder: ir.IRBuilder, pointer: ir.Value, lanes: int = LANES, shape: Sequence[Value] = ()
    ) -> None:
        self.builder = builder
        self.pointer = pointer
        self.lanes = lanes  # that a load takes. A store takes as many as its value has
        self.shape = shape

    def by(self, lanes: int) -> Memory:
        """Return the same pointer, to be loaded so many lanes at a time."""
        return Memory(self.builder, self.pointer, lanes)

    @property
    def wide(self) -> Memory:
        """The same pointer, to be loaded as wide vectors."""
        return self.by(WIDE)

    def __add__(self, index: Value | int) -> Memory:
        offset = index.code if isinstance(index, Value) else _INDEX(index)
        return Memory(self.builder, self.builder.gep(self.pointer, [offset], inbounds=True), self.lanes)

    def _vector_at(self, index: Value | int, lanes: int) -> ir.Value:
        vector = ir.VectorType(self.pointer.type.pointee, lanes)
        return self.builder.bitcast((self + index).pointer, vector.as_pointer())

    def __getitem__(self, index: Value | int) -> Value:
        return Value(self.builder, self.builder.load(self._vector_at(index, self.lanes), align=4))

    def __setitem__(self, index: Value | int, value: Value) -> None:
        self.builder.store(value.code, self._vector_at(index, value.lanes), align=4)

    def get(self, index: Value | int) -> Value:
        """Load one element. An integer becomes an index: bytes are unsigned, and wider integers signed."""
        code = self.builder.load((self + index).pointer)
        if isinstance(code.type, ir.IntType) and code.type != _INDEX:
            extend = self.builder.zext if code.type.width == 8 else self.builder.sext
            code = extend(code, _INDEX)
        return Value(self.builder, code)

    def put(self, index: Value | int, value: Value) -> None:
        """Store one element."""
        kind = self.pointer.type.pointee
        code = value.code if value.code.type == kind else self.builder.trunc(value.code, kind)
        self.builder.store(code, (self + index).pointer)

    def add(self, index: Value | int, value: Value) -> None:
        """Add to one element."""
        self.put(index, self.get(index) + value)

    def word(self, index: Value | int) -> Value:
        """Load four bytes, as one index."""
        pointer = self.builder.bitcast((self + index).pointer, _INT.as_pointer())
        return Value(self.builder, self.builder.sext(self.builder.load(pointer, align=1), _INDEX))

    def words_from(self, index: Value | int) -> Value:
        """Load sixteen bytes, and return a plain vector of the words that start at each of the first eight."""
        loaded = Value(self.builder, self.builder.load(self._vector_at(index, 16), align=1))
        spread = loaded.shuffle([lane + byte for lane in range(LANES) for byte in range(4)])
        return Value(self.builder, self.builder.bitcast(spread.code, ir.VectorType(_INT, LANES)))


class Traced(SimpleNamespace, Generic[Record]):
    """A named tuple as a kernel sees it, with `Memory` and `Value` in place of its arrays and numbers."""


class Variable:
    """A value that changes at run time: one that is carried round a `loop`, or out of `when` or `cases`."""

    def __init__(self, start: Value) -> None:
        self._builder = start.builder
        self._slot = cgutils.alloca_once_value(start.builder, start.code)

    @property
    def value(self) -> Value:
        """What it holds now."""
        return Value(self._builder, self._builder.load(self._slot))

    @value.setter
    def value(self, value: Value) -> None:
        self._builder.store(value.code, self._slot)


# Functions of several values.


def add_up(values: Sequence[Value]) -> Value:
    """Add values lane by lane, from the first to the last."""
    return sum(values[1:], values[0])


def join(halves: Sequence[Value]) -> Value:
    """Make a wide vector from `HALVES` plain ones."""
    if len(halves) == 1:
        return halves[0]
    return halves[0].shuffle(range(WIDE), halves[1])


def where(condition: Value, chosen: Value, otherwise: Any) -> Value:
    """Choose lane by lane, with no branch."""
    return Value(chosen.builder, chosen.builder.select(condition.code, chosen.code, chosen.like(otherwise).code))


def choose(condition: Value, chosen: Memory, otherwise: Memory) -> Memory:
    """Choose one of two pointers, with no branch."""
    pointer = chosen.builder.select(condition.code, chosen.pointer, otherwise.pointer)
    return Memory(chosen.builder, pointer, chosen.lanes)


def minimum(a: Value, b: Any) -> Value:
    """Take the lesser of each pair of lanes, or `b` if either is NaN."""
    return where(a < b, a, b)


def maximum(a: Value, b: Any) -> Value:
    """Take the greater of each pair of lanes, or `b` if either is NaN."""
    return where(a > b, a, b)


def transpose(rows: Sequence[Value]) -> list[Value]:
    """Transpose eight plain vectors, or each half of eight wide ones, by the shuffles that are cheapest on AVX."""
    # Interleave single lanes, then pairs of lanes, and then fours.
    singles = []
    for i in (0, 2, 4, 6):
        singles += _shuffle_pair(rows[i], rows[i + 1], [0, 8, 1, 9, 4, 12, 5, 13], shift=2)
    pairs = []
    for i in (0, 1, 4, 5):
        pairs += _shuffle_pair(singles[i], singles[i + 2], [0, 1, 8, 9, 4, 5, 12, 13], shift=2)
    fours = [_shuffle_pair(pairs[i], pairs[i + 4], [0, 1, 2, 3, 8, 9, 10, 11], shift=4) for i in range(4)]
    return [low for low, _ in fours] + [high for _, high in fours]


def _shuffle_pair(a: Value, b: Value, pattern: list[int], shift: int) -> list[Value]:
    """Shuffle each half of two vectors by a `pattern` for plain ones, and again with `shift` added to it."""
    picks = []
    for half_start in range(0, a.lanes, LANES):
        for pick in pattern:
            vector, lane = divmod(pick, LANES)
            picks.append(vector * a.lanes + half_start + lane)
    return [a.shuffle(picks, b), a.shuffle([pick + shift for pick in picks], b)]


# Control flow at run time.


def loop(stop: Value, step: int = 1) -> Iterator[Value]:
    """Emit a loop over ``range(0, stop, step)`` round the body of a `for` statement.

    ``loop(index.like(n))`` keeps a loop of constant length rolled, where Python's `range` would repeat its code.
    """
    with cgutils.for_range_slice(stop.builder, _INDEX(0), stop.code, _INDEX(step)) as (index, _):
        yield Value(stop.builder, index)


def along(width: Value) -> Iterator[tuple[Value, int]]:
    """Loop along a row, yielding a start and a number of lanes: whole wide vectors, and then single values."""
    in_vectors = width & -WIDE
    for x in loop(in_vectors, WIDE):
        yield x, WIDE
    for x in loop(width - in_vectors):
        yield in_vectors + x, 1


def when(condition: Value) -> AbstractContextManager[None]:
    """Emit the body of a `with` statement, to run if the condition holds."""
    return condition.builder.if_then(condition.code)


def cases(value: Value, options: Iterable[int]) -> Iterator[int]:
    """Emit the body of a `for` statement once for each option. The one that equals `value` runs."""
    for option in options:
        with when(value.equals(option)):
            yield option


def fence(memory: Memory) -> None:
    """Keep the compiler from moving loads and stores past this point. It emits no instruction."""
    memory.builder.fence("seq_cst", "singlethread")
