"""An image at half its resolution."""

import numpy as np

from lightcorr.kernels.jit import helper, kernel


@helper
def _shares(index: int, length: int) -> tuple[np.float32, np.float32, np.float32]:
    """How much of cells 2·index, +1 and +2 lies under a coarse cell, along an axis of `length`."""
    if length == 1:
        return np.float32(1), np.float32(0), np.float32(0)
    drift = length % 2 / (length // 2)  # an odd cell is shared out among all coarse ones
    return np.float32(1 - index * drift), np.float32(1), np.float32((index + 1) * drift)


@kernel
def halve(rows: np.ndarray, first: int, height: int, out: np.ndarray) -> None:
    """Means by area that pass over NaN, for the coarse rows from `first` on.

    `rows` starts at row 2·`first` of an image that is `height` high.
    """
    width, last = rows.shape[1], rows.shape[0] - 1
    zero = np.float32(0)
    sums, mass = np.zeros(width + 2, np.float32), np.zeros(width + 2, np.float32)
    across = np.empty((3, out.shape[1]), np.float32)
    for col in range(out.shape[1]):
        across[0, col], across[1, col], across[2, col] = _shares(col, width)
    left, centre, right = across[0], across[1], across[2]
    for row in range(out.shape[0]):
        p, q, r = _shares(first + row, height)
        upper, middle = rows[2 * row], rows[min(2 * row + 1, last)]
        lower = rows[min(2 * row + 2, last)] if r else middle
        for i in range(width):
            a, b, c = upper[i], middle[i], lower[i]
            sums[i] = p * (a if a == a else zero) + q * (b if b == b else zero)
            sums[i] += r * (c if c == c else zero)
            mass[i] = (p if a == a else zero) + (q if b == b else zero) + (r if c == c else zero)
        target = out[row]
        for i in range(target.size):
            total = left[i] * sums[2 * i] + centre[i] * sums[2 * i + 1] + right[i] * sums[2 * i + 2]
            area = left[i] * mass[2 * i] + centre[i] * mass[2 * i + 1] + right[i] * mass[2 * i + 2]
            target[i] = total / area if area > 0 else np.float32(np.nan)
