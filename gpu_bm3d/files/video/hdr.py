"""An HDR video's mastering display and light levels, from a frame's side data to an encoder's parameters."""

import struct
from typing import Any, NamedTuple

from .source import side_data

# FFmpeg's AVMasteringDisplayMetadata: ten fractions, and flags for whether it has primaries and luminances. The
# fractions are x and y for red, green, blue and white, and then the least and the greatest luminance in nits.
_MASTERING_DISPLAY = struct.Struct("20i2i")
_CONTENT_LIGHT = struct.Struct("2I")  # AVContentLightMetadata: the brightest pixel and the brightest frame's mean

# H.264 and HEVC store these as integers.
_UNITS_PER_CHROMATICITY = 50000
_UNITS_PER_NIT = 10000


class _Syntax(NamedTuple):
    """How an encoder takes its parameters."""

    display_key: str
    light_key: str
    takes_integers: bool


_SYNTAXES = {
    "libx264": _Syntax(display_key="mastering-display", light_key="cll", takes_integers=True),
    "libx265": _Syntax(display_key="master-display", light_key="max-cll", takes_integers=True),
    "libsvtav1": _Syntax(display_key="mastering-display", light_key="content-light", takes_integers=False),
}


def _describe_display(data: bytes, in_integers: bool) -> str | None:
    """Return a mastering display as the encoders take it, or None if a part of it is missing."""
    *terms, has_primaries, has_luminance = _MASTERING_DISPLAY.unpack_from(data)
    numerators = terms[::2]
    denominators = terms[1::2]
    if not (has_primaries and has_luminance and all(denominators)):
        return None
    values = [numerator / denominator for numerator, denominator in zip(numerators, denominators, strict=True)]
    *chromaticities, darkest, brightest = values
    if in_integers:
        chromaticities = [round(each * _UNITS_PER_CHROMATICITY) for each in chromaticities]
        darkest = round(darkest * _UNITS_PER_NIT)
        brightest = round(brightest * _UNITS_PER_NIT)
    red, green, blue, white = (f"{x},{y}" for x, y in zip(chromaticities[::2], chromaticities[1::2], strict=True))
    return f"G({green})B({blue})R({red})WP({white})L({brightest},{darkest})"


def parameters(encoder: str, frame: Any) -> list[str]:
    """Return each ``key=value`` that makes an encoder write the HDR metadata that a frame has."""
    syntax = _SYNTAXES.get(encoder)
    if syntax is None:
        return []
    attached = side_data(frame)
    found = []
    if "MASTERING_DISPLAY_METADATA" in attached:
        display = _describe_display(bytes(attached["MASTERING_DISPLAY_METADATA"]), syntax.takes_integers)
        if display:
            found.append(f"{syntax.display_key}={display}")
    if "CONTENT_LIGHT_LEVEL" in attached:
        brightest_pixel, brightest_mean = _CONTENT_LIGHT.unpack_from(bytes(attached["CONTENT_LIGHT_LEVEL"]))
        found.append(f"{syntax.light_key}={brightest_pixel},{brightest_mean}")
    return found
