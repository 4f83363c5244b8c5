import json
import multiprocessing
import os
import threading
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import gpu_bm3d

from ..running.test_tiles import near
from ..support import clean, denoised, need, noisy

INSTALL = 'Dask: pip install "dask[array,distributed]"'


@pytest.fixture
def da():
    return need("dask.array", INSTALL)


@pytest.mark.parametrize(
    "options",
    [
        {"sigma": 25},
        {},
        {"sigma": 80},
        {"sigma": 25, "profile": near("bounded")},
        {"sigma": 25, "profile": near("frat")},
    ],
)
def test_chunks_give_the_whole_images_result(da, options):
    image = noisy(clean(150, 215), np.linspace(10, 40, 215))  # chunks would each find another noise level
    options = {"profile": near("default"), **options}
    result = gpu_bm3d.denoise(da.from_array(image, (61, 70)), **options)
    assert result.chunks == ((61, 61, 28), (70, 70, 70, 5))
    np.testing.assert_allclose(result.compute(), denoised(image, **options), atol=2e-3)


def test_a_large_image_is_planned_from_the_same_mosaic(da):
    image = noisy(np.tile(clean(400, 400), (2, 2)))
    lazy = gpu_bm3d.denoise(da.from_array(image, 300), profile="fast")
    np.testing.assert_allclose(lazy.compute(), denoised(image, profile="fast"), atol=2e-3)
    assert gpu_bm3d.estimate_sigma(da.from_array(image, 300)) == gpu_bm3d.estimate_sigma(image)


@pytest.mark.parametrize("sigma", [None, np.array([[[10], [20], [70]]] * 2)])
def test_a_batch_in_colour_with_small_chunks(da, sigma):
    batch = np.clip(noisy(np.broadcast_to(clean(30, 34, "astronaut"), (2, 3, 30, 34, 3))), 0, 255).astype(np.uint8)
    result = gpu_bm3d.denoise(da.from_array(batch, (1, 2, 7, 9, 1)), sigma, channel_axis=-1, dtype="f4")
    np.testing.assert_allclose(result.compute(), denoised(batch, sigma, channel_axis=-1, dtype="f4"), atol=2e-3)


def test_nothing_is_read_until_it_is_computed(da):
    read = []
    source = da.zeros((300, 300), chunks=150).map_blocks(
        lambda block: read.append(1) or block + np.nan, meta=np.empty((0, 0))
    )
    result = gpu_bm3d.denoise(source)
    assert isinstance(result, da.Array) and not read
    with pytest.raises(ValueError, match="NaN or infinite"):
        result.compute()


def test_a_cluster_finishes_when_a_worker_is_killed(da, command, tmp_path):
    distributed = need("distributed", INSTALL)
    images = [noisy(clean(200, 200), seed=i) for i in range(24)]
    expected = [gpu_bm3d.denoise(image, 25, backend="cpu") for image in images]
    (tmp_path / "in").mkdir()
    for i, image in enumerate(images):
        np.save(f"in/{i}.npy", image)
    (tmp_path / "in/bad.npy").write_bytes(b"")
    local = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**local, silence_logs=50) as cluster, distributed.Client(cluster) as client:
        workers = client.run(os.getpid).values()
        done_by_then = []
        victim = next(child for child in multiprocessing.active_children() if child.pid in workers)

        def kill():
            deadline = time.monotonic() + 100
            while not (done := list(tmp_path.glob("out/*.npy"))) and time.monotonic() < deadline:
                time.sleep(0.005)
            victim.kill()
            done_by_then.extend(done)

        killer = threading.Thread(target=kill)
        killer.start()
        line = "denoise in -o out --sigma 25 --backend cpu --report report.jsonl --scheduler"
        status, text = command(*line.split(), cluster.scheduler_address)
        killer.join()
        lazy = gpu_bm3d.denoise(da.from_array(images[0], 100), 25, backend="cpu")
        np.testing.assert_allclose(client.compute(lazy).result(), expected[0], atol=2e-3)

    assert 0 < len(done_by_then) < 24 and status == 1 and "24 done, 0 skipped, 1 failed" in text
    assert len({json.loads(line)["file"] for line in (tmp_path / "report.jsonl").read_text().splitlines()}) == 25
    np.testing.assert_array_equal([np.load(f"out/{i}.npy") for i in range(24)], expected)


def test_unknown_chunk_sizes_are_named(da):
    images = da.ones((4, 16, 16), chunks=(2, 16, 16))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        gpu_bm3d.denoise(images[images[:, 0, 0] > 0], 1)


def test_zarr_and_hdf5_go_through_dask(da, tmp_path):
    h5py, zarr = (need(name, "the extra test") for name in ("h5py", "zarr"))
    image = noisy(clean(96, 96))
    with h5py.File(tmp_path / "in.h5", "w") as file:
        stored = da.from_array(file.create_dataset("image", data=image), chunks=48)
        gpu_bm3d.denoise(stored, 25, profile="draft").to_zarr(tmp_path / "out.zarr")
    np.testing.assert_allclose(zarr.open(tmp_path / "out.zarr"), denoised(image, 25, profile="draft"), atol=1e-3)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_data_array_keeps_its_coordinates(da, lazy):
    given = need("xarray", "the extra test").DataArray(
        noisy(clean()), {"y": np.arange(40) * 2.0, "x": np.arange(48)}, name="field", attrs={"units": "K"}
    )
    result = gpu_bm3d.denoise(given.chunk() if lazy else given, 25)
    assert bool(result.chunks) == lazy and result.compute().identical(given.copy(data=denoised(given.values, 25)))


def test_a_lost_scheduler_gets_one_line_and_a_summary(da, command, monkeypatch):
    distributed = need("distributed", INSTALL)
    Path("in").mkdir()
    for i in range(30):
        np.save(f"in/{i}.npy", noisy(clean()))
    local = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with distributed.LocalCluster(**local, dashboard_address=None, silence_logs=50) as cluster:
        monkeypatch.setattr("gpu_bm3d.cli.run.progress_bar", lambda *_, **__: nullcontext(lambda _: cluster.close()))
        status, text = command("denoise", "in", "-o", "out", "--sigma", 25, "--scheduler", cluster.scheduler_address)
    assert status == 1 and "was lost" in text and " done, 0 skipped" in text and "Traceback" not in text


def test_a_small_subject_is_found_across_chunks(da):
    image = np.zeros((2, 900, 700), np.float32)
    image[1, 420:490, 310:380] = noisy(clean(70, 70), 15)
    sigmas = gpu_bm3d.estimate_sigma(da.from_array(image, (1, 450, 350)))
    np.testing.assert_array_equal(sigmas, gpu_bm3d.estimate_sigma(image))
    assert sigmas == pytest.approx([0, 15], rel=0.1)


@pytest.mark.parametrize("axes", [{}, {"time_axis": 0}], ids=["batch", "video"])
def test_dasks_own_map_blocks_can_probe_it(da, axes):
    stack = noisy(np.stack([clean()] * 2))
    chunks = (2 if axes else 1, -1, -1)
    result = da.from_array(stack, chunks).map_blocks(gpu_bm3d.denoise, sigma=15, **axes)
    np.testing.assert_allclose(result.compute(), denoised(stack, 15, **axes), atol=2e-3)


def test_with_no_worker_the_command_says_what_it_waits_for(da, command, monkeypatch):
    distributed = need("distributed", INSTALL)
    Path("in").mkdir()
    for i in range(5):
        np.save(f"in/{i}.npy", noisy(clean(), seed=i))
    local = {"n_workers": 0, "threads_per_worker": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    monkeypatch.setattr("gpu_bm3d.file_batches.cluster_runner.POLL_SECONDS", 0.1)
    with distributed.LocalCluster(**local, dashboard_address=None, silence_logs=50) as cluster:
        said = []
        monkeypatch.setattr("gpu_bm3d.cli.run.say", lambda text, **_: said.append(text) or cluster.scale(1))
        options = "--sigma", 25, "--stack", "video", "--scheduler", cluster.scheduler_address
        status, text = command("denoise", "in", "-o", "out", *options)
    assert status == 0 and "waiting for a worker" in said[0] and "5 done" in text
    clip = np.stack([np.load(f"in/{i}.npy") for i in range(5)])
    np.testing.assert_array_equal(np.load("out/2.npy"), gpu_bm3d.denoise(clip, 25, time_axis=0)[2])


@pytest.mark.parametrize("sigma", [None, 5, np.linspace(1, 9, 700)[None, None]], ids=["estimated", "given", "map"])
def test_the_graph_has_no_more_layers_for_more_images(da, sigma):
    def layers(images):
        batch = da.zeros((images, 700, 700), chunks=(1, 350, 700))
        return len(gpu_bm3d.denoise(batch, sigma).dask.layers)

    assert layers(30) == layers(3)  # with a layer for each, the time to build it grows as their square
