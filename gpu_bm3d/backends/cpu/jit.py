"""Turn functions that emit vector code into kernels, which Numba compiles on first use."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .simd import Memory, Traced, Value

Kernel: TypeAlias = Callable[..., None]

# Kernels allocate nothing and are called only from Python, so they need no runtime of Numba's and no C wrapper.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def kernel(function: Callable[..., None], *constants: str | int) -> Kernel:
    """Return ``function(*constants, *arguments)`` as a kernel, which is called with the arguments alone.

    It is compiled for each set of `constants`. In `function`, contiguous arrays arrive as `Memory`, numbers as
    `Value`, named tuples as `Traced`, and other tuples as lists.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, codes: Any) -> Any:
        arguments = _traced(context, builder, signature.args[0], codes[0])
        function(*constants, *arguments)
        return context.get_dummy_value()

    body: Any = intrinsic(lambda _, arguments: (types.void(arguments), emit))

    def call(*arguments: Any) -> None:
        body(arguments)

    module = function.__module__.rpartition(".")[2]
    return compiled(call, "_".join(map(str, (module, function.__name__, *constants))))


def _traced(context: Any, builder: ir.IRBuilder, kind: Any, code: ir.Value) -> Any:
    """Wrap one of a kernel's arguments, whose type in Numba is `kind`."""
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("a kernel takes only contiguous arrays")
        array = context.make_array(kind)(context, builder, code)
        shape = [Value(builder, side) for side in cgutils.unpack_tuple(builder, array.shape, kind.ndim)]
        return Memory(builder, array.data, shape=shape)
    if isinstance(kind, types.BaseTuple):
        members: Any = kind
        items = [_traced(context, builder, member, builder.extract_value(code, i)) for i, member in enumerate(members)]
        if hasattr(members, "fields"):
            return Traced(**dict(zip(members.fields, items, strict=True)))
        return items
    wanted = types.float32 if isinstance(kind, types.Float) else types.int64
    return Value(builder, context.cast(builder, code, kind, wanted))


def compiled(function: Callable[..., Any], name: str) -> Any:
    """Compile `function` on first use, without the GIL. In the cache, `name` and `sources` stand for what it does."""
    function.__qualname__ = f"{name.replace('.', '')}_{_source_digest()}"
    dispatcher = cast(Any, numba.njit)(function, **_OPTIONS)
    try:
        from .cache import KernelCache

        dispatcher._cache = KernelCache(function, on_miss=_announce_compiling)
    except (RuntimeError, OSError):  # there is no folder that can be written
        pass
    except Exception:  # Numba's private parts have changed
        _tell_once(f"the CPU kernels cannot be cached with Numba {numba.__version__}, so each run compiles them")
    return dispatcher


def sources() -> list[Path]:
    """List every file whose code or constants can be compiled into a kernel: those of cpu/ and of backends/.

    A test checks that these take no constant from anywhere else.
    """
    folder = Path(__file__).parent
    return [*sorted(folder.glob("*.py")), *sorted(folder.parent.glob("*.py"))]


@cache
def _source_digest() -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources())).hexdigest()[:12]


def _announce_compiling() -> None:
    _tell_once("compiling the CPU kernels; later runs reuse them")


@cache
def _tell_once(message: str) -> None:
    if sys.stderr:
        print(f"gpu-bm3d: {message}", file=sys.stderr, flush=True)
