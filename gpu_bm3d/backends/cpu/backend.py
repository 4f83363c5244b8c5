"""The `cpu` backend, which sends each primitive to its kernel."""

import numpy as np

from ...common.arrays import Array
from ..base import Backend
from ..cells import LevelNetwork
from ..filters import Filter, Sums
from ..host import HostBackend
from ..search import Matches, Search
from ..stack_search import StackMatches, StackSearch
from .average import average
from .cell_levels import cell_levels
from .describe_blocks import describe_blocks
from .filter import filter_blocks
from .filter_dft import MAX_DFT_BLOCK, filter_dft
from .filter_stack import filter_stack
from .match import match
from .match_at import match_at
from .match_stack import match_stack
from .patches import GridGroups
from .pool import Cores
from .regress import regress
from .staged import aggregate, gather


class CpuBackend(HostBackend):
    """Compiled SIMD kernels on all cores. No result depends on the number of `threads`."""

    name = "cpu"
    fuses = True
    device: Cores

    def __init__(self, threads: int | None = None) -> None:
        super().__init__(Cores(threads))

    def divided(self) -> list[Backend]:
        return [CpuBackend(threads=1)] * self.device.threads

    def match(self, guide: Array, search: Search) -> Matches:
        return match(self.device, guide, search)

    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        return match_at(self.device, guide, references, search, masks)

    def gather(self, images: Array, image_indices: Array, corners: Array, block: int) -> Array:
        return gather(images, image_indices, corners, block)

    def aggregate(self, sums: Sums, image_indices: Array, corners: Array, blocks: Array, weights: Array) -> None:
        aggregate(sums, image_indices, corners, blocks, weights)

    def can_fuse(self, search: Search, shrink: Filter) -> bool:
        if shrink.transform == "dft":
            return shrink.block <= MAX_DFT_BLOCK
        return super().can_fuse(search, shrink)

    def filter(
        self,
        sums: Sums,
        noisy: Array,
        pilot: Array,
        matches: Matches,
        variance: Array,
        search: Search,
        shrink: Filter,
        origin: tuple[int, int],
        levels: Array = None,
    ) -> None:
        groups = GridGroups.of(search.grid(*noisy.shape[2:]), matches, levels)
        if pilot is None:  # the kernel takes an array, which only Wiener's rule reads
            pilot = noisy
        run = filter_dft if shrink.transform == "dft" else filter_blocks
        run(self.device, sums, noisy, pilot, groups, variance, search, shrink, origin)

    def average(self, sums: Sums, window: np.ndarray, area: tuple[range, range], cover: Array = None) -> Array:
        return average(self.device, sums, window, area, cover)

    def regress(
        self,
        sums: Sums,
        noisy_and_pilot: tuple[Array, Array],
        corners: Array,
        ridge: np.ndarray,
        reach: int,
        levels: Array = None,
    ) -> None:
        regress(self.device, sums, *noisy_and_pilot, corners, ridge, reach, levels)

    def match_stack(self, guide: Array, starts: Array, paths: Array, search: StackSearch) -> StackMatches:
        return match_stack(self.device, guide, starts, paths, search)

    def filter_stack(
        self,
        sums: Sums,
        noisy: Array,
        pilot: Array,
        matches: StackMatches,
        variance: np.ndarray,
        shrink: Filter,
        levels: Array = None,
    ) -> None:
        filter_stack(self.device, sums, noisy, pilot, matches, variance, shrink, levels)

    def describe_blocks(
        self, image: np.ndarray, corners: np.ndarray, view: np.ndarray, limits: np.ndarray, textures: np.ndarray
    ) -> np.ndarray:
        return describe_blocks(image, corners, view, limits, textures)

    def cell_levels(self, images: Array, network: LevelNetwork) -> Array:
        return cell_levels(self.device, images, network)
