"""The kernels of the fused route, and the choice between their two designs."""

from itertools import product

from ...cubes import CUBE
from ...filters import FUSED_BLOCK, Filter
from ...search import Search
from .kernel import WARP, Kernel, specialise

# As in filter_tile.cu.
TILE_ROWS = 6  # of references
TILE_COLUMNS = 8
PITCH = FUSED_BLOCK + 1  # floats that a thread needs for each block that is being transposed
RESIDENT_WARPS = 12  # that a multiprocessor has registers for

BATCHES = (4, 2, 1)  # blocks that are transposed at once, the cheapest first
FLOAT_BYTES = 4
LEAST_TILE_BYTES = 64 << 10  # GPUs that offer less are older than sm_70, and keep the plain kernel
RESERVED_BYTES = 1 << 10  # of shared memory, that the driver keeps for each thread block


def filter(group: int, shrink: Filter, deterministic: bool, depth: int = 0) -> Kernel:
    """Return the plain kernel, which takes any search, and blocks of some `depth` in a stack."""
    places = _places(2 * group if depth == 2 else group)
    transform = "Cube" if depth == CUBE else _transform(shrink)
    defined = _shared_macros(places, transform, shrink, deterministic)
    if depth:
        defined["DEPTH"] = depth
    return specialise("filter", FUSED_BLOCK * places, **defined)


def filter_grid(search: Search, shrink: Filter, deterministic: bool, tile_bytes: int) -> Kernel:
    """Return the kernel for a grid of references: the tiled one if it fits in `tile_bytes`, or else the plain one."""
    plain = filter(search.group, shrink, deterministic)
    if tile_bytes < LEAST_TILE_BYTES:
        return plain
    # Of two thread blocks on a multiprocessor, one works while the other loads its tile. Small groups are too
    # little work to do without that.
    blocks_at_once = (2, 1) if search.group > FUSED_BLOCK else (2,)
    for batch, blocks in product(BATCHES, blocks_at_once):
        kernel = _filter_tile(search, shrink, deterministic, warps=RESIDENT_WARPS // blocks, batch=batch)
        if blocks * kernel.shared + (blocks - 1) * RESERVED_BYTES <= tile_bytes:
            return kernel
    return plain


def count_tiles(rows: int, columns: int) -> tuple[int, int]:
    """Return how many tiles lie down and across a grid of references."""
    return -(-rows // TILE_ROWS), -(-columns // TILE_COLUMNS)


def _filter_tile(search: Search, shrink: Filter, deterministic: bool, warps: int, batch: int) -> Kernel:
    reach = FUSED_BLOCK + 2 * search.radius
    height = (TILE_ROWS - 1) * search.step + reach
    width = (TILE_COLUMNS - 1) * search.step + reach
    planes = 2 if shrink.rule == "wiener" else 1
    threads = warps * WARP
    kernel = specialise(
        "filter_tile",
        threads,
        **_shared_macros(_places(search.group), _transform(shrink), shrink, deterministic),
        RADIUS=search.radius,
        STEP=search.step,
        WARPS=warps,
        BATCH=batch,
    )
    return kernel._replace(shared=FLOAT_BYTES * (planes * height * width + threads * PITCH * batch))


def _places(blocks: int) -> int:
    """Return the size to which a group is filled: a thread holds values of eight blocks."""
    return max(FUSED_BLOCK, blocks)


def _transform(shrink: Filter) -> str:
    return shrink.transform.replace(".", "").title()


def _shared_macros(places: int, transform: str, shrink: Filter, deterministic: bool) -> dict[str, object]:
    return {"GROUP": places, "TRANSFORM": transform, "RULE": shrink.rule.title(), "DETERMINISTIC": int(deterministic)}
