"""From radiance to DN and back, through rising tables that are blended between nodes.

A table has a DN for each of `EDGES`, eight to a doubling of radiance. A float32's bits count
doublings, so they give the place in the table without a logarithm.
"""

from typing import Any, NamedTuple

import numpy as np

from lightcorr.kernels.jit import helper, inlined, kernel
from lightcorr.kernels.lanes import (
    AHEAD,
    LANES,
    as_floats,
    bits_of,
    fused,
    load,
    load_fours,
    load_last,
    prefetch,
    some,
    store,
    store_last,
    where,
    with_bits,
)

Between = tuple[np.ndarray, np.ndarray, np.ndarray]
STEP_BITS = 20
STEPS = 192
TABLE = STEPS + 1
FIRST_BITS = int(np.float32(2.0**-12).view(np.int32))
EDGES = (FIRST_BITS + (np.arange(TABLE, dtype=np.int32) << STEP_BITS)).view(np.float32)
LEAST_DARK = np.float32(0.05)  # nW/cm²/sr
_LAST_LEVEL = (STEPS << STEP_BITS) - 1


class Placed(NamedTuple):
    """The nodes' tables and thresholds of darkness in a window, whose rows lie in bands of nodes.

    In `tables[band]`, from a column's place in `starts` on, each step has four entries: the
    north-western node's DN, and its rise to the east, to the south, and to both. `darks[band]` is
    the threshold along the band's northern edge, and its rise. `across` and `down` say how far east
    of its nodes a column lies, and how far south a row.
    """

    tables: np.ndarray
    darks: np.ndarray
    starts: np.ndarray
    across: np.ndarray
    bands: np.ndarray
    down: np.ndarray


@kernel
def placed(tables: np.ndarray, dark: np.ndarray, rows: Between, cols: Between) -> Placed:
    """From a table and a threshold at each node."""
    top, left, width = rows[0][0], cols[0][0], len(cols[0])
    bands, boxes = rows[0][-1] - top + 1, cols[0][-1] - left + 1
    fours = np.empty((bands, boxes, TABLE, 4), np.float32)
    darks = np.zeros((bands, 2, width + LANES), np.float32)
    starts, across = np.zeros(width + LANES, np.int32), np.zeros(width + LANES, np.float32)
    for col in range(width):
        starts[col], across[col] = (cols[0][col] - left) * TABLE * 4, cols[2][col]
    for band in range(bands):
        north, south = top + band, min(top + band + 1, len(tables) - 1)
        for box in range(boxes):
            west, east = left + box, min(left + box + 1, tables.shape[1] - 1)
            for step in range(TABLE):
                first, below = tables[north, west, step], tables[south, west, step]
                rise, rise_below = (
                    tables[north, east, step] - first,
                    tables[south, east, step] - below,
                )
                for i, entry in enumerate((first, rise, below - first, rise_below - rise)):
                    fours[band, box, step, i] = entry
        for col in range(width):
            west, east = cols[0][col], cols[1][col]
            upper = dark[north, west] + across[col] * (dark[north, east] - dark[north, west])
            lower = dark[south, west] + across[col] * (dark[south, east] - dark[south, west])
            darks[band, 0, col], darks[band, 1, col] = upper, lower - upper
    own, down = np.empty(len(rows[0]), np.int64), np.empty(len(rows[0]), np.float32)
    for row in range(len(own)):
        own[row], down[row] = rows[0][row] - top, rows[2][row]
    return Placed(fours.reshape(bands, -1), darks, starts, across, own, down)


@inlined
def _entry(table: np.ndarray, place: Any, steps: int, across: Any, down: Any) -> Any:
    """The DN that lies some `steps` after each lane's `place`."""
    first, east, south, both = load_fours(table, place, 4 * steps)
    return fused(down, fused(across, both, south), fused(across, east, first))


@inlined
def _dark(darks: np.ndarray, down: Any, col: int) -> Any:
    return load(darks, (0, col)) + down * load(darks, (1, col))


@inlined
def _cushion(dark: Any) -> Any:
    return 2 * where(dark > LEAST_DARK, dark, LEAST_DARK)


@kernel
def to_dn(radiance: np.ndarray, gain: np.ndarray | None, at: Placed) -> None:
    """In place: 0 where the radiance, after its `gain`, is at most the threshold. NaN stays."""
    width = radiance.shape[1]
    line, lit = np.empty(width + LANES, np.float32), np.empty(width // LANES + 1, np.int64)
    for row in range(radiance.shape[0]):
        table, darks, down, count = (
            at.tables[at.bands[row]],
            at.darks[at.bands[row]],
            at.down[row],
            0,
        )
        # Lanes with any light are listed first, which spares a guess at each.
        for col in range(0, width, LANES):
            prefetch(radiance, (row, col + AHEAD))
            value, dark = load_last(radiance, (row, col)), _dark(darks, down, col)
            if gain is not None:
                prefetch(gain, (row, col + AHEAD))
                factor = load_last(gain, (row, col))
                value = value * factor + _cushion(dark) * (factor - 1)
            store_last(radiance, (row, col), where(value == value, 0, value))
            store(line, col, where(value > dark, value, -1))
            lit[count] = col
            count += some(value > dark)
        for col in lit[:count]:
            value, across = load(line, col), load(at.across, col)
            level = bits_of(where(value > EDGES[0], value, EDGES[0])) - FIRST_BITS
            level = where(level < _LAST_LEVEL, level, _LAST_LEVEL)
            place = load(at.starts, col) + 4 * (level >> STEP_BITS)
            share = as_floats(level & 2**STEP_BITS - 1) * np.float32(2.0**-STEP_BITS)
            below, above = (
                _entry(table, place, 0, across, down),
                _entry(table, place, 1, across, down),
            )
            dn = where(value < 0, load_last(radiance, (row, col)), below + share * (above - below))
            store_last(radiance, (row, col), dn)


@helper
def _bounds_of_row(dn: np.ndarray, row: int, at: Placed, saturated: float, work: Any) -> None:
    """`to_radiance` for one row, into the first two of `work`."""
    low, high, wanted, tops, places, lit = work
    table, darks, down, count = at.tables[at.bands[row]], at.darks[at.bands[row]], at.down[row], 0
    for col in range(0, dn.shape[1], LANES):
        value = load_last(dn, (row, col))
        store(low, col, where(value == value, 0, value))
        store(high, col, where(value == value, _dark(darks, down, col), value))
        lit[count] = col
        count += some(value > 0)
    for col in lit[:count]:
        value, start = load_last(dn, (row, col)), load(at.starts, col)
        top = _entry(table, start, STEPS, load(at.across, col), down)
        # A hair lower, to find where a level stretch starts, whatever its rounding.
        store(wanted, col, where(value < top, value, top) - np.float32(1e-3))
        store(tops, col, top)
        store(places, col, start)
    # Halving for all lanes in turn, so that none waits for its own last step.
    for stride in (96, 48, 24, 12, 6, 3, 1, 1):
        for col in lit[:count]:
            place = load(places, col)
            entry = _entry(table, place, stride, load(at.across, col), down)
            store(places, col, where(entry < load(wanted, col), place + 4 * stride, place))
    for col in lit[:count]:
        place, across, goal = load(places, col), load(at.across, col), load(wanted, col)
        below, above = _entry(table, place, 0, across, down), _entry(table, place, 1, across, down)
        bits = (place - load(at.starts, col) >> 2) * 2**STEP_BITS + FIRST_BITS
        edge, value = with_bits(bits), load_last(dn, (row, col))
        rise = (goal - below) / (above - below) * (with_bits(bits + 2**STEP_BITS) - edge)
        least, dark = where(below < goal, edge + rise, 0), _dark(darks, down, col)
        least = where(least > dark, least, dark)
        most = where((value >= saturated) | (value >= load(tops, col)), np.inf, least)
        store(low, col, where(value > 0, least, load(low, col)))
        store(high, col, where(value > 0, most, load(high, col)))


@helper
def _room_for_bounds(width: int) -> Any:
    lines, places = np.empty((4, width + LANES), np.float32), np.empty(width + LANES, np.int32)
    return lines[0], lines[1], lines[2], lines[3], places, np.empty(width // LANES + 1, np.int64)


@kernel
def to_radiance(dn: np.ndarray, at: Placed, saturated: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most radiance that give each DN. From `saturated` on there is no most."""
    low, high = np.empty(dn.shape, np.float32), np.empty(dn.shape, np.float32)
    work = _room_for_bounds(dn.shape[1])
    for row in range(dn.shape[0]):
        _bounds_of_row(dn, row, at, saturated, work)
        for col in range(dn.shape[1]):
            low[row, col], high[row, col] = work[0][col], work[1][col]
    return low, high


@kernel
def misfit_ratios(seen: np.ndarray, dn: np.ndarray, at: Placed, saturated: float) -> None:
    """In place: the nearest radiance that gives `dn` over that `seen`, each with a cushion."""
    work = _room_for_bounds(dn.shape[1])
    for row in range(dn.shape[0]):
        _bounds_of_row(dn, row, at, saturated, work)
        darks, down = at.darks[at.bands[row]], at.down[row]
        for col in range(0, dn.shape[1], LANES):
            value, low, high = load_last(seen, (row, col)), load(work[0], col), load(work[1], col)
            value, cushion = where(value < 0, 0, value), _cushion(_dark(darks, down, col))
            nearest = where(value > low, value, low)
            nearest = where(nearest > high, high, nearest)
            store_last(seen, (row, col), (nearest + cushion) / (value + cushion))
