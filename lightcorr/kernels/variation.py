"""How much cells differ: from their neighbours, and between two images."""

import numpy as np

from lightcorr.kernels.jit import kernel, summing_kernel


@kernel
def local_deviation(padded: np.ndarray) -> np.ndarray:
    """Over the valid cells, divided by their count; NaN where the middle one is NaN."""
    out = np.empty((padded.shape[0] - 2, padded.shape[1] - 2), np.float32)
    for row in range(out.shape[0]):
        for col in range(out.shape[1]):
            # Measured from the middle cell, so that a flat area gives exactly 0.
            middle = np.float64(padded[row + 1, col + 1])
            if np.isnan(middle):
                out[row, col] = np.nan
                continue
            count = total = squares = 0.0
            for i in range(3):
                for j in range(3):
                    difference = padded[row + i, col + j] - middle
                    if not np.isnan(difference):
                        count += 1
                        total += difference
                        squares += difference * difference
            out[row, col] = np.sqrt(squares / count - (total / count) ** 2)
    return out


@summing_kernel
def pair_sums(first: np.ndarray, second: np.ndarray) -> tuple[float, float, float, float]:
    """The sum of `first`; then, where both are valid, the sums of each and of |first − second|."""
    a, b = first.ravel(), second.ravel()
    whole = own = other = difference = 0.0
    for i in range(a.size):
        x, y = np.float64(a[i]), np.float64(b[i])
        both = (x == x) & (y == y)
        whole += x if x == x else 0.0
        own += x if both else 0.0
        other += y if both else 0.0
        difference += abs(x - y) if both else 0.0
    return whole, own, other, difference
