"""What the user chose, and the call of `denoise` that it stands for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import gpu_bm3d

from .axes import Axes

# The sides of the tiles in which a large image is denoised. Work can stop only between tiles, so each is a few
# seconds for two cores, by the speeds in docs/performance.md. Smaller ones would be mostly halo.
IMAGE_TILE = 2048
BEST_TILE = 1024
STACK_TILE = 512

# A stack is denoised in slabs of 48 planes, each of which shares 8 with the next. See docs/stacks.md.
SLAB = 48
SLAB_OVERLAP = 8


@dataclass(frozen=True, kw_only=True)
class Options:
    """The state of the widget's controls."""

    axes: Axes
    noise: Any = "auto"  # the kind of noise to estimate, or a model
    sigma: float | None = None  # in place of `noise`
    profile: str = "default"
    strength: float = 1.0
    mix_channels: bool = False  # whether channels are colours or bands, and not separate stains
    hot_pixels: bool = False
    float_result: bool = False  # whether integers give float32

    def at_level(self, level: int) -> "Options":
        """Return the options for a level of a pyramid. Downsampling changes noise, so coarser levels find their own."""
        return self if level == 0 else replace(self, noise="auto", sigma=None)

    def noise_keywords(self) -> dict[str, Any]:
        """Return the argument of `denoise` that describes the noise, unless it is the default."""
        if self.sigma is not None:
            return {"sigma": self.sigma}
        return {} if self.noise == "auto" else {"noise": self.noise}

    def other_keywords(self, dtype: np.dtype, channel_axis: int | None, plane_axis: int | None) -> dict[str, Any]:
        """Return the other arguments that are not defaults, for an array with that dtype and those axes."""
        keywords: dict[str, Any] = {}
        if self.axes.channel is not None:
            keywords["channel_axis"] = channel_axis
            if not self.mix_channels:
                keywords["opponent"] = False
        if self.axes.stack is not None:
            keywords["time_axis" if self.axes.stack == "video" else "z_axis"] = plane_axis
        if self.profile != "default":
            keywords["profile"] = self.profile
        if self.strength != 1:
            keywords["strength"] = self.strength
        if self.hot_pixels:
            keywords["hot_pixels"] = True
        if dtype.kind == "f":
            keywords["nan_policy"] = "omit"  # whether there are any is not known without reading the whole layer
        elif self.float_result:
            keywords["dtype"] = "float32"
        return keywords

    def result_dtype(self, dtype: np.dtype) -> np.dtype:
        """Return the dtype of the result for a layer of that dtype."""
        dtype = working_dtype(dtype)
        return np.dtype(np.float32) if self.float_result and dtype.kind != "f" else dtype

    @property
    def tile(self) -> int:
        """The side of a tile."""
        if self.axes.stack is not None:
            return STACK_TILE
        return BEST_TILE if self.profile == "best" else IMAGE_TILE

    def is_tiled(self, shape: tuple[int, ...]) -> bool:
        """Whether the images of an array of this shape are larger than a tile."""
        return any(shape[axis] > self.tile for axis in self.axes.image)

    def chunks(self) -> tuple[int, ...]:
        """Return the Dask chunks that are tiles, in the layer's own order of axes."""
        sides = [1] * self.axes.ndim
        for axis in self.axes.image:
            sides[axis] = self.tile
        if self.axes.channel is not None:
            sides[self.axes.channel] = -1
        if self.axes.plane is not None:
            sides[self.axes.plane] = SLAB
        return tuple(sides)


def working_dtype(dtype: np.dtype) -> np.dtype:
    """Return the dtype in which values are denoised: float32 for bool, and otherwise their own in native byte order."""
    return np.dtype(np.float32) if dtype.kind == "b" else dtype.newbyteorder("=")


def without_alpha(ordered: Any, axes: Axes) -> Any:
    """Return the channels of an ordered array that are denoised, in their working dtype."""
    colours = ordered[..., :-1] if axes.has_alpha else ordered
    return colours.astype(working_dtype(colours.dtype), copy=False)


def denoise_ordered(ordered: Any, options: Options) -> Any:
    """Denoise a NumPy or Dask array whose axes are in `Axes.order`. It may lack batch axes."""
    colours = without_alpha(ordered, options.axes)
    plane_axis = -3 if options.axes.channel is None else -4
    keywords = options.other_keywords(colours.dtype, channel_axis=-1, plane_axis=plane_axis)
    result = gpu_bm3d.denoise(colours, **options.noise_keywords(), **keywords)
    if options.axes.has_alpha:
        return np.concatenate([result, ordered[..., -1:].astype(result.dtype)], axis=-1)
    return result
