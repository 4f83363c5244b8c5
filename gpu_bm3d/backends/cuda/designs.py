"""Which design of a kernel a GPU gets. Each has a plain one that runs anywhere, and at most one other."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

FIRST_WITH_TENSOR_CORES = 8  # major version whose tensor cores multiply bytes in the shape that matching uses


class Designs(NamedTuple):
    """What the kernels may use. The defaults give the plain ones."""

    tensor_cores: bool = False
    tile_bytes: int = 0  # of shared memory, that one thread block of the filter may take

    @classmethod
    def of(cls, properties: Mapping[str, Any]) -> Self:
        """Return all that a device offers, given its properties."""
        return cls(
            tensor_cores=properties["major"] >= FIRST_WITH_TENSOR_CORES,
            tile_bytes=properties["sharedMemPerBlockOptin"],
        )
