"""The kernels of the fused route, and the choice between their two designs."""

from itertools import product
from typing import Any

from ...cubes import CUBE
from ...filters import FUSED_BLOCK, Filter
from ...search import Search
from .kernel import WARP, Kernel, ceil_div, specialise

# As in filter_patch.cu.
PATCH_ROWS = 6  # of references
PATCH_COLUMNS = 8
PITCH = FUSED_BLOCK + 1  # floats that a thread needs for each block that is being transposed
RESIDENT_WARPS = 12  # that a multiprocessor has registers for

TRANSPOSED_AT_ONCE = (4, 2, 1)  # blocks. More take fewer accesses, and more shared memory
FLOAT_BYTES = 4
MIN_PATCH_BYTES = 64 << 10  # of shared memory. GPUs that offer less are older than sm_70, and keep the plain kernel
RESERVED_BYTES = 1 << 10  # of shared memory, that the driver keeps for each thread block


def filter(group: int, shrink: Filter, deterministic: bool, depth: int = 0) -> Kernel:
    """Return the plain kernel for groups of up to `group` blocks. In a stack, the blocks have a `depth`."""
    places = _places(2 * group if depth == 2 else group)  # each plane of such a block counts as a block
    transform = "Cube" if depth == CUBE else _transform_class(shrink)
    macros = _common_macros(places, transform, shrink, deterministic)
    if depth:
        macros["DEPTH"] = depth
    return specialise("filter", threads=FUSED_BLOCK * places, **macros)


def filter_grid(search: Search, shrink: Filter, deterministic: bool, patch_bytes: int) -> Kernel:
    """Return the kernel for a grid of references.

    That is the fastest form of `filter_patch` that fits in `patch_bytes` of shared memory, or else the plain one.
    """
    if patch_bytes >= MIN_PATCH_BYTES:
        # Of two thread blocks on a multiprocessor, one works while the other loads its patch. Small groups are too
        # little work to do without that.
        resident_choices = (2, 1) if search.group > FUSED_BLOCK else (2,)
        for at_once, resident in product(TRANSPOSED_AT_ONCE, resident_choices):
            kernel = _filter_patch(search, shrink, deterministic, warps=RESIDENT_WARPS // resident, at_once=at_once)
            if resident * kernel.shared + (resident - 1) * RESERVED_BYTES <= patch_bytes:
                return kernel
    return filter(search.group, shrink, deterministic)


def count_patches(rows: int, columns: int) -> tuple[int, int]:
    """Return how many patches lie down and across a grid of references."""
    return ceil_div(rows, PATCH_ROWS), ceil_div(columns, PATCH_COLUMNS)


def _filter_patch(search: Search, shrink: Filter, deterministic: bool, warps: int, at_once: int) -> Kernel:
    threads = warps * WARP
    kernel = specialise(
        "filter_patch",
        threads,
        **_common_macros(_places(search.group), _transform_class(shrink), shrink, deterministic),
        RADIUS=search.radius,
        STEP=search.step,
        WARPS=warps,
        AT_ONCE=at_once,
    )
    # Shared memory holds the pixels that the patch's searches reach, and room for the transposes.
    searched_side = FUSED_BLOCK + 2 * search.radius
    height = (PATCH_ROWS - 1) * search.step + searched_side
    width = (PATCH_COLUMNS - 1) * search.step + searched_side
    inputs = 2 if shrink.rule == "wiener" else 1  # with the pilot, or without
    floats = inputs * height * width + threads * PITCH * at_once
    return kernel._replace(shared=FLOAT_BYTES * floats)


def _places(blocks: int) -> int:
    """Return the size to which a group is filled: a thread holds values of eight blocks."""
    return max(FUSED_BLOCK, blocks)


def _transform_class(shrink: Filter) -> str:
    """Return the transform's name in transforms.cuh, such as Bior15 for "bior1.5"."""
    return shrink.transform.replace(".", "").title()


def _common_macros(places: int, transform: str, shrink: Filter, deterministic: bool) -> dict[str, Any]:
    """Return the macros that both designs take."""
    return {"GROUP": places, "TRANSFORM": transform, "RULE": shrink.rule.title(), "DETERMINISTIC": int(deterministic)}
