"""Other programs, which make the tests' files and judge ours."""

import json
import shlex
import shutil
import subprocess

from ..support import need, unavailable

_PACKAGES = dict.fromkeys(("ffmpeg", "ffprobe"), "ffmpeg") | dict.fromkeys(("cjxl", "djxl", "jxlinfo"), "libjxl-tools")


def run(line, given=None):
    """Run a command line with no shell, and return what it prints."""
    program, *arguments = shlex.split(line)
    if not shutil.which(program):
        unavailable(f"needs {program}, which is in Debian's {_PACKAGES[program]}")
    done = subprocess.run([program, *arguments], input=given, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout


def ffmpeg(arguments, given=None):
    need("av", "the extra video")
    return run(f"ffmpeg -v error -y {arguments}", given)


def make_clip(path, arguments="", size="64x48", more_inputs=""):
    """Write six frames of FFmpeg's coloured test pattern."""
    ffmpeg(f"-f lavfi -i testsrc2=s={size}:r=25:d=0.24 {more_inputs} {arguments} {path}")
    return path


def ffprobe(path):
    return json.loads(run(f"ffprobe -v error -of json -show_format -show_streams -show_chapters -show_frames {path}"))
