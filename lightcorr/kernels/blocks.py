"""Images made coarser, for display."""

import numpy as np

from lightcorr.kernels.jit import summing_kernel


@summing_kernel
def block_means(image: np.ndarray, side: int) -> np.ndarray:
    """The mean of the finite cells in each square of `side` cells; NaN where there is none."""
    height, width = image.shape
    means = np.empty((-(-height // side), -(-width // side)), np.float32)
    sums, counts = np.empty(width), np.empty(width)
    for i in range(means.shape[0]):
        sums[:], counts[:] = 0, 0
        for row in range(i * side, min((i + 1) * side, height)):
            for col in range(width):
                known = abs(image[row, col]) < np.inf
                sums[col] += image[row, col] if known else 0.0
                counts[col] += known
        for j in range(means.shape[1]):
            total, count = 0.0, 0.0
            for col in range(j * side, min((j + 1) * side, width)):
                total += sums[col]
                count += counts[col]
            means[i, j] = total / count
    return means
