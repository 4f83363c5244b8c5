"""Explicit SIMD for Numba.

A function that is given to `kernel` runs once, at compile time, on `Value` and `Memory` objects whose
operators emit LLVM instructions. Python loops and recursion in it are therefore unrolled; `loop`
and `cases` emit control flow that runs. LLVM maps the vectors to what the processor has.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from .jit import compiled

FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
LANES = 8  # of a plain vector: one row or column of a block
# Of a wide vector. Its halves do side by side what plain vectors do one after the other.
WIDE = 16 if "+avx512bw" in FEATURES else LANES
HALVES = WIDE // LANES
Traced: TypeAlias = Any  # a named tuple, with `Memory` and `Value` in place of its arrays and numbers
_FLOAT, _INT, _INDEX = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_FLAGS = ("contract", "nsz")  # allow fused multiply-add, but no reordering


def x86(builder: ir.IRBuilder, name: str, result: ir.Type, *codes: ir.Value) -> ir.Value:
    """Emit one of that processor's own instructions."""
    kind = ir.FunctionType(result, [code.type for code in codes])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}"), codes)


def _operator(on_floats: str, on_ints: str, swap: bool = False) -> Callable[["Value", Any], "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        operands = (self.code, self.like(other).code)[:: -1 if swap else 1]
        if self.is_float:
            return Value(self.builder, getattr(self.builder, on_floats)(*operands, flags=_FLAGS))
        return Value(self.builder, getattr(self.builder, on_ints)(*operands))

    return apply


class Value:
    """A scalar or a vector, in a register."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to these operators

    def __init__(self, builder: ir.IRBuilder, code: ir.Value) -> None:
        self.builder, self.code = builder, code
        self.lanes = code.type.count if isinstance(code.type, ir.VectorType) else 0
        self.is_float = (code.type.element if self.lanes else code.type) == _FLOAT

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__ = _operator("fsub", "sub")
    __rsub__ = _operator("fsub", "sub", swap=True)
    __floordiv__ = _operator("", "sdiv")
    __truediv__ = _operator("fdiv", "")
    __and__ = _operator("", "and_")
    __or__ = _operator("", "or_")
    __lshift__ = _operator("", "shl")
    __xor__ = _operator("", "xor")

    def __lt__(self, other: Any) -> "Value":
        compare = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return Value(self.builder, compare("<", self.code, self.like(other).code))

    def equals(self, other: Any) -> "Value":
        """Compare whole numbers."""
        return Value(self.builder, self.builder.icmp_signed("==", self.code, self.like(other).code))

    def differs(self, other: Any) -> "Value":
        """Do the opposite of `equals`."""
        return Value(self.builder, self.builder.icmp_signed("!=", self.code, self.like(other).code))

    def __gt__(self, other: Any) -> "Value":
        return self.like(other) < self

    def like(self, other: Any) -> "Value":
        """Turn a number, a list of lanes or a scalar into a value of this one's type."""
        if isinstance(other, Value):
            return other.splat(self.lanes) if self.lanes and not other.lanes else other
        numbers = np.asarray(other, np.float32 if self.is_float else np.int64)
        numbers = np.broadcast_to(numbers, self.lanes or ())
        return Value(self.builder, ir.Constant(self.code.type, numbers.tolist()))

    def splat(self, lanes: int = LANES) -> "Value":
        """Copy a scalar to every lane. Indices become 32-bit lanes."""
        code = self.builder.trunc(self.code, _INT) if self.code.type == _INDEX else self.code
        first = self.builder.insert_element(ir.Constant(ir.VectorType(code.type, lanes), ir.Undefined), code, _INT(0))
        return Value(self.builder, first).shuffle([0] * lanes)

    def shuffle(self, lanes: Sequence[int], other: "Value | None" = None) -> "Value":
        """Pick lanes fixed at compile time; those after this one's last are in `other`."""
        picks = ir.Constant(ir.VectorType(_INT, len(lanes)), list(lanes))
        return Value(self.builder, self.builder.shuffle_vector(self.code, (other or self).code, picks))

    def halves(self) -> list["Value"]:
        """Split a vector into plain ones."""
        return (
            [self.shuffle(range(i, i + LANES)) for i in range(0, self.lanes, LANES)] if self.lanes > LANES else [self]
        )

    def permute(self, lanes: "Value") -> "Value":
        """Pick lanes of a plain vector of whole numbers, that are known only at run time."""
        if "+avx2" in FEATURES:  # LLVM does not find this instruction by itself
            return Value(self.builder, x86(self.builder, "avx2.permd", self.code.type, self.code, lanes.code))
        builder, result = self.builder, self.code
        for i in range(LANES):
            lane = builder.extract_element(self.code, builder.extract_element(lanes.code, _INT(i)))
            result = builder.insert_element(result, lane, _INT(i))
        return Value(builder, result)

    def bits(self) -> "Value":
        """Reinterpret floats as integers."""
        if not self.lanes:
            return Value(self.builder, self.builder.sext(self.builder.bitcast(self.code, _INT), _INDEX))
        return Value(self.builder, self.builder.bitcast(self.code, ir.VectorType(_INT, self.lanes)))

    def lane_mask(self) -> "Value":
        """Pack the lanes of a comparison into the low bits of an index."""
        packed = self.builder.bitcast(self.code, ir.IntType(self.lanes))
        return Value(self.builder, self.builder.zext(packed, _INDEX))

    def count_bits(self) -> "Value":
        """Count the set bits of an index."""
        return Value(self.builder, self.builder.ctpop(self.code))

    def trailing_zeros(self) -> "Value":
        """Count the clear bits below the lowest set one of an index."""
        return Value(self.builder, self.builder.cttz(self.code, ir.IntType(1)(0)))

    def highest_bit(self) -> "Value":
        """Round a positive index down to a power of two."""
        return self.like(1) << (63 - Value(self.builder, self.builder.ctlz(self.code, ir.IntType(1)(0))))

    def as_float(self) -> "Value":
        """Convert whole numbers."""
        kind = ir.VectorType(_FLOAT, self.lanes) if self.lanes else _FLOAT
        return Value(self.builder, self.builder.sitofp(self.code, kind))

    def times_plus(self, factor: Any, addend: "Value") -> "Value":
        """Multiply and add, in one instruction where there is one."""
        kind = ir.FunctionType(self.code.type, [self.code.type] * 3)
        fused = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.fmuladd.v{self.lanes}f32")
        return Value(self.builder, self.builder.call(fused, [self.code, self.like(factor).code, addend.code]))

    def sqrt(self) -> "Value":
        """Take the square root of each lane."""
        kind = ir.FunctionType(self.code.type, [self.code.type])
        root = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.sqrt.v{self.lanes}f32")
        return Value(self.builder, self.builder.call(root, [self.code]))

    def total(self, combine: Callable[["Value", "Value"], "Value"] = operator.add) -> "Value":
        """Add up the lanes, or combine them in another way. A whole number becomes an index."""
        value = self
        while (half := value.lanes // 2) > 0:
            value = combine(value.shuffle(range(half)), value.shuffle(range(half, 2 * half)))
        code = self.builder.extract_element(value.code, _INT(0))
        return Value(self.builder, code if self.is_float else self.builder.sext(code, _INDEX))

    def compressed(self, chosen: "Value") -> "Value":
        """Move the chosen lanes of sixteen whole numbers to the front."""
        codes = self.code, self.code, chosen.code
        return Value(self.builder, x86(self.builder, "avx512.mask.compress.v16i32", self.code.type, *codes))


class Memory:
    """The data of a contiguous array. ``memory[i]`` is the vector that starts at element i."""

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value, lanes: int = LANES) -> None:
        self.builder, self.pointer, self.lanes = builder, pointer, lanes

    def by(self, lanes: int) -> "Memory":
        """Return the same data, loaded so many lanes at a time."""
        return Memory(self.builder, self.pointer, lanes)

    @property
    def wide(self) -> "Memory":
        """The same data, loaded as wide vectors."""
        return self.by(WIDE)

    def __add__(self, index: Value | int) -> "Memory":
        offset = index.code if isinstance(index, Value) else _INDEX(index)
        return Memory(self.builder, self.builder.gep(self.pointer, [offset], inbounds=True), self.lanes)

    def _vector_at(self, index: Value | int, lanes: int) -> ir.Value:
        vector = ir.VectorType(self.pointer.type.pointee, lanes)
        return self.builder.bitcast((self + index).pointer, vector.as_pointer())

    def __getitem__(self, index: Value | int) -> Value:
        return Value(self.builder, self.builder.load(self._vector_at(index, self.lanes), align=4))

    def __setitem__(self, index: Value | int, value: Value) -> None:
        self.builder.store(value.code, self._vector_at(index, value.lanes), align=4)

    def word(self, index: Value | int) -> Value:
        """Load four bytes, as one index."""
        code = self.builder.load(self.builder.bitcast((self + index).pointer, _INT.as_pointer()), align=1)
        return Value(self.builder, self.builder.sext(code, _INDEX))

    def words_from(self, index: Value | int) -> Value:
        """Load sixteen bytes, and give a plain vector of the words that start at each of the first eight."""
        octets = Value(self.builder, self.builder.load(self._vector_at(index, 16), align=1))
        spread = octets.shuffle([lane + i for lane in range(LANES) for i in range(4)])
        return Value(self.builder, self.builder.bitcast(spread.code, ir.VectorType(_INT, LANES)))

    def get(self, index: Value | int) -> Value:
        """Load one element. A whole number becomes an index."""
        code = self.builder.load((self + index).pointer)
        if isinstance(code.type, ir.IntType) and code.type != _INDEX:
            code = (self.builder.zext if code.type.width == 8 else self.builder.sext)(code, _INDEX)
        return Value(self.builder, code)

    def put(self, index: Value | int, value: Value) -> None:
        """Store one element."""
        kind = self.pointer.type.pointee
        code = value.code if value.code.type == kind else self.builder.trunc(value.code, kind)
        self.builder.store(code, (self + index).pointer)

    def add(self, index: Value | int, value: Value) -> None:
        """Add to one element."""
        self.put(index, self.get(index) + value)


class Variable:
    """A value that is carried round a `loop` or out of `cases`."""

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


def total(values: Sequence[Value]) -> Value:
    """Add values up, lane by lane."""
    return sum(values[1:], values[0])


def join(halves: Sequence[Value]) -> Value:
    """Make a wide vector from `HALVES` plain ones."""
    return halves[0].shuffle(range(WIDE), halves[1]) if len(halves) > 1 else halves[0]


def where(condition: Value, chosen: Value, otherwise: Any) -> Value:
    """Choose lane by lane."""
    return Value(chosen.builder, chosen.builder.select(condition.code, chosen.code, chosen.like(otherwise).code))


def choose(condition: Value, chosen: Memory, otherwise: Memory) -> Memory:
    """Choose one of two arrays."""
    return Memory(chosen.builder, chosen.builder.select(condition.code, chosen.pointer, otherwise.pointer))


def minimum(a: Value, b: Any) -> Value:
    """Take the lesser of each pair of lanes."""
    return where(a < b, a, b)


def maximum(a: Value, b: Any) -> Value:
    """Take the greater of each pair of lanes."""
    return where(a.like(b) < a, a, b)


def transpose(rows: Sequence[Value]) -> list[Value]:
    """Transpose eight vectors, or each half of eight wide ones, by the shuffles that are cheapest on AVX."""

    def mix(a: Value, b: Value, lanes: list[int], shift: int) -> list[Value]:
        picks = [lane % LANES + lane // LANES * a.lanes + half for half in range(0, a.lanes, LANES) for lane in lanes]
        return [a.shuffle([pick + s for pick in picks], b) for s in (0, shift)]

    ones = [v for i in (0, 2, 4, 6) for v in mix(rows[i], rows[i + 1], [0, 8, 1, 9, 4, 12, 5, 13], 2)]
    twos = [v for i in (0, 1, 4, 5) for v in mix(ones[i], ones[i + 2], [0, 1, 8, 9, 4, 5, 12, 13], 2)]
    fours = [mix(twos[i], twos[i + 4], [0, 1, 2, 3, 8, 9, 10, 11], 4) for i in range(4)]
    return [pair[half] for half in (0, 1) for pair in fours]


def loop(stop: Value, step: int = 1) -> Iterator[Value]:
    """Emit a run-time loop over ``range(0, stop, step)`` round the body of a `for` statement."""
    with cgutils.for_range_slice(stop.builder, _INDEX(0), stop.code, _INDEX(step)) as (index, _):
        yield Value(stop.builder, index)


def along(width: Value) -> Iterator[tuple[Value, int]]:
    """Loop along a row: the start and the lanes of each wide vector, and then of each value that is left."""
    for x in loop(whole := width & -WIDE, WIDE):
        yield x, WIDE
    for x in loop(width - whole):
        yield whole + x, 1


def fence(memory: Memory) -> None:
    """Keep the compiler from moving loads and stores past this point. It emits no instruction."""
    memory.builder.fence("seq_cst", "singlethread")


def when(condition: Value) -> AbstractContextManager[None]:
    """Emit the body of a `with` statement, to run if the condition holds."""
    return condition.builder.if_then(condition.code)


def cases(value: Value, options: Iterable[int]) -> Iterator[int]:
    """Emit the body of a `for` statement once per option; the one equal to `value` runs."""
    for option in options:
        with value.builder.if_then(value.builder.icmp_signed("==", value.code, _INDEX(option))):
            yield option


def _wrap(context: Any, builder: ir.IRBuilder, kind: Any, code: ir.Value) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("a kernel takes only contiguous arrays")
        return Memory(builder, context.make_array(kind)(context, builder, code).data)
    if isinstance(kind, types.BaseTuple):
        parts: Any = kind
        items = [_wrap(context, builder, each, builder.extract_value(code, i)) for i, each in enumerate(parts)]
        return SimpleNamespace(**dict(zip(parts.fields, items, strict=True))) if hasattr(kind, "fields") else items
    wanted = types.float32 if isinstance(kind, types.Float) else types.int64
    return Value(builder, context.cast(builder, code, kind, wanted))


def kernel(function: Callable[..., None], *constants: str | int) -> Callable[..., None]:
    """Compile ``function(*constants, *arguments)`` on first use, to be called with the arguments.

    Contiguous arrays arrive as `Memory`, numbers as `Value`, and named tuples of those as `Traced`.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, codes: Any) -> Any:
        function(*constants, *_wrap(context, builder, signature.args[0], codes[0]))
        return context.get_dummy_value()

    body: Any = intrinsic(lambda _, arguments: (types.void(arguments), emit))

    def call(*arguments: Any) -> None:
        body(arguments)

    return compiled(call, "_".join(map(str, (function.__name__, *constants))))
