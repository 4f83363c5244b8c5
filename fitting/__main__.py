"""Make the noise estimator's weights again, from a folder of clean photographs and one of real noisy pairs."""

import argparse
import time
from functools import partial
from pathlib import Path

from gpu_bm3d.noise.fitted.network import WEIGHTS

from . import examples, real_pairs
from .examples import make_examples

SIMULATED = 20000
LOOKALIKES = 2500
REAL = 1800
# Only the choice of the route learns from these two.
REAL_SCENES = 600
GRAINY = 1200
REAL_ODDS = 3.0  # against a simulated example's 1
REAL_ODDS_AT_LAST = 5.0
REAL_ODDS_FOR_ROUTE = 2.0
STEPS = 7000
LAST_STEPS = 500
ROUTE_STEPS = 6000


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m fitting", description=__doc__)
    parser.add_argument("photographs", type=Path, help="a folder of clean colour photographs")
    parser.add_argument("pairs", type=Path, help="a folder with a folder of *_noisy.* and *_clean.* for each set")
    parser.add_argument("--output", "-o", type=Path, default=WEIGHTS, help="by default, the package's own file")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--share", type=float, default=1, help="of the examples and steps, for a quick trial")
    arguments = parser.parse_args()
    sets = sorted(folder for folder in arguments.pairs.iterdir() if folder.is_dir())
    files = [path for folder in sets for path in real_pairs.noisy_files(folder) if not real_pairs.is_held_out(path)]
    if not files:
        parser.error(f"{arguments.pairs} has no folder with files named *_noisy.*")

    start = time.perf_counter()
    sources = [
        (partial(examples.real, files), REAL),
        (partial(examples.simulated, arguments.photographs), SIMULATED),
        (partial(examples.lookalike, arguments.photographs), LOOKALIKES),
        (partial(examples.real_scene, files), REAL_SCENES),
        (partial(examples.grainy, arguments.photographs), GRAINY),
    ]
    real, simulated, lookalikes, scenes, grainy = (
        make_examples(draw, round(count * arguments.share), (arguments.seed, i))
        for i, (draw, count) in enumerate(sources)
    )
    simulated += lookalikes
    print(f"Made the examples in {time.perf_counter() - start:.0f} s")

    # Only now, since the processes that make examples have no use for PyTorch.
    import torch

    from .fit import Lessons, fit
    from .last_round import refine
    from .networks import save
    from .routing import fit_router

    torch.manual_seed(arguments.seed)
    torch.set_num_threads(1)  # the tensors are small, and sums then run in one order
    torch.set_flush_denormal(True)
    lessons = Lessons(simulated + real, [1.0] * len(simulated) + [REAL_ODDS] * len(real))
    estimator = fit(lessons, round(STEPS * arguments.share))
    print(f"Fitted to the true noise after {time.perf_counter() - start:.0f} s", flush=True)
    odds = [1.0] * len(simulated) + [REAL_ODDS_AT_LAST] * len(real)
    refine(estimator, lessons, simulated + real, odds, round(LAST_STEPS * arguments.share), arguments.seed)
    torch.manual_seed(arguments.seed)
    simulated += scenes + grainy
    odds = [1.0] * len(simulated) + [REAL_ODDS_FOR_ROUTE] * len(real)
    router = fit_router(estimator, simulated + real, odds, round(ROUTE_STEPS * arguments.share))
    save(arguments.output, estimator, router)
    print(f"Wrote {arguments.output} after {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
