"""Cutting an image into a store's chunks."""

import numpy as np

from lightcorr.kernels.jit import kernel, summing_kernel


@kernel
def _all_dark(image: np.ndarray, top: int, left: int, height: int, width: int) -> bool:
    bits = image.view(np.uint32)
    for row in range(top, top + height):
        values = bits[row, left : left + width]
        seen = np.uint32(0)
        for i in range(values.size):
            seen |= values[i]
        if seen:
            return False
    return True


@summing_kernel
def take_chunk(image: np.ndarray, top: int, left: int, out: np.ndarray) -> tuple[float, bool, bool]:
    """The sum of a chunk's valid cells, whether all are 0, and whether all are NaN.

    Unless all are 0, the chunk is copied to `out`, with 0 past the image's edge.
    """
    height = max(min(out.shape[0], image.shape[0] - top), 0)
    width = max(min(out.shape[1], image.shape[1] - left), 0)
    if _all_dark(image, top, left, height, width):
        return 0.0, True, False
    total, any_valid = 0.0, False
    for row in range(height):
        values, target = image[top + row, left : left + width], out[row]
        for i in range(values.size):
            target[i] = values[i]
        target[width:] = 0
        amount = 0.0
        for i in range(values.size):
            amount += np.float64(values[i] if values[i] == values[i] else np.float32(0))
        total += amount
        for i in range(0 if any_valid else values.size):
            any_valid |= values[i] == values[i]
    out[height:] = 0
    return total, False, not any_valid
