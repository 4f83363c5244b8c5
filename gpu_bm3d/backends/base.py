"""The primitives that a backend must supply, and the plain data that passes through it.

Images are C-contiguous float32 ``(images, channels, height, width)`` in units of the noise's sigma.
A block is named by its top-left corner ``(y, x)``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from .cells import LevelNetwork
from .device import Array, Device
from .lattice import Lattice

OUTSIDE = 1e15  # a float guide's value beyond the image: too far from anything to match
FARTHEST = 2.0**35  # no distance above this is ever accepted
MAX_SIDE = 32000  # corners are int16; larger images are tiled
FUSED_BLOCK = 8
FUSED_GROUP = 32
FUSED_TRANSFORMS = ("haar", "bior1.5", "dct")
CELL = 4  # at this step, an 8x8 block's distance is the sum of four cells shared with its neighbours
CELL_RADIUS = 22  # the widest search whose candidates' numbers fit `NUMBER_BITS`
NUMBER_BITS = 11  # of a key, below a distance between folded guides, which takes the other 20
MOTION_TILE = 16  # pixels from one vector of a video's motion to the next
# A fold can hide a step between neighbours, so the pixels beside a tall one are marked. Both are in a guide's units,
# and were set on flat shapes with steps of 12 to 1000 sigma.
TALL_STEP, MARK = 96, 16
RIDGE_BLOCK, RIDGE_GROUP = 6, 64  # of the groups that `regress` takes
# A block's statistics are its mean, the squares of its 63 other DCT coefficients, and these.
TEXTURES, CLIPPED, CLIPPED_HIGH, SKEW, STATISTICS = 64, 67, 68, 69, 70
# A survey's table adds how many blocks were chosen, and their last texture.
COUNT, LAST_TEXTURE, COLUMNS = 70, 71, 72
OUTLIER = 4  # times the median
MOST_SURVEYED = 4096  # blocks of an image
LEAST_CLIPPED = 0.2  # the share of blocks that is kept even if all have clipped pixels
LIMIT = 1e6  # sigmas from the offset; float32 cannot see noise further out, and squares must stay finite


class BackendError(RuntimeError):
    """A backend that was asked for by name cannot run. The message gives the cause and the remedy."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}. To mend it: {self.remedy}"


@cache
def _nearest_first(radius: int) -> np.ndarray:
    offsets = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    return offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")].astype(np.int16)


@dataclass(frozen=True)
class Search:
    """How one pass looks for similar blocks.

    Candidates are ranked by a *key*: the distance, with the candidate's number in the low bits. In
    `match` the distance is whole; in `match_at` it is a float32 that gives up those bits.
    Numbers count outwards from the reference, so keys are unique, ties
    break alike on every backend, and the reference always leads its group.
    """

    block: int
    step: int
    radius: int
    group: int
    max_distance: float  # per compared pixel
    power_of_two: bool  # round each group's size down, for the Haar transform
    avoided: tuple[tuple[int, int], ...] = ()  # displacements that are never taken

    @property
    def side(self) -> int:
        """Candidates along one side of the search window."""
        return 2 * self.radius + 1

    @property
    def number_mask(self) -> int:
        """The bits of a key of `match_at` that hold the candidate's number."""
        return (1 << (self.side**2 - 1).bit_length()) - 1

    @property
    def displacements(self) -> np.ndarray:
        """``(dy, dx)`` of each candidate, by number."""
        return _nearest_first(self.radius)

    @property
    def packed_displacements(self) -> np.ndarray:
        """The same as ``dy + (dx << 16)``, to be added to a corner that is seen as one int32."""
        return self.displacements @ np.array([1, 1 << 16], np.int32)

    @property
    def shares_cells(self) -> bool:
        """Whether neighbouring reference blocks can share partial distances."""
        return (self.block, self.step) == (2 * CELL, CELL) and self.radius <= CELL_RADIUS and self.group <= FUSED_GROUP

    @property
    def farthest(self) -> int:
        """The largest distance that `match` accepts."""
        return int(min(self.max_distance * self.block**2, 2 ** (31 - NUMBER_BITS) - 2))

    def numbers(self, rows: int, columns: int) -> np.ndarray:
        """Each candidate's number by place in a padded window. The padding spoils any key."""
        table = np.full((rows, columns), np.iinfo(np.int32).max, np.int32)
        table[tuple(self.displacements.T + self.radius)] = np.arange(self.side**2)
        table[tuple(np.array(self.avoided, int).reshape(-1, 2).T + self.radius)] = np.iinfo(np.int32).max
        return table

    def grid(self, height: int, width: int) -> tuple[int, int]:
        """Rows and columns of reference blocks in an image."""
        return (height - self.block) // self.step + 1, (width - self.block) // self.step + 1


@dataclass(frozen=True)
class Filter:
    """How one pass shrinks a group and weighs the result."""

    block: int
    transform: str
    rule: str  # "hard", "soft" or "wiener"
    power: float  # times the noise variance: the squared threshold, or Wiener's noise power
    beta: float
    weighted: bool

    @cached_property
    def window(self) -> np.ndarray:
        """One side of the separable Kaiser window."""
        return np.kaiser(self.block, self.beta).astype(np.float32)


@dataclass(frozen=True)
class StackSearch:
    """How a pass looks for similar blocks that have a depth, along each reference's *path* through the planes.

    A path has a corner in each plane from `planes` before the reference's first to `planes` after its
    last. A candidate is a shift of some planes along it and of some pixels beside it. Keys are those of `match_at`.
    """

    block: int
    depth: int
    radius: int
    planes: int
    group: int
    reluctance: float = 0.0  # for `match_tiles`: only the next plane is searched, and each pixel moved adds this

    @property
    def side(self) -> int:
        """Candidates along one side of the search window."""
        return 2 * self.radius + 1

    @property
    def path_length(self) -> int:
        """Corners in a path."""
        return 2 * self.planes + self.depth

    @property
    def shifts(self) -> range:
        """The planes that are searched, from the reference's."""
        return range(1, 2) if self.reluctance else range(-self.planes, self.planes + 1)

    @cached_property
    def displacements(self) -> np.ndarray:
        """``(planes, dy, dx)`` of each candidate, by number."""
        near = range(-self.radius, self.radius + 1)
        offsets = np.stack(np.meshgrid(self.shifts, near, near, indexing="ij"), axis=-1).reshape(-1, 3)
        return offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")].astype(np.int32)

    @property
    def number_mask(self) -> int:
        """The bits of a key that hold the candidate's number."""
        return (1 << (len(self.shifts) * self.side**2 - 1).bit_length()) - 1

    def tables(self, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's number and what it adds to its distance, by shift and by place in a padded window."""
        numbers = np.full((len(self.shifts), rows, columns), np.iinfo(np.int32).max, np.int32)
        places = tuple((self.displacements + np.array([-self.shifts[0], self.radius, self.radius])).T)
        penalties = np.zeros(numbers.shape, np.float32)
        numbers[places] = np.arange(len(self.displacements))
        penalties[places] = np.abs(self.displacements[:, 1:]).sum(axis=1) * self.reluctance
        return numbers, penalties


class Paths(NamedTuple):
    """The way of each reference through a stack: see `StackSearch`."""

    starts: Array  # int32 (references,): the first plane of the reference's own block
    corners: Array  # int16 (references, search.path_length, 2)


class StackMatches(NamedTuple):
    """One group per reference, with a place for each plane of each block. Unused places repeat the first."""

    planes: Array  # int32 (groups, search.group, search.depth)
    corners: Array  # int16 (groups, search.group, search.depth, 2)
    counts: Array  # int32 (groups,): a power of two


class Blend(NamedTuple):
    """What a guide is made of: the sum of the first `channels` of the noisy planes and of the pilot, each weighted."""

    channels: int
    noisy: float
    pilot: float
    folded: bool


class Resampling(NamedTuple):
    """A separable filter: sample ``i`` is ``taps[i % phases]`` on the input from ``i // phases * stride - lead``."""

    taps: tuple[tuple[float, ...], ...] = ((1.0,),)
    stride: int = 1
    lead: int = 0


class Selections(NamedTuple):
    """Sets of blocks whose statistics are wanted, one in each row of these arrays.

    A set starts from the blocks that are least clipped, keeps those between two quantiles of
    brightness, and of those keeps a share with the least texture. Last it drops any that are
    outliers by a second texture.
    """

    clipping: np.ndarray  # int32: the statistic that counts clipped pixels
    brightness: np.ndarray  # float32 pairs
    texture: np.ndarray  # int32: the statistic that ranks them
    share: np.ndarray  # float32
    guard: np.ndarray  # int32: the second texture, or 0 for none


class Matches(NamedTuple):
    """One group per reference block, best match first. Unused places repeat the reference."""

    corners: Array  # int16 (groups, search.group, 2)
    counts: Array  # int32 (groups,); a group of 0 is passed over


class Sums(NamedTuple):
    """The numerator and denominator of the weighted average, each shaped like the images."""

    estimate: Array
    weight: Array  # one entry per block, at its corner; `Backend.average` spreads the window


def fits_fused_route(search: Search, shrink: Filter) -> bool:
    """Whether every backend with a fused route can take this pass there."""
    return search.block == FUSED_BLOCK and search.group <= FUSED_GROUP and shrink.transform in FUSED_TRANSFORMS


def grid_references(xp: Any, images: int, rows: Any, columns: Any) -> Array:
    """List ``(image, y, x)`` for every crossing of the rows and columns, in C order."""
    references = xp.empty((images, len(rows), len(columns), 3), np.int32)
    references[..., 0] = xp.arange(images)[:, None, None]
    references[..., 1] = xp.asarray(np.asarray(rows))[:, None]
    references[..., 2] = xp.asarray(np.asarray(columns))
    return references.reshape(-1, 3)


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
    def gather(self, planes: Array, images: Array, corners: Array, block: int) -> Array:
        """Stack blocks as ``(groups, channels, size, block, block)``; group i is from ``images[i]``."""

    @abstractmethod
    def aggregate(self, sums: Sums, images: Array, corners: Array, blocks: Array, weights: Array) -> None:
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
        self, values: Array, planes: tuple[Array, Array], corner: tuple[int, int], scale: Array,
        colours: np.ndarray | None, clipping: Array, out: Array,
    ) -> None:  # fmt: skip
        """Set `out` to ``values + scale * (colours @ (estimate - noisy))``, rounded and saturated if it is whole.

        `planes` are those two, and `values` lie from `corner` in them. If `clipping` is given, it is
        ``(3, images, channels)``: black, white and sigma, for `host.declip`.
        """

    @abstractmethod
    def guide(self, noisy: Array, pilot: Array, blend: Blend, whitening: Array = None) -> Array:
        """Return the blend in whole numbers, after each image's 5x5 `whitening` filter if there is one.

        A folded guide is uint8. Its values run up to 127 and back down, like a folding rule, so that
        near values stay as near however wide the image's range is. Unless it is whitened, which brings out
        every edge, a pixel is first moved up to `MARK` further from neighbours that are over `TALL_STEP` away.
        """

    @abstractmethod
    def resample(
        self, planes: Array, resampling: Resampling, size: tuple[int, int], base: Array = None, gain: float = 1.0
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
        planes: tuple[Array, Array],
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
        self, planes: Array, corners: np.ndarray, views: np.ndarray, limits: np.ndarray, textures: np.ndarray,
        selections: Selections,
    ) -> Array:  # fmt: skip
        """Return ``(images, views, selections, COLUMNS)``: the mean statistics, and the columns after those.

        Blocks of 8x8 lie at int16 `corners`. A view is a row of weights for the channels, and a
        texture one for the squared coefficients. A pixel at its channel's `limits`, ``(images,
        channels, 2)``, is clipped. Blocks that are blank or hold NaN are left out.
        """

    @abstractmethod
    def cell_levels(self, planes: Array, network: LevelNetwork) -> Array:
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
