"""Lookups, the merge of two satellites, and the series rules on (years, cells)."""

from typing import Any

import numpy as np

from lightcorr.kernels.intrinsics import get
from lightcorr.kernels.jit import helper, inlined, kernel, summing_kernel
from lightcorr.kernels.lanes import LANES, filled, store

_LISTED = 256  # runs, which are still in the cache when they are looked up
u64 = np.uint64


@inlined
def _any_code(codes: np.ndarray, start: Any) -> bool:
    """Among `LANES` of them, which are two words."""
    address = u64(codes.ctypes.data) + start
    return get(u64, address) | get(u64, address + u64(8)) != 0


@inlined
def _key(codes: np.ndarray, others: np.ndarray, cell: Any, both: bool) -> Any:
    return u64(codes[cell]) * u64(256) + u64(others[cell]) if both else u64(codes[cell])


@kernel
def look_up(
    first: np.ndarray,
    second: np.ndarray | None,
    table: np.ndarray,
    cells: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """`table[first]`, or `table[256 * first + second]`, at the flat positions `cells` or at all."""
    codes = first.ravel()
    others = codes if second is None else second.ravel()
    done = 0
    if cells is None:
        # Most runs are dark throughout. The others are listed first, which spares a guess at each.
        done, lit = out.size // LANES * LANES, np.empty(_LISTED, u64)
        for part in range(0, done, _LISTED * LANES):
            count = u64(0)
            for start in range(u64(part), u64(min(part + _LISTED * LANES, done)), u64(LANES)):
                store(out, start, filled(table[0]))
                lit[count] = start
                count += u64(_any_code(codes, start) | _any_code(others, start))
            for start in lit[:count]:
                for i in range(u64(LANES)):
                    out[start + i] = table[_key(codes, others, start + i, second is not None)]
    for i in range(u64(done), u64(out.size)):
        cell = u64(i if cells is None else cells[i])
        out[i] = table[_key(codes, others, cell, second is not None)]


@kernel
def scatter(values: np.ndarray, cells: np.ndarray, size: int) -> np.ndarray:
    """`values` at `cells`, and 0 elsewhere."""
    out = np.zeros(size, np.float32)
    for i in range(cells.size):
        out[cells[i]] = values[i]
    return out


@kernel
def merge(images: tuple[np.ndarray, ...], either_zero: bool) -> np.ndarray:
    """The mean of flat images, passing over NaN. A tuple's length is known, so this vectorises."""
    out = np.empty(images[0].size, np.float32)
    if len(images) == 2:  # the same numbers, without dividing
        for i in range(out.size):
            first, second = images[0][i], images[-1][i]
            mean = np.float32((np.float64(first) + second) * 0.5)
            mean = mean if first == first else second
            mean = mean if second == second else first
            out[i] = np.float32(0) if either_zero & ((first == 0) | (second == 0)) else mean
        return out
    for i in range(out.size):
        total, count, dark = 0.0, 0.0, False
        for image in images:
            value = image[i]
            total += value if value == value else 0.0
            count += 1.0 if value == value else 0.0
            dark |= value == 0
        out[i] = 0.0 if either_zero & dark else total / count if count else np.nan
    return out


@helper
def _running_maximum(value: np.float32, highest: np.float32) -> np.float32:
    """The larger of the two; `highest` where `value` is NaN."""
    return value if value > highest else highest


@kernel
def monotone(series: np.ndarray) -> np.ndarray:
    """0 up to each cell's last dark year, then the running maximum."""
    years, cells = series.shape
    out = np.empty_like(series)
    last_dark = np.full(cells, -1, np.int32)
    for year in range(years):
        values = series[year]
        for i in range(cells):
            last_dark[i] = max(last_dark[i], np.int32(year if values[i] <= 0 else -1))
    highest = np.zeros(cells, np.float32)
    for year in range(years):
        values, result = series[year], out[year]
        for i in range(cells):
            value = values[i]
            level = _running_maximum(value, highest[i])
            level = level if np.int32(year) > last_dark[i] else np.float32(0)
            highest[i] = level
            result[i] = value if np.isnan(value) else level
    return out


@kernel
def three_year(series: np.ndarray) -> np.ndarray:
    """0 before a dark year, else the larger of this year and the previous corrected year."""
    years, cells = series.shape
    out, following = np.empty_like(series), np.empty_like(series)
    following[years - 1] = 1  # the last year has no next year to darken it
    for year in range(years - 1, 0, -1):
        values, later, earlier = series[year], following[year], following[year - 1]
        for i in range(cells):
            value, after = values[i], later[i]
            earlier[i] = after if np.isnan(value) else value
    carried = np.zeros(cells, np.float32)
    for year in range(years):
        values, result, later = series[year], out[year], following[year]
        for i in range(cells):
            value, previous = values[i], carried[i]
            level = _running_maximum(value, previous) if later[i] > 0 else np.float32(0)
            carried[i] = previous if np.isnan(value) else level
            result[i] = value if np.isnan(value) else level
    return out


@kernel
def bidirectional(series: np.ndarray) -> np.ndarray:
    """The mean of the running maximum forward and the running minimum backward."""
    years, cells = series.shape
    out, lowest = np.empty_like(series), np.empty((years + 1, cells), np.float32)
    lowest[years] = np.inf
    for year in range(years - 1, -1, -1):
        values, later, here = series[year], lowest[year + 1], lowest[year]
        for i in range(cells):
            value, after = values[i], later[i]
            here[i] = value if value < after else after
    highest = np.full(cells, -np.inf, np.float32)
    for year in range(years):
        values, result, here = series[year], out[year], lowest[year]
        for i in range(cells):
            value = values[i]
            highest[i] = level = _running_maximum(value, highest[i])
            mean = (level + here[i]) * np.float32(0.5)
            result[i] = value if np.isnan(value) else mean
    return out


@summing_kernel
def add_changes(before: np.ndarray, after: np.ndarray, changes: np.ndarray) -> None:
    """Add to each year's row the light that there was, that was added, and that was removed."""
    for year in range(before.shape[0]):
        old, new = before[year], after[year]
        total = added = removed = 0.0
        for i in range(old.size):
            change = np.float64(new[i]) - np.float64(old[i])
            total += np.float64(old[i]) if old[i] > 0 else 0.0
            added += change if change > 0 else 0.0
            removed += -change if change < 0 else 0.0
        changes[year, 0] += total
        changes[year, 1] += added
        changes[year, 2] += removed


@kernel
def any_lit(image: np.ndarray) -> bool:
    for row in range(image.shape[0]):
        values = image[row]
        lit = False
        for i in range(values.size):
            lit |= values[i] > 0
        if lit:
            return True
    return False


@kernel
def lit_and_lost(lights: np.ndarray, index: np.ndarray) -> tuple[int, int]:
    """How many cells are lit, and how many of those have no index value."""
    dn, values = lights.ravel(), index.ravel()
    lit = lost = 0
    for start in range(0, dn.size, 2**20):  # counted in 32 bits, twice as many at a time
        own_lit = own_lost = np.int32(0)
        for i in range(np.uint64(start), np.uint64(min(start + 2**20, dn.size))):
            own_lit = np.int32(own_lit + (dn[i] > 0))
            own_lost = np.int32(own_lost + ((dn[i] > 0) & np.isnan(values[i])))
        lit, lost = lit + np.int64(own_lit).item(), lost + np.int64(own_lost).item()
    return lit, lost
