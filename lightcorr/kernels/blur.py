"""Gaussian blurs whose width and shift vary from place to place.

Weights are given for each `BAND` of the grid's rows at knots, which are its every `RUN`th column,
and are linear in between. Every sum runs in one order, so a cell's value does not depend on the
window.
"""

from typing import Any, NamedTuple

import numpy as np

from lightcorr.kernels.jit import helper, inlined, kernel
from lightcorr.kernels.lanes import (
    LANES,
    filled,
    fused,
    load,
    magnitude,
    prefetch,
    some,
    store,
    where,
)

RUN, BAND = 64, 8
ROWS = 4  # of a strip, which is `LANES` wide and lies within one run and band
CUT = 4.0  # deviations, beyond which a weight is 0
LEAST_KNOWN = np.float32(1e-3)  # of a blur's weight; with less on data, a cell fades to 0
_LIT, _GAPPY = 1, 2
_RAMP = np.arange(RUN, dtype=np.float32) / np.float32(RUN)
u64 = np.uint64


class Taps(NamedTuple):
    """`weights[band, run, tap]` are the weight at the run's first column, and its rise up to the
    next run's. `spans[band, run]` are the first tap that counts, and the end."""

    weights: np.ndarray
    spans: np.ndarray


class Squares(NamedTuple):
    """A coarse image, the place in it of a finer one's first cell, and its share in a mixture.

    `corner` and `side` are in the finer one's cells.
    """

    values: np.ndarray
    corner: tuple[int, int]
    side: int
    share: Any


@kernel
def shifted_gaussians(sigmas: np.ndarray, shifts: np.ndarray, radius: int) -> np.ndarray:
    """For each sigma, weights that sum to 1 and move an image by its shift, both in cells.

    They reach as far to either side as any of them needs, and `radius` at most.
    """
    most = 0.0
    for i in range(len(sigmas)):
        most = max(most, abs(shifts[i]) + CUT * sigmas[i])
    middle = int(min(most, radius))
    weights = np.zeros((len(sigmas), 2 * middle + 1), np.float32)
    own, edge = np.empty(2 * middle + 1), np.exp(-0.5 * CUT**2)
    for i in range(len(sigmas)):
        total, shift, step = 0.0, min(max(shifts[i], -radius), radius), 1 / sigmas[i]
        first = max(int(np.floor(-shift - CUT * sigmas[i])) + 1, -middle)
        stop = min(int(np.ceil(CUT * sigmas[i] - shift)), middle + 1)
        # From tap to tap a Gaussian changes by a factor, and that factor by a constant one.
        z = (first + shift) * step
        value, factor, bend = np.exp(-z * z / 2), np.exp(-step * (z + step / 2)), np.exp(-(step**2))
        for tap in range(u64(middle + first), u64(middle + stop)):
            own[tap] = max(value - edge, 0.0)
            total += own[tap]
            value, factor = value * factor, factor * bend
        scale = 1 / total
        for tap in range(u64(middle + first), u64(middle + stop)):
            weights[i, tap] = own[tap] * scale
    return weights


@kernel
def taps_of(knots: np.ndarray) -> Taps:
    """From the weights `[band, knot, tap]`."""
    bands, runs, taps = len(knots), knots.shape[1] - 1, knots.shape[2]
    weights, spans = np.empty((bands, runs, taps, 2), "f4"), np.empty((bands, runs, 2), np.int64)
    for band in range(bands):
        for run in range(runs):
            first, stop = taps, 0
            for tap in range(taps):
                west, east = knots[band, run, tap], knots[band, run + 1, tap]
                weights[band, run, tap, 0], weights[band, run, tap, 1] = west, east - west
                counts = (west != 0) | (east != 0)
                first, stop = min(first, tap if counts else taps), max(stop, (tap + 1) * counts)
            spans[band, run, 0], spans[band, run, 1] = min(first, stop), stop
    return Taps(weights, spans)


@inlined
def _span(taps: Taps, band: int, x: int) -> tuple[int, int]:
    """For the column `x` from the first knot."""
    run = u64(x) // u64(RUN)
    return taps.spans[u64(band), run, 0], taps.spans[u64(band), run, 1]


@inlined
def _weighed(
    cells: np.ndarray, row: int, col: int, down: int, taps: Taps, band: int, x: int
) -> Any:
    """A strip's rows. Tap 0 lies at `row` and `col`, and the others below it if `down` is 1, or
    else to its right."""
    own, run, ramp = u64(band), u64(x) // u64(RUN), load(_RAMP, u64(x) % u64(RUN))
    a = b = c = d = filled(np.float32(0))
    for tap in range(*_span(taps, band, x)):
        weight = fused(
            taps.weights[own, run, u64(tap), 1], ramp, taps.weights[own, run, u64(tap), 0]
        )
        top, left = row + tap * down, col + tap * (1 - down)
        a = fused(weight, load(cells, (top, left)), a)
        b = fused(weight, load(cells, (top + 1, left)), b)
        c = fused(weight, load(cells, (top + 2, left)), c)
        d = fused(weight, load(cells, (top + 3, left)), d)
    return a, b, c, d


@inlined
def _keep(lines: np.ndarray, col: int, rows: Any) -> None:
    store(lines, (0, col), rows[0])
    store(lines, (1, col), rows[1])
    store(lines, (2, col), rows[2])
    store(lines, (3, col), rows[3])


@inlined
def _state(image: np.ndarray, top: int, bottom: int, col: int) -> int:
    """Of the lanes from `col` on in these rows: 0 if all are dark."""
    if top < 0 or bottom > image.shape[0] or col < 0 or col + LANES > image.shape[1]:
        return _LIT | _GAPPY
    sizes = filled(np.float32(0))
    for row in range(top, bottom):
        sizes = sizes + magnitude(load(image, (row, col)))
    for row in range(bottom - ROWS, bottom):  # which the strip above did not read
        prefetch(image, (row, col + 8 * LANES))
    return _LIT * some(sizes != 0) | _GAPPY * some(~(sizes < np.inf))


@inlined
def _split(image: np.ndarray, row: int, col: int, known: Any, gaps: Any, line: int) -> None:
    """Lanes of a row as their values, with 0 for no data, and as 1 where they have none."""
    zero, cells = filled(np.float32(0)), filled(np.float32(np.nan))
    if 0 <= row < image.shape[0]:
        if 0 <= col <= image.shape[1] - LANES:
            cells = load(image, (row, col))
        else:
            store(known, (line, 0), cells)
            for at in range(max(col, 0), min(col + LANES, image.shape[1])):
                known[line, at - col] = image[row, at]
            cells = load(known, (line, 0))
    finite = magnitude(cells) < np.inf
    store(known, (line, 0), where(finite, cells, zero))
    store(gaps, (line, 0), where(finite, zero, 1))


@inlined
def _blur_down(
    image: np.ndarray, top: int, left: int, taps: Taps, band: int, xs: tuple[int, int], work: Any
) -> None:
    """Tap 0 of the first knot's column lies at `top` and `left`. The lines start a strip early."""
    lines, line_gaps, states, known, gaps = work
    zero = filled(np.float32(0))
    for x in range(xs[0] // LANES * LANES, xs[1], LANES):
        first, stop = _span(taps, band, x)
        state, at = _state(image, top + first, top + stop + ROWS - 1, left + x), x + LANES
        if state & _GAPPY:
            for line in range(first, stop + ROWS - 1):
                _split(image, top + line, left + x, known, gaps, line)
            _keep(lines, at, _weighed(known, 0, 0, 1, taps, band, x))
            _keep(line_gaps, at, _weighed(gaps, 0, 0, 1, taps, band, x))
        else:
            if states[u64(at) // u64(LANES)] & _GAPPY:
                _keep(line_gaps, at, (zero, zero, zero, zero))
            if state:
                _keep(lines, at, _weighed(image, top, left + x, 1, taps, band, x))
            else:
                _keep(lines, at, (zero, zero, zero, zero))
        states[u64(at) // u64(LANES)] = state


@inlined
def _over_known(blurred: Any, gaps: Any) -> Any:
    known = 1 - gaps
    return blurred / where(known > LEAST_KNOWN, known, LEAST_KNOWN)


@inlined
def _blur_across(taps: Taps, band: int, xs: tuple[int, int], work: Any, out: np.ndarray) -> None:
    """In place: a cell's sum takes the place of its tap 0, which no later strip reads. The first
    rows of `out` are fetched meanwhile."""
    (lines, line_gaps, states), margin = work[:3], taps.weights.shape[2] // 2
    zero = filled(np.float32(0))
    for x in range(xs[0] // LANES * LANES, xs[1], LANES):
        first, stop = _span(taps, band, x)
        state, at = 0, x + LANES - margin
        for strip in range(
            u64(at + first) // u64(LANES), u64(at + stop + 2 * LANES - 2) // u64(LANES)
        ):
            state |= states[strip]
        for row in range(ROWS):
            prefetch(out, (row, x - xs[0]))
        a = b = c = d = zero
        if state:
            a, b, c, d = _weighed(lines, 0, at, 0, taps, band, x)
        if state & _GAPPY:
            e, f, g, h = _weighed(line_gaps, 0, at, 0, taps, band, x)
            a, b, c, d = _over_known(a, e), _over_known(b, f), _over_known(c, g), _over_known(d, h)
        _keep(lines, at, (a, b, c, d))


@kernel
def blur(
    image: np.ndarray,
    corner: tuple[int, int],
    rows: np.ndarray,
    down: Taps,
    across: Taps,
    phases: tuple[int, int],
    glow: Squares | None,
    out: np.ndarray,
) -> None:
    """Write the blur of some `rows` below `corner`, over the cells that have data; 0 far from them
    all. Beyond `image` none has. With `glow`, it is mixed in, and cells with no data stay NaN.

    A band starts `phases[0]` rows, and the first knot lies `phases[1]` columns, before the corner.
    The taps are those of the bands that hold any of the rows.
    """
    (top, left), start, width = corner, phases[1], out.shape[1]
    above, margin = down.weights.shape[2] // 2, across.weights.shape[2] // 2
    strips = (start + width + margin) // LANES + 4
    room = np.zeros((2 * ROWS * strips + 1) * LANES, np.float32)
    skipped = -np.int64(room.ctypes.data) // 4 % LANES  # as for `empty_image`
    lines = room[skipped : skipped + len(room) - LANES].reshape(2, ROWS, -1)
    pieces = np.empty((2, 2 * above + ROWS, LANES), np.float32)
    work = lines[0], lines[1], np.zeros(strips, np.uint8), pieces[0], pieces[1]
    inset = u64(start + LANES - margin)
    if glow is not None:
        between, kept = _between(glow, width), np.float32(1) - glow.share
    band, first, read = -1, -2 * BAND, (start - margin, start + width + margin)
    for n, row in enumerate(rows):
        if row >= first + ROWS:
            band += (row + phases[0]) // BAND != (first + phases[0]) // BAND
            first = row - (row + phases[0]) % ROWS
            _blur_down(image, top + first - above, left - start, down, band, read, work)
            _blur_across(across, band, (start, start + width), work, out[n:])
        line, own = lines[0, row - first], out[n]
        if glow is None:
            for col in range(u64(width)):
                own[col] = line[col + inset]
        else:
            north, south, rest = _rows_around(glow, between, row)
            cells = image[top + row, left:]
            for col in range(u64(width)):
                wide = north[col] + rest * (south[col] - north[col])
                own[col] = line[col + inset] * kept + wide + cells[col] * np.float32(0)


@helper
def _between(squares: Squares, width: int) -> Any:
    """Room for two rows, with their numbers among the squares; each cell's way from one square's
    centre to the next; the square west of the first cell, and how many cells lie between."""
    side = squares.side
    west, rest = divmod(2 * squares.corner[1] + 1 - side, 2 * side)
    ways = np.empty(side + LANES, np.float32)
    for col in range(len(ways)):
        ways[col] = (2 * col + rest % 2) / (2 * side)
    return np.empty((2, width + 2 * side + LANES), "f4"), np.full(2, -1), ways, west, rest // 2


@helper
def _rows_around(squares: Squares, between: Any, row: int) -> tuple[np.ndarray, np.ndarray, Any]:
    """The squares' share at their centres north and south of `row`, and the latter's weight."""
    (lines, held, ways, square, skipped), side = between, squares.side
    first, rest = divmod(2 * (squares.corner[0] + row) + 1 - side, 2 * side)
    cells = lines.shape[1] - 2 * side - LANES + skipped
    for wanted in (first, first + 1):
        if held[wanted % 2] != wanted:
            values, line, held[wanted % 2] = (
                squares.values[wanted, square:],
                lines[wanted % 2],
                wanted,
            )
            # Lanes that pass a square's last cell are written over later.
            for col in range((side - 1) // LANES * LANES, -1, -LANES):
                way, east = load(ways, col), squares.share * values[0]
                for n in range(-(-cells // side)):
                    west, east = east, squares.share * values[u64(n + 1)]
                    store(line, n * side + col, fused(east - west, way, west))
    north, south = lines[first % 2, skipped:], lines[1 - first % 2, skipped:]
    return north, south, np.float32(rest / (2 * side))


@kernel
def refined(squares: Squares, shape: tuple[int, int]) -> np.ndarray:
    """The squares' share, taken bilinearly between their centres."""
    out, between = np.empty(shape, np.float32), _between(squares, shape[1])
    for row in range(shape[0]):
        north, south, rest = _rows_around(squares, between, row)
        for col in range(shape[1]):
            out[row, col] = north[col] + rest * (south[col] - north[col])
    return out
