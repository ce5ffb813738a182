"""Sibson interpolation between cells of a lattice, on a Delaunay triangulation.

Lattice points are cocircular and collinear all the time, so every decision is taken in exact
integer arithmetic. Coordinates are int64 below 2**24.

A triangle lists its `corners` anticlockwise; side k runs from corner k to the next, and
`across[t, k]` is the triangle on its other side. Each side of the convex hull carries a triangle
whose third corner is OUTSIDE, so that every triangle has three neighbours.
"""

import numpy as np

from lightcorr.kernels.jit import helper, kernel

OUTSIDE = -1


@kernel
def z_order(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """48-bit keys that sort near points next to each other."""
    keys = np.zeros(x.size, np.int64)
    for i in range(x.size):
        for bit in range(24):
            keys[i] |= ((x[i] >> bit & 1) | (y[i] >> bit & 1) << 1) << 2 * bit
    return keys


@kernel
def encircles_origin(ax: int, ay: int, bx: int, by: int, cx: int, cy: int) -> bool:
    """Whether (0, 0) lies strictly inside the circle through an anticlockwise triangle."""
    a, b, c = ax * ax + ay * ay, bx * bx + by * by, cx * cx + cy * cy
    bc, ca, ab = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
    estimate = float(a) * bc + float(b) * ca + float(c) * ab
    if abs(estimate) > 2.0**60:
        return estimate > 0
    # The sum is known to fit 64 bits, so it comes out exact even where its terms wrap around.
    wrap = np.uint64
    return bool(np.int64(wrap(a) * wrap(bc) + wrap(b) * wrap(ca) + wrap(c) * wrap(ab)) > 0)


@helper
def _locate(
    x: np.ndarray, y: np.ndarray, corners: np.ndarray, across: np.ndarray, t: int, px: int, py: int
) -> int:
    """Walk from triangle `t` to one that holds the point, or to an outer one that faces it."""
    for k in range(3):
        if corners[t, k] == OUTSIDE:
            t = across[t, (k + 1) % 3]
            break
    while True:
        a, b, c = corners[t, 0], corners[t, 1], corners[t, 2]
        if min(a, b, c) == OUTSIDE:
            return t
        ax, ay, bx, by, cx, cy = x[a] - px, y[a] - py, x[b] - px, y[b] - py, x[c] - px, y[c] - py
        if ax * by < ay * bx:
            t = across[t, 0]
        elif bx * cy < by * cx:
            t = across[t, 1]
        elif cx * ay < cy * ax:
            t = across[t, 2]
        else:
            return t


@helper
def _open_cavity(
    x: np.ndarray,
    y: np.ndarray,
    corners: np.ndarray,
    across: np.ndarray,
    px: int,
    py: int,
    cavity: np.ndarray,
    marks: np.ndarray,
    mark: int,
) -> int:
    """From `cavity[0]`, list and mark the triangles whose circles hold the point; count them."""
    marks[cavity[0]] = mark
    done, size = 0, 1
    while done < size:
        for k in range(3):
            t = across[cavity[done], k]
            if marks[t] == mark:
                continue
            a, b, c = corners[t, 0], corners[t, 1], corners[t, 2]
            if a == OUTSIDE:
                a, b, c = b, c, a
            elif b == OUTSIDE:
                a, b, c = c, a, b
            ax, ay, bx, by = x[a] - px, y[a] - py, x[b] - px, y[b] - py
            if c == OUTSIDE:  # its circle is the half-plane beyond the side, and the side itself
                turn = ax * by - ay * bx
                holds = turn > 0 or (turn == 0 and ax * bx + ay * by < 0)
            else:
                holds = encircles_origin(ax, ay, bx, by, x[c] - px, y[c] - py)
            if holds:
                marks[t] = mark
                cavity[size] = t
                size += 1
        done += 1
    return size


@kernel
def triangulate(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`corners` and `across` of distinct points, of which the first three turn anticlockwise."""
    total = 2 * x.size - 2
    corners, across = np.empty((total, 3), np.int32), np.empty((total, 3), np.int32)
    for k in range(3):
        after, before = (k + 1) % 3, (k + 2) % 3
        corners[0, k], across[0, k] = k, 1 + k
        corners[1 + k, 0], corners[1 + k, 1], corners[1 + k, 2] = after, k, OUTSIDE
        across[1 + k, 0], across[1 + k, 1], across[1 + k, 2] = 0, 1 + before, 1 + after
    cavity, marks = np.empty(total, np.int32), np.zeros(total, np.int32)
    rim = np.empty((total, 3), np.int32)
    starting_at = np.empty(x.size + 1, np.int32)  # its last place serves OUTSIDE
    cavity[0] = 0
    for point in range(3, x.size):
        px, py = x[point], y[point]
        cavity[0] = _locate(x, y, corners, across, cavity[0], px, py)
        size = _open_cavity(x, y, corners, across, px, py, cavity, marks, point)
        sides = 0
        for i in range(size):
            t = cavity[i]
            for k in range(3):
                if marks[across[t, k]] != point:
                    rim[sides, 0], rim[sides, 1] = corners[t, k], corners[t, (k + 1) % 3]
                    rim[sides, 2] = across[t, k]
                    sides += 1
        # The rim has two sides more than the cavity has triangles; each is joined to the point.
        cavity[size], cavity[size + 1] = 2 * point - 2, 2 * point - 1
        for i in range(sides):
            t, a, b, outer = cavity[i], rim[i, 0], rim[i, 1], rim[i, 2]
            corners[t, 0], corners[t, 1], corners[t, 2] = a, b, point
            across[t, 0], starting_at[a] = outer, t
            for k in range(3):
                if corners[outer, k] == b:
                    across[outer, k] = t
        for i in range(sides):
            t, following = cavity[i], starting_at[rim[i, 1]]
            across[t, 1], across[following, 2] = following, t
    return corners, across


@helper
def _circumcentre(ax: int, ay: int, bx: int, by: int, cx: int, cy: int) -> tuple[float, float]:
    ux, uy, vx, vy = float(bx - ax), float(by - ay), float(cx - ax), float(cy - ay)
    u, v, scale = ux * ux + uy * uy, vx * vx + vy * vy, 0.5 / (ux * vy - uy * vx)
    return ax + (vy * u - uy * v) * scale, ay + (ux * v - vx * u) * scale


@kernel
def sibson(
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    corners: np.ndarray,
    across: np.ndarray,
    at_x: np.ndarray,
    at_y: np.ndarray,
) -> np.ndarray:
    """The interpolation at points that are no sites; NaN outside the convex hull.

    A site's weight is the area that its Voronoi cell would lose to the point: its share of the
    cavity's triangles, less its share of those that would replace them. Those shares are shoelace
    sums through circumcentres and midpoints of sides, so they add up side by side in any order,
    and a point that lies on a side is no special case.
    """
    out = np.full(at_x.size, np.nan)
    cavity, marks = np.zeros(len(corners), np.int32), np.full(len(corners), -1, np.int32)
    for query in range(at_x.size):
        px, py = at_x[query], at_y[query]
        t = cavity[0] = _locate(x, y, corners, across, cavity[0], px, py)
        if min(corners[t, 0], corners[t, 1], corners[t, 2]) == OUTSIDE:
            continue
        weighted = area = 0.0
        for i in range(_open_cavity(x, y, corners, across, px, py, cavity, marks, query)):
            t = cavity[i]
            a, b, c = corners[t, 0], corners[t, 1], corners[t, 2]
            if min(a, b, c) == OUTSIDE:  # on the hull, the weights tend to those of a straight line
                a, b = (b, c) if a == OUTSIDE else ((c, a) if b == OUTSIDE else (a, b))
                to_a, to_b = np.hypot(x[a] - px, y[a] - py), np.hypot(x[b] - px, y[b] - py)
                weighted, area = values[a] * to_b + values[b] * to_a, to_a + to_b
                break
            ox, oy = _circumcentre(x[a] - px, y[a] - py, x[b] - px, y[b] - py, x[c] - px, y[c] - py)
            for k in range(3):
                ax, ay, bx, by = x[a] - px, y[a] - py, x[b] - px, y[b] - py
                weighted += ((ax + bx) * oy - (ay + by) * ox) * (values[a] - values[b])
                if marks[across[t, k]] != query:
                    gx, gy = _circumcentre(ax, ay, bx, by, 0, 0)
                    of_a, of_b = by * gx - bx * gy, ax * gy - ay * gx
                    weighted += of_a * values[a] + of_b * values[b]
                    area += of_a + of_b
                a, b, c = b, c, a
        out[query] = weighted / area
    return out


@kernel
def nearest(x: np.ndarray, y: np.ndarray, at_x: np.ndarray, at_y: np.ndarray) -> np.ndarray:
    """Each point's nearest site, and the first of equals. Sites are sorted by y, then x."""
    first_in_row = np.zeros(y[-1] + 2, np.int64)
    for site in range(y.size):
        first_in_row[y[site] + 1] += 1
    for row in range(y[-1] + 1):
        first_in_row[row + 1] += first_in_row[row]
    out = np.empty(at_x.size, np.int64)
    best = 0  # the previous point's site bounds the rows to search
    for query in range(at_x.size):
        px, py = at_x[query], at_y[query]
        least = (x[best] - px) ** 2 + (y[best] - py) ** 2
        reach = int(np.sqrt(least)) + 1
        for row in range(max(py - reach, 0), min(py + reach, y[-1]) + 1):
            low, high = first_in_row[row], first_in_row[row + 1]
            while high - low > 2:
                middle = (low + high) // 2
                low, high = (middle, high) if x[middle] <= px else (low, middle + 1)
            for site in range(low, high):
                distance = (x[site] - px) ** 2 + (row - py) ** 2
                if distance < least or (distance == least and site < best):
                    least, best = distance, site
        out[query] = best
    return out


@kernel
def bordering_sites(sites: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The sites that can be natural neighbours of a `wanted` cell, or of a cell beyond the image.

    A site is a cell's natural neighbour if an empty circle through the site holds the cell. The
    cells inside a circle are joined by their sides, and one of them shares a side with that site.
    So it is enough to flood the gaps from the wanted cells and the rim, and keep their shores.
    """
    height, width = sites.shape
    reached = np.zeros((height, width), np.bool_)
    stack = np.empty((height * width, 2), np.int32)
    size = 0
    for row in range(height):
        for col in range(width):
            on_rim = (row == 0) | (col == 0) | (row == height - 1) | (col == width - 1)
            if wanted[row, col] or (on_rim and not sites[row, col]):
                reached[row, col] = True
                stack[size, 0], stack[size, 1] = row, col
                size += 1
    while size:
        size -= 1
        row, col = stack[size, 0], stack[size, 1]
        for down, right in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            i, j = row + down, col + right
            if 0 <= i < height and 0 <= j < width and not reached[i, j]:
                reached[i, j] = True
                if not sites[i, j]:
                    stack[size, 0], stack[size, 1] = i, j
                    size += 1
    for row in range(height):
        for col in range(width):
            reached[row, col] &= sites[row, col]
    return reached
