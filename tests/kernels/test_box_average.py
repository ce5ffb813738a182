"""Means over upright boxes, against overlaps worked out as matrices."""

import numpy as np
import pytest

from lightcorr.kernels import boxes


def box_average(image, cols, rows, real, screen=None):
    out = np.empty((len(rows) - 1, len(cols) - 1), "float32")
    assert not boxes.box_average(image, (5, 40), cols, rows, np.dtype(real), screen, out)
    return out


def overlaps(edges, pixels):
    return (np.minimum(edges[1:, None], pixels + 1) - np.maximum(edges[:-1, None], pixels)).clip(0)


@pytest.mark.parametrize("real", ["float32", "float64"])
@pytest.mark.parametrize("step, offset", [(2, 0), (2, -0.5), (1.3, 0.21), (7.7, -9), (0.6, 0.1)])
def test_boxes_of_any_size_with_gaps_and_beyond_the_image(step, offset, real):
    rng = np.random.default_rng(0)
    image = np.where(rng.random((23, 31)) < 0.3, np.nan, rng.random((23, 31))).astype("float32")
    image[3:9], image[14:19, 1:] = rng.random((6, 31)), rng.random((5, 30))
    rows, cols = (start + offset + step * np.arange(n) for start, n in ((5, 15), (40, 19)))
    down, across = overlaps(rows, 5 + np.arange(23)), overlaps(cols, 40 + np.arange(31))
    areas = down @ np.isfinite(image) @ across.T
    expected = down @ np.nan_to_num(image) @ across.T / np.where(areas > 1e-9, areas, np.nan)
    found = box_average(image, cols, rows, real)
    np.testing.assert_allclose(found, expected, 1e-6)
    np.testing.assert_array_equal(box_average(image, cols[3:], rows[2:], real), found[2:, 3:])
