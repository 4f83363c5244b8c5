"""Video, through PyAV. It is decoded, denoised and encoded as a stream, and the file's other tracks are copied.

Two words differ here from elsewhere. A *track* is what FFmpeg calls a stream. A frame's *components*, such as luma and
alpha, are what FFmpeg calls its planes.

Start at `streaming`, which reads a `source.Source`, asks `choice` for an encoding, and passes frames to `components`.
"""

from ..file_format import Format, Requirement
from . import matroska
from .containers import MUXERS
from .inventory import list_video
from .source import measure
from .streaming import stream

_SIGNATURES = (
    b"....ftyp(?!M4[ABP]|crx)",  # MP4 or QuickTime, but not iTunes audio or Canon's raw files
    b"....(?:moov|mdat|wide|pnot)",  # QuickTime from before it had a file type box
    b"RIFF....AVI ",
    matroska.SIGNATURE,
)

VIDEO = Format(
    name="video",
    suffixes=tuple(MUXERS),
    signature=b"|".join(_SIGNATURES),
    hint=b"\0...(?:free|skip)",  # QuickTime that starts with padding
    measure=measure,
    read=None,
    write=None,
    inventory=list_video,
    needs=Requirement(module="av", extra="video"),
    from_itself=True,
    stream=stream,
)
