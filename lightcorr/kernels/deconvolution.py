"""The two halves of a Richardson-Lucy iteration, between which come the blurs."""

import numpy as np

from lightcorr.kernels.jit import kernel


@kernel
def corrections(
    blurred: np.ndarray,
    scale: np.ndarray,
    glow: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    padded: np.ndarray,
) -> None:
    """Richardson-Lucy's ratio, less 1, into the middle of `padded`, for an observation that is
    only known to lie from `low` to `high`. It is 0 where the model does, and where they are NaN."""
    top, left = (len(padded) - len(low)) // 2, np.uint64((padded.shape[1] - low.shape[1]) // 2)
    for row in range(low.shape[0]):
        for col in range(np.uint64(low.shape[1])):
            model = blurred[row, col] * scale[row, col] + glow[row, col]
            seen = low[row, col] if model < low[row, col] else model
            seen = high[row, col] if model > high[row, col] else seen
            padded[top + row, left + col] = (seen - model) / (model + np.float32(1e-6))


@kernel
def correct(padded: np.ndarray, change: np.ndarray) -> None:
    """Multiply the middle of `padded` by 1 + `change`."""
    top = (len(padded) - len(change)) // 2
    left = np.uint64((padded.shape[1] - change.shape[1]) // 2)
    for row in range(change.shape[0]):
        for col in range(np.uint64(change.shape[1])):
            value = padded[top + row, left + col] * (np.float32(1) + change[row, col])
            # Numbers too small for a float's usual form are very slow.
            padded[top + row, left + col] = value if value > 1e-9 else np.float32(0)
