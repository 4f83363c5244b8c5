"""Convert images from their own units to normalised images, and take the noise that was found out of the originals."""

from dataclasses import dataclass

import numpy as np

from ..backends.base import Backend
from ..backends.device import Section
from ..common.arrays import Array
from ..common.colour import COLOUR_SPACES, mix_channels
from ..common.dtypes import cast
from ..common.per_image import PerImage
from .masks import connected
from .missing import fill_missing
from .stabilise import Stabiliser
from .steps import Measurements, Normalised

# Offsets below this, and scales between it and its inverse, are far from float32's limits of about 1e-38 and 1e38.
FLOAT32_SAFE_RANGE = 1e20

# The rows of `Conversion.numbers`. They are one array, so that one upload takes them to a GPU.
_OFFSET = 0
_SCALE = 1
_RESTORING_SCALE = 2  # the scale again, or 0 for a channel that is left alone
_CLIPPING = 3  # and the next two, if anything was clipped: black, peak and sigma


@dataclass(frozen=True, eq=False)
class Conversion(PerImage):
    """How images are normalised: ``colour matrix @ ((stabilised image - offset) / scale)``."""

    offset: np.ndarray  # (images, channels)
    scale: np.ndarray  # (images,): the noise's sigma
    sigmas: np.ndarray  # (images, channels): the noise's in the image's own channels, or 0 for one to leave alone
    clipping: np.ndarray  # (images, channels, 3): black, peak and sigma. A limit that clipped nothing is infinite
    stabiliser: Stabiliser | None = None
    colours: str | None = None  # one of `COLOUR_SPACES`
    mask_values: np.ndarray | None = None  # (images, channels): the value of each image's mask
    mask_is_everywhere: np.ndarray | None = None  # (images,): whether all pixels of that value are the mask
    omit: bool = False  # whether pixels may be missing

    def numbers(self, *dtypes: np.dtype) -> np.ndarray:
        """Return the table that a `Converter` needs on its device: ``(rows, images, channels)``.

        Its dtype is the one to compute in, for input and output of these `dtypes`.
        """
        if self.stabiliser:
            dtypes = (*dtypes, np.dtype(np.float64))
        is_clipped = np.isfinite(self.clipping[..., :2]).any()
        row_count = _CLIPPING + 3 if is_clipped else _CLIPPING
        numbers = np.empty((row_count, *self.offset.shape), working_dtype(self.offset, self.scale, *dtypes))
        numbers[_OFFSET] = self.offset
        numbers[_SCALE] = self.scale[:, None]
        numbers[_RESTORING_SCALE] = self.scale[:, None] * (self.sigmas > 0)
        if is_clipped:
            numbers[_CLIPPING:] = self.clipping.transpose(2, 0, 1)
        return numbers


def working_dtype(offset: np.ndarray, scale: np.ndarray, *dtypes: np.dtype) -> np.dtype:
    """Return the narrowest float type in which images of these `dtypes` can be offset and scaled."""
    largest = max(scale.max(), np.abs(offset).max())
    fits_float32 = scale.min() > 1 / FLOAT32_SAFE_RANGE and largest < FLOAT32_SAFE_RANGE
    return np.result_type(np.float32 if fits_float32 else np.float64, *dtypes)


class Converter:
    """Carries out a `Conversion` on one backend, given `Conversion.numbers` on its device."""

    def __init__(self, backend: Backend, conversion: Conversion, numbers: Array) -> None:
        self.backend = backend
        self.xp = backend.xp
        self.conversion = conversion
        self.dtype = numbers.dtype
        self.offset = numbers[_OFFSET]
        self.scale = numbers[_SCALE]
        self.restoring_scale = numbers[_RESTORING_SCALE]
        self.clipping = numbers[_CLIPPING:] if len(numbers) > _CLIPPING else None
        self.from_rgb: np.ndarray | None = None
        self.to_rgb: np.ndarray | None = None
        if conversion.colours:
            self.from_rgb, self.to_rgb = COLOUR_SPACES[conversion.colours]

    def normalise(self, images: Array, pilot: Array, measured: Measurements, sigma_map: Array = None) -> Normalised:
        """Return the input of the first step. Any `pilot` and `sigma_map` have the images' shape and units."""
        noisy, missing = self._normalise(images)
        estimate = None
        if pilot is not None:
            estimate, _ = self._normalise(pilot)
        variance = None if sigma_map is None else self._relative_variance(sigma_map)
        return Normalised(noisy=noisy, measured=measured, estimate=estimate, missing=missing, variance=variance)

    def _normalise(self, images: Array) -> tuple[Array, Array]:
        """Return the normalised images, and where they were missing, or None if no pixel may be."""
        xp = self.xp
        values = self._stabilise(images)
        if not self.conversion.omit:
            return self.backend.normalise(values, self.offset, self.scale, self.from_rgb), None

        # Holes are filled before the channels are mixed, so that one missing channel does not spoil the others.
        missing = ~xp.isfinite(images)
        scaled = self.backend.normalise(values, self.offset, self.scale, None)
        filled = fill_missing(xp, xp.where(missing, np.float32("nan"), scaled))
        if self.from_rgb is not None:
            filled = mix_channels(xp, filled, self.from_rgb)
        return filled, missing

    def _stabilise(self, images: Array) -> Array:
        """Return a stabilised copy of the images, or the images themselves if there is no stabiliser."""
        stabiliser = self.conversion.stabiliser
        if stabiliser is None:
            return images

        def compute(section: Section) -> Array:
            in_images = section[0]
            return stabiliser.part(in_images).forward(self.xp, images[section].astype(self.dtype))

        return self.backend.device.fill(self.xp.empty(images.shape, self.dtype), compute)

    def _relative_variance(self, sigma_map: Array) -> Array:
        """Return each pixel's variance in the filtered channels, as a multiple of that channel's typical variance."""
        xp = self.xp
        sigmas = self.conversion.sigmas
        # Sigmas are divided by each image's largest before they are squared, so that float32 holds them.
        unit = np.broadcast_to(sigmas.max(axis=1, keepdims=True), sigmas.shape)
        variance = self.backend.normalise(sigma_map, xp.zeros_like(self.scale), xp.asarray(unit, self.dtype), None)
        variance *= variance
        typical = (sigmas / unit) ** 2
        if self.from_rgb is not None:
            variance = mix_channels(xp, variance, self.from_rgb**2)
            typical = typical @ self.from_rgb.T**2
        divisor = np.where(typical, typical, 1)  # a channel may have no noise
        variance /= xp.asarray(divisor[:, :, None, None], np.float32)
        return variance

    def restore(
        self, images: Array, estimate_and_noisy: tuple[Array, Array], corner: tuple[int, int], out: Array
    ) -> None:
        """Write `images` less their noise to `out`.

        The noise is the difference of the normalised pair `estimate_and_noisy`, in which `images` start at `corner`.
        Only that small difference has been through float32, so the images keep their own precision.
        """
        stabiliser = self.conversion.stabiliser
        values = self._stabilise(images)
        denoised = out if stabiliser is None else values
        self.backend.restore(
            values, estimate_and_noisy, corner, self.restoring_scale, self.to_rgb, self.clipping, denoised
        )
        if stabiliser is None:
            return

        def invert(section: Section) -> Array:
            xp = self.xp
            in_images = section[0]
            restored = stabiliser.part(in_images).inverse(xp, denoised[section])
            if self.conversion.omit:
                restored = xp.where(xp.isfinite(images[section]), restored, images[section])
            return cast(xp, restored, out.dtype)

        self.backend.device.fill(out, invert)

    def find_mask(self, images: Array) -> Array:
        """Return where the images have their masks: boolean ``(images, 1, height, width)``."""
        xp = self.xp
        mask_values = xp.asarray(np.array(self.conversion.mask_values, images.dtype))[..., None, None]
        has_value = (images == mask_values).all(axis=1, keepdims=True)
        is_everywhere = np.array(self.conversion.mask_is_everywhere)
        if is_everywhere.all():
            return has_value
        return xp.where(xp.asarray(is_everywhere)[:, None, None, None], has_value, connected(xp, has_value))

    def put_back(self, images: Array, is_kept: Array, out: Array) -> None:
        """Copy the pixels of `images` to `out` wherever `is_kept` is true."""

        def compute(section: Section) -> Array:
            originals = cast(self.xp, images[section], out.dtype)
            return self.xp.where(is_kept[section], originals, out[section])

        self.backend.device.fill(out, compute)
