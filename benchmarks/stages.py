"""Where one CPU core's time goes, and how near the hot loops are to that core's arithmetic peak."""

from __future__ import annotations

import statistics
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import gpu_bm3d
from gpu_bm3d.backends.cpu.backend import CpuBackend
from gpu_bm3d.backends.cpu.butterflies import BUTTERFLIES
from gpu_bm3d.backends.cpu.jit import kernel
from gpu_bm3d.backends.cpu.simd import WIDE, Memory, Value, Variable, loop
from gpu_bm3d.methods.choice_of_stages import choose_stages
from gpu_bm3d.methods.stages import Stage

from .measuring import corrupt, machine, photograph, print_table

SIDE = 1024
SIGMA = 25
ROUNDS = 9
CHAINS = 12  # independent multiply-adds: enough to hide their latency, and few enough to stay in registers


def _multiply_add(values: Memory, count: Value) -> None:
    factor = values.wide[0]
    sums = [Variable(values.wide[(i + 1) * WIDE]) for i in range(CHAINS)]
    for _ in loop(count):
        for total in sums:
            total.value = total.value * factor + factor
    for i, total in enumerate(sums):
        values.wide[(i + 1) * WIDE] = total.value


_spin = kernel(_multiply_add)


def _peak_flops(count: int = 10_000_000) -> float:
    """Measure the rate of the widest multiply-adds, each counted as two operations a lane."""
    values = np.full((CHAINS + 1) * WIDE, 0.5, np.float32)
    start = time.perf_counter()
    _spin(values, count)
    return 2 * WIDE * CHAINS * count / (time.perf_counter() - start)


def _operations(transform: Callable) -> float:
    """Count a 1-D transform's additions and multiplications for each of its eight values."""

    class Tally:
        total = 0
        __array_ufunc__ = None

        def count(self, _: object) -> Tally:
            self.total += 1
            return self

        __add__ = __sub__ = __mul__ = count

    transform([tally := Tally()] * 8)
    return tally.total / 8


def _flops_per_pixel(stage: Stage) -> dict[str, float]:
    """Count the arithmetic of the inner loops. Selection, padding and the column transforms count for nothing."""
    forward, inverse = map(_operations, BUTTERFLIES[stage.shrink.transform])
    # For each coefficient: transform and Haar of each input, six to shrink, then Haar, transform and aggregate.
    each = (forward + 2) * (2 if stage.shrink.rule == "wiener" else 1) + 6 + (2 + inverse + 2)
    return {"match": 2 * stage.search.side**2, "filter": each * 64 * stage.search.group / stage.search.step**2}


def _time_stages(noisy: np.ndarray, profile: str) -> dict[str, float]:
    seconds: dict[str, float] = {}

    def timed(name: str) -> Callable[..., Any]:
        primitive = getattr(CpuBackend, name)

        def run(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = primitive(*arguments)
            seconds[f"{'Wiener' if f'hard {name}' in seconds else 'hard'} {name}"] = time.perf_counter() - start
            return result

        return run

    with mock.patch.multiple(CpuBackend, match=timed("match"), filter=timed("filter"), average=timed("average")):
        start = time.perf_counter()
        gpu_bm3d.denoise(noisy, SIGMA, profile=profile, backend="cpu", threads=1)
        return seconds | {"all else": time.perf_counter() - start - sum(seconds.values())}


def main() -> None:
    """Print a table for each of the main profiles."""
    (noisy,) = corrupt([photograph(SIDE, SIDE)], SIGMA)
    for profile in ("default", "fast"):
        rounds = defaultdict(list)
        for _ in range(ROUNDS + 1):
            for name, value in (_time_stages(noisy, profile) | {"peak": _peak_flops()}).items():
                rounds[name].append(value)
        seconds = {name: statistics.median(values[1:]) for name, values in rounds.items()}
        peak = seconds.pop("peak")
        passes = choose_stages(gpu_bm3d.PROFILES[profile], SIGMA, True)
        rates = {
            f"{label} {name}": flops * noisy.size / seconds[f"{label} {name}"]
            for label, stage in zip(("hard", "Wiener"), passes, strict=True)
            for name, flops in _flops_per_pixel(stage).items()
        }
        print(f"{profile}, {SIDE}x{SIDE}, on one core of {machine()}. Peak {peak / 1e9:.0f} GFLOP/s.\n")
        rows = (
            [name, round(1e9 * each / noisy.size), f"{each / sum(seconds.values()):.0%}"]
            + ([f"{rates[name] / 1e9:.1f}", f"{rates[name] / peak:.0%}"] if name in rates else ["", ""])
            for name, each in seconds.items()
        )
        print_table(["Stage", "ns a pixel", "Share", "GFLOP/s", "Of peak"], rows)


if __name__ == "__main__":
    main()
