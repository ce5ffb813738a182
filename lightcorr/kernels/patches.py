"""Fitting the blur and the shift in a sample of small squares."""

from typing import Any

import numpy as np

from lightcorr.kernels.jit import inlined, kernel, summing_kernel
from lightcorr.kernels.lanes import LANES, filled, fused, load, store

SIDE = LANES
KNOTS = 12  # even pieces of the curve from the logarithm of radiance to DN
u64 = np.uint64


@inlined
def _span(weights: np.ndarray) -> tuple[int, int]:
    first, stop = 0, len(weights)
    while first < stop and not weights[first]:
        first += 1
    while first < stop and not weights[stop - 1]:
        stop -= 1
    return first, stop


@inlined
def _four_rows(
    cells: np.ndarray, row: int, down: int, weights: np.ndarray, span: Any, out: np.ndarray
) -> None:
    """Weigh them with the cells below if `down` is 1, or else with those to the right."""
    a = b = c = d = filled(np.float32(0))
    for tap in range(*span):
        weight, top, left = weights[u64(tap)], row + tap * down, tap * (1 - down)
        a = fused(weight, load(cells, (top, left)), a)
        b = fused(weight, load(cells, (top + 1, left)), b)
        c = fused(weight, load(cells, (top + 2, left)), c)
        d = fused(weight, load(cells, (top + 3, left)), d)
    for n, total in enumerate((a, b, c, d)):
        store(out, (row + n, 0), total)


@kernel
def blur_patches(
    patches: np.ndarray, chosen: np.ndarray, down: np.ndarray, across: np.ndarray
) -> np.ndarray:
    """The middle `SIDE` by `SIDE` cells of each `chosen` patch, blurred by its own weights."""
    out = np.empty((len(chosen), SIDE, SIDE), np.float32)
    lines = np.empty((patches.shape[1], SIDE), np.float32)
    above = (patches.shape[1] - SIDE - down.shape[1] + 1) // 2
    before = (patches.shape[2] - SIDE - across.shape[1] + 1) // 2
    for i, patch in enumerate(chosen):
        (top, bottom), (left, right) = _span(down[i]), _span(across[i])
        cells, last = patches[patch, above:, before:], bottom + SIDE - 1 - 4
        for row in range(top, last + 4, 4):
            _four_rows(cells, min(row, last), 0, across[i], (left, right), lines)
        for row in range(0, SIDE, 4):
            _four_rows(lines, row, 1, down[i], (top, bottom), out[i])
    return out


@inlined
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


@summing_kernel
def _product(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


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
    equations, terms = np.empty((len(levels), 4, 5)), np.empty((5, levels.shape[1]))
    for patch in range(len(levels)):
        for cell in range(levels.shape[1]):
            piece, upper, within = _piece(levels[patch, cell], start, width)
            low, rise = knots[u64(piece)], knots[u64(piece + 1)] - knots[u64(piece)]
            counts = within & used[patch, cell]
            terms[3, cell] = rise / width if counts else 0.0
            terms[4, cell] = dn[patch, cell] - low - upper * rise if counts else 0.0
        for i in range(3):
            for cell in range(levels.shape[1]):
                terms[i, cell] = terms[3, cell] * rates[i, patch, cell]
        for i in range(4):
            for j in range(5):
                own = equations[patch, j, i] if j < i else _product(terms[i], terms[j])
                equations[patch, i, j] = own
    return equations
