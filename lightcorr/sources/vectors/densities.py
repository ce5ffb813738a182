"""POI density and road length, from point and line files, as undated layers."""

from __future__ import annotations

import os
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lightcorr.base import notices
from lightcorr.base.citations import HUANG_2021
from lightcorr.base.digest import digest
from lightcorr.base.layers import LAYERS
from lightcorr.errors import InputError
from lightcorr.files.changes import changed
from lightcorr.geo.geodesy import cell_areas, cell_steps, require_crs
from lightcorr.geo.grid import Bounds, Grid, Window
from lightcorr.kernels.vectors import cut_segments, spread_points
from lightcorr.lazy.fields import Field, Once, Step, Survey, Tile
from lightcorr.lazy.graph import Known
from lightcorr.sources.specs import Geometry, VectorInput, vector_input
from lightcorr.sources.vectors.features import check_features, read_features, stamp
from lightcorr.sources.vectors.placed_features import (
    Placed,
    place_lines,
    place_points,
    surroundings,
)
from lightcorr.sources.vectors.road_classes import weigh_roads

DEFAULT_RADIUS = 2000.0
# In cells. Only at a pole or a projection's rim, or with a huge radius, does a kernel get so wide.
WIDEST_KERNEL = 512


def open_vector_layer(
    layer: Literal["pois", "roads"], given: Any, grid: Grid, read_now: bool = False, **settings: Any
) -> Field:
    """`given` is a path, a table of options or a GeoDataFrame; `settings` go to the layer's class.

    A file is read by the first task that needs it, so not at all where a run reuses the stored
    layer. With `read_now` it is read here, and what there is to say about it is said at once.
    """
    require_crs(grid, f"Gridding {layer}")
    features: _Features = (_Pois if layer == "pois" else _Roads)(layer, given, grid, **settings)
    survey: Survey[_Reading] = features
    if read_now or features.spec is None:
        reading = features.read(given)
        for text in reading.notes:
            notices.note(text)
        for text in features.warnings(reading):
            notices.warn(text)
        survey = Known(features, reading)
    else:
        check_features(features.spec, features.geometry, features.columns)
    field = (PoiDensity if layer == "pois" else RoadLength)(
        survey, features.settings, features.usual
    )
    field.files = features.files
    return field


@dataclass(frozen=True)
class _Reading:
    placed: Placed
    features: int
    inside: bool  # whether any of them lies on the grid
    notes: list[str]
    warnings: list[str]


class _Features(Once[_Reading]):
    """One task that reads the features and sorts them by their place on the grid."""

    worth_keeping = False  # the layer that is made of them is stored
    geometry: Geometry
    columns: list[str] | None
    margin = 0.0  # metres beyond the grid within which a feature counts
    settings: dict[str, Any]
    usual: bool  # whether those are the default settings

    def __init__(self, layer: str, given: Any, grid: Grid) -> None:
        self.name, self.grid = layer, grid
        self.spec: VectorInput | None = None
        if isinstance(given, str | os.PathLike | Mapping | VectorInput):
            self.spec = vector_input(given, layer)
            self.files = (self.spec.path,)
        self.origin = stamp(self.spec) if self.spec else uuid.uuid4().hex
        self.title = self.spec.path if self.spec else f"'{layer}'"

    def identity(self) -> Any:
        return self.origin, self.settings

    def finish(self, total: Any, tile: Tile) -> _Reading:
        return self.read(None)

    def read(self, frame: Any) -> _Reading:
        said: dict[str, dict[str, None]] = {"note": {}, "warning": {}}  # two readers may try a file
        with notices.listening(lambda level, text: said[level].setdefault(text)):
            try:
                placed, count = self.place(frame)
            finally:
                if self.spec and stamp(self.spec) != self.origin:
                    raise changed(self.spec.path) from None
        cols, rows = placed.positions.T
        inside = (cols >= 0) & (cols <= self.grid.width) & (rows >= 0) & (rows <= self.grid.height)
        return _Reading(placed, count, bool(inside.any()), [*said["note"]], [*said["warning"]])

    def features(self, frame: Any) -> Any:
        """The file's features near the grid, or else the user's `frame`, checked."""
        if self.spec:
            return read_features(self.spec, self.geometry, self.columns, self.bounds())
        import geopandas as gpd

        from lightcorr.sources.vectors.cleaning import clean_features

        if not isinstance(frame, gpd.GeoDataFrame | gpd.GeoSeries):
            raise InputError(
                f"{self.title} cannot be a {type(frame).__name__}. Give one vector file, a table "
                "of options with `path`, or a GeoDataFrame."
            )
        if frame.crs is None:
            raise InputError(f"{self.title} has no CRS. Set one with .set_crs(...).")
        if isinstance(frame, gpd.GeoSeries):
            frame = gpd.GeoDataFrame(geometry=frame)
        return clean_features(frame, self.geometry, self.title)

    def bounds(self) -> Bounds | None:
        return surroundings(self.grid, self.margin)

    def place(self, frame: Any) -> tuple[Placed, int]:
        """The features on the grid, and their number."""
        raise NotImplementedError

    def fitted(self, result: _Reading) -> Mapping[str, Any]:
        return {"features": result.features} | ({"notes": result.notes} if result.notes else {})

    def warnings(self, result: _Reading) -> list[str]:
        elsewhere = (
            f"{self.title}: none of its {self.geometry}s lies in the region ({self.grid}). Check "
            "its CRS, and that longitude and latitude are not swapped."
        )
        return [*result.warnings, *([] if result.inside else [elsewhere])]


class _Pois(_Features):
    geometry = "point"

    def __init__(self, layer: str, given: Any, grid: Grid, radius: float = DEFAULT_RADIUS) -> None:
        super().__init__(layer, given, grid)
        self.columns, self.margin, self.settings = [], radius, {"radius": float(radius)}
        self.usual = radius == DEFAULT_RADIUS
        middle = Window(grid.height // 2, grid.width // 2, 1, 1)
        if _widest(_kernel_shapes(grid, middle, radius)) >= WIDEST_KERNEL:
            raise InputError(
                f"A POI kernel of {radius:g} m reaches over {WIDEST_KERNEL} cells on this grid "
                f"({grid}). Choose a smaller `radius`."
            )

    def place(self, frame: Any) -> tuple[Placed, int]:
        import shapely

        from lightcorr.sources.vectors.plain_points import read_plain_points

        if self.spec and (plain := read_plain_points(self.spec, self.bounds())):
            points, crs = plain
        else:
            features = self.features(frame)
            points, crs = shapely.get_coordinates(features.geometry.to_numpy()), features.crs.srs
        return place_points(points, crs, self.grid), len(points)


class _Roads(_Features):
    geometry = "line"

    def __init__(
        self,
        layer: str,
        given: Any,
        grid: Grid,
        road_class: str | None = None,
        road_weights: Mapping[str, float] | None = None,
        weighted: bool = True,
    ) -> None:
        super().__init__(layer, given, grid)
        self.road_class, self.weighted = road_class, weighted
        self.changes = dict(sorted((road_weights or {}).items()))
        self.columns = [] if not weighted else ([road_class] if road_class else None)
        self.settings = {
            "road_class": road_class,
            "road_weights": self.changes,
            "weighted": weighted,
        }
        self.usual = weighted and not road_class and not road_weights

    def place(self, frame: Any) -> tuple[Placed, int]:
        features = self.features(frame)
        weights = np.ones(len(features))
        if self.weighted and len(features):
            weights = weigh_roads(features, self.road_class, self.changes, self.title)
        return place_lines(features, weights, self.grid), len(features)


class _VectorLayer(Field):
    years = (None,)

    def __init__(self, features: Survey[_Reading], settings: dict[str, Any], usual: bool) -> None:
        self.grid, self.surveys, self.settings = features.grid, (features,), settings
        self.step = Step(self.name, settings, HUANG_2021)
        # Two indices of one run may ask for the layer under different settings.
        self.keep_as = self.name if usual else f"{self.name}_{digest(settings)[:6]}"


class PoiDensity(_VectorLayer):
    """Points per km²: each point's quartic kernel, scaled to sum to 1, over true cell areas."""

    name, units = "poi_density", LAYERS["pois"].units

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        placed = tile.result(self.surveys[0]).placed
        points = np.zeros(window.shape)
        if not len(placed.ranges(window.padded(WIDEST_KERNEL + 1))):
            return points
        radius, corner = self.settings["radius"], Window(window.row, window.col, 1, 1)
        margin, needed = 0, _widest(_kernel_shapes(self.grid, corner, radius)) + 2
        while margin < needed:  # cells shrink poleward, so the margin's kernels may be wider still
            margin = needed
            shapes = _kernel_shapes(self.grid, window.padded(margin), radius)
            needed = _widest(shapes) + 1
        ranges = placed.ranges(window.padded(margin))
        spread_points(placed.positions, ranges, shapes, window.row, window.col, points)
        return points / cell_areas(self.grid, window)


def _kernel_shapes(grid: Grid, window: Window, radius: float) -> np.ndarray:
    """A circle on the ground as an ellipse in cells, for each cell; see `spread_points`."""
    (col_east, col_north), (row_east, row_north) = cell_steps(grid, window) / radius
    a, c = col_east**2 + col_north**2, row_east**2 + row_north**2
    b = 2 * (col_east * row_east + col_north * row_north)
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.minimum(np.sqrt(np.array([c, a]) / (a * c - b * b / 4)), WIDEST_KERNEL)
    return np.stack([a, b, c, *reach], axis=-1)


def _widest(shapes: np.ndarray) -> int:
    return int(np.ceil(np.fmax.reduce(shapes[..., 3:], None, initial=0)))


class RoadLength(_VectorLayer):
    """The metres of road in each cell, times their classes' weights."""

    name, units = "road_length", LAYERS["roads"].units

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        placed = tile.result(self.surveys[0]).placed
        metres = np.zeros(window.shape)
        ranges = placed.ranges(window.padded(placed.reach))
        cut_segments(placed.positions, placed.spans, ranges, window.row, window.col, metres)
        return metres
