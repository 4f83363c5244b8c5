"""No kernel is trusted before it has agreed with numpy, and a GPU that cannot work is explained."""

import gc
import json
import sys
import warnings
import weakref
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import pytest

from gpu_bm3d import BackendError, Profile
from gpu_bm3d.backends.cuda import designs
from gpu_bm3d.inputs import self_check, trials
from gpu_bm3d.methods.choice_of_stages import choose_stages
from gpu_bm3d.methods.stages import avoiding
from gpu_bm3d.running import scheduler

from ..support import moving, noisy, rms
from .support import BATCH, cuda_backend, expected, fast, launched_names, needs_real_cupy


@pytest.fixture
def fresh_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def test_the_self_check_is_remembered_for_each_device_driver_and_version(unchecked_machine, fresh_cache, monkeypatch):
    def checks_again(**options):
        self_check._verdicts.clear()  # as in a new process
        unchecked_machine.log.clear()
        fast(BATCH[0], **options)
        return any("-DRADIUS=19" in launch.options for launch in unchecked_machine.launches())

    assert checks_again()
    assert not checks_again()
    assert checks_again(devices=1)
    unchecked_machine.driver += 10
    assert checks_again()
    monkeypatch.setattr("gpu_bm3d.backends.cuda.driver.__version__", "99")
    assert checks_again()


def test_a_bad_gpu_makes_auto_warn_once_and_cuda_raise(plant, fresh_cache, command):
    plant("average", "/ spread;", "/ spread * 1.02f;")
    with pytest.warns(RuntimeWarning, match=r"using the cpu backend.*fails the self-check"):
        np.testing.assert_array_equal(fast(BATCH, backend="auto"), fast(BATCH, backend="cpu"))
    with warnings.catch_warnings(action="error"):
        fast(BATCH, backend="auto")
    with pytest.raises(BackendError, match="fails the self-check"):
        fast(BATCH)
    report = json.loads(command("doctor", "--json")[1])
    assert report["auto"] == "cpu"
    assert not report["backends"]["cuda"]["works"]


def test_a_missing_cufft_is_named_by_doctor_and_stops_only_the_profile_that_needs_it(machine, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "cupy.cuda.cufft", None)
    assert rms(fast(BATCH), expected(BATCH)) < 0.01
    with pytest.raises(BackendError, match=r"cuFFT does not load.*pip install"):
        fast(BATCH[0], profile=self_check.CASES[1])
    assert "cuFFT does not load" in command("doctor")[1]


def kernels_launched(machine, image=BATCH[0], **options):
    machine.log.clear()
    result = fast(image, **options)
    assert rms(result, expected(image, **options)) < 0.01
    return launched_names(machine)


@pytest.mark.parametrize(
    "kernel, right, wrong, named",
    [
        ("filter_patch", "share * tapers[i]", "share * tapers[i] * 1.02f", "filtering in patches"),
        (
            "match_tensor",
            "lines[k].of[1], lines[k + 1].of[0]",
            "lines[k + 1].of[0], lines[k].of[1]",
            "matching on tensor cores",
        ),
    ],
)
def test_a_design_that_fails_gives_way_to_the_plain_one(
    unchecked_machine, plant, fresh_cache, kernel, right, wrong, named
):
    plant(kernel, right, wrong)
    with pytest.warns(RuntimeWarning, match=f"slower kernels in place of {named}, with which GPU 0") as said:
        kernels_launched(unchecked_machine, profile="default")
        names = kernels_launched(unchecked_machine, profile="default")
    assert len(said) == 1
    assert {"filter_patch", "match_tensor"} - set(names) == {kernel}
    assert not self_check.has_mark(self_check._record(0))  # or the next process would trust it


def test_a_patch_that_does_not_fit_gives_way_to_the_plain_filter(unchecked_machine, fresh_cache):
    assert designs.designs_of(0).patch_bytes > 64 << 10
    unchecked_machine.shared = 48 << 10  # less than the device claimed
    with pytest.warns(RuntimeWarning, match="in place of filtering in patches, with which GPU 0 cannot run") as said:
        kernels_launched(unchecked_machine, profile="default")
    assert len(said) == 1
    assert "filter" in kernels_launched(unchecked_machine, profile="default")


def test_a_variant_is_checked_before_its_first_use(unchecked_machine, plant, fresh_cache):
    plant("filter_patch", "share * tapers[i]", "share * tapers[i] * (GROUP == 8 ? 1.02f : 1)")
    assert "filter_patch" in kernels_launched(unchecked_machine, profile="default")
    with pytest.warns(RuntimeWarning, match="filtering in patches"):
        assert "filter" in kernels_launched(unchecked_machine, profile="fast")


@pytest.mark.parametrize(
    "kernel, right, wrong, options",
    [
        ("cell_levels", "__expf(2 * log_sigma)", "__expf(log_sigma)", {"sigma": None, "noise": "camera"}),
        ("match_tiles", "(sum + 4) / 9", "sum % 64", {"time_axis": 0}),
    ],
)
def test_a_plain_kernel_that_fails_late_stops_the_gpu(plant, fresh_cache, kernel, right, wrong, options):
    clip = noisy(moving(4, 16, 20))
    plant(kernel, right, wrong)
    with pytest.warns(RuntimeWarning, match=r"using the cpu backend.*fails the self-check"):
        found = fast(clip, backend="auto", **options)
    np.testing.assert_array_equal(found, fast(clip, backend="cpu", **options))
    with pytest.raises(BackendError, match="fails the self-check"):
        fast(clip, **options)


def test_every_kernel_that_a_call_launches_has_had_a_trial(machine):
    """With no results to go by, only work that never looks at one can be followed."""
    machine.execute = False

    def launched(work):
        machine.log.clear()
        work()
        return {(launch.name, launch.options) for launch in machine.launches()}

    trials.whole_call(cuda_backend(), self_check.CASES[0])
    always = {(launch.name, launch.options) for launch in machine.launches()}
    colour = noisy(moving(8, 24, 32, name="astronaut"))
    axes = {}, {"time_axis": 0}, {"z_axis": 0}
    for profile, sigma, axis in [*product(["draft", "default"], [25, 90], axes), ("best", 25, {})]:
        options = {"profile": profile, "channel_axis": -1, "deterministic": True, **axis}
        with mock.patch.object(scheduler, "submit", side_effect=scheduler.submit) as submit:
            used = launched(partial(fast, colour, sigma, **options))
        tried = set(always)
        for steps in {call.args[1].plan.steps for call in submit.call_args_list}:
            for trial in trials.trials_of(steps, 3):
                tried |= launched(partial(trial.difference, cuda_backend(deterministic=True)))
        assert used <= tried, options


@needs_real_cupy
@pytest.mark.parametrize("status, advice", [(2, "free some of the GPU's memory"), (46, "has the GPU to itself")])
@pytest.mark.parametrize("has_passed", [False, True])
def test_a_busy_or_full_gpu_falls_back_and_can_be_asked_for_again(
    unchecked_machine, fresh_cache, status, advice, has_passed
):
    import cupy

    if has_passed:
        self_check.leave_mark(self_check._record(0))
    with mock.patch.object(cupy.cuda.runtime, "memGetInfo", side_effect=cupy.cuda.runtime.CUDARuntimeError(status)):
        with pytest.warns(RuntimeWarning, match=f"using the cpu backend.*{advice}"):
            fast(BATCH[0], backend="auto")
        with pytest.raises(BackendError, match=advice):
            fast(BATCH[0])
    if has_passed:
        assert kernels_launched(unchecked_machine)


@needs_real_cupy
def test_a_gpu_with_no_room_for_the_smallest_tile_falls_back(machine):
    machine.capacity = 3000
    with pytest.warns(RuntimeWarning, match="using the cpu backend.*free some of the GPU's memory"):
        np.testing.assert_array_equal(fast(BATCH, backend="auto"), fast(BATCH, backend="cpu"))


@pytest.fixture
def trials_raise(unchecked_machine, fresh_cache, monkeypatch):
    """Give a function that has the next trials of steps raise, on a GPU that has passed its first check."""
    self_check.leave_mark(self_check._record(0))
    difference = trials.StepTrial.difference
    coming = []

    def failing(trial, backend):
        if coming:
            raise coming.pop()("in a trial")
        return difference(trial, backend)

    monkeypatch.setattr(trials.StepTrial, "difference", failing)
    return lambda kind, times: coming.extend([kind] * times)


def test_a_trial_that_runs_out_of_memory_is_tried_again(unchecked_machine, trials_raise):
    trials_raise(MemoryError, times=1)
    assert "restore" in kernels_launched(unchecked_machine)


@pytest.mark.parametrize("kind, cause", [(MemoryError, "no memory"), (RuntimeError, "cannot run the kernels")])
def test_auto_falls_back_from_a_trial_that_cannot_run_and_keeps_no_image(trials_raise, kind, cause):
    trials_raise(kind, times=100)
    image = BATCH[0].copy()
    with pytest.warns(RuntimeWarning, match=f"using the cpu backend.*{cause}"):
        np.testing.assert_array_equal(fast(image, backend="auto"), fast(image, backend="cpu"))
    watched = weakref.ref(image)
    del image
    gc.collect()
    assert watched() is None


def test_steps_that_passed_are_tried_again_once_their_design_is_out(unchecked_machine, plant, fresh_cache):
    plant("filter_patch", "share * tapers[i]", "share * tapers[i] * (GROUP == 8 ? 1.02f : 1)")
    fast(BATCH[0], profile="default")
    with pytest.warns(RuntimeWarning, match="filtering in patches"):
        fast(BATCH[0], profile="fast")
    assert kernels_launched(unchecked_machine, profile="default").count("filter") == 4  # two passes, and their trials


def test_the_hosts_own_shortage_is_not_blamed_on_the_gpu(machine):
    with mock.patch.object(scheduler, "submit", lambda *_: np.empty(1 << 60, np.uint8)), pytest.raises(MemoryError):
        fast(BATCH, backend="auto")
    assert "filter_patch" in kernels_launched(machine)


def test_steps_that_differ_only_in_numbers_share_a_mark():
    def text(avoided, threshold):
        stage, _ = choose_stages(Profile(threshold=threshold), 25, False)
        return self_check._DETAILS.sub("", repr(avoiding(stage, avoided)))

    assert text(((0, 1),), 2.7) == text(((0, -1), (3, 12)), 3.0) != text((), 2.7)
