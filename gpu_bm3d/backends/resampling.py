"""Separable filters that halve, double, smooth or pad an image."""

from typing import NamedTuple


class Resampling(NamedTuple):
    """A separable filter: sample ``i`` is ``taps[i % phases]`` on the input from ``i // phases * stride - lead``."""

    taps: tuple[tuple[float, ...], ...] = ((1.0,),)
    stride: int = 1
    lead: int = 0
