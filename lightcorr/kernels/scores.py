"""Sums that set two images side by side."""

import numpy as np

from lightcorr.kernels.jit import kernel, summing_kernel
from lightcorr.kernels.lanes import AHEAD, LANES, load, load_last, prefetch, store, where


@summing_kernel
def agreement(
    observed: np.ndarray,
    modelled: np.ndarray,
    truth: np.ndarray,
    guess: np.ndarray,
    scored: np.ndarray,
) -> np.ndarray:
    """Over the `scored` cells: their number; the sums of `truth`, its square, the square of its
    difference from `guess`, `observed` and `modelled`; and how many are lit in each of those two,
    and in one alone. Cells that are dark in both add only to the number."""
    sums, zero = np.zeros(9), np.float32(0)
    for row in range(observed.shape[0]):
        cells = first_lit = second_lit = one_lit = np.int32(0)
        total = squares = 0.0  # whose difference is wanted
        errors = first_total = second_total = zero
        for col in range(observed.shape[1]):
            used, first, second = scored[row, col], observed[row, col], modelled[row, col]
            value, error = truth[row, col], truth[row, col] - guess[row, col]
            in_first, in_second = used & (first > 0), used & (second > 0)
            lit = in_first | in_second
            cells, one_lit = np.int32(cells + used), np.int32(one_lit + (in_first != in_second))
            first_lit, second_lit = np.int32(first_lit + in_first), np.int32(second_lit + in_second)
            exact = np.float64(value if lit else zero)
            total, squares = total + exact, squares + exact * exact
            errors += error * error if lit else zero
            first_total += first if lit else zero
            second_total += second if lit else zero
        sums[0], sums[1], sums[2] = sums[0] + cells, sums[1] + total, sums[2] + squares
        for i, amount in enumerate((errors, first_total, second_total)):
            sums[3 + i] += amount
        for i, count in enumerate((first_lit, second_lit, one_lit)):
            sums[6 + i] += count
    return sums


@kernel
def block_sums(
    first: np.ndarray, second: np.ndarray, rows: np.ndarray, cols: np.ndarray
) -> np.ndarray:
    """Each image's sum by block, where both have data and some light. `rows` and `cols` give the
    blocks, counted from 0."""
    height, width = first.shape
    out, lines = np.zeros((rows[-1] + 1, cols[-1] + 1, 2)), np.zeros((2, width + LANES), np.float32)
    for row in range(height):
        for col in range(0, width, LANES):
            prefetch(first, (row, col + AHEAD))
            prefetch(second, (row, col + AHEAD))
            one, other = load_last(first, (row, col)), load_last(second, (row, col))
            store(lines, (0, col), load(lines, (0, col)) + where(one + other > 0, one, 0))
            store(lines, (1, col), load(lines, (1, col)) + where(one + other > 0, other, 0))
        if row + 1 == height or rows[row + 1] != rows[row]:
            own, ones, others = out[rows[row]], 0.0, 0.0
            for col in range(width):
                ones, others = ones + lines[0, col], others + lines[1, col]
                if col + 1 == width or cols[col + 1] != cols[col]:
                    own[cols[col], 0], own[cols[col], 1], ones, others = ones, others, 0.0, 0.0
            lines[:] = 0
    return out
