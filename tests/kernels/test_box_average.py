"""Means over upright boxes, against overlaps worked out as matrices."""

import numpy as np
import pytest

from lightcorr.kernels import boxes


def box_average(image, cols, rows, real, screen=boxes.UNSCREENED):
    out = np.empty((len(rows) - 1, len(cols) - 1), "float32")
    assert not fails(image, cols, rows, real, screen, out)
    return out


def fails(image, cols, rows, real, screen, out):
    axes = (boxes.spans(each, np.dtype(real)) for each in (np.append(rows[0] - 1, rows), cols))
    return boxes.box_average(image, (5, 40), *axes, 1, screen, out)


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


@pytest.mark.parametrize("offset", [0, 0.5, -6.5, 3])
@pytest.mark.parametrize("width", [48, 49, 50, 51, 131])
def test_halved_rows_are_the_same_however_wide_the_window(offset, width):
    rng = np.random.default_rng(0)
    image = rng.choice([np.nan, -999, 0.2, *rng.uniform(0.5, 9, 17)], (9, width)).astype("float32")
    screen = boxes.Screen(*np.array([1e30, -999, np.nan, -20, 1e6, 0.5], "float32"))
    rows, cols = 5 + offset % 1 + 2 * np.arange(5.0), 40 + offset + 2 * np.arange(width // 2 + 5.0)
    down, across = overlaps(rows, 5 + np.arange(9)), overlaps(cols, 40 + np.arange(width))
    areas = down @ (image > 0) @ across.T
    expected = down @ np.where(image > 0.5, image, 0) @ across.T / np.where(areas, areas, np.nan)
    found = box_average(image, cols, rows, "float32", screen)
    np.testing.assert_allclose(found, expected, 1e-6)
    narrow = [box_average(image, cols[j : j + 2], rows, "f4", screen) for j in range(len(cols) - 1)]
    np.testing.assert_array_equal(np.hstack(narrow), found)
    for col in range(max(int(offset), 0), width):
        wrong = np.where(np.arange(width) == col, np.float32(2e6), image)
        assert fails(wrong, cols, rows, "f4", screen, found)


@pytest.mark.parametrize("offset", [0, 0.5])
@pytest.mark.parametrize("gap", [np.nan, -999, -1.5, 0, 255])
def test_one_gap_among_good_pixels_is_found_wherever_it_and_its_tag_lie(offset, gap):
    rng = np.random.default_rng(0)
    good = rng.uniform(1, 9, (5, 131)).astype("float32")
    good[2, [20, 90]] = -7, 300  # data, on the far side of a tag
    screen = boxes.Screen(*np.array([1e30, np.nan, gap, -20, 1e6, -np.inf], "float32"))
    rows, cols = 5 + offset + 2 * np.arange(3.0), 40 + offset + 2 * np.arange(65.0)
    down, across = overlaps(rows, 5 + np.arange(5)), overlaps(cols, 40 + np.arange(131))
    for col in range(131):
        known = np.arange(good.size).reshape(good.shape) != col % 5 * 131 + col
        expected = down @ (good * known) @ across.T / (down @ known @ across.T)
        found = box_average(np.where(known, good, np.float32(gap)), cols, rows, "f4", screen)
        np.testing.assert_allclose(found, expected, 1e-6, 1e-6)
