"""Programs written against a release, and files stored with it, keep working.

Each folder here is named for a version, and holds what that release made when it was run:

    commit.txt      the released commit
    surface.json    the public names, their members and arguments, and the options of each command
    outlines.json   the keys of each `--json` output, in order, with their types
    batch/          inputs, and the output folders and reports of `gpu-bm3d denoise`
    models/         pickled noise models
    models.json     each model's public class and fields, and the PSNR that it gives
    cache/          the user's cache after the first use of an emulated GPU
    gpu.json        that GPU, as `doctor` described it

The tests find the folders by themselves. Never edit one. To add a release:

    python -m tests.released.add_release COMMIT
"""

from pathlib import Path

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/commit.txt"))
