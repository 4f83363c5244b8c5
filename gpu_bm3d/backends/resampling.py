"""Separable filters that halve, double, smooth or pad an image, and the definition of `Backend.resample`."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from .device import Device, Section
from .mirroring import mirrored


class Resampling(NamedTuple):
    """A separable, polyphase filter. The default one copies its input.

    With ``phases = len(taps)``, output sample ``i`` is the dot product of ``taps[i % phases]`` and the
    input samples from ``i // phases * stride - lead`` on.
    """

    taps: tuple[tuple[float, ...], ...] = ((1.0,),)
    stride: int = 1
    lead: int = 0


def resample(
    device: Device,
    images: np.ndarray,
    resampling: Resampling,
    size: tuple[int, int],
    base: np.ndarray | None,
    gain: float,
) -> np.ndarray:
    """Return ``base + gain * filtered``. The arguments are those of `Backend.resample`."""
    height, width = size
    lead = resampling.lead
    only_pads = resampling == Resampling(lead=lead) and base is None and gain == 1
    if only_pads:
        return mirrored(images, top=-lead, height=height, left=-lead, width=width)

    def compute(section: Section) -> np.ndarray:
        some_images, _, rows = section
        # Filtering starts at phase 0, so it may make a few rows above the section.
        cycles, extra_rows = divmod(rows.start, len(resampling.taps))
        row_count = rows.stop - rows.start + extra_rows
        source = mirrored(
            images[some_images],
            top=cycles * resampling.stride - lead,
            height=_input_length(resampling, row_count),
            left=-lead,
            width=_input_length(resampling, width),
        )
        result = _filter_columns(source, resampling, row_count)[:, :, extra_rows:]
        result = _filter_columns(result.swapaxes(2, 3), resampling, width).swapaxes(2, 3)
        if gain != 1:
            result = result * gain
        if base is not None:
            result = result + base[section]
        return result

    return device.build((*images.shape[:2], height, width), compute)


def _input_length(resampling: Resampling, count: int) -> int:
    """Return how many input samples it takes to make `count` output samples."""
    return (count - 1) // len(resampling.taps) * resampling.stride + len(resampling.taps[0])


def _filter_columns(source: np.ndarray, resampling: Resampling, count: int) -> np.ndarray:
    """Filter down the columns of images that are already padded, to make `count` rows."""
    images, channels, _, width = source.shape
    phases = len(resampling.taps)
    result = np.empty_like(source[:, :, :1], shape=(images, channels, count, width))  # in the source's memory order
    for phase, taps in enumerate(resampling.taps):
        length = len(range(phase, count, phases))
        terms = (source[:, :, i :: resampling.stride][:, :, :length] * tap for i, tap in enumerate(taps) if tap)
        result[:, :, phase::phases] = reduce(np.add, terms)
    return result
