"""Cutting an image into a store's chunks."""

import numpy as np

from lightcorr.kernels.jit import summing_kernel


@summing_kernel
def take_chunk(image: np.ndarray, top: int, left: int, out: np.ndarray) -> tuple[float, bool, bool]:
    """Copy a chunk to `out`, with 0 past the image's edge.

    Returns the sum of its valid cells, whether all are 0, and whether all are NaN.
    """
    height = max(min(out.shape[0], image.shape[0] - top), 0)
    width = max(min(out.shape[1], image.shape[1] - left), 0)
    total = 0.0
    any_bits = any_valid = np.uint32(0)
    for row in range(height):
        values, target = image[top + row, left : left + width], out[row]
        for i in range(values.size):
            value = values[i]
            target[i] = value
            any_bits |= np.uint32(value != 0)
            any_valid |= np.uint32(value == value)
            total += np.float64(value if value == value else np.float32(0))
        target[width:] = 0
    out[height:] = 0
    return total, any_bits == 0, any_valid == 0
