"""Lookups, the merge of two satellites, and the series rules."""

import numpy as np

from lightcorr.kernels.jit import kernel, summing_kernel

# Cells that a series rule carries through the years at once: all their years stay in cache.
SERIES_BLOCK = 2048


@kernel
def look_up(codes: np.ndarray, table: np.ndarray) -> np.ndarray:
    out = np.empty(codes.shape, np.float32)
    flat_codes, flat = codes.ravel(), out.ravel()
    for i in range(flat.size):
        flat[i] = table[flat_codes[i]]
    return out


@kernel
def look_up_pairs(first: np.ndarray, second: np.ndarray, table: np.ndarray) -> np.ndarray:
    """`table[first, second]` for a 256 x 256 table."""
    out = np.empty(first.shape, np.float32)
    a, b, flat_table, flat = first.ravel(), second.ravel(), table.ravel(), out.ravel()
    for i in range(flat.size):
        flat[i] = flat_table[np.uint64(a[i]) * np.uint64(256) + np.uint64(b[i])]
    return out


@kernel
def merge(stack: np.ndarray, either_zero: bool) -> np.ndarray:
    """The mean over the first axis of (images, cells), passing over NaN."""
    out = np.empty(stack.shape[1], np.float32)
    for i in range(out.size):
        total, count, dark = 0.0, 0, False
        for image in range(stack.shape[0]):
            value = stack[image, i]
            if not np.isnan(value):
                total += value
                count += 1
                dark |= value == 0
        if count == 0:
            out[i] = np.nan
        else:
            out[i] = 0.0 if either_zero and dark else total / count
    return out


@kernel
def _running_maximum(value: np.float32, highest: np.float32) -> np.float32:
    """The larger of the two; `highest` where `value` is NaN."""
    return value if value > highest else highest


@kernel
def monotone(series: np.ndarray, out: np.ndarray) -> None:
    """0 up to each cell's last dark year, then the running maximum. Both are (years, cells)."""
    years, cells = series.shape
    last_dark = np.empty(SERIES_BLOCK, np.int32)
    highest = np.empty(SERIES_BLOCK, np.float32)
    for start in range(0, cells, SERIES_BLOCK):
        stop = min(start + SERIES_BLOCK, cells)
        last_dark[:] = -1
        highest[:] = 0
        for year in range(years):
            values = series[year, start:stop]
            for i in range(values.size):
                last_dark[i] = np.int32(year) if values[i] <= 0 else last_dark[i]
        for year in range(years):
            values, result = series[year, start:stop], out[year, start:stop]
            for i in range(values.size):
                value = values[i]
                level = _running_maximum(value, highest[i])
                level = level if np.int32(year) > last_dark[i] else np.float32(0)
                highest[i] = level
                result[i] = value if np.isnan(value) else level


@kernel
def three_year(series: np.ndarray, out: np.ndarray) -> None:
    """0 before a dark year, else the larger of this year and the previous corrected year."""
    years, cells = series.shape
    carried = np.empty(SERIES_BLOCK, np.float32)
    following = np.empty((years, SERIES_BLOCK), np.float32)
    for start in range(0, cells, SERIES_BLOCK):
        stop = min(start + SERIES_BLOCK, cells)
        following[years - 1] = 1  # the last year has no next year to darken it
        for year in range(years - 1, 0, -1):
            values, later, earlier = series[year, start:stop], following[year], following[year - 1]
            for i in range(values.size):
                earlier[i] = later[i] if np.isnan(values[i]) else values[i]
        carried[:] = 0
        for year in range(years):
            values, result, later = series[year, start:stop], out[year, start:stop], following[year]
            for i in range(values.size):
                value, previous = values[i], carried[i]
                level = _running_maximum(value, previous) if later[i] > 0 else np.float32(0)
                carried[i] = previous if np.isnan(value) else level
                result[i] = value if np.isnan(value) else level


@kernel
def bidirectional(series: np.ndarray, out: np.ndarray) -> None:
    """The mean of the running maximum forward and the running minimum backward."""
    years, cells = series.shape
    highest = np.empty(SERIES_BLOCK, np.float32)
    lowest = np.empty((years + 1, SERIES_BLOCK), np.float32)
    for start in range(0, cells, SERIES_BLOCK):
        stop = min(start + SERIES_BLOCK, cells)
        lowest[years] = np.inf
        for year in range(years - 1, -1, -1):
            values, later, here = series[year, start:stop], lowest[year + 1], lowest[year]
            for i in range(values.size):
                here[i] = values[i] if values[i] < later[i] else later[i]
        highest[:] = -np.inf
        for year in range(years):
            values, result, here = series[year, start:stop], out[year, start:stop], lowest[year]
            for i in range(values.size):
                value = values[i]
                level = _running_maximum(value, highest[i])
                highest[i] = level
                result[i] = value if np.isnan(value) else (level + here[i]) * np.float32(0.5)


@summing_kernel
def light_changed(before: np.ndarray, after: np.ndarray) -> tuple[float, float, float]:
    """How much light there was, how much was added, and how much removed."""
    old, new = before.ravel(), after.ravel()
    total = added = removed = 0.0
    for i in range(old.size):
        change = np.float64(new[i]) - np.float64(old[i])
        total += np.float64(old[i]) if old[i] > 0 else 0.0
        added += change if change > 0 else 0.0
        removed += -change if change < 0 else 0.0
    return total, added, removed


@kernel
def any_lit(image: np.ndarray) -> bool:
    flat = image.ravel()
    for start in range(0, flat.size, SERIES_BLOCK):
        block = flat[start : start + SERIES_BLOCK]
        lit = False
        for i in range(block.size):
            lit |= block[i] > 0
        if lit:
            return True
    return False


@kernel
def lit_and_lost(lights: np.ndarray, index: np.ndarray) -> tuple[int, int]:
    """How many cells are lit, and how many of those have no index value."""
    dn, values = lights.ravel(), index.ravel()
    lit = lost = 0
    for i in range(dn.size):
        lit += dn[i] > 0
        lost += (dn[i] > 0) & np.isnan(values[i])
    return lit, lost
