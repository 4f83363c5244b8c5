"""The primitives that a backend must supply.

Unless a method says otherwise, images are normalised: C-contiguous float32 ``(images, channels, height, width)``
in units of the noise's sigma. A block is named by its top-left corner ``(y, x)``.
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

# The largest magnitude in a normalised image. Float32 cannot see noise further out, and squares must stay finite.
LIMIT = 1e6


class Backend(ABC):
    """The primitives of BM3D, on the arrays of one device."""

    name: str
    fuses = False  # whether `filter` and `filter_stack` exist
    sum_bytes = 4  # of one value in `Sums`
    variant: Hashable = None  # whatever tells this backend's kernels from those of another of its class

    def __init__(self, device: Device) -> None:
        self.device = device
        self.xp = device.xp
        # Called with a plan's steps and the number of channels before they run. On a GPU it is the self-check.
        self.vet: Callable[[tuple, int], None] = lambda steps, channels: None

    def twin(self) -> "Backend":
        """Return a backend on the same device, which another thread may use while this one works."""
        return self

    def divided(self) -> list["Backend"]:
        """Return backends that share this one's device, and can each take images of their own."""
        return [self]

    # A pass over images: guide, match, filter (or gather and aggregate), average.

    @abstractmethod
    def guide(self, noisy: Array, pilot: Array, blend: GuideBlend, whitening: Array = None) -> Array:
        """Return the guide, ``(images, 1, height, width)``: a `blend` of the two inputs, rounded to integers.

        `pilot` may be None. Any `whitening` is a 5x5 filter for each image, which is applied before rounding.
        The guide is uint8 if ``blend.folded``, and otherwise float32. See guides.py.
        """

    @abstractmethod
    def match(self, guide: Array, search: Search) -> Matches:
        """Find the blocks nearest to every reference on the grid of a folded `guide`.

        This is the fast form of `match_grid`, for a search where `Search.shares_quadrants` holds.
        """

    @abstractmethod
    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        """Find the blocks nearest to each of some references.

        Parameters
        ----------
        guide : float32 array of (images, features, height, width)
            Integers, perhaps times a power of two, so that distances are exact in any order of summation.
            With one feature, blocks of it are compared. With more, each position holds a description of the
            block there, such as its spectrum, and descriptions are compared.
        references : int32 array of (references, 3)
            Rows of ``(image, y, x)``.
        search : Search
        masks : uint8 array of (references, block, block), optional
            1 for the pixels that are compared, and 0 for the others.
        """

    def match_grid(self, guide: Array, search: Search) -> Matches:
        """Call `match_at` for every reference on the grid of a `guide` with one feature."""
        images, _, height, width = guide.shape
        rows = range(0, height - search.block + 1, search.step)
        columns = range(0, width - search.block + 1, search.step)
        return self.match_at(guide, grid_references(self.xp, images, rows, columns), search)

    def new_sums(self, shape: tuple[int, ...]) -> Sums:
        """Return zeroed sums for images of this shape."""
        return Sums(estimate=self.xp.zeros(shape, np.float32), weight=self.xp.zeros(shape, np.float32))

    @abstractmethod
    def gather(self, images: Array, image_indices: Array, corners: Array, block: int) -> Array:
        """Copy blocks into groups, ``(groups, channels, size, block, block)``.

        Group i comes from the image ``image_indices[i]``, at the int16 ``corners[i]`` of ``(size, 2)``.
        """

    @abstractmethod
    def aggregate(self, sums: Sums, image_indices: Array, corners: Array, blocks: Array, weights: Array) -> None:
        """Add `blocks` to the sums where `gather` found them, and each group's weight at its blocks' corners.

        The blocks are already multiplied by the window and by `weights`, which is ``(groups, channels)``.
        """

    def can_fuse(self, search: Search, shrink: Filter) -> bool:
        """Return whether `filter` takes this pass."""
        return self.fuses and fits_fused_route(search, shrink)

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
        """Take the fused route: gather, transform, shrink, invert and aggregate the grid's groups in one step.

        Parameters
        ----------
        sums : Sums
            Added to.
        noisy, pilot : arrays of (images, channels, height, width)
            The pilot is None unless the rule is "wiener".
        matches : Matches
            One group for each reference on the grid of `search`.
        variance : array of (images, channels, coefficients), on the host
            The noise's variance in each 2-D coefficient.
        search : Search
        shrink : Filter
        origin : (y, x)
            Where this tile lies in the whole image, for a backend that orders its additions by position.
        levels : float32 array of (images, channels, groups), on the device, optional
            See levels.py.
        """
        raise NotImplementedError(f"the {self.name} backend has no fused route")

    @abstractmethod
    def average(self, sums: Sums, window: np.ndarray, area: tuple[range, range], cover: Array = None) -> Array:
        """Divide the summed estimates by their weights, and return the rows and columns of `area`.

        The weight at each corner is first spread over its block by the separable `window`. Any `cover` holds
        further weights, that were aggregated pixel by pixel. The sums may be overwritten.
        """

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
        """Estimate each block as a mix of its group's noisy blocks, and aggregate the change from the pilot.

        The mix is fitted on the pilot, with a `ridge` of ``(images, channels)``: see ridge.py. `corners` is
        ``(images, rows, columns, RIDGE_GROUP, 2)``, and they lie within `reach` pixels of a grid of step
        `QUADRANT`. Any `levels` are as in `filter`.
        """

    # A pass over a stack. Its planes take the place of the images.

    @abstractmethod
    def match_tiles(self, guide: Array, search: StackSearch) -> Array:
        """Return the motion in a video's folded `guide`: int16 ``(frames - 1, rows, columns, 2)``.

        A motion tile starts every `MOTION_TILE` pixels, and the last is moved inside the frame. Its vector leads
        to the nearest block in the next frame, once both frames are smoothed to rounded means of 3x3.
        """

    @abstractmethod
    def list_references(self, lattice: Lattice) -> Array:
        """Return `Lattice.references` on the device."""

    @abstractmethod
    def follow(self, references: Array, motion: Array, lattice: Lattice, search: StackSearch) -> Paths:
        """Chain `motion` into a path through each of the lattice's `references`. If it is None, paths are straight.

        From frame to frame, a block moves as the motion tile under its centre does, and stays inside the frame.
        Only blocks that are two planes deep follow motion.
        """

    @abstractmethod
    def match_stack(self, guide: Array, starts: Array, paths: Array, search: StackSearch) -> StackMatches:
        """Find the blocks nearest to each reference in a stack's folded `guide`, along the reference's path.

        `starts` and `paths` are the fields of `Paths`. The guide's width is a multiple of `QUADRANT`.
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
        It is fastest if groups that are neighbours in `matches` lie near each other.
        """
        raise NotImplementedError(f"the {self.name} backend has no fused route")

    # Pixel by pixel.

    @abstractmethod
    def normalise(self, values: Array, offset: Array, scale: Array, colours: np.ndarray | None) -> Array:
        """Return the normalised images ``colours @ ((values - offset) / scale)``, clipped at `LIMIT` before the mix.

        `values` have any real type. `offset` and `scale` are ``(images, channels)``, and their type, float32 or
        float64, is the one to compute in. `colours` is a matrix that mixes the channels, or None.
        """

    @abstractmethod
    def restore(
        self,
        values: Array,
        estimate_and_noisy: tuple[Array, Array],
        corner: tuple[int, int],
        scale: Array,
        colours: np.ndarray | None,
        clipping: Array,
        out: Array,
    ) -> None:
        """Set `out` to ``values + scale * (colours @ (estimate - noisy))``, rounded and saturated if it is integer.

        `values` and `out` are the part of the normalised images that starts at `corner`. Any `clipping` is
        ``(3, images, channels)``: black, the peak and sigma, for `normalising.declip`.
        """

    @abstractmethod
    def resample(
        self, images: Array, resampling: Resampling, size: tuple[int, int], base: Array = None, gain: float = 1.0
    ) -> Array:
        """Filter images to a `size`, and return ``base + gain * filtered``. They are mirrored beyond their edges."""

    # Measuring the noise.

    @abstractmethod
    def survey(
        self,
        images: Array,
        corners: np.ndarray,
        views: np.ndarray,
        limits: np.ndarray,
        textures: np.ndarray,
        selections: Selections,
    ) -> Array:
        """Return the mean statistics of some sets of blocks: ``(images, views, selections, SURVEY_COLUMNS)``.

        Blocks that are blank or hold NaN are left out. See statistics.py for the columns.

        Parameters
        ----------
        images : array of (images, channels, height, width)
        corners : int16 array of (blocks, 2)
            Where the blocks of 8x8 lie, in every image.
        views : array of (views, channels)
            Weights that mix the channels into one.
        limits : array of (images, channels, 2)
            Black and the peak. A pixel at either is clipped.
        textures : array of (3, 64)
            Weights that turn a block's squared DCT coefficients into each measure of its texture. The first
            coefficient's must be 0: the backends differ in what they hold there.
        selections : Selections
        """

    @abstractmethod
    def cell_levels(self, images: Array, network: LevelNetwork) -> Array:
        """Return the level of noise in each cell of 8x8 pixels: float32 ``(images, channels, rows, columns)``."""
