"""The codes by which HEIF and video name a colour space (CICP, ITU-T H.273). FFmpeg uses the same numbers."""

from typing import NamedTuple

UNSPECIFIED = 2  # as primaries, as a transfer or as a matrix
SRGB_PRIMARIES = 1
SRGB_TRANSFER = 13
IDENTITY_MATRIX = 0  # which stores RGB as it is. Only a lossless file has a use for that


class ColourCodes(NamedTuple):
    """A colour space, and the matrix from its RGB to the channels that are coded."""

    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    matrix: int = UNSPECIFIED

    @property
    def may_be_srgb(self) -> bool:
        """Whether the primaries and the transfer are each sRGB's or unspecified."""
        return self.primaries in (SRGB_PRIMARIES, UNSPECIFIED) and self.transfer in (SRGB_TRANSFER, UNSPECIFIED)
