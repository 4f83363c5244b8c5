"""TIFF's numbers, by name. tifffile has most of them too, but is imported only when a TIFF is met.

The tags that EXIF shares are in `files.exif`, and most field types are in `files.directories`.
"""

from enum import IntEnum

# Tags.
DESCRIPTION = 270
COLORMAP = 320
YCBCR_COEFFICIENTS = 529
REFERENCE_BLACK_WHITE = 532
NO_DATA = 42113  # GDAL's
SAMPLE_RANGE_TAGS = (280, 281, 340, 341)  # MinSampleValue, MaxSampleValue, and the same for any sample format

# Tags that EXIF has no place for, by the inventory's name for them.
TIFF_ONLY_TAGS = {
    "georeferencing": (33550, 33922, 34264, 34735, 34736, 34737),
    "no-data value": (NO_DATA,),
    "ImageJ metadata": (50838, 50839),
    "range of values": SAMPLE_RANGE_TAGS,
}
# Tags whose values hold offsets into their own file, so that they cannot be copied to another.
UNMOVABLE_TAGS = {
    "MetaMorph tags": (33628, 33629, 33630, 33631),
    "Zeiss LSM tags": (34412,),
}

# Field types.
RATIONAL = 5
UTF8 = 129  # of Exif 3.0

MASK_SUBFILE = 4  # the bit of NewSubfileType that marks a transparency mask
NO_PREDICTOR = 1


class Photometric(IntEnum):
    """Values of PhotometricInterpretation."""

    MIN_IS_WHITE = 0
    MIN_IS_BLACK = 1
    RGB = 2
    PALETTE = 3
    MASK = 4
    SEPARATED = 5
    YCBCR = 6
    CIELAB = 8
    ITULAB = 10  # the last of those that are read
    CFA = 32803
    LINEAR_RAW = 34892


PHOTOMETRIC_OF_MODEL = {
    "inverted grey": Photometric.MIN_IS_WHITE,
    "grey": Photometric.MIN_IS_BLACK,
    "rgb": Photometric.RGB,
    "cmyk": Photometric.SEPARATED,
}


class Compression(IntEnum):
    """Values of Compression."""

    NONE = 1
    CCITT_RLE = 2
    CCITT_FAX3 = 3
    CCITT_FAX4 = 4
    LZW = 5
    OLD_JPEG = 6
    JPEG = 7
    DEFLATE = 8
    PACKBITS = 32773
    OLD_DEFLATE = 32946
    ALTERNATIVE_JPEG = 33007
    DNG_JPEG = 34892
    LZMA = 34925
    ZSTANDARD = 50000


FAX_COMPRESSIONS = (Compression.CCITT_RLE, Compression.CCITT_FAX3, Compression.CCITT_FAX4)
JPEG_COMPRESSIONS = (Compression.OLD_JPEG, Compression.JPEG, Compression.ALTERNATIVE_JPEG, Compression.DNG_JPEG)
DEFLATE_COMPRESSIONS = (Compression.DEFLATE, Compression.OLD_DEFLATE)
COMPRESSIONS_WITH_PREDICTOR = (*DEFLATE_COMPRESSIONS, Compression.LZW, Compression.LZMA, Compression.ZSTANDARD)


class ExtraSample(IntEnum):
    """Values of ExtraSamples."""

    UNSPECIFIED = 0
    PREMULTIPLIED_ALPHA = 1
    STRAIGHT_ALPHA = 2


class PlanarConfiguration(IntEnum):
    """Values of PlanarConfiguration."""

    INTERLEAVED = 1
    SEPARATE = 2


class ResolutionUnit(IntEnum):
    """Values of ResolutionUnit."""

    NONE = 1
    INCH = 2
    CENTIMETRE = 3
