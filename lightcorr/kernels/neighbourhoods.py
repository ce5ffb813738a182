"""Neighbourhoods measured in kilometres, worked out at chosen cells only.

Each takes an `image` that reaches equally far beyond `wanted` on opposite sides, and `cell_km`, the
width and height of the cells in each row of `wanted`. Results follow `np.nonzero(wanted)`. A cell's
terms are added in one fixed order, so its result does not depend on the window around it.
"""

import numpy as np

from lightcorr.kernels.jit import helper, kernel

GAUSSIAN_REACH = 2.5  # in standard deviations


@kernel
def gaussian_weights(sigma: float, most: int) -> np.ndarray:
    """Weights that fall to 0 at the reach, so that they change smoothly from row to row."""
    radius = min(int(GAUSSIAN_REACH * sigma), most)
    weights = np.empty(2 * radius + 1, np.float32)
    for i in range(weights.size):
        weights[i] = np.exp(-0.5 * ((i - radius) / sigma) ** 2) - np.exp(-0.5 * GAUSSIAN_REACH**2)
    return weights


@helper
def _count(wanted: np.ndarray) -> int:
    count = 0
    for row in range(wanted.shape[0]):
        for col in range(wanted.shape[1]):
            count += int(wanted[row, col])
    return count


@helper
def _span_end(wanted: np.ndarray, start: int, gap: int) -> int:
    """The end of the run of wanted cells from `start`, bridging gaps shorter than `gap`."""
    last, col = start, start
    while col < wanted.size and col - last <= gap:
        if wanted[col]:
            last = col
        col += 1
    return last + 1


@helper
def _add_valid(values: np.ndarray, weight: np.float32, sums: np.ndarray, mass: np.ndarray) -> None:
    for i in range(values.size):
        valid = values[i] == values[i]
        sums[i] += weight * values[i] if valid else np.float32(0)
        mass[i] += weight if valid else np.float32(0)


@helper
def _add(values: np.ndarray, weight: np.float32, sums: np.ndarray) -> None:
    for i in range(values.size):
        sums[i] += weight * values[i]


@kernel
def local_means(
    image: np.ndarray, wanted: np.ndarray, cell_km: np.ndarray, sigma_km: float
) -> np.ndarray:
    """Gaussian means that pass over NaN; NaN where nothing in reach has a value."""
    height, width = wanted.shape
    top, left = (image.shape[0] - height) // 2, (image.shape[1] - width) // 2
    out = np.empty(_count(wanted), np.float32)
    work = np.empty((4, image.shape[1]), np.float32)
    column_sums, column_mass, sums, mass = work[0], work[1], work[2], work[3]
    done = 0
    for row in range(height):
        across = gaussian_weights(sigma_km / cell_km[row, 0], left)
        down = gaussian_weights(sigma_km / cell_km[row, 1], top)
        start = 0
        while start < width:
            if not wanted[row, start]:
                start += 1
                continue
            count = _span_end(wanted[row], start, across.size + 32) - start
            first, wide = left + start - across.size // 2, count + across.size - 1
            work[:, :wide] = 0
            for k in range(down.size):
                values = image[top + row + k - down.size // 2][first : first + wide]
                _add_valid(values, down[k], column_sums, column_mass)
            for k in range(across.size):
                _add(column_sums[k : k + count], across[k], sums)
                _add(column_mass[k : k + count], across[k], mass)
            for i in range(count):
                if wanted[row, start + i]:
                    out[done] = sums[i] / mass[i] if mass[i] > 0 else np.nan
                    done += 1
            start += count
    return out


@kernel
def depth_inside(
    image: np.ndarray, wanted: np.ndarray, cell_km: np.ndarray, level: float, most_km: float
) -> np.ndarray:
    """Kilometres from each cell's centre to the nearest edge of a cell below `level`.

    It is 0 in such a cell and at most `most_km`. NaN is not below the level.
    """
    height, width = wanted.shape
    top, left = (image.shape[0] - height) // 2, (image.shape[1] - width) // 2
    out = np.zeros(_count(wanted), np.float32)
    done = 0
    for row in range(height):
        for col in range(width):
            if not wanted[row, col]:
                continue
            y, x = top + row, left + col
            if not image[y, x] < level:
                nearest = most_km**2
                for i in range(top + 1):
                    north = (max(i - 0.5, 0.0) * cell_km[row, 1]) ** 2
                    if north >= nearest:
                        break
                    for j in range(left + 1):
                        squared = north + (max(j - 0.5, 0.0) * cell_km[row, 0]) ** 2
                        if squared >= nearest:
                            break
                        if (
                            image[y - i, x - j] < level
                            or image[y - i, x + j] < level
                            or image[y + i, x - j] < level
                            or image[y + i, x + j] < level
                        ):
                            nearest = squared
                out[done] = np.sqrt(nearest)
            done += 1
    return out
