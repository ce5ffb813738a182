"""Points and line segments onto cells.

Positions are (column, row) in cells from the grid's corner. Features are sorted by block, and
`ranges` lists the (start, stop) of those near the window, always in that one order. A cell's sum
is therefore the same, bit for bit, in any window.
"""

import numpy as np

from lightcorr.kernels.jit import helper, kernel


@kernel
def order_by_block(blocks: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable order of features by their block's number, and where each block starts in it."""
    starts = np.zeros(count + 1, np.int64)
    for block in blocks:
        starts[block + 1] += 1
    for block in range(count):
        starts[block + 1] += starts[block]
    order, free = np.empty(blocks.size, np.int64), starts.copy()
    for feature in range(blocks.size):
        order[free[blocks[feature]]] = feature
        free[blocks[feature]] += 1
    return order, starts


@kernel
def spread_points(
    points: np.ndarray, ranges: np.ndarray, shapes: np.ndarray, top: int, left: int, out: np.ndarray
) -> None:
    """Add each point's quartic kernel, scaled to sum to 1, to `out`, whose corner is (top, left).

    `shapes[row, col]` describes the kernel of a point in that cell: an offset of (u, v) cells lies
    a·u² + b·u·v + c·v² squared radii away, and the kernel reaches so many columns and rows. It
    covers `out` and an equal margin all round; with one column, it holds for whole rows. A kernel
    that reaches no cell's centre puts the point in its own cell.
    """
    height, width = out.shape
    margin = (shapes.shape[0] - height) // 2
    weights = np.empty((2 * margin + 3) ** 2)
    for part in range(len(ranges)):
        for point in range(ranges[part, 0], ranges[part, 1]):
            x, y = points[point, 0], points[point, 1]
            col, row = int(np.floor(x)) - left, int(np.floor(y)) - top
            if not (-margin <= row < height + margin and -margin <= col < width + margin):
                continue
            i, j = row + margin, col + margin if shapes.shape[1] > 1 else 0
            a, b, c = shapes[i, j, 0], shapes[i, j, 1], shapes[i, j, 2]
            wide, tall = shapes[i, j, 3], shapes[i, j, 4]
            if np.isnan(wide + tall):  # off the globe
                continue
            first_col, end_col = int(np.ceil(x - 0.5 - wide)), int(np.floor(x - 0.5 + wide)) + 1
            first_row, end_row = int(np.ceil(y - 0.5 - tall)), int(np.floor(y - 0.5 + tall)) + 1
            total, cols = 0.0, end_col - first_col
            for i in range(end_row - first_row):
                v = first_row + i + 0.5 - y
                for j in range(cols):
                    u = first_col + j + 0.5 - x
                    weight = max(1 - (a * u * u + b * u * v + c * v * v), 0.0) ** 2
                    weights[i * cols + j] = weight
                    total += weight
            if total > 0:
                share = 1 / total
                for i in range(max(first_row, top), min(end_row, top + height)):
                    at = (i - first_row) * cols - first_col
                    for j in range(max(first_col, left), min(end_col, left + width)):
                        out[i - top, j - left] += weights[at + j] * share
            elif 0 <= row < height and 0 <= col < width:
                out[row, col] += 1


@helper
def _crossing(start: float, step: float, cell: int) -> float:
    """How far along a segment it leaves `cell` on one axis."""
    return np.inf if step == 0 else (cell + (step > 0) - start) / step


@kernel
def cut_segments(
    starts: np.ndarray, spans: np.ndarray, ranges: np.ndarray, top: int, left: int, out: np.ndarray
) -> None:
    """Share each segment's length among its cells. `spans` is (columns, rows, length)."""
    height, width = out.shape
    for part in range(len(ranges)):
        for segment in range(ranges[part, 0], ranges[part, 1]):
            x, y = starts[segment, 0], starts[segment, 1]
            dx, dy = np.float64(spans[segment, 0]), np.float64(spans[segment, 1])
            col, row = int(np.floor(x)), int(np.floor(y))
            done = 0.0
            while done < 1:
                sideways, upright = _crossing(x, dx, col), _crossing(y, dy, row)
                until = min(sideways, upright, 1.0)
                if 0 <= row - top < height and 0 <= col - left < width:
                    out[row - top, col - left] += (until - done) * spans[segment, 2]
                if sideways <= upright:
                    col += 1 if dx > 0 else -1
                else:
                    row += 1 if dy > 0 else -1
                done = until
