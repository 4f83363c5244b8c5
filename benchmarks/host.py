"""The host's own time for calls on the GPU, beside another commit's, in turns. No GPU runs, and none is timed."""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

from .commit import HERE, checked_out
from .host_worker import CASES
from .measuring import REPEATS, machine, print_table

WORKER = Path(__file__).with_name("host_worker.py")


def _ask(worker: subprocess.Popen, case: str) -> float:
    assert worker.stdin and worker.stdout
    print(case, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def _row(workers: list[subprocess.Popen], case: str) -> list[object]:
    _, *rounds = ([_ask(worker, case) for worker in workers] for _ in range(REPEATS + 1))
    then, now = (1e3 * statistics.median(each[i] for each in rounds) for i in range(2))
    return [case, f"{then:.3g}", f"{now:.3g}", now / then]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    print(machine(), end="\n\n")
    with checked_out(parser.parse_args().commit) as other:
        shutil.copytree(HERE / "tests/emulator", other / "tests/emulator", dirs_exist_ok=True)  # one mock for both
        workers = [
            subprocess.Popen(
                [sys.executable, WORKER],
                cwd=root,
                env=os.environ | {"PYTHONPATH": str(root)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            for root in (other, HERE)
        ]
        try:
            print_table(["Call", "ms, then", "Now", "Share"], (_row(workers, case) for case in CASES))
        finally:
            for worker in workers:
                worker.communicate()


if __name__ == "__main__":
    main()
