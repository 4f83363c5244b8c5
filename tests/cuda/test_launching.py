"""Which kernel is chosen, and how it is given its source, its grid and its arguments."""

import re
import shutil
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from gpu_bm3d.backends import base, cells, guides, lattice, levels, search, stack_search, statistics
from gpu_bm3d.backends.cuda import sources
from gpu_bm3d.backends.cuda.designs import Designs
from gpu_bm3d.backends.cuda.sources import filtering, matching

from .support import cuda_backend


@pytest.fixture
def launch(machine):
    """The module, on a machine that runs nothing."""
    from gpu_bm3d.backends.cuda import launch

    machine.execute = False
    return launch


def gather_arguments():
    import cupy

    return {
        "images": cupy.zeros((1, 1, 8, 8), np.float32),
        "image_indices": cupy.zeros(1, np.int32),
        "corners": cupy.zeros((1, 1, 2), np.int16),
        "blocks": cupy.zeros((1, 1, 1, 8, 8), np.float32),
        "channels": 1,
        "height": 8,
        "width": 8,
        "size": 1,
        "block": 8,
    }


def test_an_empty_grid_is_not_launched(machine, launch):
    launch.launch(sources.gather(), 0, **gather_arguments())
    assert not machine.launches()


def test_a_grid_past_cudas_limit_counts_as_a_lack_of_memory(launch):
    launch.launch(sources.gather(), 2**31 - 1, **gather_arguments())
    with pytest.raises(MemoryError):
        launch.launch(sources.gather(), 2**31, **gather_arguments())


@pytest.mark.parametrize(
    "spoil", [lambda array: array[..., ::2], lambda array: array.view(np.int32)], ids=["view", "dtype"]
)
def test_an_array_that_the_kernel_would_misread_is_refused(launch, spoil):
    arguments = gather_arguments()
    arguments["images"] = spoil(arguments["images"])
    with pytest.raises(TypeError, match="images must be a contiguous array of float32"):
        launch.launch(sources.gather(), 1, **arguments)


def test_compiling_is_announced_once_and_not_by_a_later_process(launch, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def announcements(*kernels):
        launch._note_first_use.cache_clear()  # as in a new process
        launch._announce_compiling.cache_clear()
        for kernel in kernels:
            launch._note_first_use(kernel)
        return capsys.readouterr().err.count("compiling the GPU kernels")

    assert announcements(sources.gather(), sources.average(False)) == 1
    assert announcements(sources.gather(), sources.average(False)) == 0
    assert announcements(sources.average(True)) == 1


def test_a_kernels_limit_of_shared_memory_only_rises_and_is_kept_for_each_gpu(launch):
    class Function:
        max_dynamic_shared_size_bytes = 0

    function = Function()
    for size, device, limit in [(60_000, 0, 60_000), (50_000, 0, 60_000), (70_000, 0, 70_000), (50_000, 1, 50_000)]:
        launch._allow_shared(function, size, device)
        assert function.max_dynamic_shared_size_bytes == limit


@pytest.mark.parametrize("value", [1, 2, 3, 7, 64, 65, 16129, 2**31 - 1])
def test_division_by_multiplying_is_exact(launch, value):
    found = launch.divisor("it", value)
    assert found["by_it"] < 2**32
    last_multiple = (2**31 - 1) // value * value
    for number in 0, value - 1, value, last_multiple - 1, last_multiple, 2**31 - 1:
        assert 2 * number * found["by_it"] >> 32 >> found["it_shift"] == number // value


def test_a_change_to_a_header_changes_the_digest(monkeypatch, tmp_path):
    before = sources.digest()
    folder = shutil.copytree(sources.FOLDER, tmp_path / "kernels")
    with (folder / "levels.cuh").open("a") as header:
        header.write("// changed\n")
    monkeypatch.setattr(sources.kernel, "FOLDER", folder)
    monkeypatch.setattr(sources.kernel, "joined_source", sources.joined_source.__wrapped__)  # without its cache
    assert sources.digest() != before


@pytest.mark.parametrize("major, tensor_cores", [(7, False), (8, True), (12, True)])
def test_tensor_cores_are_offered_from_sm_80(major, tensor_cores):
    offered = Designs.offered_by({"major": major, "sharedMemPerBlockOptin": 65536})
    assert offered == Designs(tensor_cores=tensor_cores, patch_bytes=65536)


def test_designs_are_given_up_one_at_a_time():
    both = Designs(tensor_cores=True, patch_bytes=9)
    assert both.with_fallbacks() == [both, Designs(tensor_cores=True), Designs(patch_bytes=9), Designs()]
    assert Designs().with_fallbacks() == [Designs()]
    assert both.name_difference(Designs()) == "matching on tensor cores and filtering in patches"


def test_a_twin_has_the_same_kernels_and_a_queue_of_its_own(machine):
    backend = cuda_backend(Designs(patch_bytes=9), deterministic=True, device=1)
    twin = backend.twin()
    assert twin.device.number == 1
    assert (twin.deterministic, twin.designs) == (True, Designs(patch_bytes=9))
    assert twin.device is not backend.device


def test_backends_with_other_kernels_are_other_variants(machine):
    backends = [cuda_backend(), cuda_backend(deterministic=True), cuda_backend(Designs())]
    assert len({backend.variant for backend in backends}) == 3


def test_too_many_groups_in_all_channels_count_as_a_lack_of_memory(machine):
    batch = SimpleNamespace(shape=(2**21, 4, 68, 68))  # of 16x16 references, so 2^31 groups
    grid = search.Search(block=8, step=4, radius=7, group=8, max_distance=1, power_of_two=True)
    with pytest.raises(MemoryError, match="too many groups"):
        cuda_backend().filter(None, batch, None, None, None, grid, None, (0, 0))


def test_restore_writes_straight_to_out_unless_it_reads_that_too(launch):
    import cupy

    from gpu_bm3d.backends.cuda import pixelwise

    values, other, estimate = (cupy.zeros((1, 1, 4, 4), np.float32) for _ in range(3))
    scale = cupy.zeros((1, 1), np.float32)
    for out in values, other:
        with mock.patch.object(pixelwise, "launch_on_pixels") as launched:
            cuda_backend().restore(values, (estimate, estimate), (0, 0), scale, None, None, out)
        assert (launched.call_args.kwargs["result"] is out) == (out is other)


def test_the_gpu_refuses_a_stack_search_with_reluctance(machine):
    plain = stack_search.StackSearch(block=8, depth=2, radius=1, planes=1, group=4)
    with pytest.raises(ValueError, match="reluctance"):
        cuda_backend().match_stack(None, None, None, replace(plain, reluctance=1.0))


# Constants that a kernel and the host each spell out: the file, the name there, and the host's value.
SHARED_CONSTANTS = [
    ("bytes.cuh", "NUMBER_BITS", search.NUMBER_BITS),
    ("cell_levels.cu", "DARK_STRETCH", cells.DARK_STRETCH),
    ("cell_levels.cu", "MIN_LOG_SIGMA", cells.LOG_SIGMA_RANGE[0]),
    ("cell_levels.cu", "MAX_LOG_SIGMA", cells.LOG_SIGMA_RANGE[1]),
    ("describe_blocks.cu", "AT_LIMIT", statistics.AT_LIMIT),
    ("filter_patch.cu", "RESIDENT_WARPS", filtering.RESIDENT_WARPS),
    ("follow.cu", "MOTION_TILE", stack_search.MOTION_TILE),
    ("guide.cu", "TALL_STEP", guides.TALL_STEP),
    ("guide.cu", "MAX_STEP_MARK", guides.MAX_STEP_MARK),
    ("levels.cuh", "LOUD_LEVEL", levels.LOUD_LEVEL),
    ("list_references.cu", "PATCH_PLANES", lattice.PATCH_PLANES),
    ("match.cu", "REFERENCES", matching.PATCH_SIDE),
    ("measure_cells.cu", "LEAST_ENERGY", cells.LEAST_ENERGY),
    ("measure_cells.cu", "BLANK_ENERGY", cells.BLANK_ENERGY),
    ("normalise.cu", "LIMIT", base.LIMIT),
    ("statistics.cuh", "UNUSABLE", statistics.UNUSABLE),
    ("summarise.cu", "MAX_BLOCKS", statistics.MOST_SURVEYED),
    ("summarise.cu", "LEAST_CLIPPED", statistics.LEAST_CLIPPED),
    ("summarise.cu", "OUTLIER", statistics.OUTLIER),
]


@pytest.mark.parametrize("file, name, on_host", SHARED_CONSTANTS)
def test_a_kernel_has_the_hosts_constant(file, name, on_host):
    literal = re.search(rf"constexpr \w+ {name} = (.+?)f?;", (sources.FOLDER / file).read_text())[1]
    assert float(literal) == on_host
