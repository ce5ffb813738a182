"""Coordinates between CRSs, and the true size of cells on the ground."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from lightcorr.errors import InputError
from lightcorr.geo.grid import LONLAT, Bounds, Grid, Window, parse_crs, same_crs

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pyproj import Transformer

Piece = tuple[float, float]  # a length in degrees, or in metres where the CRS is projected
WGS84_RADIUS = 6378137.0
WGS84_ECCENTRICITY_SQUARED = 6.69437999014e-3
_CYLINDERS = re.compile("Mercator|.*Pseudo Mercator|.*Cylindrical")


@lru_cache(maxsize=64)
def transformer(source: str, target: str) -> Transformer:
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)


def transform_points(
    source: str, target: str, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Points in another CRS; infinite where they have no place there."""
    if same_crs(source, target):
        return x, y
    if np.size(x) == 1:  # with an older NumPy, pyproj would warn and give plain numbers
        east, north = transformer(source, target).transform(np.ravel(x)[0], np.ravel(y)[0])
        return np.full(np.shape(x), east), np.full(np.shape(y), north)
    return transformer(source, target).transform(x, y)


def transform_bounds(source: str, target: str, bounds: Bounds) -> Bounds | None:
    """A box in `target` around all of `bounds` that has a place there, or None.

    A geographic box that crosses the antimeridian comes back with its east beyond 180.
    """
    if same_crs(source, target):
        return bounds
    west, south, east, north = bounds
    across = np.linspace(west, east, 65)
    if source == LONLAT:  # a world projection reaches furthest on either side of its cut
        cut = np.add.outer((-180, 180), (-1e-9, 1e-9)).ravel()
        across = np.append(across, cut[(west < cut) & (cut < east)])
    mesh = np.meshgrid(across, np.linspace(south, north, 65))
    x, y = transform_points(source, target, mesh[0].ravel(), mesh[1].ravel())
    placed = np.isfinite(x) & np.isfinite(y)
    if not placed.any():
        return None
    x, y = x[placed], y[placed]
    if transformer(source, target).target_crs.is_geographic and np.ptp(x % 360) < np.ptp(x) - 90:  # type: ignore[union-attr]
        x = x % 360
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def beyond_outline(
    grid: Grid, x: np.ndarray, y: np.ndarray, via: str, there: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """Which of a projected grid's points lie outside the Earth; `there` is them in the CRS `via`.

    Many projections give such a point a longitude from the far side, so it does not come back.
    """
    crs = require_crs(grid, "Resampling")
    back_x, back_y = transform_points(via, crs, *there)
    parsed = parse_crs(crs)
    slack = 1000 / parsed.axis_info[0].unit_conversion_factor  # a datum shift may not invert
    beyond = ~(np.abs(back_x - x) + np.abs(back_y - y) < slack)
    if parsed.coordinate_operation and _CYLINDERS.match(parsed.coordinate_operation.method_name):
        # These may run on past 180 degrees, as long as no place is shown twice.
        beyond &= (grid.west <= back_x) & (back_x <= grid.bounds[2])
    return beyond


def short_way(difference: np.ndarray, turn: float = 360) -> np.ndarray:
    """A difference of longitudes, taken the short way round the globe."""
    return difference - turn * np.rint(difference / turn)


def densified(
    points: np.ndarray, lines: np.ndarray, crs: str, piece: Piece, wrap: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The vertices, and the line of each, with more of them on edges longer than `piece`.

    An edge is straight in its own CRS only. With `wrap`, one in degrees goes the short way round.
    """
    parsed, (longest, metres) = parse_crs(crs), piece
    edges = np.diff(points, axis=0, append=points[-1:])
    if not parsed.is_geographic:
        longest = metres / parsed.axis_info[0].unit_conversion_factor
    elif wrap:
        edges[:, 0] = short_way(edges[:, 0])
    pieces = np.ceil(np.sqrt(edges[:, 0] ** 2 + edges[:, 1] ** 2) / longest)
    pieces[np.diff(lines, append=-1) != 0] = 1
    if pieces.max(initial=1) <= 1:
        return points, lines
    counts = np.clip(pieces, 1, 4e7 / metres).astype(np.int64)  # once round the globe
    vertex = np.repeat(np.arange(len(points)), counts)
    along = (np.arange(len(vertex)) - (np.cumsum(counts) - counts)[vertex]) / counts[vertex]
    return points.take(vertex, 0) + along[:, None] * edges.take(vertex, 0), lines[vertex]


def require_crs(grid: Grid, purpose: str) -> str:
    if grid.crs is None:
        raise InputError(
            f"{purpose} needs to know where the cells lie, but the array has no CRS. "
            "Set one with .rio.write_crs(...)."
        )
    return grid.crs


def metres_per_degree(latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Metres along a degree of longitude and of latitude, on the WGS 84 ellipsoid."""
    angle = np.radians(latitude)
    flattening = 1 - WGS84_ECCENTRICITY_SQUARED * np.sin(angle) ** 2
    normal = np.radians(WGS84_RADIUS) / np.sqrt(flattening)
    return normal * np.cos(angle), normal * (1 - WGS84_ECCENTRICITY_SQUARED) / flattening


def cell_steps(grid: Grid, window: Window) -> np.ndarray:
    """Ground metres across each cell, as `[axis, direction, row, col]`.

    Axis 0 is a step of one column and axis 1 of one row; direction 0 is east and 1 is north. On a
    geographic grid the last dimension has length 1, since a row's cells are alike.
    """
    rows = np.arange(window.row, window.row + window.height)[:, None] + 0.5
    cols = np.arange(window.col, window.col + window.width)[None, :] + 0.5
    return _steps_at(grid, rows, cols)


def _steps_at(grid: Grid, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    crs = require_crs(grid, "Measuring cells")
    y = grid.north - rows * grid.dy
    if grid.geographic:
        east, north = metres_per_degree(y)
        zero = np.zeros_like(east)
        return np.array([[east * grid.dx, zero], [zero, -north * grid.dy]])
    x, y = np.broadcast_arrays(grid.west + cols * grid.dx, y)
    steps = []
    for half_x, half_y in ((grid.dx / 2, 0.0), (0.0, -grid.dy / 2)):
        lon0, lat0 = transform_points(crs, LONLAT, x - half_x, y - half_y)
        lon1, lat1 = transform_points(crs, LONLAT, x + half_x, y + half_y)
        with np.errstate(invalid="ignore"):
            east, north = metres_per_degree((lat0 + lat1) / 2)
            steps.append([((lon1 - lon0 + 180) % 360 - 180) * east, (lat1 - lat0) * north])
    return np.array(steps)


def steps_km(grid: Grid, rows: ArrayLike, cols: ArrayLike) -> np.ndarray:
    """Like `cell_steps`, in km, at `rows` and `cols` that broadcast. It is finite everywhere:
    places beyond the grid take its edge's steps, and places off the globe its nominal ones."""
    rows, cols = np.broadcast_arrays(
        np.clip(rows, 0, grid.height - 1), np.clip(cols, 0, grid.width - 1)
    )
    steps = _steps_at(grid, rows + 0.5, cols + 0.5) / 1e3
    if not (placed := np.isfinite(steps).all(axis=(0, 1))).all():
        unit = parse_crs(require_crs(grid, "")).axis_info[0].unit_conversion_factor / 1e3
        steps[:, :, ~placed] = unit * np.array([[grid.dx, 0], [0, -grid.dy]])[..., None]
    return steps


def cell_km(grid: Grid, rows: ArrayLike, cols: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The height and the width in km of the cells at each of `rows` and each of `cols`."""
    across, down = np.hypot(*steps_km(grid, np.asarray(rows)[:, None], cols).swapaxes(0, 1))
    return down, across


def cell_areas(grid: Grid, window: Window) -> np.ndarray:
    """True areas in km², as an array that broadcasts to the window. NaN off the globe."""
    (col_east, col_north), (row_east, row_north) = cell_steps(grid, window)
    return np.abs(col_east * row_north - col_north * row_east) / 1e6
