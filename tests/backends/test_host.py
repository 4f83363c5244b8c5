"""The host as a device, the search for missing values, and the backends' error."""

import pickle

import numpy as np
import pytest

from gpu_bm3d import BackendError
from gpu_bm3d.backends import missing_values
from gpu_bm3d.backends.device import Device
from gpu_bm3d.backends.missing_values import check_finite, count_missing


@pytest.mark.parametrize("shape, count", [((2, 3, 500, 200), 6), ((70, 1, 60, 70), 3), ((1, 1, 2, 200_000), 2)])
def test_sections_cover_a_batch_once_and_fit_the_cache(shape, count):
    sections = Device().sections(shape)
    visits = np.zeros(shape, np.uint8)
    for section in sections:
        images, _, rows = section
        assert images.stop <= shape[0]
        assert rows.stop <= shape[2]
        visits[section] += 1
    assert (visits == 1).all()
    assert len(sections) == count


@pytest.mark.parametrize("items", [[], [5], [5, 6, 7]])
def test_for_each_visits_every_item(items):
    visited = []
    Device().for_each(visited.append, items)
    assert visited == items


def test_compute_fills_and_returns_the_result():
    result = np.empty(2)
    assert Device().compute(np.add, [np.ones(2), np.arange(2)], result) is result
    assert result.tolist() == [1, 2]


def test_compute_waits_for_the_device_even_if_the_work_fails(monkeypatch):
    waits = []
    monkeypatch.setattr(Device, "finish", lambda self: waits.append(self))
    with pytest.raises(ZeroDivisionError):
        Device().compute(lambda source, target: 1 / 0, [np.ones(2)], np.empty(2))
    assert len(waits) == 1


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_each_kind_of_missing_value_is_found(dtype, value):
    array = np.zeros((3, 4), dtype)
    assert count_missing(array)[0] == 0
    array[1, 2] = value
    assert count_missing(array) == (1, (1, 2))


@pytest.mark.parametrize("places", [[(0, 4, 6)], [(0, 3, 1), (0, 4, 0)], [(0, 0, 5), (0, 2, 2), (0, 4, 6)]])
def test_a_large_array_is_searched_in_parts(monkeypatch, places):
    monkeypatch.setattr(missing_values, "HOST_CHUNK", 3)
    array = np.zeros((1, 5, 7))
    array[tuple(np.transpose(places))] = np.nan
    assert count_missing(array) == (len(places), places[0])


@pytest.mark.parametrize("array", [np.zeros((0, 3)), np.ones(3, np.uint8)], ids=["empty", "integers"])
def test_some_arrays_can_have_no_missing_values(array):
    check_finite(array)


@pytest.mark.parametrize("values, count", [([0, np.nan], "1 .* value"), ([0, np.nan, np.inf], "2 .* values")])
def test_the_error_counts_missing_values_and_gives_the_first(values, count):
    with pytest.raises(ValueError, match=rf"^pilot has {count}, the first at \(1,\); fill them$"):
        check_finite(np.array(values), "pilot", "fill them")


def test_a_backend_error_keeps_its_cause_and_remedy_across_processes():
    error = pickle.loads(pickle.dumps(BackendError("it is off", "switch it on")))
    assert (error.cause, error.remedy) == ("it is off", "switch it on")
    assert str(error) == "it is off. To mend it: switch it on"
