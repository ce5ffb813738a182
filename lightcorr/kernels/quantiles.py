"""Tables from radiance to DN that match the quantiles of the two, node by node."""

from typing import Any

import numpy as np

from lightcorr.kernels.jit import helper, inlined, kernel
from lightcorr.kernels.lanes import LANES, bits_of, load, load_last, some, store, where
from lightcorr.kernels.response import EDGES, FIRST_BITS, STEP_BITS, STEPS, TABLE

LEVELS = 64  # of DN, from 0 to the ceiling
_WHOLE = np.float32(2**23)  # adding it leaves a small number, rounded, in the lowest bits
u64 = np.uint64


@inlined
def _add_listed(sums: np.ndarray, places: np.ndarray, amounts: Any, count: int) -> None:
    """Lane by lane, since neighbours mostly share a bin, and would wait for each other."""
    for lane in range(LANES):
        for at in range(u64(lane), u64(count), u64(LANES)):
            sums[np.uint32(places[at])] += 1 if amounts is None else amounts[at]


@kernel
def histograms(
    seen: np.ndarray,
    dn: np.ndarray,
    used: np.ndarray,
    ceiling: float,
    rows: np.ndarray,
    cols: np.ndarray,
) -> np.ndarray:
    """For the nodes that `rows` and `cols` belong to, counted from 0: the `used` cells by how many
    of `EDGES` their radiance reaches, the same by their level of DN, and each level's sum of DN.

    Quantiles are counted from the top, so cells that are dark in both are left out, like those
    that lack either.
    """
    width, size = seen.shape[1], TABLE + LEVELS
    out = np.empty((rows[-1] + 1, cols[-1] + 1, size + LEVELS))
    # A cell that is left out counts as level 0, which is worked out afterwards.
    counts = np.zeros((len(out), out.shape[1] * size), np.int32)
    sums, starts = np.zeros(counts.shape), np.zeros(width + LANES, np.int32)
    for col in range(width):
        starts[col] = cols[col] * size
    by_step, by_level = np.empty(len(starts), np.int32), np.empty(len(starts), np.int32)
    values, top, scale = np.empty(len(starts), "f4"), np.float32(ceiling), (LEVELS - 1) / ceiling
    for row in range(seen.shape[0]):
        stepped = levelled = 0
        for col in range(0, width, LANES):
            value, radiance = load_last(dn, (row, col)), load_last(seen, (row, col))
            own = load_last(used, (row, col)) & (value == value) & (radiance == radiance)
            start = load(starts, col)
            lit = own & (value > 0)
            counted = lit | own & (radiance >= EDGES[0])
            step = (bits_of(where(radiance > 0, radiance, 0)) - FIRST_BITS >> STEP_BITS) + 1
            step = where(step < 0, 0, where(step > STEPS, STEPS, step))
            store(by_step, stepped, start + where(counted, step, TABLE))
            value = where(lit, where(value < top, value, top), 0)
            level = bits_of(value * np.float32(scale) + _WHOLE) & 0xFF
            store(by_level, levelled, start + TABLE + where(lit & (level == 0), 1, level))
            store(values, levelled, value)
            stepped, levelled = stepped + LANES * some(counted), levelled + LANES * some(lit)
        _add_listed(counts[rows[row]], by_step, None, stepped)
        _add_listed(counts[rows[row]], by_level, None, levelled)
        _add_listed(sums[rows[row]], by_level, values, levelled)
    for row, col in np.ndindex(out.shape[:2]):
        unlit, first = 0, col * size
        for at in range(size):
            out[row, col, at] = count = counts[row, first + at]
            unlit += count if at < TABLE else -count if at > TABLE else 0
        out[row, col, TABLE] = unlit
        for level in range(LEVELS):
            out[row, col, size + level] = sums[row, first + TABLE + level]
    return out


@helper
def _interpolate(at: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`np.interp` for rising `at`."""
    out, below = np.empty(len(at)), 0
    for i in range(len(at)):
        while below + 1 < len(known) and known[below + 1] <= at[i]:
            below += 1
        out[i] = values[below]
        if below + 1 < len(known) and at[i] > known[below]:
            share = (at[i] - known[below]) / (known[below + 1] - known[below])
            out[i] += share * (values[below + 1] - values[below])
    return out


@kernel
def matched(
    nodes: np.ndarray, ceiling: float, power: float, faintest: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `histograms`, the table that gives radiances the distribution of the DN, and
    its threshold of darkness.

    Beyond the brightest DN it goes on by `power`, and so it does down to the DN `faintest` where
    no cell is dark: later years may leave the range that the overlap year has.
    """
    tables, darks = np.empty((len(nodes), TABLE)), np.empty(len(nodes))
    edges, brighter = EDGES.astype(np.float64), np.zeros(TABLE)
    dn, ranks, raised = np.empty(LEVELS), np.empty(LEVELS), edges**power
    for node in range(len(nodes)):
        counts, sums = nodes[node, TABLE:-LEVELS], nodes[node, -LEVELS:]
        for i in range(STEPS):  # than each edge, from the top
            brighter[i + 1] = brighter[i] + nodes[node, STEPS - i]
        cells, reached, held = 0.0, 0.0, 0
        for level in range(LEVELS):
            cells += counts[level]
        for level in range(LEVELS - 1, 0, -1):
            if counts[level] > 1e-9 * cells:
                reached += counts[level]
                # The ceiling starts with the dimmest saturated cell.
                back = 1e-9 * reached if level == LEVELS - 1 else counts[level] / 2
                dn[held], ranks[held] = sums[level] / counts[level], reached - back
                held += 1
        if not held:
            raise ValueError("No cell is lit.")
        ranks[held] = reached * (1 - 1e-9)
        radiances = _interpolate(ranks[: held + 1], brighter, edges[::-1])
        table = _interpolate(edges, radiances[:held][::-1], dn[:held][::-1])
        dark, dimmest = radiances[held], dn[held - 1]
        goes_lower = counts[0] == 0 and dimmest > faintest
        upper, lower = dn[0] / radiances[0] ** power, dimmest / dark**power
        for step in range(TABLE):
            value = upper * raised[step] if edges[step] > radiances[0] else table[step]
            value = lower * raised[step] if goes_lower and edges[step] < dark else value
            tables[node, step] = min(value, ceiling)
        darks[node] = dark * (faintest / dimmest) ** (1 / power) if goes_lower else dark
    return tables, darks
