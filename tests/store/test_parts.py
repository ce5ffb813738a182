"""Parts of downloads, of any type, read back by lightcorr and by zarr."""

import numpy as np
import pytest
import zarr

from lightcorr.geo.grid import Window
from lightcorr.store.parts import PartStore


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32", "float32", "float64"])
@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (260, 1031)])
def test_cells_come_back_bit_for_bit(tmp_path, dtype, shape):
    rng = np.random.default_rng(0)
    cells = (rng.integers(0, 60, shape) * (rng.random(shape) < 0.3)).astype(dtype)
    cells.view(np.uint8)[128:256] = 255  # which, as float32, would be NaN
    store = PartStore(str(tmp_path / "part.zarr"), shape, dtype)
    store.write(lambda window: cells[window.slices])
    window = Window(shape[0] // 3, shape[1] // 3, -(-shape[0] // 2), -(-shape[1] // 2))
    np.testing.assert_array_equal(store.read(window), cells[window.slices])
    np.testing.assert_array_equal(zarr.open_array(store.path)[0], cells)
