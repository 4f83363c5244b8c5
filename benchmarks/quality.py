"""Mean PSNR on folders of clean 8-bit images, by profile and sigma."""

import argparse
from pathlib import Path

from gpu_bm3d import PROFILES
from gpu_bm3d.profiles import LADDER

from .measuring import load, print_table, set_psnr


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--sigma", type=float, nargs="+", default=[15, 25, 50])
    parser.add_argument("--profile", nargs="+", choices=PROFILES, default=LADDER)
    parser.add_argument("--backend", default="auto")
    arguments = parser.parse_args()
    sets = {folder.name: load(folder) for folder in arguments.folders}
    rows = (
        [name, profile, *(set_psnr(images, s, profile=profile, backend=arguments.backend) for s in arguments.sigma)]
        for name, images in sets.items()
        for profile in arguments.profile
    )
    print_table(["Set", "Profile", *(f"Sigma {sigma:g}" for sigma in arguments.sigma)], rows)


if __name__ == "__main__":
    main()
