"""Sampling a source image at target cells.

Positions are in source pixels from the lattice's corner, never from a tile's, so a cell's value
does not depend on the tile. `top` and `left` place the image that was read on that lattice.
"""

import numpy as np

from lightcorr.kernels.jit import helper, kernel

# A share of a source pixel below this is rounding error at a shared edge.
SLIVER = 1e-6


@kernel
def interpolate_rows(knots: np.ndarray, spacing: int, skip: int, width: int) -> np.ndarray:
    """Straight lines between knots `spacing` columns apart, starting `skip` after the first."""
    out = np.empty((knots.shape[0], width))
    for row in range(out.shape[0]):
        for knot in range(knots.shape[1] - 1):
            start, slope = knots[row, knot], (knots[row, knot + 1] - knots[row, knot]) / spacing
            first = knot * spacing - skip
            for col in range(max(first, 0), min(first + spacing, width)):
                out[row, col] = start + slope * (col - first)
    return out


@kernel
def extent(cols: np.ndarray, rows: np.ndarray) -> tuple[float, float, float, float]:
    """The least and greatest column and row among the finite positions."""
    left = top = np.inf
    right = bottom = -np.inf
    for i in range(cols.shape[0]):
        for j in range(cols.shape[1]):
            col, row = cols[i, j], rows[i, j]
            if np.isfinite(col) and np.isfinite(row):
                left, right = min(left, col), max(right, col)
                top, bottom = min(top, row), max(bottom, row)
    return left, right, top, bottom


@helper
def _pixel(image: np.ndarray, row: int, col: int) -> float:
    if 0 <= row < image.shape[0] and 0 <= col < image.shape[1]:
        return image[row, col]
    return np.nan


@kernel
def nearest(
    image: np.ndarray, top: int, left: int, cols: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    out = np.full(cols.shape, np.nan, np.float32)
    height, width = image.shape
    for i in range(cols.shape[0]):
        for j in range(cols.shape[1]):
            x, y = cols[i, j], rows[i, j]
            if left <= x < left + width and top <= y < top + height:
                out[i, j] = image[int(np.floor(y)) - top, int(np.floor(x)) - left]
    return out


@kernel
def bilinear(
    image: np.ndarray, top: int, left: int, cols: np.ndarray, rows: np.ndarray, cell: np.ndarray
) -> np.ndarray:
    """The blend of the valid pixels among the four around each centre.

    `cell` is a cell's width and height in pixels. A cell that overlaps no valid pixel stays
    missing, as in an average, so data does not spread into gaps.
    """
    out = np.full(cols.shape, np.nan, np.float32)
    height, width = image.shape
    # A pixel with more than this share along an axis reaches into the cell.
    least_across, least_down = (1 - cell[0]) / 2 + SLIVER, (1 - cell[1]) / 2 + SLIVER
    flat, one, below = image.ravel(), np.uint64(1), np.uint64(width)
    places, shares = np.empty(cols.shape[1], np.int32), np.empty((2, cols.shape[1]))
    for i in range(cols.shape[0]):
        for j in range(cols.shape[1]):  # apart, so that it vectorises
            x, y = cols[i, j] - 0.5, rows[i, j] - 0.5
            west, north = np.floor(x), np.floor(y)
            shares[0, j], shares[1, j] = x - west, y - north
            inside = (west >= left) & (west < left + width - 1)
            inside &= (north >= top) & (north < top + height - 1)
            places[j] = np.int32((north - top) * width + (west - left) if inside else -1.0)
        for j in range(cols.shape[1]):
            east_share, south_share = shares[0, j], shares[1, j]
            if places[j] >= 0:
                at = np.uint64(places[j])
                nw, ne, sw, se = flat[at], flat[at + one], flat[at + below], flat[at + below + one]
                upper = (1 - east_share) * nw + east_share * ne
                lower = (1 - east_share) * sw + east_share * se
                blend = (1 - south_share) * upper + south_share * lower
                if not np.isnan(blend):  # all four are valid, as they nearly always are
                    out[i, j] = blend
                    continue
                if np.isnan(nw) & np.isnan(ne) & np.isnan(sw) & np.isnan(se):  # the sea
                    continue
            x, y = cols[i, j], rows[i, j]
            if not (left <= x < left + width and top <= y < top + height):
                continue
            first_row, first_col = int(np.floor(y - 0.5)) - top, int(np.floor(x - 0.5)) - left
            total = weights = 0.0
            overlaps = False
            for row in range(2):
                down = south_share if row else 1 - south_share
                for col in range(2):
                    across = east_share if col else 1 - east_share
                    value = _pixel(image, first_row + row, first_col + col)
                    if not np.isnan(value):
                        total += down * across * value
                        weights += down * across
                        overlaps |= (across > least_across) & (down > least_down)
            if overlaps:
                out[i, j] = total / weights
    return out


@kernel
def footprints(cols: np.ndarray, rows: np.ndarray, widest: float) -> np.ndarray:
    """Each cell's box of source pixels (top, left, height, width), from its four corners.

    A cell wider than `widest` is torn by the projection's edge, and gets one pixel at a corner.
    """
    boxes = np.zeros((cols.shape[0] - 1, cols.shape[1] - 1, 4), np.int32)
    for i in range(boxes.shape[0]):
        for j in range(boxes.shape[1]):
            x = (cols[i, j], cols[i, j + 1], cols[i + 1, j + 1], cols[i + 1, j])
            y = (rows[i, j], rows[i, j + 1], rows[i + 1, j + 1], rows[i + 1, j])
            if not abs(x[0] + x[1] + x[2] + x[3]) + abs(y[0] + y[1] + y[2] + y[3]) < 2e9:
                continue
            top, left = np.floor(min(y)), np.floor(min(x))
            height, width = np.ceil(max(y)) - top, np.ceil(max(x)) - left
            if max(height, width) > widest:
                top, left, height, width = np.floor(y[0]), np.floor(x[0]), 1.0, 1.0
            boxes[i, j, 0], boxes[i, j, 1] = top, left
            boxes[i, j, 2], boxes[i, j, 3] = height, width
    return boxes


@helper
def _add_edge(steps: np.ndarray, x0: float, y0: float, x1: float, y1: float) -> None:
    """Add one polygon edge to `steps`, whose running sum along a row is the signed coverage."""
    if y0 == y1:
        return
    sign, slope = (1.0 if y1 > y0 else -1.0), (x1 - x0) / (y1 - y0)
    low, high = min(y0, y1), max(y0, y1)
    for row in range(int(low), int(np.ceil(high))):
        enter, leave = max(low, row), min(high, row + 1)
        xa, xb = x0 + (enter - y0) * slope, x0 + (leave - y0) * slope
        west, east = max(min(xa, xb), 0.0), max(xa, xb, 0.0)
        for col in range(int(west), int(east) + 1):
            start, stop = max(west, col), min(east, col + 1)
            drop = sign * (leave - enter) * ((stop - start) / (east - west) if east > west else 1.0)
            middle = (start + stop) / 2 - col
            steps[row, col] += drop * (1 - middle)
            steps[row, col + 1] += drop * middle


@kernel
def overlap_areas(cols: np.ndarray, rows: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """The exact area that each cell shares with each pixel of its box, box after box."""
    count = tallest = widest = 0
    for i in range(boxes.shape[0]):
        for j in range(boxes.shape[1]):
            count += boxes[i, j, 2] * boxes[i, j, 3]
            tallest, widest = max(tallest, boxes[i, j, 2]), max(widest, boxes[i, j, 3])
    areas, steps = np.empty(count, np.float32), np.zeros((tallest + 1, widest + 2))
    at = 0
    for i in range(boxes.shape[0]):
        for j in range(boxes.shape[1]):
            top, left = boxes[i, j, 0], boxes[i, j, 1]
            height, width = boxes[i, j, 2], boxes[i, j, 3]
            if height * width <= 1:
                if height * width:
                    areas[at] = 1
                    at += 1
                continue
            x = (cols[i, j], cols[i, j + 1], cols[i + 1, j + 1], cols[i + 1, j])
            y = (rows[i, j], rows[i, j + 1], rows[i + 1, j + 1], rows[i + 1, j])
            if x[0] == x[3] and x[1] == x[2] and y[0] == y[1] and y[2] == y[3]:  # upright
                west, east, north, south = min(x) - left, max(x) - left, min(y) - top, max(y) - top
                for row in range(height):
                    tall = min(south, row + 1.0) - max(north, float(row))
                    for col in range(width):
                        area = tall * (min(east, col + 1.0) - max(west, float(col)))
                        areas[at] = area if area > SLIVER else 0.0
                        at += 1
                continue
            for edge in range(4):
                end = (edge + 1) % 4
                _add_edge(steps, x[edge] - left, y[edge] - top, x[end] - left, y[end] - top)
            for row in range(height):
                covered = 0.0
                for col in range(width):
                    covered += steps[row, col]
                    steps[row, col] = 0
                    areas[at] = abs(covered) if abs(covered) > SLIVER else 0.0
                    at += 1
                steps[row, width] = steps[row, width + 1] = 0
    return areas


@kernel
def area_average(
    image: np.ndarray, top: int, left: int, boxes: np.ndarray, areas: np.ndarray
) -> np.ndarray:
    """The mean of the valid pixels under each cell, weighted by the area that they share."""
    out = np.empty(boxes.shape[:2], np.float32)
    at = 0
    for i in range(boxes.shape[0]):
        for j in range(boxes.shape[1]):
            first_row, first_col = boxes[i, j, 0] - top, boxes[i, j, 1] - left
            height, width = boxes[i, j, 2], boxes[i, j, 3]
            start, stop = max(first_col, 0), min(first_col + width, image.shape[1])
            total = weights = 0.0
            for row in range(max(first_row, 0), min(first_row + height, image.shape[0])):
                offset = at + (row - first_row) * width - first_col
                row_total = row_weights = 0.0  # apart, so that one row need not wait for another
                for col in range(start, stop):
                    value, area = (
                        image[np.uint64(row), np.uint64(col)],
                        areas[np.uint64(offset + col)],
                    )
                    if not np.isnan(value):
                        row_total += np.float64(area) * value
                        row_weights += area
                total += row_total
                weights += row_weights
            at += height * width
            out[i, j] = total / weights
    return out
