"""From radiance to DN and back, through rising tables that are blended between nodes.

A table has a DN for each of `EDGES`, eight to a doubling of radiance. A float32's bits count
doublings, so they give the place in the table without a logarithm.
"""

from typing import Any

import numpy as np

from lightcorr.kernels.intrinsics import GROUP, lowest_bit, positive
from lightcorr.kernels.jit import kernel

Between = tuple[np.ndarray, np.ndarray, np.ndarray]
STEP_BITS = 20
STEPS = 192
TABLE = STEPS + 1
FIRST_BITS = int(np.float32(2.0**-12).view(np.int32))
EDGES = (FIRST_BITS + (np.arange(TABLE, dtype=np.int32) << STEP_BITS)).view(np.float32)
LEVELS = 64  # of DN, from 0 to the ceiling
LEAST_DARK = np.float32(0.05)  # nW/cm²/sr
u64 = np.uint64


@kernel
def _row_of_tables(
    tables: np.ndarray, rows: Between, cols: Between, row: int, out: np.ndarray
) -> None:
    """The tables of the nodes along a row, one after the other, and the last once more."""
    down, first, count = np.float32(rows[2][row]), u64(cols[0][0] * TABLE), u64(len(out) - TABLE)
    upper, lower = tables[rows[0][row]].ravel(), tables[rows[1][row]].ravel()
    for i in range(count):
        out[i] = upper[first + i] + down * (lower[first + i] - upper[first + i])
    for i in range(u64(TABLE)):
        out[count + i] = out[count - u64(TABLE) + i]


@kernel
def _along(cols: Between) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Room for a row's tables; where each column's first starts; and the weight of the next."""
    starts, across = np.empty(len(cols[0]), np.uint32), np.empty(len(cols[0]), np.float32)
    for col in range(len(starts)):
        starts[col], across[col] = (cols[0][col] - cols[0][0]) * TABLE, cols[2][col]
    return np.empty((cols[1][-1] - cols[0][0] + 2) * TABLE, np.float32), starts, across


@kernel
def _entry(own: np.ndarray, at: Any, across: np.float32) -> np.float32:
    return own[at] + across * (own[at + u64(TABLE)] - own[at])


@kernel
def _above_zero(line: np.ndarray, width: int, cells: np.ndarray) -> Any:
    """Write the columns that are above 0, and say how many. `line` ends in a group of zeros."""
    count = u64(0)
    for start in range(0, width, GROUP):
        marks = positive(u64(line.ctypes.data) + u64(4 * start))
        while marks:
            cells[count] = u64(start) + lowest_bit(marks)
            count, marks = count + u64(1), marks & marks - u64(1)
    return np.int64(count)


@kernel
def _cushion(dark: np.float32) -> np.float32:
    return np.float32(2) * max(dark, LEAST_DARK)


@kernel
def to_dn(
    radiance: np.ndarray,
    gain: np.ndarray | None,
    dark: np.ndarray,
    tables: np.ndarray,
    rows: Between,
    cols: Between,
) -> None:
    """In place: 0 where the radiance, after its `gain`, is at most `dark`. NaN stays."""
    width = radiance.shape[1]
    own, starts, across = _along(cols)
    line, cells = np.zeros(width + GROUP, np.float32), np.empty(width, np.uint32)
    bits = line.view(np.int32)
    for row in range(radiance.shape[0]):
        values = radiance[row]
        for col in range(width):
            value = values[col]
            if gain is not None:
                rise = gain[row, col] - np.float32(1)
                value = value * gain[row, col] + _cushion(dark[row, col]) * rise
            line[col] = value if value > dark[row, col] else np.float32(0)
            values[col] = np.float32(0) if value == value else value
        count = _above_zero(line, width, cells)
        if count:
            _row_of_tables(tables, rows, cols, row, own)
        for n in range(count):
            col = cells[n]
            level = u64(min(max(bits[col] - FIRST_BITS, 0), (STEPS << STEP_BITS) - 1))
            at = u64(starts[col]) + (level >> u64(STEP_BITS))
            share = np.float32(np.int32(level % u64(2**STEP_BITS))) * np.float32(2.0**-STEP_BITS)
            below = _entry(own, at, across[col])
            values[col] = below + share * (_entry(own, at + u64(1), across[col]) - below)


@kernel
def _bounds_of_row(
    dn: np.ndarray, dark: np.ndarray, along: Any, saturated: float, work: Any
) -> None:
    """`to_radiance` for one row, into the first two of `work`."""
    (own, starts, across), (low, high, line, wanted, shares, cells, places) = along, work
    for col in range(len(dn)):
        line[col] = value = dn[col]
        low[col] = np.float32(0) if value == value else value
        high[col] = dark[col] if value == value else value
    count = _above_zero(line, len(dn), cells)
    for n in range(count):
        places[n], shares[n] = starts[cells[n]], across[cells[n]]
        top = _entry(own, u64(places[n]) + u64(STEPS), shares[n])
        # A hair lower, to find where a level stretch starts, whatever its rounding.
        wanted[n] = min(line[cells[n]], top) - np.float32(1e-3)
    # Halving for all cells in turn, so that none waits for its own last step.
    for stride in (96, 48, 24, 12, 6, 3, 1, 1):
        for n in range(count):
            entry = _entry(own, u64(places[n]) + u64(stride), shares[n])
            places[n] += stride * (entry < wanted[n])
    for n in range(count):
        col, at, one = cells[n], u64(places[n]), u64(1)
        below, above = _entry(own, at, shares[n]), _entry(own, at + one, shares[n])
        step = at - u64(starts[col])
        rise = (wanted[n] - below) / (above - below) * (EDGES[step + one] - EDGES[step])
        low[col] = least = max(
            EDGES[step] + rise if below < wanted[n] else np.float32(0), dark[col]
        )
        top = _entry(own, u64(starts[col]) + u64(STEPS), shares[n])
        high[col] = np.float32(np.inf) if line[col] >= min(saturated, top) else least


@kernel
def _room_for_bounds(width: int) -> Any:
    lines, numbers = np.zeros((5, width + GROUP), np.float32), np.empty((2, width), np.uint32)
    return lines[0], lines[1], lines[2], lines[3], lines[4], numbers[0], numbers[1]


@kernel
def to_radiance(
    dn: np.ndarray,
    dark: np.ndarray,
    tables: np.ndarray,
    rows: Between,
    cols: Between,
    saturated: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most radiance that give each DN. From `saturated` on there is no most."""
    low, high = np.empty(dn.shape, np.float32), np.empty(dn.shape, np.float32)
    along, work = _along(cols), _room_for_bounds(dn.shape[1])
    for row in range(dn.shape[0]):
        _row_of_tables(tables, rows, cols, row, along[0])
        _bounds_of_row(dn[row], dark[row], along, saturated, work)
        for col in range(dn.shape[1]):
            low[row, col], high[row, col] = work[0][col], work[1][col]
    return low, high


@kernel
def misfit_ratios(
    seen: np.ndarray,
    dn: np.ndarray,
    dark: np.ndarray,
    tables: np.ndarray,
    rows: Between,
    cols: Between,
    saturated: float,
) -> None:
    """In place: the nearest radiance that gives `dn` over that `seen`, each with a cushion."""
    along, work = _along(cols), _room_for_bounds(dn.shape[1])
    low, high = work[0], work[1]
    for row in range(dn.shape[0]):
        _row_of_tables(tables, rows, cols, row, along[0])
        _bounds_of_row(dn[row], dark[row], along, saturated, work)
        for col in range(dn.shape[1]):
            value = np.float32(0) if seen[row, col] < 0 else seen[row, col]
            nearest = value if value > low[col] else low[col]
            nearest = high[col] if nearest > high[col] else nearest
            cushion = _cushion(dark[row, col])
            seen[row, col] = (nearest + cushion) / (value + cushion)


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

    Quantiles are counted from the top, so cells that are dark in both are left out.
    """
    width, by_level, sums = seen.shape[1], u64(TABLE), u64(TABLE + LEVELS)
    out = np.zeros((rows[-1] + 1, cols[-1] + 1, TABLE + 2 * LEVELS))
    line, cells = np.zeros(width + GROUP, np.float32), np.empty(width, np.uint32)
    bits, top, scale = seen.view(np.int32), np.float32(ceiling), np.float32((LEVELS - 1) / ceiling)
    for row in range(seen.shape[0]):
        own = out[rows[row]]
        for col in range(width):
            line[col] = used[row, col] & ((dn[row, col] > 0) | (seen[row, col] >= EDGES[0]))
        for n in range(_above_zero(line, width, cells)):
            col = cells[n]
            step = min(max((bits[row, col] - FIRST_BITS >> STEP_BITS) + 1, 0), STEPS)
            own[u64(cols[col]), u64(step)] += 1
        for col in range(width):
            line[col] = dn[row, col] if used[row, col] else np.float32(0)
        for n in range(_above_zero(line, width, cells)):
            node, value = u64(cols[cells[n]]), min(line[cells[n]], top)
            level = u64(np.int32(max(np.rint(value * scale), np.float32(1))))
            own[node, by_level + level] += 1
            own[node, sums + level] += value
    for counts in out.reshape(-1, out.shape[2]):
        unlit = 0.0
        for step in range(TABLE + LEVELS):
            unlit += counts[step] if step <= STEPS else -counts[step]
        counts[by_level] = unlit
    return out


@kernel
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


@kernel
def blended(values: np.ndarray, rows: Between, cols: Between) -> np.ndarray:
    """A value for each node, as an image."""
    out = np.empty((len(rows[0]), len(cols[0])), np.float32)
    lines = np.empty((rows[1][-1] - rows[0][0] + 1, out.shape[1]), np.float32)
    for node in range(len(lines)):
        own = values[rows[0][0] + node]
        for col in range(out.shape[1]):
            left = own[cols[0][col]]
            lines[node, col] = left + cols[2][col] * (own[cols[1][col]] - left)
    for row in range(out.shape[0]):
        above, below = lines[rows[0][row] - rows[0][0]], lines[rows[1][row] - rows[0][0]]
        down = np.float32(rows[2][row])
        for col in range(out.shape[1]):
            out[row, col] = above[col] + down * (below[col] - above[col])
    return out
