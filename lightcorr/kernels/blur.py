"""Gaussian blurs whose width and shift vary from place to place, and their undoing.

Weights are given for each `BAND` of the grid's rows at knots, which are its every `RUN`th column,
and are linear in between. Every sum runs in one order, so a cell's value does not depend on the
window.
"""

from typing import Any

import numpy as np

from lightcorr.kernels.intrinsics import GROUP, NOT_FINITE, weigh_groups
from lightcorr.kernels.jit import kernel

RUN, BAND = GROUP, 8
CUT = 4.0  # deviations, beyond which a weight is 0
u64 = np.uint64


@kernel
def shifted_gaussians(sigmas: np.ndarray, shifts: np.ndarray, radius: int) -> np.ndarray:
    """For each sigma, weights that sum to 1 and move an image by its shift, both in cells."""
    weights = np.zeros((len(sigmas), 2 * radius + 1), np.float32)
    own, edge = np.empty(2 * radius + 1), np.exp(-0.5 * CUT**2)
    for i in range(len(sigmas)):
        total, shift = 0.0, min(max(shifts[i], -radius), radius)
        middle, step = radius - shift, 1 / sigmas[i]
        first = max(int(np.floor(middle - CUT * sigmas[i])) + 1, 0)
        stop = min(int(np.ceil(middle + CUT * sigmas[i])), len(own))
        # From tap to tap a Gaussian changes by a factor, and that factor by a constant one.
        z = (first - middle) * step
        value, factor, bend = np.exp(-z * z / 2), np.exp(-step * (z + step / 2)), np.exp(-(step**2))
        for tap in range(first, stop):
            own[tap] = max(value - edge, 0.0)
            total += own[tap]
            value, factor = value * factor, factor * bend
        for tap in range(first, stop):
            weights[i, tap] = own[tap] / total
    return weights


@kernel
def _taps_by_run(weights: np.ndarray, spans: np.ndarray, pairs: np.ndarray) -> None:
    """For each run between knots: its first tap that weighs anything and how many follow from
    there, and each one's weight and rise."""
    for run in range(len(spans)):
        first, stop = 0, weights.shape[1]
        while first < stop and weights[run, first] == 0 and weights[run + 1, first] == 0:
            first += 1
        while first < stop and weights[run, stop - 1] == 0 and weights[run + 1, stop - 1] == 0:
            stop -= 1
        spans[run, 0], spans[run, 1] = first, stop - first
        for tap in range(first, stop):
            pairs[run, tap, 0] = weights[run, tap]
            pairs[run, tap, 1] = weights[run + 1, tap] - weights[run, tap]


@kernel
def _address(array: np.ndarray) -> Any:
    return np.int64(array.ctypes.data)


@kernel
def _weigh(target: int, source: int, step: int, taps: tuple[int, int, int], ramp: int) -> int:
    """`taps` are the address of a run's pairs, and its span. It takes addresses, since arrays would
    have their references counted at every call."""
    pairs, first, count = taps
    at, weights = u64(source + 4 * first * step), u64(pairs + 8 * first)
    return weigh_groups(u64(target), at, u64(4 * step), weights, u64(count), u64(ramp))


@kernel
def blur(
    image: np.ndarray,
    corner: tuple[int, int],
    shape: tuple[int, int],
    down: np.ndarray,
    across: np.ndarray,
    phases: tuple[int, int],
) -> np.ndarray:
    """The blur of `shape` cells, over those that have data; 0 far from all of them.

    `image` holds the cells from `corner` on, after a padding as wide as the weights reach. `down`
    and `across` are `[band, knot, tap]`. The first band starts `phases[0]` rows before the first
    cell, and the first knot lies `phases[1]` columns before the padding's first.
    """
    (height, width), (top, left), stride = shape, corner, image.shape[1]
    tall, margin = down.shape[2], across.shape[2] // 2
    columns, flat = width + 2 * margin, image.ravel()
    if (top + height + tall - 2) * stride + left + columns + RUN > flat.size:
        flat = np.empty(image.size + RUN, np.float32)  # since a group may pass the last cell
        for i in range(image.size):
            flat[i] = image.flat[i]
        flat[image.size :] = 0
    runs = (phases[1] + columns - 1) // RUN + 1
    ramp = np.arange(2 * RUN).astype(np.float32) / np.float32(RUN)
    out, flags = np.empty(height * width + RUN, np.float32), np.empty(runs, np.int32)
    lines, piece = np.zeros((2, columns + RUN), np.float32), np.zeros((2, tall * RUN), np.float32)
    spans = np.empty((2, runs, 2), np.int64)
    pairs = np.empty((2, runs, max(tall, 2 * margin + 1), 2), np.float32)
    cells, outs, ramps = _address(flat), _address(out), _address(ramp)
    line, line_gaps, known, gaps = (
        _address(lines),
        _address(lines[1]),
        _address(piece),
        _address(piece[1]),
    )
    downs, acrosses, had_gaps = _address(pairs), _address(pairs[1]), False
    for row in range(height):
        if not row or not (row + phases[0]) % BAND:
            _taps_by_run(down[(row + phases[0]) // BAND], spans[0], pairs[0])
            _taps_by_run(across[(row + phases[0]) // BAND], spans[1], pairs[1])
        if had_gaps:
            lines[1], had_gaps = 0, False
        # A group may reach into the next run, which then writes over it.
        for run in range(runs):
            start = max(run * RUN - phases[1], 0)
            at, rise = (top + row) * stride + left + start, ramps + 4 * ((start + phases[1]) % RUN)
            taps = downs + run * pairs.strides[1], spans[0, run, 0], spans[0, run, 1]
            flags[run] = _weigh(line + 4 * start, cells + 4 * at, stride, taps, rise)
            if flags[run] & NOT_FINITE:
                for tap in range(taps[1], taps[1] + taps[2]):
                    for i in range(RUN):
                        value = flat[u64(at + tap * stride + i)]
                        gap = not abs(value) < np.inf
                        piece[0, u64(tap * RUN + i)] = np.float32(0) if gap else value
                        piece[1, u64(tap * RUN + i)] = gap
                _weigh(line + 4 * start, known, RUN, taps, rise)
                _weigh(line_gaps + 4 * start, gaps, RUN, taps, rise)
                for col in range((run + 1) * RUN - phases[1], start + RUN):
                    lines[1, col] = 0
                had_gaps = True
        for run in range(runs):
            start = max(run * RUN - phases[1] - margin, 0)
            if start >= min((run + 1) * RUN - phases[1] - margin, width):
                continue
            at, found = row * width + start, 0
            taps = acrosses + run * pairs.strides[1], spans[1, run, 0], spans[1, run, 1]
            first = start + phases[1] + taps[1]
            for other in range(first // RUN, min((first + taps[2] + RUN - 2) // RUN + 1, runs)):
                found |= flags[other]
            rise = ramps + 4 * ((start + margin + phases[1]) % RUN)
            _weigh(outs + 4 * at, line + 4 * start, 1, taps if found else (0, 0, 0), rise)
            if found & NOT_FINITE:
                _weigh(gaps, line_gaps + 4 * start, 1, taps, rise)
                for i in range(RUN):
                    out[u64(at + i)] /= max(np.float32(1) - piece[1, i], np.float32(1e-3))
    # An address keeps no array alive, so they are used once more.
    out[-1] = flat[0] + ramp[0] + lines[0, 0] + piece[0, 0] + pairs[0, 0, 0, 0]
    return out[: height * width].reshape(shape)


@kernel
def any_nonzero(image: np.ndarray) -> bool:
    """Among the cells that have data."""
    for row in range(image.shape[0]):
        found = False
        for col in range(image.shape[1]):
            found |= abs(image[row, col]) > 0
        if found:
            return True
    return False


@kernel
def coarsened(
    image: np.ndarray, top: int, left: int, shape: tuple[int, int], side: int
) -> np.ndarray:
    """For `shape` squares of `side` cells from a corner: their means, with 0 for no data, and the
    shares that have none."""
    out, line = np.zeros((2, shape[0], shape[1]), np.float32), np.empty(shape[1] * side, np.float32)
    first, cells = u64(left), np.float32(side * side)
    for row in range(shape[0]):
        line[:], start = 0, top + row * side
        for inner in range(start, start + side):
            for col in range(u64(len(line))):
                line[col] += image[inner, col + first]
        for col in range(shape[1]):
            total = np.float32(0)
            for inner in range(col * side, (col + 1) * side):
                total += line[u64(inner)]
            if not abs(total) < np.inf:
                total = gaps = np.float32(0)
                for y in range(start, start + side):
                    for x in range(left + col * side, left + (col + 1) * side):
                        gap = not abs(image[u64(y), u64(x)]) < np.inf
                        total += np.float32(0) if gap else image[u64(y), u64(x)]
                        gaps += np.float32(gap)
                out[1, row, col] = gaps / cells
            out[0, row, col] = total / cells
    return out


@kernel
def add_refined(
    image: np.ndarray,
    part: np.float32,
    coarse: np.ndarray,
    corner: tuple[int, int],
    side: int,
    given: np.ndarray | None,
    inset: tuple[int, int],
) -> None:
    """Give `part` of `image` to `coarse`, taken bilinearly between the squares' centres from a
    `corner` that is counted in cells. NaN where `given`, from `inset` on, has no data."""
    (height, width), squares = image.shape, np.empty(image.shape[1], np.uint32)
    shares, above, below = np.empty(width, "f4"), np.empty(width, "f4"), np.empty(width, "f4")
    for col in range(width):
        squares[col], rest = divmod(2 * (corner[1] + col) + 1 - side, 2 * side)
        shares[col] = rest / (2 * side)
    done = (2 * corner[0] + 1 - side) // (2 * side) - 1
    for row in range(height):
        first, rest = divmod(2 * (corner[0] + row) + 1 - side, 2 * side)
        while done <= first:
            above, below, done = below, above, done + 1
            values = coarse[done]
            for col in range(width):
                west = values[squares[col]]
                below[col] = part * (west + shares[col] * (values[squares[col] + u64(1)] - west))
        share, kept = np.float32(rest / (2 * side)), np.float32(1) - part
        for col in range(u64(width)):
            value = image[row, col] * kept + (above[col] + share * (below[col] - above[col]))
            if given is not None:
                value += given[inset[0] + row, col + u64(inset[1])] * np.float32(0)
            image[row, col] = value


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


@kernel
def weighted_rows(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, the sum of all, each weighted by how many rows away it lies. Not by BLAS, whose
    threads spin beside dask's and reorder the sums."""
    out = np.zeros(values.shape)
    for start in range(0, values.shape[1], 128):  # so many columns stay in the cache
        cols = range(u64(start), u64(min(start + 128, values.shape[1])))
        for row in range(len(values)):
            for other in range(len(values)):
                weight = weights[abs(row - other)]
                if weight != 0:
                    for col in cols:
                        out[row, col] += weight * values[other, col]
    return out
