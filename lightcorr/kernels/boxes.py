"""Means over cells whose sides follow the source's pixels."""

from typing import Any, NamedTuple

import numpy as np

from lightcorr.kernels.jit import kernel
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


@kernel
def _spans(edges: np.ndarray, real: Any) -> tuple[np.ndarray, np.ndarray]:
    """For each cell between `edges`: its first pixel, and its share `[tap, cell]` of each from
    there on."""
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
    return firsts, shares


@kernel
def _weigh_row(
    values: np.ndarray, share: Any, screen: Screen | None, first: bool, line: np.ndarray
) -> bool:
    """Add `share` of the values to `line`, or start it with them. Says whether all are plausible
    data; if not, `line` is of no use."""
    zero, plain = np.float32(0), True
    if screen is not None:
        least, most = max(screen.least, -screen.largest), min(screen.most, screen.largest)
    for col in range(len(values)):
        value = values[col]
        if screen is None:
            plain &= value == value
        else:
            plain &= (value >= least) & (value <= most)
            plain &= (value != screen.first) & (value != screen.second)
            value = zero if value < screen.floor else value
        line[col] = share * value if first else line[col] + share * value
    return plain


@kernel
def _add_valid(
    values: np.ndarray, share: Any, screen: Screen | None, line: np.ndarray, covered: np.ndarray
) -> bool:
    """Add `share` of the values that have data to `line`, and of 1 to `covered`. Says whether one
    of them is implausible."""
    zero, implausible = np.float32(0), False
    for col in range(len(values)):
        value = values[col]
        if screen is None:
            valid = value == value
        else:
            valid = (abs(value) <= screen.largest) & (value != screen.first)
            valid &= value != screen.second
            implausible |= valid & ((value < screen.least) | (value > screen.most))
            value = zero if value < screen.floor else value
        line[col] += share * (value if valid else zero)
        covered[col] += share if valid else zero
    return implausible


@kernel
def _across(
    line: np.ndarray, firsts: np.ndarray, shares: np.ndarray, halving: bool, sums: np.ndarray
) -> None:
    if halving and len(shares) == 2:  # as from VIIRS to DMSP: the same sums, which then vectorise
        for j in range(len(sums)):
            sums[j] = shares[0, j] * line[2 * j] + shares[1, j] * line[2 * j + 1]
    elif halving and len(shares) == 3:
        for j in range(len(sums)):
            pair = shares[0, j] * line[2 * j] + shares[1, j] * line[2 * j + 1]
            sums[j] = pair + shares[2, j] * line[2 * j + 2]
    else:
        sums[:] = 0
        for tap in range(len(shares)):
            for j in range(len(sums)):
                sums[j] += shares[tap, j] * line[u64(firsts[j] + tap)]


@kernel
def box_average(
    image: np.ndarray,
    corner: tuple[int, int],
    cols: np.ndarray,
    rows: np.ndarray,
    real: Any,
    screen: Screen | None,
    out: np.ndarray,
) -> bool:
    """Write the means of the valid pixels between the edges `cols` and `rows`, added up in the type
    `real`. Says whether a pixel fails `screen`. `corner` places `image` among the edges."""
    (ys, downs), (xs, acrosses) = _spans(rows, real), _spans(cols, real)
    width, origin, halving = len(xs), xs[0], True
    for j in range(width):
        halving &= xs[j] == origin + 2 * j
        xs[j] -= origin
    length = xs[-1] + len(acrosses)
    start, stop = max(origin, corner[1]), min(origin + length, corner[1] + image.shape[1])
    line, covered = np.zeros(length + 1, real), np.zeros(length + 1, real)
    totals, weights, implausible = np.empty(width, real), np.empty(width, real), False
    inside, pixels = (
        slice(start - origin, stop - origin),
        slice(start - corner[1], stop - corner[1]),
    )
    height, cover = len(image) if start < stop else 0, np.full(2, -1, real)
    for i in range(len(ys)):
        # A row with no gaps covers as much as the last such row did, which `cover[1]` remembers.
        top, cover[0], plain = ys[i] - corner[0], 0, True
        for tap in range(max(-top, 0), min(height - top, len(downs))):
            if plain and downs[tap, i]:
                own = image[top + tap, pixels]
                plain = _weigh_row(own, downs[tap, i], screen, not cover[0], line[inside])
                cover[0] += downs[tap, i]
        if not (plain and cover[0]):
            line[:], covered[:], cover[1] = 0, 0, -1
            for tap in range(max(-top, 0), min(height - top, len(downs))):
                if downs[tap, i]:
                    own = image[top + tap, pixels]
                    implausible |= _add_valid(
                        own, downs[tap, i], screen, line[inside], covered[inside]
                    )
            _across(covered, xs, acrosses, halving, weights)
        elif cover[0] != cover[1]:
            covered[inside] = cover[1] = cover[0]
            _across(covered, xs, acrosses, halving, weights)
        _across(line, xs, acrosses, halving, totals)
        for j in range(width):
            out[i, j] = totals[j] / weights[j]
    return implausible
