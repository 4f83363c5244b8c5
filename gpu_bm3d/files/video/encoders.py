"""FFmpeg's encoders, and the options that make each write at a high quality and in the manner of the source."""

from typing import NamedTuple

from . import hdr
from .source import TOP_FIELD_FIRST, Source

_CRF = "12"  # a constant quality. A judgement: it is fine enough to keep what denoising has gained
_FINEST_QUANTISERS = {"qmin": "1", "qmax": "2"}
_LOSSY_OPTIONS: dict[str, dict[str, str]] = {
    "libx264": {"crf": _CRF},
    "libx264rgb": {"crf": _CRF},
    "libx265": {"crf": _CRF},
    "libsvtav1": {"crf": _CRF},
    "libvpx-vp9": {"crf": _CRF, "b": "0"},
    "libvpx": {"crf": "4", "qmax": "10", "b": "200M", "auto-alt-ref": "0"},  # it needs a rate, which is never reached
    # With no rate, these declare no buffer.
    "mpeg1video": _FINEST_QUANTISERS | {"b": "200k"},
    "mpeg2video": _FINEST_QUANTISERS | {"b": "200k"},
    "mjpeg": _FINEST_QUANTISERS,
    "mpeg4": _FINEST_QUANTISERS,
    "msmpeg4": _FINEST_QUANTISERS,
    "msmpeg4v2": _FINEST_QUANTISERS,
    "wmv1": _FINEST_QUANTISERS,
    "wmv2": _FINEST_QUANTISERS,
    # The profile sets the quality of these.
    "prores": {},
    "dnxhd": {},
    "dvvideo": {},
    "cfhd": {},
}
# An encoder that is always lossless needs no entry.
_LOSSLESS_OPTIONS: dict[str, dict[str, str]] = {
    "libx264": {"qp": "0"},
    "libx264rgb": {"qp": "0"},
    "libvpx-vp9": {"lossless": "1"},
    "jpeg2000": {"pred": "dwt53"},
    "jpegls": {},
    "ffv1": {"level": "3"},  # the version that has checksums
    # These are told so in their library's parameters.
    "libx265": {},
    "libsvtav1": {},
}
# The option through which an encoder passes parameters to its own library.
_LIBRARY_OPTIONS = {
    "libx264": "x264-params",
    "libx264rgb": "x264-params",
    "libx265": "x265-params",
    "libsvtav1": "svtav1-params",
}
_X264_ENCODERS = ("libx264", "libx264rgb")
_MPEG_ENCODERS = ("mpeg1video", "mpeg2video", "mpeg4")
_MPEG_B_FRAMES = "2"  # in a row. A source tells only whether it has any
_X264_PROFILES = {
    "Constrained Baseline": "baseline",
    "Baseline": "baseline",
    "Main": "main",
}  # x264 chooses higher ones
_DNXHR_PROFILES = {"yuv422p": "dnxhr_hq", "yuv422p10le": "dnxhr_hqx"}  # by pixel format


class Encoding(NamedTuple):
    """One way to encode the denoised track.

    Attributes
    ----------
    encoder, pixel_format
        FFmpeg's names for them.
    lossless
        Whether the encoder is to keep every sample.
    inherits
        Whether the track starts as a copy of the source's, with all that FFmpeg knows of that.
    codec_tag
        The four characters by which the container names the codec, if not its usual ones.
    """

    encoder: str
    pixel_format: str
    lossless: bool
    inherits: bool = False
    codec_tag: str | None = None


def can_encode(encoder: str, lossless: bool) -> bool:
    """Whether an encoder is installed, and we know how to make it write without loss, or else at a high quality."""
    import av

    try:
        codec = av.Codec(encoder, "w")
    except ValueError:
        return False
    if lossless:
        return encoder in _LOSSLESS_OPTIONS or not codec.lossy
    return encoder in _LOSSY_OPTIONS


def _library_parameters(source: Source, encoding: Encoding) -> list[str]:
    """Return each ``key=value`` for an encoder that is a library of its own."""
    encoder = encoding.encoder
    parameters = hdr.parameters(encoder, source.first_frame)
    if encoder == "libx265":
        parameters.append("log-level=none")
    if encoder in ("libx265", "libsvtav1") and encoding.lossless:
        parameters.append("lossless=1")
    if encoder in _X264_ENCODERS:
        parameters.append("force-cfr=1")  # or it states the ticks of the clock as its rate. Frames keep their times
    if encoder == "libx264" and source.first_frame.interlaced_frame and source.field_order:
        parameters.append("tff=1" if source.field_order == TOP_FIELD_FIRST else "bff=1")
    return parameters


def _dnxhr_profile(profile: str, pixel_format: str) -> str:
    """Return DNxHR's own profile, or its nearest to DNxHD, which is tied to a table of sizes and bit rates."""
    if profile.startswith("DNXHR"):
        return profile.lower().replace(" ", "_")
    return _DNXHR_PROFILES.get(pixel_format, "dnxhr_444")


def _options_like_source(source: Source, encoding: Encoding) -> dict[str, str]:
    """Return the options that keep the source's profile, version and kinds of frame."""
    encoder = encoding.encoder
    context = source.track.codec_context
    profile = context.profile or ""
    options = {}
    if encoder == "libx264" and encoding.inherits and profile in _X264_PROFILES:
        options["profile"] = _X264_PROFILES[profile]
    if encoder in _X264_ENCODERS and profile.endswith("Intra"):
        options["g"] = "1"  # every frame is a key frame, which is what editors choose such a profile for
    if encoder in ("libx264", "libx265") and not context.has_b_frames:
        options["bf"] = "0"
    if encoder in _MPEG_ENCODERS and context.has_b_frames and profile != "Simple Profile":
        options["bf"] = _MPEG_B_FRAMES
    if encoder == "ffv1" and source.codec == "ffv1" and not context.extradata:  # which its first versions lack
        options["level"] = "1"
    if encoder == "libsvtav1":  # for which PyAV makes no copy of a track, so nothing is inherited
        options["chroma_sample_location"] = source.av1_chroma_siting or "unspecified"
    if encoder == "dnxhd":
        options["profile"] = _dnxhr_profile(profile, encoding.pixel_format)
    return options


def encoder_options(source: Source, encoding: Encoding) -> dict[str, str]:
    """Return all of FFmpeg's options for encoding a source's frames."""
    quality_options = _LOSSLESS_OPTIONS if encoding.lossless else _LOSSY_OPTIONS
    options = quality_options.get(encoding.encoder, {}) | _options_like_source(source, encoding)
    parameters = _library_parameters(source, encoding)
    if parameters:
        options[_LIBRARY_OPTIONS[encoding.encoder]] = ":".join(parameters)
    return options
