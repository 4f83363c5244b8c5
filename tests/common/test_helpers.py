"""The small helpers that every layer uses."""

import sys
import threading
from dataclasses import dataclass
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import gpu_bm3d
from gpu_bm3d.backends.device import Device
from gpu_bm3d.common import bugs, checks, colour, progress, wrappers
from gpu_bm3d.common.ahead import ahead
from gpu_bm3d.common.dtypes import cast
from gpu_bm3d.common.layout import Layout, Stack
from gpu_bm3d.common.per_image import PerImage
from gpu_bm3d.common.settings import Settings

from ..support import need


@pytest.mark.parametrize("lead", [0, 1, 3])
def test_ahead_keeps_the_order_and_reads_no_further_than_its_lead(lead):
    taken = count()
    items = ahead(taken, lead)
    assert [next(items) for _ in range(5)] == [0, 1, 2, 3, 4]
    items.close()
    assert 5 <= next(taken) <= 5 + lead


def test_ahead_works_in_another_thread_and_passes_its_error_on():
    def source():
        yield threading.current_thread()
        raise KeyError("second")

    items = ahead(source(), lead=1)
    assert next(items) is not threading.current_thread()
    with pytest.raises(KeyError, match="second"):
        next(items)


def test_only_an_error_that_the_package_raises_itself_is_meant():
    with pytest.raises(ValueError) as raised:
        checks.integer("n", 0)
    assert bugs.is_meant(raised.value)
    with pytest.raises(ValueError) as stumbled:
        colour.mix_channels(np, np.zeros((1, 3, 2, 2)), np.ones((1, 1, 1)) * [1, 2, 3])
    assert not bugs.is_meant(stumbled.value)
    assert not bugs.is_meant(ValueError("never raised"))


def test_the_ends_of_a_range_are_in_it_unless_it_is_open():
    assert checks.number("x", 0) == 0
    assert checks.number("x", 2, high=2) == 2
    assert checks.integer("n", np.int8(3), low=3, high=3) == 3
    with pytest.raises(ValueError, match="x is 0; give a finite number above 0"):
        checks.number("x", 0, above=True)
    with pytest.raises(ValueError, match="n is 4; give an integer from 1 to 3"):
        checks.integer("n", 4, high=3)


@pytest.mark.parametrize("value", [True, "1", None])
@pytest.mark.parametrize("check", [checks.number, checks.integer])
def test_what_only_looks_like_a_number_is_refused(check, value):
    with pytest.raises(TypeError, match="x must be"):
        check("x", value)


def test_the_opponent_space_is_orthonormal_and_grey_has_no_chroma():
    np.testing.assert_allclose(colour.OPPONENT @ colour.OPPONENT.T, np.eye(3), atol=1e-12)
    for space in colour.COLOUR_SPACES.values():
        np.testing.assert_allclose(space.forward @ np.ones(3), [3**0.5, 0, 0], atol=1e-6)
        np.testing.assert_allclose(space.inverse @ space.forward, np.eye(3), atol=1e-12)


def test_ycbcr_is_that_of_jpeg():
    rgb = np.random.default_rng(0).integers(0, 256, (8, 8, 3), np.uint8)
    expected = np.array(Image.fromarray(rgb).convert("YCbCr"))
    np.testing.assert_allclose(rgb @ colour.YCBCR.T + [0, 128, 128], expected, atol=1.1)


def test_channels_are_mixed_as_by_a_matrix_product():
    images = np.random.default_rng(0).normal(size=(2, 3, 4, 5))
    expected = np.einsum("oc,icyx->ioyx", colour.OPPONENT, images)
    np.testing.assert_allclose(colour.mix_channels(np, images, colour.OPPONENT), expected, atol=1e-12)


@pytest.mark.parametrize(
    "dtype, expected",
    [
        ("u1", [0, 0, 2, 3, 255]),
        ("i1", [-128, -1, 2, 3, 127]),
        ("i4", [-(2**31), -1, 2, 3, 2**31 - 1]),
        ("u8", [0, 0, 2, 3, 2**64 - 1]),
    ],
)
def test_a_cast_to_integers_rounds_and_saturates(dtype, expected):
    values = np.array([-1e30, -0.6, 2.5, 2.6, 1e30], np.float32)
    assert cast(np, values, np.dtype(dtype)).tolist() == expected


def test_a_layout_finds_the_batch_around_the_named_axes():
    layout = Layout.of((3, 2, 10, 7, 11), channel_axis=0, z_axis=-2)
    assert layout.ordered == (2, 7, 3, 10, 11)
    assert layout.batch == (2,)
    assert layout.sigma_shape == (2, 3)
    assert layout.stack == Stack(kind="volume", length=7)
    assert Layout.of((5, 9, 9), channel_axis=None, time_axis=0).kind == "video"

    array = np.arange(3 * 2 * 10 * 7 * 11).reshape(layout.shape)
    batch = layout.as_batch(array)
    np.testing.assert_array_equal(batch[7 + 4, 2], array[2, 1, :, 4])
    np.testing.assert_array_equal(layout.from_batch(batch), array)


def test_a_last_axis_of_up_to_four_is_taken_for_channels_that_were_not_named():
    with pytest.raises(ValueError, match="looks like channels"):
        Layout.of((9, 9, 4), channel_axis=None)
    assert Layout.of((9, 9, 5), channel_axis=None).batch == (9,)
    assert Layout.of((9, 9, 4), channel_axis=None, time_axis=2).stack.length == 4


@dataclass(frozen=True, eq=False)
class Record(PerImage):
    values: np.ndarray
    inner: "Record | None" = None


def test_a_part_of_a_record_is_taken_from_the_records_in_it_too():
    record = Record(values=np.arange(3), inner=Record(values=np.arange(3) * 10))
    assert record.part([2, 0]).inner.values.tolist() == [20, 0]
    assert record.part(slice(0, 3)) is record
    pair = record.part(slice(1, 3))
    assert pair.part([False, True]).values.tolist() == [2]  # a mask, though it equals the indices 0 and 1


def test_a_fingerprint_sees_shapes_and_inner_records():
    def fingerprint(shape, inner):
        return Record(values=np.zeros(shape), inner=Record(values=np.array([inner]))).fingerprint()

    assert fingerprint((2, 3), 1) == fingerprint((2, 3), 1)
    assert fingerprint((2, 3), 1) != fingerprint((3, 2), 1)
    assert fingerprint((2, 3), 1) != fingerprint((2, 3), 2)


def test_settings_are_brought_into_one_form():
    assert Settings(strength=[0.5, 2]).strengths == (0.5, 2)
    assert Settings(strength=(2, 2)) == Settings(strength=2)
    assert Settings(devices=[1, 0, 1]).devices == (1, 0)
    assert Settings(devices=0).devices == (0,)


@pytest.mark.parametrize(
    "options, message",
    [({"strength": (1, 1, 1)}, "3 values"), ({"data_range": 0}, "above 0"), ({"devices": []}, "empty")],
)
def test_impossible_settings(options, message):
    with pytest.raises(ValueError, match=message):
        Settings(**options)


def test_a_palette_image_is_not_read_as_its_indices():
    with pytest.raises(TypeError, match="palette indices"):
        gpu_bm3d.denoise(Image.new("P", (9, 9)), 5)


def test_a_failed_assertion_or_another_packages_raise_is_not_meant():
    with pytest.raises(NotImplementedError) as unfinished:
        Device().look_for_missing(None)
    assert not bugs.is_meant(unfinished.value)
    with pytest.raises(ValueError) as foreign:
        raise ValueError("not the package's")
    assert not bugs.is_meant(foreign.value)


@pytest.mark.parametrize(
    "values, dtype, expected",
    [
        (np.array([2**62 + 1]), "i8", 2**62 + 1),
        (np.array([2**24 + 1]), "i4", 2**24 + 1),
        (np.array([-5], np.int16), "u1", 0),
        (np.array([60000], np.float16), "i2", 32767),
        (np.array([1e30]), "i8", 2**63 - 1),
        (np.array([-1e30]), "i8", -(2**63)),
    ],
)
def test_a_cast_is_exact_where_a_narrow_float_would_not_be(values, dtype, expected):
    assert cast(np, values, np.dtype(dtype)).tolist() == [expected]


def test_a_masked_array_with_nothing_masked_is_taken_as_it_is():
    assert wrappers.unwrap(np.ma.array([[1, 2]], mask=False)).tolist() == [[1, 2]]


def test_another_librarys_array_on_a_gpu_goes_through_cupy(monkeypatch):
    foreign = SimpleNamespace(__cuda_array_interface__={})
    converted = np.zeros(1)
    monkeypatch.setitem(sys.modules, "cupy", SimpleNamespace(asarray=lambda array: converted))
    assert wrappers.unwrap(foreign) is converted
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(TypeError, match="needs CuPy"):
        wrappers.unwrap(foreign)


def test_a_tensor_that_numpy_cannot_view_is_refused():
    torch = pytest.importorskip("torch", reason="needs PyTorch: pip install torch")
    with pytest.raises(TypeError, match="on the device meta"):
        wrappers.unwrap(torch.empty(1, device="meta"))
    with pytest.raises(TypeError, match="a dtype that NumPy has"):
        wrappers.unwrap_output(torch.empty(1, dtype=torch.bfloat16))


def test_a_notebooks_bar_is_redrawn_five_times_a_second_at_most_and_at_the_end(monkeypatch):
    display = need("IPython.display", "IPython: pip install ipython")
    clock = SimpleNamespace(seconds=0)
    drawn_at = []
    handle = SimpleNamespace(update=lambda table: drawn_at.append(clock.seconds))
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr(display, "display", lambda table, display_id: handle)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.seconds))
    with progress.progress_bar(shown=True, total=5) as advance:
        for seconds in 0.1, 0.25, 0.4, 0.5, 0.6:
            clock.seconds = seconds
            advance(1)
    assert drawn_at == [0.25, 0.5, 0.6]
