"""The primitives that measure noise."""

import numpy as np

from ...common.arrays import Array
from ..cells import CELL_BANDS, LevelNetwork, count_cells
from ..statistics import BLOCK_COLUMNS, SURVEY_COLUMNS, Selections
from . import sources
from .base import CudaBase
from .launch import image_size, launch, launch_on_pixels
from .recording import contiguous, empty
from .sources import ceil_div
from .tables import upload_table

CELL_MEASURES = len(CELL_BANDS) + 2  # an energy for each band, the liveliness and the mean, as in cells.cuh


class Measuring(CudaBase):
    """Launches of the kernels from whose results the noise's spectrum and its levels are estimated."""

    def survey(
        self,
        images: Array,
        corners: np.ndarray,
        views: np.ndarray,
        limits: Array,
        textures: np.ndarray,
        selections: Selections,
    ) -> Array:
        statistics = _describe_blocks(images, corners, views, limits, textures)
        return _summarise(statistics, selections)

    def cell_levels(self, images: Array, network: LevelNetwork) -> Array:
        measures = _measure_cells(images, network)
        count, channels, _, rows, columns = measures.shape
        levels = empty((count, channels, rows, columns), np.float32)
        launch_on_pixels(
            sources.cell_levels(),
            levels.shape,
            measures=measures,
            brightness=_upload_floats(network.brightness),
            bias=_upload_floats(network.bias),
            factor=_upload_floats(network.factor),
            first=_upload_floats(network.weights.first),
            second=_upload_floats(network.weights.second),
            second_bias=_upload_floats(network.weights.second_bias),
            last=_upload_floats(network.weights.last),
            colour=network.colour,
            channels=channels,
            rows=rows,
            columns=columns,
            levels=levels,
        )
        return levels


def _describe_blocks(
    images: Array, corners: np.ndarray, views: np.ndarray, limits: Array, textures: np.ndarray
) -> Array:
    """Return the statistics of the blocks at `corners`, as ``(images, views, BLOCK_COLUMNS, blocks)``."""
    kernel = sources.describe_blocks()
    statistics = empty((len(images), len(views), BLOCK_COLUMNS, len(corners)), np.float32)
    launch(
        kernel,
        len(images) * len(views) * ceil_div(len(corners), kernel.threads),
        images=images,
        corners=upload_table(corners),
        views=upload_table(views),
        limits=limits,
        textures=upload_table(textures),
        blocks=len(corners),
        view_count=len(views),
        statistics=statistics,
        **image_size(images),
    )
    return statistics


def _summarise(statistics: Array, selections: Selections) -> Array:
    """Return the survey's table, as ``(images, views, selections, SURVEY_COLUMNS)``."""
    images, views, _, blocks = statistics.shape
    selection_count = len(selections.share)
    table = empty((images, views, selection_count, SURVEY_COLUMNS), np.float32)
    launch(
        sources.summarise(),
        images * views * selection_count,
        statistics=statistics,
        clipping=upload_table(selections.clipping),
        brightness=upload_table(selections.brightness),
        texture=upload_table(selections.texture),
        share=upload_table(selections.share),
        guard=upload_table(selections.guard),
        blocks=blocks,
        selections=selection_count,
        table=table,
    )
    return table


def _measure_cells(images: Array, network: LevelNetwork) -> Array:
    """Return what the network is given of each cell, as ``(images, channels, CELL_MEASURES, rows, columns)``."""
    count, channels, height, width = images.shape
    rows, columns = count_cells(height, width)
    measures = empty((count, channels, CELL_MEASURES, rows, columns), np.float32)
    launch_on_pixels(
        sources.measure_cells(),
        (count, channels, rows, columns),
        images=contiguous(images),
        gain=_upload_floats(network.gain),
        bands=_upload_floats(CELL_BANDS),
        height=height,
        width=width,
        rows=rows,
        columns=columns,
        measures=measures,
    )
    return measures


def _upload_floats(table: np.ndarray) -> Array:
    return upload_table(np.asarray(table, np.float32))
