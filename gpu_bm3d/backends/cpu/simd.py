"""Explicit SIMD for Numba.

A function marked `@traced` runs once, at compile time, on `Value` and `Memory` objects whose
operators emit LLVM instructions. Python loops and recursion in it are therefore unrolled; `loop`
and `cases` emit control flow that runs. LLVM maps the eight-lane vectors to what the processor has.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_FLOAT, _INT, _INDEX = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_FLAGS = ("contract", "nsz")  # allow fused multiply-add, but no reordering


def _vector(element: ir.Type) -> ir.Type:
    return ir.VectorType(element, LANES)


def _operator(on_floats: str, on_ints: str, swap: bool = False) -> Callable[["Value", Any], "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        operands = (self.code, self.like(other).code)[:: -1 if swap else 1]
        if self.is_float:
            return Value(self.builder, getattr(self.builder, on_floats)(*operands, flags=_FLAGS))
        return Value(self.builder, getattr(self.builder, on_ints)(*operands))

    return apply


class Value:
    """A scalar or a vector of eight, in a register."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to these operators

    def __init__(self, builder: ir.IRBuilder, code: ir.Value) -> None:
        self.builder, self.code = builder, code
        self.is_vector = isinstance(code.type, ir.VectorType)
        self.is_float = (code.type.element if self.is_vector else code.type) == _FLOAT

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__ = _operator("fsub", "sub")
    __rsub__ = _operator("fsub", "sub", swap=True)
    __truediv__ = _operator("fdiv", "sdiv")
    __and__ = _operator("", "and_")
    __or__ = _operator("", "or_")

    def __lt__(self, other: Any) -> "Value":
        compare = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return Value(self.builder, compare("<", self.code, self.like(other).code))

    def like(self, other: Any) -> "Value":
        """Turn a number, a list of lanes or a scalar into a value of this one's type."""
        if isinstance(other, Value):
            return other.splat() if self.is_vector and not other.is_vector else other
        numbers = np.asarray(other, np.float32 if self.is_float else np.int64)
        numbers = np.broadcast_to(numbers, LANES if self.is_vector else ())
        return Value(self.builder, ir.Constant(self.code.type, numbers.tolist()))

    def splat(self) -> "Value":
        """Copy a scalar to every lane. Indices become 32-bit lanes."""
        code = self.builder.trunc(self.code, _INT) if self.code.type == _INDEX else self.code
        first = self.builder.insert_element(ir.Constant(_vector(code.type), ir.Undefined), code, _INT(0))
        return Value(self.builder, first).shuffle([0] * LANES)

    def shuffle(self, lanes: Sequence[int], other: "Value | None" = None) -> "Value":
        """Pick lanes fixed at compile time; 8 to 15 name those of `other`."""
        picks = ir.Constant(_vector(_INT), list(lanes))
        return Value(self.builder, self.builder.shuffle_vector(self.code, (other or self).code, picks))

    def permute(self, lanes: "Value") -> "Value":
        """Pick lanes that are known only at run time."""
        builder, result = self.builder, self.code
        for i in range(LANES):
            lane = builder.extract_element(self.code, builder.extract_element(lanes.code, _INT(i)))
            result = builder.insert_element(result, lane, _INT(i))
        return Value(builder, result)

    def bits(self) -> "Value":
        """Reinterpret float lanes as integers."""
        return Value(self.builder, self.builder.bitcast(self.code, _vector(_INT)))

    def lane_mask(self) -> "Value":
        """Pack the lanes of a comparison into the low bits of an index."""
        packed = self.builder.bitcast(self.code, ir.IntType(LANES))
        return Value(self.builder, self.builder.zext(packed, _INDEX))

    def count_bits(self) -> "Value":
        """Count the set bits of an index."""
        return Value(self.builder, self.builder.ctpop(self.code))

    def sqrt(self) -> "Value":
        """Take the square root of each lane."""
        kind = ir.FunctionType(self.code.type, [self.code.type])
        root = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.sqrt.v8f32")
        return Value(self.builder, self.builder.call(root, [self.code]))

    def total(self) -> "Value":
        """Add up the lanes."""
        value = self
        for gap in (4, 2, 1):
            value = value + value.shuffle([i ^ gap for i in range(LANES)])
        return Value(self.builder, self.builder.extract_element(value.code, _INT(0)))


class Memory:
    """The data of a contiguous array. ``memory[i]`` is the vector that starts at element i."""

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value) -> None:
        self.builder, self.pointer = builder, pointer

    def __add__(self, index: Value | int) -> "Memory":
        offset = index.code if isinstance(index, Value) else _INDEX(index)
        return Memory(self.builder, self.builder.gep(self.pointer, [offset], inbounds=True))

    def _vector_at(self, index: Value | int) -> ir.Value:
        return self.builder.bitcast((self + index).pointer, _vector(self.pointer.type.pointee).as_pointer())

    def __getitem__(self, index: Value | int) -> Value:
        return Value(self.builder, self.builder.load(self._vector_at(index), align=4))

    def __setitem__(self, index: Value | int, value: Value) -> None:
        self.builder.store(value.code, self._vector_at(index), align=4)

    def get(self, index: Value | int) -> Value:
        """Load one element."""
        return Value(self.builder, self.builder.load((self + index).pointer))

    def put(self, index: Value | int, value: Value) -> None:
        """Store one element."""
        self.builder.store(value.code, (self + index).pointer)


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


def where(condition: Value, chosen: Value, otherwise: Any) -> Value:
    """Choose lane by lane."""
    return Value(chosen.builder, chosen.builder.select(condition.code, chosen.code, chosen.like(otherwise).code))


def minimum(a: Value, b: Any) -> Value:
    """Take the lesser of each pair of lanes."""
    return where(a < b, a, b)


def maximum(a: Value, b: Any) -> Value:
    """Take the greater of each pair of lanes."""
    return where(a.like(b) < a, a, b)


def transpose(rows: Sequence[Value]) -> list[Value]:
    """Transpose eight vectors, in three rounds of the shuffles that are cheapest on AVX."""

    def mix(a: Value, b: Value, lanes: list[int], shift: int) -> list[Value]:
        return [a.shuffle([lane + s for lane in lanes], b) for s in (0, shift)]

    ones = [v for i in (0, 2, 4, 6) for v in mix(rows[i], rows[i + 1], [0, 8, 1, 9, 4, 12, 5, 13], 2)]
    twos = [v for i in (0, 1, 4, 5) for v in mix(ones[i], ones[i + 2], [0, 1, 8, 9, 4, 5, 12, 13], 2)]
    fours = [mix(twos[i], twos[i + 4], [0, 1, 2, 3, 8, 9, 10, 11], 4) for i in range(4)]
    return [pair[half] for half in (0, 1) for pair in fours]


def loop(stop: Value, step: int = 1) -> Iterator[Value]:
    """Emit a run-time loop over ``range(0, stop, step)`` round the body of a `for` statement."""
    with cgutils.for_range_slice(stop.builder, _INDEX(0), stop.code, _INDEX(step)) as (index, _):
        yield Value(stop.builder, index)


def cases(value: Value, options: Iterable[int]) -> Iterator[int]:
    """Emit the body of a `for` statement once per option; the one equal to `value` runs."""
    for option in options:
        with value.builder.if_then(value.builder.icmp_signed("==", value.code, _INDEX(option))):
            yield option


def traced(function: Callable[..., Any]) -> Any:
    """Make `function` callable from Numba code, inlined.

    Arrays arrive as `Memory`, numbers as `Value`, and constant strings as themselves. A function
    annotated to return `Index` or `Scalar` gives an int64 or a float32.
    """

    def wrap(context: Any, builder: ir.IRBuilder, kind: types.Type, code: ir.Value) -> Any:
        if isinstance(kind, types.StringLiteral):
            return kind.literal_value
        if isinstance(kind, types.Array):
            return Memory(builder, context.make_array(kind)(context, builder, code).data)
        wanted = types.int64 if isinstance(kind, types.Integer) else types.float32
        return Value(builder, context.cast(builder, code, kind, wanted))

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, codes: Any) -> Any:
        result = function(*(wrap(context, builder, *pair) for pair in zip(signature.args, codes, strict=True)))
        return context.get_dummy_value() if result is None else result.code

    declared = inspect.signature(function)
    returns = {"Index": types.int64, "Scalar": types.float32}.get(declared.return_annotation, types.void)

    def typer(_: Any, *kinds: types.Type) -> Any:
        return returns(*kinds), emit

    context = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    typer.__signature__ = declared.replace(parameters=[context, *declared.parameters.values()])  # type: ignore[attr-defined]
    typer.__name__ = function.__name__
    return intrinsic(prefer_literal=True)(typer)


# Traced modules postpone their annotations, so that `traced` sees these two by name.
Index = Value
Scalar = Value
