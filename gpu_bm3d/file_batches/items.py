"""Turn a file's pictures into the arrays and settings that the denoiser takes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.missing_values import check_finite
from ..common.layout import Layout
from ..common.settings import Hints, Settings
from ..files import values
from ..files.picture import Picture
from ..inputs.streams import StreamItem
from ..noise.bands import MAX_SEPARATE_CHANNELS
from ..noise.given import noise_per_image
from .options import Options
from .stacks import PictureSet

BAYER_SITES = 4  # in a 2x2 pattern. A raw file with fewer channels has all its colours at each pixel
GREY_CHECK_STEP = 16  # pixels between those of a first look, which settles it for nearly any colour image


class Origin(NamedTuple):
    """The `source` of a file's `StreamItem`: where its images came from, and how they are to be denoised."""

    pictures: list[Picture]
    settings: Settings


def make_item(picture_set: PictureSet, options: Options, is_plane: bool, is_dicom: bool) -> StreamItem:
    """Return a set of pictures as one array of ``(..., height, width, channels)``, in the units that they measure.

    With `is_plane`, the picture is one plane of a series of files. Its dtype, channels and settings must then match
    those of its neighbours, so they do not depend on its pixels.
    """
    pictures = picture_set.pictures
    first = pictures[0]
    if options.settings.nan_policy == "raise":
        for picture in pictures:
            _check_finite(picture)

    images, has_missing = _gather_images(pictures)
    if is_plane:
        has_missing = has_missing or bool(first.no_data)
        if first.no_data or is_dicom:  # some planes become floats anyway, by their gaps or by a slope of their own
            images = images.astype(np.result_type(np.float32, first.samples.dtype))
    elif first.model == "rgb" and _is_grey(images):
        images = images[..., :1]  # a third of the work, and it stays exactly grey

    array = images.reshape(*picture_set.leading_shape, *images.shape[1:])
    layout = Layout(array.shape, channel_axis=array.ndim - 1, plane_axis=picture_set.plane_axis, kind=picture_set.kind)
    noise = options.noise
    if noise is None and options.sigma is None:
        noise = first.noise
    settings = _settings_for(first, array.shape[-1], has_missing, options)
    return StreamItem(
        array=array,
        layout=layout,
        noise=noise_per_image(options.sigma, noise, layout),
        source=Origin(pictures=pictures, settings=settings),
        found=[],
    )


def _check_finite(picture: Picture) -> None:
    """Raise if a picture has NaN or infinity, other than as its file's own mark for no data."""
    colours = picture.colours
    if picture.no_data:
        colours = np.where(values.missing_in(picture, colours), 0, colours)
    check_finite(colours.squeeze(), "it", "replace them, or pass --nan-policy omit")


def _gather_images(pictures: list[Picture]) -> tuple[np.ndarray, bool]:
    """Return ``(images, height, width, channels)``, and whether NaN stands in it for any samples with no data."""
    parts, has_missing = zip(*(values.to_denoise(picture) for picture in pictures), strict=True)
    images = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return images, any(has_missing)


def _is_grey(images: np.ndarray) -> bool:
    """Return whether the three channels of some RGB images are equal."""
    sample = images[:, ::GREY_CHECK_STEP, ::GREY_CHECK_STEP]
    return _has_equal_channels(sample) and _has_equal_channels(images)


def _has_equal_channels(images: np.ndarray) -> bool:
    is_float = images.dtype.kind == "f"
    return all(np.array_equal(images[..., 0], images[..., channel], equal_nan=is_float) for channel in (1, 2))


def _settings_for(picture: Picture, channels: int, has_missing: bool, options: Options) -> Settings:
    """Return the user's settings, adapted to what the file says about a picture."""
    settings = options.settings
    is_rgb = picture.model == "rgb"
    is_from_sensor = bool(picture.develop or picture.mosaic_period)
    has_bands = channels > MAX_SEPARATE_CHANNELS and not is_from_sensor

    hints = settings.hints
    if is_from_sensor and channels >= BAYER_SITES:
        hints = Hints(is_mosaic=True)
    data_range = settings.data_range
    if data_range is None and is_rgb and options.sigma is None:
        data_range = picture.max_sample
    return replace(
        settings,
        opponent=settings.opponent and (is_rgb or has_bands),
        nan_policy="omit" if has_missing else settings.nan_policy,
        data_range=data_range,
        hints=hints,
    )
