"""Means over cells whose sides follow the source's pixels."""

from typing import Any, NamedTuple

import numpy as np

from lightcorr.kernels.jit import inlined, kernel
from lightcorr.kernels.lanes import (
    AHEAD,
    LANES,
    filled,
    load,
    magnitude,
    prefetch,
    some,
    spaced,
    store,
    where,
)
from lightcorr.kernels.resample import SLIVER

u64 = np.uint64


class Screen(NamedTuple):
    """For pixels as stored: they have data if within `largest` of 0 and not `first` or `second`,
    should then lie from `least` to `most`, and count as 0 below `floor`. All are float32."""

    largest: Any
    first: Any
    second: Any
    least: Any
    most: Any
    floor: Any


UNSCREENED = Screen(*np.array([np.inf, np.nan, np.nan, -np.inf, np.inf, -np.inf], np.float32))


@kernel
def _spans(edges: np.ndarray, origin: int, real: Any) -> tuple[np.ndarray, np.ndarray]:
    """For each cell between `edges`: its first pixel, counted from `origin`, and its share
    `[tap, cell]` of each from there on."""
    cells, taps = len(edges) - 1, 1
    firsts = np.empty(cells, np.int64)
    for cell in range(cells):
        firsts[cell] = np.floor(edges[cell] + SLIVER)
        taps = max(taps, int(np.ceil(edges[cell + 1] - SLIVER)) - firsts[cell])
    shares = np.zeros((taps, cells), real)
    for cell in range(cells):
        for tap in range(taps):
            pixel = firsts[cell] + tap
            share = min(edges[cell + 1], pixel + 1) - max(edges[cell], pixel)
            shares[tap, cell] = share if share > SLIVER else 0
        firsts[cell] -= origin
    return firsts, shares


@inlined
def _judged(values: Any, sizes: Any, screen: Screen) -> tuple[Any, Any, Any]:
    """For a pixel or for lanes: has it data, does it count, and is it implausible?"""
    valid = (sizes <= screen.largest) & (values != screen.first) & (values != screen.second)
    beyond = (values < screen.least) | (values > screen.most)
    return valid, valid & (values >= screen.floor), valid & beyond


@kernel
def _add_row(
    values: np.ndarray, share: Any, screen: Screen, line: np.ndarray, covered: np.ndarray
) -> bool:
    """Add `share` of the values that have data to `line`, and of 1 to `covered`. Says whether one
    of them is implausible."""
    zero, implausible = np.float32(0), False
    for col in range(len(values)):
        value = values[col]
        valid, counts, doubtful = _judged(value, abs(value), screen)
        implausible |= doubtful
        line[col] += share * (value if counts else zero)
        covered[col] += share if valid else zero
    return implausible


@kernel
def _any_boxes(
    image: np.ndarray, rows: Any, xs: np.ndarray, acrosses: np.ndarray, screen: Screen, out: Any
) -> bool:
    (ys, downs), origin = rows, xs[0]
    length = xs[-1] - origin + len(acrosses)
    start = max(origin, 0)
    stop = max(min(origin + length, image.shape[1]), start)
    line, covered = np.empty(length, downs.dtype), np.empty(length, downs.dtype)
    inside, implausible = slice(start - origin, stop - origin), False
    for i in range(len(ys)):
        line[:], covered[:] = 0, 0
        for tap in range(max(-ys[i], 0), min(len(image) - ys[i], len(downs))):
            if downs[tap, i]:
                own = image[ys[i] + tap, start:stop]
                implausible |= _add_row(own, downs[tap, i], screen, line[inside], covered[inside])
        for j in range(len(xs)):
            at = u64(xs[j] - origin)
            total, weight = acrosses[0, j] * line[at], acrosses[0, j] * covered[at]
            for tap in range(u64(1), u64(len(acrosses))):
                total += acrosses[tap, j] * line[at + tap]
                weight += acrosses[tap, j] * covered[at + tap]
            out[i, j] = total / weight
    return implausible


@inlined
def _down(image: np.ndarray, rows: Any, i: int, col: int, screen: Screen) -> tuple[Any, Any, Any]:
    """What `_add_row` leaves of a row of cells, in lanes of pixels."""
    (ys, downs), zero = rows, filled(np.float32(0))
    line, covered, implausible = zero, zero, filled(False)
    for tap in range(max(-ys[i], 0), min(len(image) - ys[i], len(downs))):
        share = np.float32(downs[u64(tap), u64(i)])
        if share:
            prefetch(image, (ys[i] + tap, col + AHEAD))
            values = load(image, (ys[i] + tap, col))
            valid, counts, doubtful = _judged(values, magnitude(values), screen)
            line = line + share * where(counts, values, zero)
            covered, implausible = covered + where(valid, share, zero), implausible | doubtful
    return line, covered, implausible


@inlined
def _across(low: Any, high: Any, following: Any, shares: np.ndarray, j: int) -> Any:
    evens = spaced(low, high, 0, 2)
    sums = load(shares, (0, j)) * evens + load(shares, (1, j)) * spaced(low, high, 1, 2)
    if len(shares) == 3:
        return sums + load(shares, (2, j)) * spaced(evens, following, 1, 1)
    return sums


@kernel
def _halves(
    image: np.ndarray, rows: Any, first: int, acrosses: np.ndarray, screen: Screen, out: Any
) -> bool:
    """The same sums, for cells that start at every second pixel from `first` on."""
    implausible = filled(False)
    for i in range(out.shape[0]):
        low = _down(image, rows, i, first, screen)
        implausible = implausible | low[2]
        for j in range(0, out.shape[1], LANES):
            high = _down(image, rows, i, first + 2 * j + LANES, screen)
            following = _down(image, rows, i, first + 2 * j + 2 * LANES, screen)
            totals = _across(low[0], high[0], following[0], acrosses, j)
            store(out, (i, j), totals / _across(low[1], high[1], following[1], acrosses, j))
            low, implausible = following, implausible | high[2] | following[2]
    return some(implausible)


@kernel
def box_average(
    image: np.ndarray,
    corner: tuple[int, int],
    cols: np.ndarray,
    rows: np.ndarray,
    real: Any,
    screen: Screen,
    out: np.ndarray,
) -> bool:
    """Write the means of the valid pixels between the edges `cols` and `rows`, added up in the type
    `real`. Says whether a pixel fails `screen`. `corner` places `image` among the edges."""
    downs, (xs, acrosses) = _spans(rows, corner[0], real), _spans(cols, corner[1], real)
    start = stop = 0
    while start < len(xs) and xs[start] < 0:
        start = stop = start + 1
    if acrosses.itemsize == 4 and 2 <= len(acrosses) <= 3:  # as from VIIRS to DMSP
        room = image.shape[1] - LANES - 1
        while stop < len(xs) and xs[stop] == xs[start] + 2 * (stop - start) and xs[stop] < room:
            stop += 1
        stop -= (stop - start) % LANES
    implausible = False
    if start < stop:
        shares = acrosses[:, start:stop].astype(np.float32)
        implausible = _halves(image, downs, xs[start], shares, screen, out[:, start:stop])
    for rest in (slice(0, start), slice(stop, len(xs))):
        if rest.start < rest.stop:
            shares_left = acrosses[:, rest].copy()
            implausible |= _any_boxes(image, downs, xs[rest], shares_left, screen, out[:, rest])
    return implausible
