"""Comparing one image with another, and moving it by part of a cell."""

import numpy as np

from lightcorr.kernels.jit import kernel, summing_kernel


@kernel
def shared_histograms(
    first: np.ndarray, second: np.ndarray, inside: np.ndarray, levels: int
) -> np.ndarray:
    """`[image, dn]` over the cells `inside` that both images have.

    A fractional value is split between its two whole neighbours, which keeps the sum.
    """
    counts = np.zeros((2, levels + 1))
    a, b, wanted = first.ravel(), second.ravel(), inside.ravel()
    dark = 0
    for i in range(a.size):
        if not wanted[i] or np.isnan(a[i]) or np.isnan(b[i]):
            continue
        if a[i] <= 0 and b[i] <= 0:
            dark += 1
            continue
        for image, value in enumerate((a[i], b[i])):
            held = min(max(np.float64(value), 0.0), levels - 1.0)
            whole = int(held)
            counts[image, whole] += 1 - (held - whole)
            counts[image, whole + 1] += held - whole
    counts[:, 0] += dark
    return counts[:, :levels].copy()


@summing_kernel
def lagged_sums(
    weights: np.ndarray, rows: np.ndarray, cols: np.ndarray, image: np.ndarray, lags: int
) -> np.ndarray:
    """Σ weight · image and Σ image², for each of `lags` x `lags` offsets from (row, col)."""
    sums, flat = np.zeros((2, lags, lags)), image.ravel()
    start = 0
    while start < weights.size:  # run by run of adjacent cells, so that the sums vectorise
        row, col, stop = rows[start], cols[start], start + 1
        while stop < weights.size and rows[stop] == row and cols[stop] == col + stop - start:
            stop += 1
        for i in range(lags):
            for j in range(lags):
                first = np.uint64((row + i) * image.shape[1] + col + j)
                products = squares = 0.0
                for k in range(stop - start):
                    value = np.float64(flat[first + np.uint64(k)])
                    products += weights[np.uint64(start + k)] * value
                    squares += value * value
                sums[0, i, j] += products
                sums[1, i, j] += squares
        start = stop
    return sums


@kernel
def resample(
    padded: np.ndarray,
    halo: int,
    whole: tuple[int, int],
    taps: np.ndarray,
    ceiling: float,
    excess: float,
) -> np.ndarray:
    """Each cell from the one `whole` (rows, columns) away, blended with its 8 neighbours.

    `taps[axis]` weighs the neighbour before, the cell, and the neighbour after. A dark or saturated
    source is copied, and only lit neighbours are blended, so outlines move but do not spread.
    NaN stays in place, and a cell whose source is NaN keeps its own value. Last, each blended
    value v loses `excess` · v · (1 − v / ceiling).
    """
    out = np.empty((padded.shape[0] - 2 * halo, padded.shape[1] - 2 * halo), np.float32)
    for row in range(out.shape[0]):
        y = row + halo + whole[0]
        here, there = padded[row + halo][halo:], padded[y][halo + whole[1] :]
        for col in range(out.shape[1]):
            own, source = here[col], there[col]
            if np.isnan(own) or np.isnan(source):
                value = np.float64(own)
            elif source <= 0 or source >= ceiling:
                value = np.float64(source)
            else:
                x = col + halo + whole[1]
                total = mass = 0.0
                for i in range(3):
                    for j in range(3):
                        neighbour = padded[y + i - 1, x + j - 1]
                        if neighbour > 0:
                            total += taps[0, i] * taps[1, j] * neighbour
                            mass += taps[0, i] * taps[1, j]
                value = np.float64(total / mass)
            if 0 < value < ceiling:
                value -= excess * value * (1 - value / ceiling)
            out[row, col] = value
    return out


@kernel
def light_and_slack(image: np.ndarray, ceiling: float) -> tuple[float, float]:
    """Σ v, and Σ v · (1 − v / ceiling) over the lit cells below the ceiling."""
    light = slack = 0.0
    for each in image.ravel():
        if each > 0:
            value = np.float64(each)
            light += value
            slack += max(value * (1 - value / ceiling), 0.0)
    return light, slack
