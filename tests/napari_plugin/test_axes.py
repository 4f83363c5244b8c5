import pytest

from gpu_bm3d.napari.axes import Axes, guess_axes


@pytest.mark.parametrize(
    ("shape", "labels", "channel", "time", "depth"),
    [
        ((64, 64), "", None, None, None),
        ((3, 3), "", None, None, None),
        ((30, 64, 64), "", None, None, 0),
        ((1, 64, 64), "", None, None, 0),
        ((4, 64, 64), "", 0, None, None),
        ((5, 64, 64), "", None, None, 0),
        ((64, 64, 2), "", 2, None, None),
        ((30, 2, 64, 64), "", 1, None, 0),
        ((20, 30, 64, 64), "", None, 0, 1),
        ((2, 3, 30, 64, 64), "", 1, 0, 2),
        ((20, 6, 30, 64, 64), "", 1, 0, 2),
        ((20, 3, 1, 64, 64), "", 1, 0, 2),
        ((20, 30, 2, 64, 64), "", 2, 0, 1),
        ((3, 64, 64), "T Y X", None, 0, None),
        ((30, 8, 64, 64), "Channel z y x", 0, None, 1),
        ((64, 64, 30, 20), "x y z time", None, 3, 2),
        ((3, 64, 64), "position y x", None, None, None),
        ((3, 64, 64), "dim_0 dim_1 dim_2", 0, None, None),
        ((3, 64, 64), "-3 -2 -1", 0, None, None),
        ((64, 64), "t x", None, None, None),
    ],
)
def test_guesses(shape, labels, channel, time, depth):
    guess = guess_axes(shape, labels.split() or [""] * len(shape), rgb=False)
    assert guess == Axes(ndim=len(shape), channel=channel, time=time, depth=depth)
    guess.check(shape)


@pytest.mark.parametrize("colours", [3, 4])
def test_the_channels_of_an_rgb_layer_are_its_colours(colours):
    guess = guess_axes((2, 9, 64, 64, colours), ["c", "t", "y", "x"], rgb=True)
    assert guess == Axes(ndim=5, channel=4, time=1, has_alpha=colours == 4)


def test_the_order_is_batch_planes_rows_columns_channels():
    axes = Axes(ndim=5, channel=0, depth=3, time=4, stack="volume")
    assert axes.order == (4, 3, 1, 2, 0)
    assert axes.inverse_order == (4, 2, 3, 1, 0)
    assert Axes(ndim=4, time=0, depth=1, stack="video").order == (1, 0, 2, 3)


@pytest.mark.parametrize(
    ("axes", "remedy"),
    [
        (Axes(ndim=3, channel=0, time=0), "an axis of their own"),
        (Axes(ndim=3, channel=2, time=0), "rows and columns"),
        (Axes(ndim=3, channel=2, stack="video"), "Choose the time axis"),
        (Axes(ndim=3, channel=2, stack="volume"), "Choose the depth axis"),
        (Axes(ndim=3), "Axis 2 is too short"),
    ],
)
def test_axes_that_cannot_be_say_what_to_change(axes, remedy):
    with pytest.raises(ValueError, match=remedy):
        axes.check((20, 30, 4))
