"""The survey's two kernels, each held to NumPy on the same input, so that no near tie can fall the other way."""

import numpy as np

from gpu_bm3d.backends import statistics
from gpu_bm3d.backends.statistics import BLOCK_COLUMNS, CLIPPED_COLUMN, CLIPPED_HIGH_COLUMN, UNUSABLE
from gpu_bm3d.noise.estimators.survey import SELECTIONS, TEXTURE_WEIGHTS

COUNTS_OF_CLIPPED = [CLIPPED_COLUMN, CLIPPED_HIGH_COLUMN]


def test_each_blocks_statistics(cupy):
    from gpu_bm3d.backends.cuda import measuring

    rng = np.random.default_rng(0)
    limits = np.float32([[[-1, 2], [-2, 1]], [[-3, 0.5], [-0.5, 3]]])  # for each image and channel
    images = rng.normal(size=(2, 2, 24, 30)).astype(np.float32)
    images = images.clip(limits[..., 0, None, None], limits[..., 1, None, None])
    images[0, :, :10, :10] = 0.25
    images[1, 1, 20, 25] = np.nan
    corners = np.indices((17, 23), np.int16).reshape(2, -1).T.copy()
    views = np.float32([[1, 0], [0.6, -0.8], [0, 2]])
    found = measuring._describe_blocks(
        cupy.asarray(images), corners, views, cupy.asarray(limits), TEXTURE_WEIGHTS
    ).get()

    for image, view in np.ndindex(2, 3):
        blocks = np.stack([images[image, :, y : y + 8, x : x + 8] for y, x in corners], axis=1)
        expected = statistics.describe_blocks(blocks, views[view], limits[image], TEXTURE_WEIGHTS)
        ours = found[image, view].T
        np.testing.assert_array_equal(ours[:, COUNTS_OF_CLIPPED], expected[:, COUNTS_OF_CLIPPED])
        usable = expected[:, CLIPPED_COLUMN] < UNUSABLE
        assert not usable.all()
        np.testing.assert_allclose(ours[usable], expected[usable], rtol=1e-3, atol=1e-4)


def test_each_selections_means(cupy):
    from gpu_bm3d.backends.cuda import measuring

    rng = np.random.default_rng(0)
    blocks = 300
    by_view = rng.lognormal(0, 1.5, (4, blocks, BLOCK_COLUMNS)).astype(np.float32)
    by_view[..., 0] = rng.normal(size=(4, blocks))  # means of either sign
    by_view[0][:, COUNTS_OF_CLIPPED] = rng.integers(0, 3, (blocks, 2))  # few pixels are clipped
    by_view[1][:, COUNTS_OF_CLIPPED] = rng.integers(0, 65, (blocks, 2))  # many are
    by_view[2][:, COUNTS_OF_CLIPPED] = rng.choice([0, UNUSABLE], (blocks, 1))
    by_view[3] = UNUSABLE
    found = measuring._summarise(cupy.asarray(by_view.swapaxes(1, 2)[None].copy()), SELECTIONS).get()
    expected = [statistics.summarise(view, SELECTIONS) for view in by_view]
    np.testing.assert_allclose(found[0], expected, rtol=1e-4, atol=1e-5)
