"""Stored values to physical ones, and many dates to one."""

import numpy as np

from lightcorr.kernels.jit import helper, kernel

MOST_WHOLE = 127  # dates, whose sum then fits 24 bits with a sign


@helper
def _physical(stored: float, rule: tuple[float, ...]) -> np.float32:
    scale, offset, low, high, first, second = rule
    value = np.float64(stored)
    valid = (value >= low) & (value <= high) & (value != first) & (value != second)
    return np.float32(value * scale + offset if valid else np.nan)


@kernel
def decode(
    stored: np.ndarray, rule: tuple[float, ...], least: float, most: float
) -> tuple[np.ndarray, bool]:
    """Physical float32 values, and whether any lies outside `least` to `most`.

    `rule` is the scale, the offset, the lowest and highest stored value that is data, and two
    stored values that are not.
    """
    out = np.empty(stored.shape, np.float32)
    values, flat = stored.ravel(), out.ravel()
    implausible: bool | np.bool_ = False
    for i in range(flat.size):
        physical = _physical(values[i], rule)
        implausible |= (physical < np.float32(least)) | (physical > np.float32(most))
        flat[i] = physical
    return out, bool(implausible)


@kernel
def decode_and_add(
    stored: np.ndarray,
    rule: tuple[float, ...],
    least: float,
    most: float,
    flags: np.ndarray | None,
    accepted: tuple[int, int, int],
    corner: tuple[int, int],
    total: np.ndarray,
    count: np.ndarray,
) -> bool:
    """`decode`, the quality mask and `accumulate` in one pass, from `corner` of the sums.

    A cell passes where its flags, reduced to the bits `accepted[2]`, lie within `accepted[:2]`.
    """
    (top, left), width = corner, stored.shape[1]
    low, high, bits = np.int32(accepted[0]), np.int32(accepted[1]), np.int32(accepted[2])
    implausible: bool | np.bool_ = False
    for row in range(stored.shape[0]):
        values = stored[row]
        sums, counts = total[top + row, left : left + width], count[top + row, left : left + width]
        for i in range(width):
            physical = _physical(values[i], rule)
            implausible |= (physical < np.float32(least)) | (physical > np.float32(most))
            valid = physical == physical
            if flags is not None:
                flag = np.int32(np.int32(flags[row, i]) & bits)
                valid &= (flag >= low) & (flag <= high)
            sums[i] += np.float64(physical) if valid else 0.0
            counts[i] += np.float32(1) if valid else np.float32(0)
    return bool(implausible)


@kernel
def add_whole(
    stored: np.ndarray,
    rule: tuple[int, int, int, int],
    plausible: tuple[int, int],
    flags: np.ndarray | None,
    accepted: tuple[int, int, int],
    corner: tuple[int, int],
    sums: np.ndarray,
) -> bool:
    """`decode_and_add` for 16-bit numbers as they are stored, with a third of the memory to go
    through: `sums` has the count in its lowest 8 bits, and the total above them.

    `rule` is the lowest and highest number that is data, and two that are not.
    """
    i32, (top, left) = np.int32, corner
    low, high, first, second = i32(rule[0]), i32(rule[1]), i32(rule[2]), i32(rule[3])
    least, most = i32(plausible[0]), i32(plausible[1])
    worst, best, bits = i32(accepted[0]), i32(accepted[1]), i32(accepted[2])
    implausible: bool | np.bool_ = False
    for row in range(stored.shape[0]):
        values, own = stored[row], sums[top + row, left : left + stored.shape[1]]
        for i in range(len(values)):
            value = i32(values[i])
            valid = (value >= low) & (value <= high) & (value != first) & (value != second)
            implausible |= valid & ((value < least) | (value > most))
            if flags is not None:
                flag = i32(i32(flags[row, i]) & bits)
                valid &= (flag >= worst) & (flag <= best)
            own[i] += i32(i32(value << 8) + 1) if valid else i32(0)
    return bool(implausible)


@kernel
def whole_mean(sums: np.ndarray, scale: float, offset: float) -> np.ndarray:
    """Of what `add_whole` has added; NaN where that is nothing."""
    out = np.empty(sums.shape, np.float32)
    both, flat = sums.ravel(), out.ravel()
    for i in range(flat.size):
        total, count = np.int32(both[i] >> 8), np.int32(both[i] & 255)
        flat[i] = np.float64(total) / np.float64(count) * scale + offset
    return out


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


@kernel
def accumulate_by(
    image: np.ndarray, weights: np.ndarray, total: np.ndarray, count: np.ndarray
) -> None:
    values, own, sums, counts = image.ravel(), weights.ravel(), total.ravel(), count.ravel()
    for i in range(values.size):
        valid = not np.isnan(values[i])
        sums[i] += np.float64(values[i]) * own[i] if valid else 0.0
        counts[i] += own[i] if valid else np.float32(0)


@kernel
def floored(image: np.ndarray, floor: float) -> np.ndarray:
    out = np.empty(image.shape, np.float32)
    values, flat, least = image.ravel(), out.ravel(), np.float32(floor)
    for i in range(flat.size):
        flat[i] = np.float32(0) if values[i] < least else values[i]
    return out
