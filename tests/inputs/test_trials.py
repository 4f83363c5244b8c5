"""The self-check's trials and its bookkeeping, with no kernel run."""

from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from gpu_bm3d import PROFILES, BackendError
from gpu_bm3d.backends.cuda import driver
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.common.layout import Stack
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs import self_check, trials
from gpu_bm3d.methods.level_steps import FittedLevels

from ..planning.test_choices import steps

SUSPECT = NumpyBackend()  # the backend on trial, whose results the tests spoil


def test_a_difference_is_a_root_mean_square_and_nan_is_infinitely_far():
    assert trials._difference(np.array([1, -7]), np.zeros(2)) == 5
    assert trials._difference(np.array([0, np.nan]), np.zeros(2)) == np.inf


def test_a_hundredth_of_a_sigma_is_allowed():
    self_check.require_agreement("GPU 0", 0.01)
    with pytest.raises(self_check.SelfCheckError, match=r"GPU 0 fails.*by 0.011 sigma"):
        self_check.require_agreement("GPU 0", 0.011)


@pytest.mark.parametrize("spoilt", ["float32", "float64", "sigma"])
def test_a_whole_call_sees_an_error_in_either_dtype_or_in_the_measured_sigma(monkeypatch, spoilt):
    def run_plans(backends, plans, buffers):
        is_spoilt = backends[0] is SUSPECT and buffers.out.dtype.name == spoilt
        buffers.out[...] = 5 if is_spoilt else 0

    def white_sigmas(backend):
        is_spoilt = backend is SUSPECT and spoilt == "sigma"
        return np.array([5 if is_spoilt else 0])

    monkeypatch.setattr(trials, "run_plans", run_plans)
    monkeypatch.setattr(trials, "take_survey", lambda backend, *_, **__: backend)
    monkeypatch.setattr(trials, "white_sigmas", white_sigmas)
    assert trials.whole_call(SUSPECT, PROFILES["draft"]) == 5 / trials.SIGMA


def test_a_thorough_check_reports_the_worst_of_its_cases(monkeypatch):
    monkeypatch.setattr(self_check, "whole_call", lambda backend, profile: 2 if profile.hard_transform == "dft" else 1)
    assert self_check.difference_from_numpy(SUSPECT) == 2
    assert self_check.difference_from_numpy(SUSPECT, thorough=False) == 1


def trials_for(channels, settings=None, **situation):
    listed = trials.trials_of(steps(settings, **situation), channels)
    return [(type(trial.step).__name__, trial.channels, trial.has_levels) for trial in listed]


def test_only_steps_with_kernels_have_trials_and_in_at_most_four_channels():
    settings = Settings(profile="best", nan_policy="omit")
    names = "Pass", "Pass", "CoarserScale", "Refinement"
    assert trials_for(9, settings, blotchy=True, has_mask=True) == [(name, 4, False) for name in names]


@pytest.mark.parametrize("levels", ["given", "drifting"])
def test_passes_are_tried_with_the_levels_and_the_components_that_they_will_get(levels):
    assert trials_for(30, levels=levels, components=2) == [("Pass", 2, True)] * 2


def test_fitted_levels_have_a_trial_of_their_own():
    assert trials_for(1, levels="fitted") == [("FittedLevels", 1, False), ("Pass", 1, True), ("Pass", 1, True)]


@pytest.mark.parametrize("stack, images", [(None, 1), (Stack(kind="video", length=9), 4)], ids=["image", "video"])
def test_a_trial_has_the_input_that_its_step_would_have(stack, images):
    listed = trials.trials_of(steps(stack=stack, levels="given"), channels=3)
    hard, wiener = (trial._input(SUSPECT, (16, 20)) for trial in listed)
    assert hard.noisy.shape == (images, 3, 16, 20)
    assert hard.estimate is None
    assert np.std(wiener.noisy - wiener.estimate) == pytest.approx(0.75, rel=0.1)
    assert (wiener.levels.values > 0).all()


@pytest.mark.parametrize("spoilt_size", trials.PLANE_SIZES)
def test_a_stack_is_tried_in_two_sizes_and_the_worse_counts(spoilt_size):
    def run(backend, normalised):
        is_spoilt = backend is SUSPECT and normalised.noisy.shape[2:] == spoilt_size
        return replace(normalised, estimate=np.array([3 if is_spoilt else 0]))

    step = SimpleNamespace(spans_planes=True, run=run)
    assert trials.StepTrial(step=step, channels=1, has_levels=False).difference(SUSPECT) == 3


@pytest.fixture
def marks(monkeypatch):
    """Give the set of marks, in a new process on a machine where no check has passed."""
    left = set()
    monkeypatch.setattr(self_check, "has_mark", left.__contains__)
    monkeypatch.setattr(self_check, "leave_mark", left.add)
    monkeypatch.setattr(self_check, "_verdicts", {})
    monkeypatch.setattr(self_check, "_vetted", set())
    monkeypatch.setattr(driver, "describe_device", lambda device: device)
    monkeypatch.setattr(self_check.designs, "lowered", {})
    monkeypatch.setattr(self_check.designs, "designs_of", lambda device: "designs")
    return left


@pytest.mark.parametrize("remedy, checks", [("replace it", 1), (driver.WAIT, 2)], ids=["wrong", "busy"])
def test_a_gpu_that_failed_is_checked_again_only_if_it_was_busy(marks, remedy, checks):
    with mock.patch.object(self_check, "measure_device", side_effect=BackendError("it failed", remedy)) as measure:
        for _ in range(2):
            with pytest.raises(BackendError, match="it failed"):
                self_check.check_device(0)
    assert measure.call_args_list == [mock.call(0, thorough=False)] * checks
    assert not marks


def test_a_forked_child_forgets_the_verdicts(marks):
    self_check._verdicts[0] = None
    self_check._forget()
    assert not self_check._verdicts


def gpu(number=0, deterministic=False):
    return SimpleNamespace(device=SimpleNamespace(number=number), deterministic=deterministic)


def test_a_step_is_tried_once_for_each_gpu_mode_and_count_of_channels(marks):
    variants = [(gpu(), 1), (gpu(), 3), (gpu(number=1), 1), (gpu(deterministic=True), 1)]
    with mock.patch.object(self_check, "_try_designs") as try_designs:
        for _ in range(2):
            self_check._vetted.clear()  # as in a new process
            for backend, channels in variants:
                self_check._vet(backend, (FittedLevels(),), channels)
    assert try_designs.call_count == len(marks) == len(variants)


def test_a_process_remembers_a_bounded_number_of_vetted_steps(marks, monkeypatch):
    monkeypatch.setattr(self_check, "MAX_VETTED", 2)
    with mock.patch.object(self_check, "_try_steps") as try_steps:
        for channels in 1, 1, 2, 3, 3:
            self_check._vet(gpu(), (), channels)
    assert try_steps.call_count == 3
    assert len(self_check._vetted) <= 2


def test_a_trials_planes_and_channels_differ_below_a_flat_strip_and_it_has_no_levels_unasked():
    clean, _ = trials._waves(2, 2, trials.SIZE)
    assert len(np.unique(clean.reshape(4, -1), axis=0)) == 4
    assert not clean[..., : trials.FLAT_ROWS, :].any()
    hard, _ = trials.trials_of(steps(), channels=1)
    assert hard._input(SUSPECT, trials.SIZE).levels is None


def test_earlier_steps_are_tried_again_once_a_later_one_changes_the_designs(marks, monkeypatch):
    lowered = self_check.designs.lowered
    monkeypatch.setattr(self_check.designs, "designs_of", lambda device: lowered.get(device, "fast"))
    hard, wiener = steps()
    tried = []

    def try_designs(device, deterministic, difference):
        tried.append(difference.__self__.step)
        if tried[-1] == wiener:
            lowered[device] = "plain"

    monkeypatch.setattr(self_check, "_try_designs", try_designs)
    backend = gpu()
    self_check._vet(backend, (hard, wiener), 1)
    assert tried == [hard, wiener, hard, wiener]
    assert backend.designs == "plain"


@pytest.mark.parametrize(
    "error, is_condemned",
    [
        (self_check.SelfCheckError("it is wrong", "replace it"), True),
        (self_check.SelfCheckError("it is busy", driver.WAIT), False),
        (BackendError("it lacks a library", "install it"), False),
    ],
    ids=str,
)
def test_only_a_wrong_result_in_a_trial_condemns_the_gpu(marks, error, is_condemned):
    with mock.patch.object(self_check, "_try_steps", side_effect=error), pytest.raises(BackendError):
        self_check._vet(gpu(), (), 1)
    assert (0 in self_check._verdicts) == is_condemned
