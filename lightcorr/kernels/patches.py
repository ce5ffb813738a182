"""Fitting the blur and the shift in a sample of small squares."""

import numpy as np

from lightcorr.kernels.jit import kernel

KNOTS = 12  # even pieces of the curve from the logarithm of radiance to DN
u64 = np.uint64


@kernel
def _add_shifted(values: np.ndarray, weights: np.ndarray, step: int, out: np.ndarray) -> None:
    out[:] = 0
    for tap in range(len(weights)):
        weight, shift = weights[tap], u64(tap * step)
        for i in range(u64(len(out) if weight else 0)):
            out[i] += weight * values[i + shift]


@kernel
def blur_patches(patches: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Each padded patch blurred by its own weights, `[patch, tap]`."""
    tall, wide, columns = down.shape[1], across.shape[1], patches.shape[2]
    height, width = patches.shape[1] - tall + 1, columns - wide + 1
    out = np.empty((len(patches), height, width), np.float32)
    # A patch's rows as one line, which is long enough to vectorise.
    lines, sums = np.empty(height * columns, "f4"), np.empty(height * columns - wide + 1, "f4")
    for i in range(len(patches)):
        _add_shifted(patches[i].ravel(), down[i], columns, lines)
        _add_shifted(lines, across[i], 1, sums)
        for row in range(height):
            for col in range(width):
                out[i, row, col] = sums[u64(row * columns + col)]
    return out


@kernel
def _piece(level: float, start: float, width: float) -> tuple[int, float, bool]:
    """The piece of the curve that a level lies on, how far along it, and whether it is within."""
    place = min(max((level - start) / width, 0.0), KNOTS)
    piece = min(int(place), KNOTS - 1)
    return piece, place - piece, 0 < place < KNOTS


@kernel
def curve_equations(levels: np.ndarray, dn: np.ndarray, start: float, width: float) -> np.ndarray:
    """The normal equations `[knot, knot and right side]` of the curve through some cells."""
    equations = np.zeros((KNOTS + 1, KNOTS + 2))
    for i in range(len(levels)):
        piece, upper, _ = _piece(levels[i], start, width)
        first, second, lower = u64(piece), u64(piece + 1), 1 - upper
        equations[first, first] += lower * lower
        equations[first, second] += lower * upper
        equations[second, second] += upper * upper
        equations[first, KNOTS + 1] += lower * dn[i]
        equations[second, KNOTS + 1] += upper * dn[i]
    for piece in range(KNOTS):
        equations[piece + 1, piece] = equations[piece, piece + 1]
    return equations


@kernel
def patch_equations(
    levels: np.ndarray,
    rates: np.ndarray,
    dn: np.ndarray,
    used: np.ndarray,
    knots: np.ndarray,
    start: float,
    width: float,
) -> np.ndarray:
    """Each patch's normal equations `[patch, 4, 5]` for a step in three parameters, at whose
    `rates[parameter, patch, cell]` the levels change, and in the level itself."""
    equations = np.zeros((len(levels), 4, 5))
    for patch in range(len(levels)):
        own = equations[patch]
        for cell in range(levels.shape[1]):
            piece, upper, within = _piece(levels[patch, cell], start, width)
            if not (within and used[patch, cell]):
                continue
            rise = knots[piece + 1] - knots[piece]
            slope, misfit = rise / width, dn[patch, cell] - knots[piece] - upper * rise
            x, y, z = rates[0, patch, cell], rates[1, patch, cell], rates[2, patch, cell]
            terms = slope * x, slope * y, slope * z, slope, misfit
            for i in range(4):
                for j in range(5):
                    own[i, j] += terms[i] * terms[j]
    return equations
