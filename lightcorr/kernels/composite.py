"""Stored values to physical ones, and many dates to one."""

import numpy as np

from lightcorr.kernels.jit import kernel

# Software marks no data with the extreme of a float type, and often writes the tag less exactly.
HUGE = 1e30


@kernel
def decode(
    stored: np.ndarray, scale: float, offset: float, nodata: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Physical float32 values, and whether any is implausible.

    `nodata` holds two stored values. `limits` holds the stored range outside which a cell has no
    data, then the physical range outside which it is implausible.
    """
    out = np.empty(stored.shape, np.float32)
    values, flat = stored.ravel(), out.ravel()
    first, second, low, high = nodata[0], nodata[1], max(limits[0], -HUGE), min(limits[1], HUGE)
    least, most = np.float32(limits[2]), np.float32(limits[3])
    implausible: bool | np.bool_ = False
    for i in range(flat.size):
        value = np.float64(values[i])
        valid = (value >= low) & (value <= high) & (value != first) & (value != second)
        physical = np.float32(value * scale + offset if valid else np.nan)
        implausible |= (physical < least) | (physical > most)
        flat[i] = physical
    return out, bool(implausible)


@kernel
def as_codes(lights: np.ndarray, missing: int) -> tuple[np.ndarray, bool]:
    """Lights as uint8, with `missing` for NaN, and whether that lost nothing."""
    out = np.empty(lights.shape, np.uint8)
    values, flat = lights.ravel(), out.ravel()
    exact = True
    for i in range(flat.size):
        value = values[i]
        code = np.int32(value if (value >= 0) & (value < missing) else missing)
        exact &= (np.float32(code) == value) | np.isnan(value)
        flat[i] = code
    return out, exact


@kernel
def accumulate(image: np.ndarray, weight: float, total: np.ndarray, count: np.ndarray) -> None:
    values, sums, counts = image.ravel(), total.ravel(), count.ravel()
    for i in range(values.size):
        valid = not np.isnan(values[i])
        sums[i] += np.float64(values[i]) * weight if valid else 0.0
        counts[i] += np.float32(weight) if valid else np.float32(0)


@kernel
def mean(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """NaN where the count is 0."""
    out = np.empty(total.shape, np.float32)
    sums, counts, flat = total.ravel(), count.ravel(), out.ravel()
    for i in range(flat.size):
        flat[i] = sums[i] / counts[i]
    return out
