"""Tiles follow the files, and stay within a bound whatever the grid."""

import numpy as np
import pytest

from lightcorr.geo.grid import Grid
from lightcorr.lazy.fields import Field
from lightcorr.lazy.tiling import LARGEST_FACTOR, TILE_CELLS, default_tile


def tile_of(shape, layout, halo=0, holds_all_years=False, by_image=True):
    field = Field()
    field.grid, field.halo = Grid("EPSG:4326", 0, 60, 1 / 120, 1 / 120, *shape), halo
    field.file_layout, field.holds_all_years = layout, holds_all_years
    return default_tile([field], by_image)


def test_a_continent_of_plain_rows_is_read_whole_even_with_a_halo():
    height, width = tile_of((4320, 7440), "rows", halo=70)
    assert (height, width) == (4320 / 12, 7440)  # equal, so that no core waits for another
    assert tile_of((4320, 7440), "rows", halo=70, by_image=False)[1] <= 1024


def test_tiles_of_blocks_are_whole_blocks_and_grow_only_on_large_grids():
    assert tile_of((4320, 7440), "blocks") == (512, 2048)
    assert tile_of((2000, 3000), "blocks") == (512, 1024)


@pytest.mark.parametrize("layout", ["rows", "blocks", "compressed strips", None])
def test_no_grid_makes_a_tile_outgrow_its_bound(layout):
    rng = np.random.default_rng(0)
    for _ in range(200):
        shape, halo = rng.integers(1, (20_000, 50_000)).tolist(), int(rng.choice([0, 1, 9, 120]))
        for holds, by_image, factor in (
            (False, True, LARGEST_FACTOR),
            (True, True, 2),
            (False, False, 1),
        ):
            cells = np.prod(np.minimum(tile_of(shape, layout, halo, holds, by_image), shape))
            assert 0 < cells <= 1.1 * factor * TILE_CELLS
