"""With the real CuPy installed, whether or not there is a GPU."""

import json
from importlib.machinery import PathFinder

import pytest

from ..support import python, unavailable


@pytest.fixture(autouse=True)
def _real_cupy():
    if not PathFinder.find_spec("cupy"):
        unavailable('needs CuPy: pip install "cupy-cuda12x[ctk]"')


def test_with_no_gpu_auto_runs_on_the_cpu_and_doctor_says_why():
    hidden = {"CUDA_VISIBLE_DEVICES": ""}
    done = python("-c", "import gpu_bm3d as g\nfor _ in 'ab': print(g.denoise([[1, 2]], 1).shape)", env=hidden)
    assert done.stdout == "(1, 2)\n" * 2 and done.stderr.count("using the cpu backend, because CuPy finds no GPU") == 1
    report = json.loads(python("-m", "gpu_bm3d", "doctor", "--json", env=hidden).stdout)
    assert report["auto"] == "cpu" and "driver" in report["backends"]["cuda"]["remedy"]
