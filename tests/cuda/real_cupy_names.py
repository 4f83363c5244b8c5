"""Print each name or keyword that the product or the stand-in uses, and that the real CuPy lacks."""

import ast
import inspect
import re
from operator import attrgetter
from pathlib import Path
from types import ModuleType

import gpu_bm3d

from ..emulator import arrays, machine, stand_in


def used_by_product():
    """Yield ``("cupy.cuda.Device", keywords)`` and the like, also from lines that no test runs."""
    for path in Path(gpu_bm3d.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            target, keywords = (node.func, node.keywords) if isinstance(node, ast.Call) else (node, [])
            if isinstance(target, ast.Attribute):
                text = re.sub(r"^(\w+\.)*xp\.|^_cupy\(\)\.|^namespace\(\w+\)\.", "cupy.", ast.unparse(target))
                if re.fullmatch(r"cupyx?(\.\w+)+", text):
                    yield text, [keyword.arg for keyword in keywords]


def offered_by_stand_in():
    def members(name, module):
        for member, value in vars(module).items():
            if not member.startswith("_"):
                yield from (
                    members(f"{name}.{member}", value) if isinstance(value, ModuleType) else [(f"{name}.{member}", [])]
                )

    for name, module in stand_in.MODULES.items():
        yield from members(name, module)
    tables = {"cupy": stand_in.FUNCTIONS, "cupy.fft": stand_in.FFT_FUNCTIONS, "cupy.ndarray": arrays.METHODS}
    yield from ((f"{owner}.{name}", words.split()) for owner, table in tables.items() for name, words in table.items())
    classes = {
        "ndarray": arrays.ndarray,
        "cuda.MemoryPool": stand_in.POOL,
        "cuda.Stream": machine.Stream,
        "cuda.Event": machine.Event,
    }
    for owner, kind in classes.items():
        yield from ((f"cupy.{owner}.{name}", []) for name in vars(kind) if not name.startswith("_") and name != "use")
    yield "cupy.ndarray.get", ["stream", "out", "blocking"]
    yield "cupy.fft.config.get_plan_cache", []


def problems(uses):
    import cupy
    import cupyx

    for name, keywords in uses:
        root, _, rest = name.partition(".")
        try:
            found = attrgetter(rest)({"cupy": cupy, "cupyx": cupyx}[root])
        except AttributeError:
            yield name
            continue
        if keywords:
            try:
                signature = str(inspect.signature(found))
            except ValueError:
                signature = ""
            signature += found.__doc__.strip().splitlines()[0]  # Cython writes the signature there
            yield from (f"{name}({word}=)" for word in keywords if not re.search(rf"\b{word}\b", signature))


if __name__ == "__main__":
    uses = [*used_by_product(), *offered_by_stand_in(), ("cupy.no_such_name", []), ("cupy.pad", ["no_such_keyword"])]
    print(len(uses), *sorted(set(problems(uses))))
