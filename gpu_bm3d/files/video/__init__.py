"""Video, through PyAV: decoded, denoised in its own planes and encoded as a stream. Other tracks are copied."""

from ..file_format import Format, Requirement
from . import matroska
from .containers import MUXERS
from .inventory import inventory
from .source import measure
from .streaming import stream

VIDEO = Format(
    name="video",
    suffixes=tuple(MUXERS),
    signature=b"....(?:ftyp(?!M4[ABP]|crx)|moov|mdat|wide|pnot)|RIFF....AVI |" + matroska.SIGNATURE,
    hint=b"\0...(?:free|skip)",
    measure=measure,
    read=None,
    write=None,
    inventory=inventory,
    needs=Requirement(module="av", extra="video"),
    from_itself=True,
    stream=stream,
)
