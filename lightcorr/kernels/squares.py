"""An image as the means of squares of its cells, on which a wide blur is cheap."""

from typing import Any

import numpy as np

from lightcorr.kernels.jit import helper, kernel
from lightcorr.kernels.lanes import (
    LANES,
    filled,
    load,
    load_last,
    magnitude,
    prefetch,
    some,
    spaced,
    store,
)

u64 = np.uint64


@kernel
def any_nonzero(image: np.ndarray) -> bool:
    """Among the cells that have data."""
    for row in range(image.shape[0]):
        found = False
        for col in range(image.shape[1]):
            found |= abs(image[row, col]) > 0
        if found:
            return True
    return False


@kernel
def coarsened(
    image: np.ndarray, top: int, left: int, shape: tuple[int, int], side: int
) -> np.ndarray:
    """For `shape` squares of `side` cells from a corner: their means, with 0 for no data, and the
    shares that have none. Beyond `image` none has."""
    out, cells = np.zeros((2, shape[0], shape[1]), np.float32), np.float32(side * side)
    lines, start = np.empty((2, shape[1] * side), np.float32), max(left, 0)
    stop = min(left + lines.shape[1], image.shape[1])
    for row in range(shape[0]):
        first, means = top + row * side, out[0, row]
        lines[0] = np.nan
        if first >= 0 and first + side <= len(image) and stop - start >= LANES:
            for col in range(start, stop, LANES):
                at, down = min(col, stop - LANES), filled(np.float32(0))
                for inner in range(first, first + side):
                    prefetch(image, (inner, at + 16 * LANES))
                    down = down + load(image, (inner, at))
                store(lines, (0, at - left), down)
        sums = _in_runs(lines[0], side, lines[1])
        for col in range(shape[1]):
            means[col] = sums[col] / cells
        for run in range(0, shape[1], LANES):
            if not some(~(magnitude(load_last(means, run)) < np.inf)):
                continue
            for col in range(run, min(run + LANES, shape[1])):
                if not abs(means[col]) < np.inf:
                    total, known = _square(image, first, left + col * side, side, lines)
                    means[col], out[1, row, col] = total / cells, (cells - known) / cells
    return out


@helper
def _square(image: np.ndarray, top: int, left: int, side: int, lines: np.ndarray) -> Any:
    """The sum and the number of a square's cells that have data, added in the same order."""
    known = np.float32(0)
    for col in range(left, left + side):
        total = np.float32(0)
        for row in range(max(top, 0), min(top + side, len(image))):
            if 0 <= col < image.shape[1] and abs(image[u64(row), u64(col)]) < np.inf:
                total, known = total + image[u64(row), u64(col)], known + np.float32(1)
        lines[0, u64(col - left)] = total
    return _in_runs(lines[0, :side], side, lines[1])[0] if known else np.float32(0), known


@helper
def _in_runs(line: np.ndarray, run: int, spare: np.ndarray) -> np.ndarray:
    """The sums of each `run` cells, in one of the two arrays. Pairs vectorise, so they go first."""
    length = len(line)
    while not run % 2:
        run, length = run // 2, length // 2
        whole = length // LANES * LANES
        for i in range(0, whole, LANES):
            low, high = load(line, 2 * i), load(line, 2 * i + LANES)
            store(spare, i, spaced(low, high, 0, 2) + spaced(low, high, 1, 2))
        for i in range(whole, length):
            spare[i] = line[2 * i] + line[2 * i + 1]
        line, spare = spare, line
    for i in range(length // run if run > 1 else 0):
        total = np.float32(0)
        for inner in range(i * run, (i + 1) * run):
            total += line[u64(inner)]
        line[i] = total
    return line
