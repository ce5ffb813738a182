"""Comparing one image with another, and moving it by part of a cell."""

import numpy as np

from lightcorr.kernels.intrinsics import GROUP, positive
from lightcorr.kernels.jit import helper, kernel, summing_kernel

RUN = 32  # cells that are worked on, or skipped, together: a few vectors' worth
SHORT_RUN = 16
LAGS = 9  # along each axis; `lagged_products` takes them three by three
Taps = tuple[np.float32, ...]  # a tuple, whose length the compiler knows


@kernel
def shared_histograms(
    first: np.ndarray, second: np.ndarray, inside: np.ndarray, levels: int
) -> np.ndarray:
    """`[image, dn]` over the cells `inside` that both images have.

    A fractional value is split between its two whole neighbours, which keeps the sum.
    """
    counts = np.zeros((2, levels + 1))
    a, b, wanted = first.ravel(), second.ravel(), inside.ravel()
    dark = 0
    for i in range(a.size):
        if not wanted[i] or np.isnan(a[i]) or np.isnan(b[i]):
            continue
        if a[i] <= 0 and b[i] <= 0:
            dark += 1
            continue
        for image, value in enumerate((a[i], b[i])):
            held = min(max(np.float64(value), 0.0), levels - 1.0)
            whole = int(held)
            counts[image, whole] += 1 - (held - whole)
            counts[image, whole + 1] += held - whole
    counts[:, 0] += dark
    return counts[:, :levels].copy()


@kernel
def spans_of(wanted: np.ndarray) -> np.ndarray:
    """(row, start, stop) of stretches that cover the wanted cells, in steps of `RUN`."""
    height, width = wanted.shape
    spans = np.empty((height * (width // RUN + 1), 3), np.int64)
    count = 0
    for row in range(height):
        col = 0
        while col < width:
            if not wanted[row, col]:
                col += 1
                continue
            if not count or spans[count - 1, 0] != row or col - spans[count - 1, 2] >= RUN:
                spans[count, 0], spans[count, 1] = row, col
                count += 1
            start = spans[count - 1, 1]
            col = spans[count - 1, 2] = min(start + ((col - start) // RUN + 1) * RUN, width)
    return spans[:count]


@helper
def _blur(
    flat: np.ndarray, width: int, first: int, taps: Taps, work: np.ndarray, count: int
) -> None:
    """Means around `count` cells from `first` on, into `work[0]`. A NaN within reach gives NaN."""
    reach, step = len(taps) // 2, np.uint64(width)
    corner = np.uint64(first - reach * width - reach)
    column_mass = mass = np.float32(0)
    for k in range(len(taps)):
        column_mass += taps[k]
    for k in range(len(taps)):
        mass += taps[k] * column_mass
    for i in range(count + 2 * reach):
        total = np.float32(0)
        for k in range(len(taps)):
            total += taps[k] * flat[corner + np.uint64(k) * step + np.uint64(i)]
        work[1, i] = total
    for i in range(count):
        total = np.float32(0)
        for k in range(len(taps)):
            total += taps[k] * work[1, i + k]
        work[0, i] = total / mass


@helper
def _blur_over_gaps(
    flat: np.ndarray, width: int, first: int, taps: Taps, work: np.ndarray, count: int
) -> None:
    """Like `_blur` and equal to it where there is no NaN, but it passes over NaN and is slower."""
    reach, step, zero = len(taps) // 2, np.uint64(width), np.float32(0)
    corner = np.uint64(first - reach * width - reach)
    for i in range(count + 2 * reach):
        total = mass = zero
        for k in range(len(taps)):
            value = flat[corner + np.uint64(k) * step + np.uint64(i)]
            total += taps[k] * value if value == value else zero
            mass += taps[k] if value == value else zero
        work[1, i], work[2, i] = total, mass
    for i in range(count):
        total = mass = zero
        for k in range(len(taps)):
            total += taps[k] * work[1, i + k]
            mass += taps[k] * work[2, i + k]
        work[0, i] = total / mass if mass > 0 else np.float32(np.nan)


@kernel
def blur_difference(
    padded: np.ndarray, spans: np.ndarray, fine: Taps, broad: Taps, out: np.ndarray
) -> None:
    """Write one blur less the other to the spans of `out`; 0 where a blur finds only NaN."""
    flat, width = padded.ravel(), padded.shape[1]
    top, left = (padded.shape[0] - out.shape[0]) // 2, (width - out.shape[1]) // 2
    near, far = np.empty((3, width), np.float32), np.empty((3, width), np.float32)
    for n in range(len(spans)):
        row, start, stop = spans[n, 0], spans[n, 1], spans[n, 2]
        target, first = out[row, start:stop], (top + row) * width + left + start
        _blur(flat, width, first, fine, near, target.size)
        _blur(flat, width, first, broad, far, target.size)
        gaps = False
        for i in range(target.size):
            value = near[0, i] - far[0, i]
            target[i] = value
            gaps |= value != value
        if not gaps:
            continue
        begin, end = target.size, 0
        for i in range(target.size):
            if target[i] != target[i]:
                begin, end = min(begin, i), i + 1
        _blur_over_gaps(flat, width, first + begin, fine, near, end - begin)
        _blur_over_gaps(flat, width, first + begin, broad, far, end - begin)
        for i in range(end - begin):
            value = near[0, i] - far[0, i]
            target[begin + i] = value if value == value else 0


@summing_kernel
def lagged_products(weights: np.ndarray, spans: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Σ weight · image, with `image` offset by each of `LAGS` x `LAGS` cells.

    `weights` has two columns of 0 on either side. `spans` count from its third column, and reach
    two cells past each weight. Three weights meet three rows at a time, which stays in registers.
    """
    sums, factors, values = np.zeros((LAGS, LAGS)), weights.ravel(), image.ravel()
    one, two, step = np.uint64(1), np.uint64(2), np.uint64(image.shape[1])
    for n in range(len(spans)):
        row, start, count = spans[n, 0], spans[n, 1], np.uint64(spans[n, 2] - spans[n, 1])
        first = np.uint64(row * weights.shape[1] + start)
        for i in range(0, LAGS, 3):
            for j in range(0, LAGS, 3):
                corner = np.uint64((row + i) * image.shape[1] + start + j)
                ux = uy = uz = vx = vy = vz = wx = wy = wz = np.float32(0)
                for k in range(count):
                    at, to = first + np.uint64(k), corner + np.uint64(k)
                    x, y, z = factors[at + two], factors[at + one], factors[at]
                    u, v, w = values[to], values[to + step], values[to + two * step]
                    ux, uy, uz = ux + u * x, uy + u * y, uz + u * z
                    vx, vy, vz = vx + v * x, vy + v * y, vz + v * z
                    wx, wy, wz = wx + w * x, wy + w * y, wz + w * z
                for lag, (x, y, z) in enumerate(((ux, uy, uz), (vx, vy, vz), (wx, wy, wz))):
                    sums[i + lag, j] += x
                    sums[i + lag, j + 1] += y
                    sums[i + lag, j + 2] += z
    return sums


@kernel
def lagged_squares(runs: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Σ image² over the (row, start, stop) in `runs`, at the offsets of `lagged_products`.

    Running sums along the latest `LAGS` rows are kept interleaved, so that all that a run needs
    from either of its ends lies side by side.
    """
    sums, of_row = np.zeros((LAGS, LAGS)), np.zeros(LAGS * LAGS)
    width, stride = image.shape[1], np.uint64(LAGS)
    running = np.zeros((width + 1) * LAGS)
    summed = 0
    for n in range(len(runs)):
        row = runs[n, 0]
        for y in range(max(summed, row), row + LAGS):
            at, total = np.uint64(LAGS + y % LAGS), 0.0
            for pair in range(width // 2):  # by pairs, which halves the chain of additions
                a, b = np.float64(image[y, 2 * pair]), np.float64(image[y, 2 * pair + 1])
                running[at] = total + a * a
                total += a * a + b * b
                running[at + stride] = total
                at += stride + stride
            if width % 2:
                running[at] = total + np.float64(image[y, width - 1]) ** 2
        summed = row + LAGS
        start, stop = np.uint64(runs[n, 1] * LAGS), np.uint64(runs[n, 2] * LAGS)
        for k in range(of_row.size):
            of_row[k] += running[stop + np.uint64(k)] - running[start + np.uint64(k)]
        if n + 1 == len(runs) or runs[n + 1, 0] != row:
            for i in range(LAGS):
                for j in range(LAGS):
                    sums[i, j] += of_row[j * LAGS + (row + i) % LAGS]
            of_row[:] = 0
    return sums


@helper
def _lit_stretches(values: np.ndarray, count: int, out: np.ndarray) -> int:
    """Write the starts and stops of stretches that cover the lit ones of `count` cells, in turn;
    say how many."""
    found, inside, whole = np.uint64(0), False, count // GROUP * GROUP
    for first in range(0, whole, GROUP):
        marks = positive(np.uint64(values.ctypes.data) + np.uint64(4 * first))
        for start in range(0, GROUP, SHORT_RUN):
            lit = marks >> np.uint64(start) & np.uint64(2**SHORT_RUN - 1) != 0
            out[found] = first + start
            found, inside = found + np.uint64(lit != inside), lit
    out[found] = whole
    found += np.uint64(not inside)
    out[found] = count
    return np.int64(found).item() // 2 + 1


@helper
def _light(value: np.float32) -> np.float64:
    return np.float64(value if value > 0 else np.float32(0))


@kernel
def resample(
    padded: np.ndarray,
    halo: int,
    whole: tuple[int, int],
    taps: np.ndarray,
    ceiling: float,
    excess: float,
) -> np.ndarray:
    """Each cell from the one `whole` (rows, columns) away, blended with its neighbours.

    `taps[axis]` weighs the neighbour before, the cell, and the neighbour after; one of the two
    neighbours has no weight. A dark or saturated source is copied, and only lit neighbours are
    blended, so outlines move but do not spread. NaN stays in place, and a cell whose source is NaN
    keeps its own value. Last, each blended value v loses `excess` · v · (1 − v / ceiling).
    """
    out = np.empty((padded.shape[0] - 2 * halo, padded.shape[1] - 2 * halo), np.float32)
    i, j = int(taps[0, 0] == 0), int(taps[1, 0] == 0)
    p, q = taps[0, i] * taps[1, j], taps[0, i] * taps[1, j + 1]
    r, s = taps[0, i + 1] * taps[1, j], taps[0, i + 1] * taps[1, j + 1]
    flat, width, one = padded.ravel(), padded.shape[1], np.uint64(1)
    stretches = np.zeros(out.shape[1] // SHORT_RUN + 3, np.uint64)
    for row in range(out.shape[0]):
        y, x = row + halo + whole[0], halo + whole[1]
        here, there = np.uint64((row + halo) * width + halo), np.uint64(y * width + x)
        upper = np.uint64((y + i - 1) * width + x + j - 1)
        lower, target = upper + np.uint64(width), out[row]
        for col in range(target.size):
            kept, moved = flat[here + np.uint64(col)], flat[there + np.uint64(col)]
            target[col] = moved if (kept == kept) & (moved == moved) else kept
        for n in range(_lit_stretches(target, target.size, stretches)):
            start, stop = stretches[2 * n], stretches[2 * n + 1]
            for col in range(start, stop):  # without branches, so that it vectorises
                value, source = np.float64(target[col]), np.float64(flat[there + col])
                a, b = _light(flat[upper + col]), _light(flat[upper + col + one])
                c, d = _light(flat[lower + col]), _light(flat[lower + col + one])
                total = p * a + q * b + r * c + s * d
                mass = (p if a > 0 else 0.0) + (q if b > 0 else 0.0)
                mass = mass + (r if c > 0 else 0.0) + (s if d > 0 else 0.0)
                value = total / mass if (source > 0) & (source < ceiling) & (value > 0) else value
                if excess:
                    less = value - excess * value * (1 - value / ceiling)
                    value = less if (value > 0) & (value < ceiling) else value
                target[col] = value
    return out


@summing_kernel
def gain_and_slack(moved: np.ndarray, padded: np.ndarray, ceiling: float) -> tuple[float, float]:
    """How much more light `moved` has than the middle of `padded`, and Σ v · (1 − v / ceiling)
    over its lit cells below the ceiling."""
    gain, slack, share = 0.0, 0.0, 1 / ceiling
    halo = (len(padded) - len(moved)) // 2
    for row in range(len(moved)):
        for col in range(np.uint64(moved.shape[1])):
            value = _light(moved[row, col])
            gain += value - _light(padded[row + halo, col + np.uint64(halo)])
            slack += value * (1 - value * share) if value < ceiling else 0.0
    return gain, slack
