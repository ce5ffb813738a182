"""Means over cells whose sides follow the source's pixels."""

from typing import Any, NamedTuple

import numpy as np

from lightcorr.kernels.jit import helper, inlined, kernel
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


class Spans(NamedTuple):
    """Along an axis: each cell's first pixel, and its share `[tap, cell]` of each from there.

    With `halving`, the cells start at every second pixel.
    """

    firsts: np.ndarray
    shares: np.ndarray
    halving: bool


UNSCREENED = Screen(*np.array([np.inf, np.nan, np.nan, -np.inf, np.inf, -np.inf], np.float32))


@kernel
def spans(edges: np.ndarray, real: Any) -> Spans:
    """Of the cells between `edges`, with shares in the type `real`."""
    cells, taps, halving = len(edges) - 1, 1, True
    firsts = np.empty(cells, np.int64)
    for cell in range(cells):
        firsts[cell] = np.floor(edges[cell] + SLIVER)
        halving &= firsts[cell] == firsts[0] + 2 * cell
        taps = max(taps, int(np.ceil(edges[cell + 1] - SLIVER)) - firsts[cell])
    shares = np.zeros((taps, cells), real)
    for cell in range(cells):
        for tap in range(taps):
            pixel = firsts[cell] + tap
            share = min(edges[cell + 1], pixel + 1) - max(edges[cell], pixel)
            shares[tap, cell] = share if share > SLIVER else 0
    return Spans(firsts, shares, halving)


@inlined
def _judged(values: Any, sizes: Any, screen: Screen) -> tuple[Any, Any, Any]:
    """For a pixel or for lanes: has it data, does it count, and is it implausible?"""
    valid = (sizes <= screen.largest) & (values != screen.first) & (values != screen.second)
    beyond = (values < screen.least) | (values > screen.most)
    return valid, valid & (values >= screen.floor), valid & beyond


@inlined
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


@helper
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
def _down(image: np.ndarray, row: Any, col: int, screen: Screen) -> tuple[Any, Any, Any]:
    """What `_add_row` leaves of a row of cells, in lanes of pixels."""
    (top, shares), zero = row, filled(np.float32(0))
    line, covered, implausible = zero, zero, filled(False)
    for tap in range(len(shares)):
        values = load(image, (top + tap, col))
        valid, counts, doubtful = _judged(values, magnitude(values), screen)
        line = line + shares[tap] * where(counts, values, zero)
        covered, implausible = covered + where(valid, shares[tap], zero), implausible | doubtful
    return line, covered, implausible


@inlined
def _plain_range(screen: Screen) -> tuple[Any, Any]:
    """Two numbers between which all is plausible data."""
    above, below = max(screen.least, -screen.largest), min(screen.most, screen.largest)
    for tag in (screen.first, screen.second):
        above = tag if above < tag <= 0 else above
        below = tag if 0 < tag < below else below
    return above, below


@inlined
def _plainly_down(lines: Any, shares: Any, col: int, bounds: Any) -> tuple[Any, Any]:
    """The first of `_down` from two or three `lines`, and where they lie in `_plain_range`."""
    (above, below, floor), zero = bounds, filled(np.float32(0))
    total, plain = zero, filled(True)
    for tap in range(len(lines)):
        prefetch(lines[tap], col + AHEAD)
        values = load(lines[tap], col)
        plain = plain & (values > above) & (values < below)
        own = shares[tap] * where(values >= floor, values, zero)
        total = total + own if tap else own
    return total, plain


@inlined
def _across(low: Any, high: Any, following: Any, shares: np.ndarray, j: int) -> Any:
    evens = spaced(low, high, 0, 2)
    sums = load(shares, (0, j)) * evens + load(shares, (1, j)) * spaced(low, high, 1, 2)
    if len(shares) == 3:
        return sums + load(shares, (2, j)) * spaced(evens, following, 1, 1)
    return sums


@inlined
def _plain_halves(
    lines: Any, shares: Any, acrosses: np.ndarray, bounds: Any, out: np.ndarray, left: np.ndarray
) -> int:
    """A row of `_halves`, but for the lanes that need a closer look: so many, listed in `left`."""
    whole, count = filled(shares[0] + shares[1] + shares[2]), 0
    low, was_plain = _plainly_down(lines, shares, 0, bounds)
    for j in range(0, len(out), LANES):
        high, plain = _plainly_down(lines, shares, 2 * j + LANES, bounds)
        following, next_plain = _plainly_down(lines, shares, 2 * j + 2 * LANES, bounds)
        totals = _across(low, high, following, acrosses, j)
        store(out, j, totals / _across(whole, whole, whole, acrosses, j))
        left[u64(count)] = j
        count += some(~(was_plain & plain & next_plain))
        low, was_plain = following, next_plain
    return count


@helper
def _halves(
    image: np.ndarray, rows: Any, first: int, acrosses: np.ndarray, screen: Screen, out: Any
) -> bool:
    """The same sums, for cells that start at every second pixel from `first` on."""
    (ys, downs), implausible = rows, filled(False)
    shares, bounds = np.empty(len(downs) + 3, np.float32), (*_plain_range(screen), screen.floor)
    left = np.empty(out.shape[1] // LANES + 1, np.int64)
    for i in range(out.shape[0]):
        top, taps, shares[:] = 0, 0, 0
        for tap in range(max(-ys[i], 0), min(len(image) - ys[i], len(downs))):
            if downs[tap, i]:
                top, shares[taps] = ys[i] + tap - taps, downs[tap, i]
                taps += 1
        own, count = (shares[0], shares[1], shares[2]), out.shape[1] // LANES
        if taps == 2:
            two = image[top][first:], image[top + 1][first:]
            count = _plain_halves(two, own, acrosses, bounds, out[i], left)
        elif taps == 3:
            three = image[top][first:], image[top + 1][first:], image[top + 2][first:]
            count = _plain_halves(three, own, acrosses, bounds, out[i], left)
        else:
            for n in range(count):
                left[n] = n * LANES
        for j in left[:count]:
            row, col = (top, shares[:taps]), first + 2 * j
            a, b = _down(image, row, col, screen), _down(image, row, col + LANES, screen)
            c = _down(image, row, col + 2 * LANES, screen)
            totals = _across(a[0], b[0], c[0], acrosses, j)
            store(out, (i, j), totals / _across(a[1], b[1], c[1], acrosses, j))
            implausible = implausible | a[2] | b[2] | c[2]
    return some(implausible)


@kernel
def box_average(
    image: np.ndarray,
    corner: tuple[int, int],
    rows: Spans,
    cols: Spans,
    top: int,
    screen: Screen,
    out: np.ndarray,
) -> bool:
    """Write the means of the valid pixels in `cols` and in `rows` from `top` on, added up in the
    shares' type. Says whether a pixel fails `screen`. `corner` is the place of the first pixel."""
    (xs, acrosses, halving), left, own = cols, corner[1], slice(top, top + len(out))
    downs, implausible = (rows.firsts[own] - corner[0], rows.shares[:, own]), False
    start = stop = 0
    if halving and acrosses.itemsize == 4 and 2 <= len(acrosses) <= 3:  # as from VIIRS to DMSP
        start = min(max(left - xs[0] + 1, 0) // 2, len(xs))
        end = min((left + image.shape[1] - LANES - xs[0]) // 2, len(xs))  # lanes read further
        stop = start + max(end - start, 0) // LANES * LANES
    if start < stop:
        shares = acrosses.view(np.float32)[:, start:stop]
        implausible = _halves(image, downs, xs[start] - left, shares, screen, out[:, start:stop])
    for rest in (slice(0, start), slice(stop, len(xs))):
        if rest.start < rest.stop:
            across = acrosses[:, rest].copy()
            implausible |= _any_boxes(image, downs, xs[rest] - left, across, screen, out[:, rest])
    return implausible
