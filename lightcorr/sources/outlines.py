"""Polygons carried between CRSs without tearing at the antimeridian or a projection's rim."""

import numpy as np
import shapely

from lightcorr import notices
from lightcorr.errors import InputError
from lightcorr.geodesy import require_crs, transform_bounds, transform_points
from lightcorr.grid import LONLAT, Bounds, Grid, crs_name, parse_crs, same_crs
from lightcorr.sources.masks import on_every_turn

# Edges are cut this short before a change of CRS, which bends them by centimetres at most.
STEP_DEGREES = 0.01
STEP_METRES = 1000.0


def box(bounds: Bounds) -> np.ndarray:
    return np.array([shapely.box(*bounds)])


def lonlat_bounds(polygons: np.ndarray, crs: str) -> Bounds:
    """The narrowest bounds around the polygons, which may cross the antimeridian."""
    parts = _in_degrees(polygons, crs, LONLAT)
    west, south, east, north = shapely.bounds(parts).T
    x0, _, x1, _ = _edges(parts[(east - west > 270) & (east - west < 359.99)]).T
    if (np.abs(x1 - x0) > 270).any():
        notices.warn(
            "An edge of the region runs most of the way round the globe. If it is meant to cross "
            "the antimeridian, split the polygon at 180, or let its longitudes pass 180."
        )
    turns = np.where(west < -180.01, 360, np.where(west >= 180, -360, 0))
    order = np.argsort(west + turns)
    starts, ends = (west + turns)[order], np.maximum.accumulate((east + turns)[order])
    left, right = starts[0], ends[-1]
    # The widest stretch of longitude with no polygon in it is the one to leave out.
    gaps = starts[1:] - np.maximum(ends[:-1], right - 360)
    if len(gaps) and gaps.max() > max(left + 360 - right, 0) + 1:
        at = gaps.argmax()
        left, right = starts[at + 1], max(ends[at] + 360, right)
    elif right - left >= 360:
        left, right = -180, 180
    return float(left), float(south.min()), float(right), float(north.max())


def edges_on(grid: Grid, polygons: np.ndarray, crs: str) -> np.ndarray:
    """The polygons' edges as rows of x0, y0, x1, y1 in the grid's CRS."""
    target = require_crs(grid, "A region")
    if grid.geographic:
        return on_every_turn(_edges(_in_degrees(polygons, crs, target)), grid)
    if same_crs(crs, target):
        return _edges(shapely.get_parts(polygons))
    near = _near_grid(_in_degrees(polygons, crs, LONLAT), grid, target)
    edges = _edges(shapely.segmentize(near, STEP_DEGREES))
    x, y = transform_points(LONLAT, target, edges[:, ::2].ravel(), edges[:, 1::2].ravel())
    return _placed(x, y, target).reshape(-1, 4)


def _edges(polygons: np.ndarray) -> np.ndarray:
    rings = shapely.get_rings(shapely.orient_polygons(polygons))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    return np.hstack([points[:-1], points[1:]])[ring[:-1] == ring[1:]]


def _placed(x: np.ndarray, y: np.ndarray, crs: str) -> np.ndarray:
    points = np.column_stack([x, y])
    if not np.isfinite(points).all():
        raise InputError(
            f"Part of the region has no place in {crs_name(crs)}. Check the CRS of the region "
            "and of the grid."
        )
    return points


def _in_degrees(polygons: np.ndarray, crs: str, target: str) -> np.ndarray:
    """Single polygons in a geographic CRS, each with longitudes that run on without a jump."""
    parts = shapely.get_parts(polygons)
    parts = parts[~shapely.is_empty(parts)]
    if same_crs(crs, target):
        return parts
    source = parse_crs(crs)
    step = 1.0 if source.is_geographic else STEP_METRES / source.axis_info[0].unit_conversion_factor
    if shapely.length(parts).sum() / step > 2e7:
        raise InputError(f"The region is far too large for {crs_name(crs)}. Check its `crs`.")
    rings, owner = shapely.get_rings(shapely.segmentize(parts, step), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    points = _placed(*transform_points(crs, target, *points.T), target)
    outlines = np.split(points, np.flatnonzero(np.diff(ring)) + 1)
    shell = outlines[0]
    for at, outline in enumerate(outlines):
        outline[:, 0] = np.unwrap(outline[:, 0], period=360)
        if abs(outline[-1, 0] - outline[0, 0]) > 180:  # it goes round a pole
            pole = np.copysign(90, outline[:, 1].mean())
            outlines[at] = np.vstack([outline, [outline[-1, 0], pole], [outline[0, 0], pole]])
        if at == 0 or owner[at] != owner[at - 1]:
            shell = outlines[at]
        else:  # a hole lies on the same turn as its shell
            middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
            outlines[at][:, 0] += 360 * np.round((middle - outline[:, 0].mean()) / 360)
    return shapely.polygons([shapely.linearrings(each) for each in outlines], indices=owner)


def _near_grid(polygons: np.ndarray, grid: Grid, crs: str) -> np.ndarray:
    """The parts near a projected grid. Far from it a projection folds, tears or gives no answer."""
    if (extent := transform_bounds(crs, LONLAT, grid.bounds)) is None:
        return polygons[:0]
    west, south, east, north = extent
    margin = 0.1 + 0.05 * max(east - west, north - south)
    west, east = west - margin, east + margin
    if east - west > 270:  # a world map or a polar one: it tears opposite its central meridian
        operation = parse_crs(crs).coordinate_operation
        parameters = operation.params if operation else []
        centre = next((float(p.value) for p in parameters if p.name.startswith("Longitude")), 0.0)
        west, east = centre - 180 + 1e-9, centre + 180 - 1e-9
    window = shapely.box(west, max(south - margin, -90), east, min(north + margin, 90))
    pieces = []
    for turn in (-360, 0, 360):
        moved = shapely.transform(polygons, lambda xy, turn=turn: xy + np.array([turn, 0]))
        moved = moved[shapely.intersects(shapely.envelope(moved), window)]
        cut = ~shapely.contains(window, shapely.envelope(moved))
        moved[cut] = shapely.intersection(shapely.make_valid(moved[cut]), window)
        pieces.append(shapely.get_parts(shapely.get_parts(moved)))
    parts = np.concatenate(pieces)
    return parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON]
