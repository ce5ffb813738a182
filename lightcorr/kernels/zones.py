"""How much of each cell a zone covers, as runs along rows, and sums over those runs.

Rings are closed and in cell coordinates: x counts columns and y rows. An outer ring has the sign
+1 or -1 that makes its inside count as +1, and a hole the opposite. Each edge adds its signed
height to the cells east of it, so a running sum along a row gives the exact covered fraction.
"""

import numpy as np

from lightcorr.kernels.jit import helper, kernel, summing_kernel

NOISE = 1e-11  # of a cell: what rounding leaves of a running sum that should be 0 or 1
# Of the cells with a value: sum, number, lit number, lit km², saturated number, Σ value · km².
SUM, VALID, LIT, LIT_AREA, SATURATED, AREA_SUM = range(6)
# Of the lights: their sum, and its parts in saturated cells and in cells without a value; then
# the cells where they have no data, and those of them that the zone's border cuts.
LIGHT, SATURATED_LIGHT, LOST_LIGHT, UNSEEN, UNSEEN_ON_BORDER = range(6, 11)
MAXIMUM, FIGURES = 11, 12
_LOWEST_KEY = np.int32(-(2**31))


@helper
def _add_piece(steps: np.ndarray, west: float, east: float, height: float) -> None:
    """Add the piece of an edge that lies in one row, between `west` and `east`."""
    width = steps.size - 1
    if west >= width:
        return
    if east <= 0:
        steps[0] += height
        return
    if np.floor(west) == np.floor(east):
        col = int(west)
        beyond = height * ((west + east) / 2 - col)
        steps[col] += height - beyond
        steps[col + 1] += beyond
        return
    rate = height / (east - west)
    if west < 0:
        steps[0] -= west * rate
    for col in range(int(max(west, 0.0)), int(np.ceil(min(east, width)))):
        start, stop = max(west, col), min(east, col + 1)
        part = (stop - start) * rate
        beyond = part * ((start + stop) / 2 - col)
        steps[col] += part - beyond
        steps[col + 1] += beyond


@helper
def _add_ring(
    steps: np.ndarray, ring: np.ndarray, sign: float, top: int, left: int, by_centre: bool
) -> None:
    rows, width = steps.shape[0], steps.shape[1] - 1
    for i in range(len(ring) - 1):
        # Always from the upper end, so that two zones see their shared border alike.
        down = ring[i, 1] < ring[i + 1, 1]
        a, b = (i, i + 1) if down else (i + 1, i)
        x0, y0, x1, y1 = ring[a, 0], ring[a, 1], ring[b, 0], ring[b, 1]
        if y0 == y1 or y1 <= top or y0 >= top + rows:
            continue
        signed = -sign if down else sign
        slope = (x1 - x0) / (y1 - y0)
        for row in range(int(max(y0, top)), int(np.ceil(min(y1, top + rows)))):
            if not by_centre:
                upper, lower = max(y0, row), min(y1, row + 1)
                xa, xb = x0 + (upper - y0) * slope - left, x0 + (lower - y0) * slope - left
                _add_piece(steps[row - top], min(xa, xb), max(xa, xb), signed * (lower - upper))
            elif y0 <= row + 0.5 < y1:
                col = np.ceil(x0 + (row + 0.5 - y0) * slope - 0.5) - left
                steps[row - top, int(min(max(col, 0.0), width))] += signed


@kernel
def cover(
    points: np.ndarray,
    starts: np.ndarray,
    signs: np.ndarray,
    rings: np.ndarray,
    first_ring: np.ndarray,
    boxes: np.ndarray,
    by_centre: bool,
    scratch: np.ndarray,
    runs: np.ndarray,
    fractions: np.ndarray,
    first_run: np.ndarray,
) -> bool:
    """Fill in runs of (row, column, length), the fraction of each, and each zone's first run.

    Zone z has `rings[first_ring[z]:first_ring[z + 1]]` and is drawn in `boxes[z]`, which holds
    top, left, bottom and right. `scratch` is zero, and one column wider than the widest box.
    Returns False if the runs do not fit.
    """
    count = 0
    for zone in range(len(boxes)):
        top, left = boxes[zone, 0], boxes[zone, 1]
        height, width = boxes[zone, 2] - top, boxes[zone, 3] - left
        steps = scratch[:height, : width + 1]
        for ring in rings[first_ring[zone] : first_ring[zone + 1]]:
            outline = points[starts[ring] : starts[ring + 1]]
            _add_ring(steps, outline, signs[ring], top, left, by_centre)
        for row in range(height):
            level, col = 0.0, 0
            while col < width:
                level += scratch[row, col]
                scratch[row, col] = 0
                stop = col + 1
                while stop < width and scratch[row, stop] == 0:
                    stop += 1
                if level > NOISE:
                    if count == len(fractions):
                        return False
                    runs[count, 0], runs[count, 1] = top + row, left + col
                    runs[count, 2] = stop - col
                    fractions[count] = level if level < 1 - NOISE else 1.0
                    count += 1
                col = stop
            scratch[row, width] = 0
        first_run[zone + 1] = count
    return True


@helper
def _ordered(bits: np.int32) -> np.int32:
    """float32 bits as an integer in the same order, and back: integer maxima vectorise."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@summing_kernel
def tally(
    values: np.ndarray,
    lights: np.ndarray,
    are_lights: bool,
    ceiling: np.float32,
    areas: np.ndarray,
    runs: np.ndarray,
    fractions: np.ndarray,
    first_run: np.ndarray,
) -> np.ndarray:
    """`[zone, figure]`. `areas` has one column, or one per cell. `are_lights` says that `values`
    and `lights` are the same, which spares most runs a second look."""
    out = np.zeros((len(first_run) - 1, FIGURES))
    key = np.empty(1, np.int32)
    key_as_value = key.view(np.float32)
    flat, flat_lights = values.ravel(), lights.ravel()
    flat_bits = flat.view(np.int32)
    for zone in range(len(out)):
        total = valid = lit = lit_area = saturated = area_sum = 0.0
        all_light = saturated_light = lost = unseen = unseen_on_border = 0.0
        highest = _LOWEST_KEY
        for run in range(first_run[zone], first_run[zone + 1]):
            row, col, length = runs[run, 0], runs[run, 1], runs[run, 2]
            start = np.uint64(row * values.shape[1] + col)
            fraction = fractions[run]
            if are_lights and flat_bits[start] == 0:  # most runs are dark, and quickly seen to be
                any_bit = np.int32(0)
                for step in range(1, length):
                    any_bit = np.int32(any_bit | flat_bits[start + np.uint64(step)])
                if any_bit == 0:
                    valid += fraction * length
                    highest = max(highest, np.int32(0))
                    continue
            run_total = 0.0
            run_valid = run_lit = run_saturated = np.int32(0)
            for step in range(length):
                i = start + np.uint64(step)
                value, light = flat[i], flat_lights[i]
                good = value == value
                run_total += np.float64(value) if good else 0.0
                run_valid = np.int32(run_valid + good)
                run_lit = np.int32(run_lit + (good & (light > 0)))
                run_saturated = np.int32(run_saturated + (good & (light >= ceiling)))
                highest = max(highest, _ordered(flat_bits[i]) if good else _LOWEST_KEY)
            run_area = run_lit * areas[row, 0] if run_lit else 0.0
            run_area_sum = run_total * areas[row, 0]
            if areas.shape[1] > 1 and (run_lit or run_total != 0 or not are_lights):
                run_area = run_area_sum = 0.0
                for j in range(col, col + length):
                    if not np.isnan(values[row, j]):
                        run_area += areas[row, j] if lights[row, j] > 0 else 0.0
                        run_area_sum += areas[row, j] * values[row, j]
            if are_lights and run_valid == length and not run_saturated:
                all_light += fraction * run_total
            else:
                run_light = run_top = run_lost = 0.0
                run_unseen = np.int32(0)
                for step in range(length):
                    i = start + np.uint64(step)
                    value, light = flat[i], flat_lights[i]
                    amount = np.float64(light) if light == light else 0.0
                    run_light += amount
                    run_top += amount if light >= ceiling else 0.0
                    run_lost += amount if (value != value) & (light > 0) else 0.0
                    run_unseen = np.int32(run_unseen + (light != light))
                all_light += fraction * run_light
                saturated_light += fraction * run_top
                lost += fraction * run_lost
                unseen += fraction * run_unseen
                unseen_on_border += fraction * run_unseen if fraction < 1 else 0.0
            area_sum += fraction * run_area_sum
            total += fraction * run_total
            valid += fraction * run_valid
            lit += fraction * run_lit
            lit_area += fraction * run_area
            saturated += fraction * run_saturated
        out[zone, SUM], out[zone, VALID], out[zone, LIT] = total, valid, lit
        out[zone, LIT_AREA], out[zone, SATURATED] = lit_area, saturated
        out[zone, AREA_SUM], out[zone, LIGHT] = area_sum, all_light
        out[zone, SATURATED_LIGHT], out[zone, LOST_LIGHT] = saturated_light, lost
        out[zone, UNSEEN], out[zone, UNSEEN_ON_BORDER] = unseen, unseen_on_border
        key[0] = _ordered(highest)
        out[zone, MAXIMUM] = key_as_value[0]  # the lowest key turns into NaN
    return out


@kernel
def paint(
    rates: np.ndarray,
    runs: np.ndarray,
    fractions: np.ndarray,
    first_run: np.ndarray,
    height: int,
    width: int,
) -> np.ndarray:
    """Each cell's sum of covered fraction times its zones' rates. A NaN rate adds nothing."""
    out = np.zeros((height, width))
    for zone in range(len(rates)):
        if rates[zone] == 0 or np.isnan(rates[zone]):
            continue
        for run in range(first_run[zone], first_run[zone + 1]):
            amount = rates[zone] * fractions[run]
            cells = out[runs[run, 0], runs[run, 1] : runs[run, 1] + runs[run, 2]]
            for i in range(len(cells)):
                cells[i] += amount
    return out
