"""--scheduler, on a cluster of one worker in this process. Lost workers and schedulers are in test_dask_arrays.py."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import gpu_bm3d
from gpu_bm3d.file_batches import cluster_runner

from ..support import need
from .folders import CLIP, IMAGE, files, make, read_report, read_video, write_video

QUICK = ("--sigma", 25, "--profile", "draft", "--backend", "cpu")


@pytest.fixture(scope="module")
def address():
    distributed = need("distributed", "the extra dask")
    local = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with distributed.LocalCluster(**local, dashboard_address=None, silence_logs=50) as cluster:
        yield cluster.scheduler_address


def test_images_and_videos_come_out_as_they_do_locally(command, address):
    make("in/a.png")
    write_video("in/b.mkv", CLIP)
    outputs = ("-o", "out", "--report", "report.jsonl", "--preview", "preview.png")
    assert command("denoise", "in", *outputs, "--scheduler", address, *QUICK)[0] == 0
    assert_array_equal(Image.open("out/a.png"), gpu_bm3d.denoise(IMAGE, 25, profile="draft", backend="cpu"))
    assert_array_equal(read_video("out/b.mkv"), gpu_bm3d.denoise(CLIP, 25, time_axis=0, profile="draft", backend="cpu"))
    assert sorted(Path(line["file"]) for line in read_report()) == [Path("in/a.png"), Path("in/b.mkv")]
    assert Path("preview.png").exists()


def test_a_job_that_the_cluster_cannot_run_fails_by_name(command, address, monkeypatch):
    np.save("a.npy", IMAGE)
    monkeypatch.setattr(cluster_runner, "_run_on_worker", divmod)  # which takes other arguments
    status, text = command("denoise", "a.npy", "--scheduler", address, *QUICK)
    assert status == 1
    assert "a.npy: the cluster could not run it (TypeError" in text
    assert files() == ["a.npy"]
