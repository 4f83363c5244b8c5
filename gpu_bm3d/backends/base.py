"""The primitives that a backend must supply.

Images are C-contiguous float32 ``(images, channels, height, width)`` in units of the noise's sigma.
A block is named by its top-left corner ``(y, x)``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable

import numpy as np

from ..common.arrays import Array
from .cells import LevelNetwork
from .device import Device
from .filters import Filter, Sums, fits_fused_route
from .guides import GuideBlend
from .lattice import Lattice
from .resampling import Resampling
from .search import Matches, Search, grid_references
from .stack_search import Paths, StackMatches, StackSearch
from .statistics import Selections

LIMIT = 1e6  # sigmas from the offset; float32 cannot see noise further out, and squares must stay finite


class Backend(ABC):
    """The primitives of BM3D, on the arrays of one device."""

    name: str
    fuses = False  # whether `filter` and `filter_stack` exist
    sum_bytes = 4  # of one value in `Sums`
    variant: Hashable = None  # all that tells this backend's kernels from those of another of its class

    def __init__(self, device: Device) -> None:
        self.device, self.xp = device, device.xp
        # Is given steps, and the count of channels, before they run. On a GPU it is the self-check.
        self.vet: Callable[[tuple, int], None] = lambda steps, channels: None

    @abstractmethod
    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        """Find the blocks nearest to each of `references`, int32 rows of ``(image, y, x)``.

        `guide` is ``(images, planes, height, width)`` and holds whole numbers, perhaps times a power of two,
        so that distances are exact in any order of summation. With one plane, blocks of it are compared, under uint8
        `masks` of ``(references, block, block)`` if given. With more planes, each position
        holds a description of the block there, and descriptions are compared.
        """

    @abstractmethod
    def match(self, guide: Array, search: Search) -> Matches:
        """Find the blocks nearest to every reference on the grid of a folded `guide`. The search shares cells."""

    @abstractmethod
    def gather(self, images: Array, image_indices: Array, corners: Array, block: int) -> Array:
        """Stack blocks as ``(groups, channels, size, block, block)``; group i is from ``images[i]``."""

    @abstractmethod
    def aggregate(self, sums: Sums, image_indices: Array, corners: Array, blocks: Array, weights: Array) -> None:
        """Add weighted, windowed `blocks` back where `gather` found them, and `weights` at corners."""

    @abstractmethod
    def average(self, sums: Sums, window: np.ndarray, area: tuple[range, range], cover: Array = None) -> Array:
        """Divide estimates by weights, in some rows and columns. `cover` adds weights that came pixel by pixel."""

    @abstractmethod
    def normalise(self, values: Array, offset: Array, scale: Array, colours: np.ndarray | None) -> Array:
        """Return the planes ``colours @ ((values - offset) / scale)``, kept within `LIMIT`.

        The tables are ``(images, channels)``, in float32 or float64: the type to compute in.
        """

    @abstractmethod
    def restore(
        self, values: Array, estimate_and_noisy: tuple[Array, Array], corner: tuple[int, int], scale: Array,
        colours: np.ndarray | None, clipping: Array, out: Array,
    ) -> None:  # fmt: skip
        """Set `out` to ``values + scale * (colours @ (estimate - noisy))``, rounded and saturated if it is whole.

        `planes` are those two, and `values` lie from `corner` in them. If `clipping` is given, it is
        ``(3, images, channels)``: black, white and sigma, for `host.declip`.
        """

    @abstractmethod
    def guide(self, noisy: Array, pilot: Array, blend: GuideBlend, whitening: Array = None) -> Array:
        """Return the blend in whole numbers, after each image's 5x5 `whitening` filter if there is one.

        A folded guide is uint8. Its values run up to 127 and back down, like a folding rule, so that
        near values stay as near however wide the image's range is. Unless it is whitened, which brings out
        every edge, a pixel is first moved up to `MARK` further from neighbours that are over `TALL_STEP` away.
        """

    @abstractmethod
    def resample(
        self, images: Array, resampling: Resampling, size: tuple[int, int], base: Array = None, gain: float = 1.0
    ) -> Array:
        """Return ``base + gain * filtered`` in `size` rows and columns. The planes are mirrored beyond their edges."""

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
        """Take the fused route: gather, shrink and aggregate the grid's groups in one step.

        `variance` is ``(images, channels, coefficients)``, on the host. `origin` is where these images
        lie in the whole, for a backend that orders its additions by position. Any `levels` are
        float32 ``(images, channels, groups)``, on the device: see levels.py.
        """
        raise NotImplementedError(f"the {self.name} backend has no fused route")

    @abstractmethod
    def regress(
        self,
        sums: Sums,
        noisy_and_pilot: tuple[Array, Array],
        corners: Array,
        ridge: np.ndarray,
        reach: int,
        levels: Array = None,
    ) -> None:
        """Estimate each block of each group as a mix of its noisy blocks, and aggregate the change from the pilot.

        `planes` are the noisy ones and the pilot, on which the mix is fitted with a `ridge` for each
        image and channel. `corners` is ``(images, rows, columns, RIDGE_GROUP, 2)``, and lie within
        `reach` of a grid of step `CELL`. Any `levels` are as in `filter`.
        """

    @abstractmethod
    def survey(
        self, images: Array, corners: np.ndarray, views: np.ndarray, limits: np.ndarray, textures: np.ndarray,
        selections: Selections,
    ) -> Array:  # fmt: skip
        """Return ``(images, views, selections, COLUMNS)``: the mean statistics, and the columns after those.

        Blocks of 8x8 lie at int16 `corners`. A view is a row of weights for the channels, and a
        texture one for the squared coefficients. A pixel at its channel's `limits`, ``(images,
        channels, 2)``, is clipped. Blocks that are blank or hold NaN are left out.
        """

    @abstractmethod
    def cell_levels(self, images: Array, network: LevelNetwork) -> Array:
        """Return the level of noise in each cell of 8x8 pixels: float32 ``(images, channels, rows, columns)``."""

    @abstractmethod
    def match_tiles(self, guide: Array, search: StackSearch) -> Array:
        """Return the motion in a video's folded `guide`: int16 ``(frames - 1, rows, columns, 2)``.

        A tile starts every `MOTION_TILE` pixels, and the last is moved inside the frame. Its vector leads to
        the nearest block in the next frame, once both frames are smoothed to rounded means of 3x3.
        """

    @abstractmethod
    def list_references(self, lattice: Lattice) -> Array:
        """Return `Lattice.references` on the device."""

    @abstractmethod
    def follow(self, references: Array, motion: Array, lattice: Lattice, search: StackSearch) -> Paths:
        """Chain `motion` into a path through each of the lattice's `references`. With none, paths are straight.

        From frame to frame, a block moves as the tile under its centre does, and stays inside the frame.
        Only blocks that are two planes deep follow motion.
        """

    @abstractmethod
    def match_stack(self, guide: Array, starts: Array, paths: Array, search: StackSearch) -> StackMatches:
        """Find the nearest blocks in a stack's folded `guide`, for references that start in the int32 planes `starts`.

        `paths` is int16 ``(references, search.path_length, 2)``. The guide's width is a multiple of `CELL`.
        Only the host's backends take a search with reluctance, which their `match_tiles` needs.
        """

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
        """Take the fused route for blocks of 8x8x2 or of 4x4x4, with the DCT in depth.

        `variance` is ``(channels, block**2)``, on the host, and any `levels` are ``(channels, groups)``.
        Neighbours in `matches` should be near each other.
        """
        raise NotImplementedError(f"the {self.name} backend has no fused route")

    def twin(self) -> "Backend":
        """Return a backend on the same device, that another thread may use while this one works."""
        return self

    def divided(self) -> list["Backend"]:
        """Return backends that share this one's device, and can each take images of their own."""
        return [self]

    def can_fuse(self, search: Search, shrink: Filter) -> bool:
        """Whether `filter` takes this pass."""
        return self.fuses and fits_fused_route(search, shrink)

    def match_grid(self, guide: Array, search: Search) -> Matches:
        """Do as `match_at`, for every reference block on the grid of a one-plane `guide`."""
        rows, columns = (range(0, side - search.block + 1, search.step) for side in guide.shape[2:])
        return self.match_at(guide, grid_references(self.xp, len(guide), rows, columns), search)

    def new_sums(self, shape: tuple[int, ...]) -> Sums:
        """Make zeroed sums."""
        return Sums(self.xp.zeros(shape, np.float32), self.xp.zeros(shape, np.float32))
