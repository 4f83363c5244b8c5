"""An HDR video's mastering display and light levels, from a frame's side data to an encoder's parameters."""

import struct
from typing import Any

from .source import side_data

_DISPLAY = struct.Struct("20i2i")  # fractions for red, green, blue, white, the least and the most light; then two flags
_PER_CHROMATICITY, _PER_NIT = 50000, 10000  # the units of H.264 and HEVC
# encoder -> its names for the display and for the levels
_NAMES = {
    "libx264": ("mastering-display", "cll"),
    "libx265": ("master-display", "max-cll"),
    "libsvtav1": ("mastering-display", "content-light"),
}


def _display(data: bytes, in_units: bool) -> str | None:
    *numbers, has_primaries, has_luminance = _DISPLAY.unpack_from(data)
    if not (has_primaries and has_luminance and all(numbers[1::2])):
        return None
    values = [above / below for above, below in zip(numbers[::2], numbers[1::2], strict=True)]
    if in_units:
        values = [round(each * _PER_CHROMATICITY) for each in values[:8]] + [
            round(each * _PER_NIT) for each in values[8:]
        ]
    return "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({9},{8})".format(*values)


def parameters(encoder: str, frame: Any) -> list[str]:
    """Return each ``name=value`` that makes an encoder write the levels that a frame has."""
    if encoder not in _NAMES:
        return []
    display_name, levels_name = _NAMES[encoder]
    attached = side_data(frame)
    found = []
    data = attached.get("MASTERING_DISPLAY_METADATA")
    if data is not None and (display := _display(bytes(data), in_units=encoder != "libsvtav1")):
        found.append(f"{display_name}={display}")
    if (data := attached.get("CONTENT_LIGHT_LEVEL")) is not None:
        brightest, brightest_mean = struct.unpack_from("2I", bytes(data))
        found.append(f"{levels_name}={brightest},{brightest_mean}")
    return found
