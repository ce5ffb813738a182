"""A grid of cells, rectangular windows on it, and the names and attributes of its CRS."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from affine import Affine
    from pyproj import CRS

Bounds = tuple[float, float, float, float]
LONLAT = "EPSG:4326"
MODIS_SINUSOIDAL = "+proj=sinu +lon_0=0 +R=6371007.181 +units=m"
# In cells. Covers headers that round the step (0.0083333333) and float32 coordinates.
SAME_GRID_TOLERANCE = 0.01
# In cells. Coordinates written with few decimals stray this far from even spacing.
UNEVEN = 0.05


@dataclass(frozen=True)
class Window:
    """Cells of a grid, from (`row`, `col`). It may reach beyond the grid."""

    row: int
    col: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def cells(self) -> int:
        return self.height * self.width

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.height), slice(self.col, self.col + self.width)

    def padded(self, halo: int) -> Window:
        return Window(
            self.row - halo, self.col - halo, self.height + 2 * halo, self.width + 2 * halo
        )

    def shifted(self, rows: int, cols: int) -> Window:
        return Window(self.row + rows, self.col + cols, self.height, self.width)

    def overlap(self, other: Window) -> Window | None:
        row, col = max(self.row, other.row), max(self.col, other.col)
        height = min(self.row + self.height, other.row + other.height) - row
        width = min(self.col + self.width, other.col + other.width) - col
        return Window(row, col, height, width) if height > 0 and width > 0 else None

    def within(self, outer: Window) -> tuple[slice, slice]:
        """Slices that pick this window from an array that covers `outer`."""
        return self.shifted(-outer.row, -outer.col).slices

    def tiles(self, shape: tuple[int, int]) -> list[Window]:
        """This window cut into tiles of at most `shape`, row by row."""
        height, width = shape
        return [
            Window(
                self.row + row,
                self.col + col,
                min(height, self.height - row),
                min(width, self.width - col),
            )
            for row in range(0, self.height, height)
            for col in range(0, self.width, width)
        ]


def framed(
    cells: np.ndarray, inside: tuple[slice, slice], shape: tuple[int, int], blank: float
) -> np.ndarray:
    """An image of `shape`, with `cells` at `inside` and `blank` around them."""
    image, (rows, cols) = np.empty(shape, cells.dtype), inside
    image[rows, cols] = cells
    image[: rows.start] = image[rows.stop :] = blank
    image[rows, : cols.start] = image[rows, cols.stop :] = blank
    return image


@dataclass(frozen=True)
class Grid:
    """North-up cells of `dx` by `dy` (both positive) from the corner (`west`, `north`).

    `crs` is WKT or an authority code, and None for an array that came without one. A geographic
    grid that crosses the antimeridian keeps counting: its longitudes pass 180.
    """

    crs: str | None
    west: float
    north: float
    dx: float
    dy: float
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def window(self) -> Window:
        return Window(0, 0, self.height, self.width)

    @property
    def bounds(self) -> Bounds:
        east, south = self.west + self.width * self.dx, self.north - self.height * self.dy
        return self.west, south, east, self.north

    @property
    def x(self) -> np.ndarray:
        return self.west + (np.arange(self.width) + 0.5) * self.dx

    @property
    def y(self) -> np.ndarray:
        return self.north - (np.arange(self.height) + 0.5) * self.dy

    @property
    def transform(self) -> Affine:
        from affine import Affine

        return Affine(self.dx, 0, self.west, 0, -self.dy, self.north)

    @property
    def geographic(self) -> bool:
        return self.crs == LONLAT or (self.crs is not None and parse_crs(self.crs).is_geographic)

    def part(self, window: Window) -> Grid:
        return replace(
            self,
            west=self.west + window.col * self.dx,
            north=self.north - window.row * self.dy,
            height=window.height,
            width=window.width,
        )

    def cover(self, bounds: Bounds) -> Window:
        """The cells that `bounds` (in this grid's CRS) reach into, on the grid or off it."""
        west, south, east, north = bounds
        slack = 1e-3  # an edge that lies on a cell border must not add a row
        col = int(np.floor((west - self.west) / self.dx + slack))
        row = int(np.floor((self.north - north) / self.dy + slack))
        end_col = int(np.ceil((east - self.west) / self.dx - slack))
        end_row = int(np.ceil((self.north - south) / self.dy - slack))
        return Window(row, col, max(end_row - row, 1), max(end_col - col, 1))

    def offset_of(self, other: Grid, tolerance: float = SAME_GRID_TOLERANCE) -> Window | None:
        """Where `other` lies on this grid's lattice, or None if its cells are other cells."""
        drift = max(
            abs(other.dx / self.dx - 1) * other.width, abs(other.dy / self.dy - 1) * other.height
        )
        row, col = (self.north - other.north) / self.dy, (other.west - self.west) / self.dx
        if drift > SAME_GRID_TOLERANCE or not same_crs(self.crs, other.crs):
            return None
        # Exactly half a cell rounds toward zero, which aligns by index.
        whole_row, whole_col = (int(np.sign(v) * np.ceil(abs(v) - 0.51)) for v in (row, col))
        if max(abs(row - whole_row), abs(col - whole_col)) > tolerance:
            return None
        return Window(whole_row, whole_col, other.height, other.width)

    def matches(self, other: Grid) -> bool:
        return self.offset_of(other) == self.window

    def __str__(self) -> str:
        return (
            f"{self.height} x {self.width} cells of {self.dx:.6g} x {self.dy:.6g} from "
            f"({self.west:.8g}, {self.north:.8g}), {crs_name(self.crs)}"
        )


def regular_axis(
    centres: np.ndarray, step: float, edge: float = np.nan, rounding: float = 0.0
) -> tuple[float, float] | None:
    """The first edge and the signed step of cells with these centres; None if they are uneven.

    A header's `edge` and `step` are exact, so they are kept unless they are stale. `rounding` is
    what the centres' number type may have cost them.
    """

    def fits(edge: float, step: float, share: float) -> bool:
        expected = edge + (np.arange(len(centres)) + 0.5) * step
        return bool(step and np.abs(centres - expected).max() <= share * abs(step) + rounding)

    if not len(centres):
        return None
    if fits(edge, step, 1e-6):
        return edge, step
    if len(centres) > 1:
        step = float(centres[-1] - centres[0]) / (len(centres) - 1)
    edge = float(centres[0] - step / 2)
    return (edge, step) if fits(edge, step, UNEVEN) else None


@lru_cache(maxsize=64)
def parse_crs(crs: str) -> CRS:
    from pyproj import CRS

    return CRS.from_user_input(crs)


def known_crs(given: object) -> str:
    """A CRS as users give it (text, an EPSG number or an object) as text; else ValueError."""
    text = f"EPSG:{given}" if str(given).isdigit() else str(given)
    if text.upper() in ("SR-ORG:6974", "SR-ORG:6842"):  # Earth Engine's names, unknown to PROJ
        return MODIS_SINUSOIDAL
    try:
        parse_crs(text)
    except RuntimeError:
        raise ValueError(f"'{given}' is no known CRS. Give a code such as {LONLAT}.") from None
    return text


@lru_cache(maxsize=256)
def same_crs(first: str | None, second: str | None) -> bool:
    """Whether coordinates mean the same in both. An unstated CRS contradicts nothing."""
    if first == second or first is None or second is None:
        return True
    return parse_crs(first).equals(parse_crs(second), ignore_axis_order=True)


def crs_name(crs: str | None) -> str:
    if crs is None or len(crs) < 16:
        return crs or "no CRS"
    parsed = parse_crs(crs)
    if parsed.is_bound and parsed.source_crs:  # its own operation is the datum shift
        parsed = parsed.source_crs
    if parsed.name.lower() not in ("unknown", "unnamed"):
        return str(parsed.name)
    if parsed.coordinate_operation:
        return str(parsed.coordinate_operation.method_name)
    return f"an unnamed {parsed.type_name}"


def axis_attributes(grid: Grid, axis: str) -> dict[str, str]:
    """CF attributes of the coordinate "x" or "y". Without a CRS it has no known units."""
    name, units = f"projection_{axis}_coordinate", None
    if grid.geographic:
        name, units = (
            ("longitude", "degrees_east") if axis == "x" else ("latitude", "degrees_north")
        )
    elif grid.crs:
        metres = parse_crs(grid.crs).axis_info[0].unit_conversion_factor
        units = "m" if metres == 1 else f"{metres} m"
    named = {"axis": axis.upper(), "standard_name": name, "long_name": name.replace("_", " ")}
    return named | ({"units": units} if units else {})


def _wkt(crs: str) -> str:
    if crs == LONLAT:  # a command may need pyproj for nothing else, and it loads slowly
        import rasterio.crs

        with suppress(ValueError):  # its PROJ finds no database
            return str(rasterio.crs.CRS.from_string(crs).to_wkt(version="WKT2_2019"))
    return parse_crs(crs).to_wkt()


def crs_attributes(grid: Grid) -> dict[str, Any]:
    """Attributes of the scalar coordinate `spatial_ref`."""
    assert grid.crs is not None
    wkt = _wkt(grid.crs)
    header = (grid.west, grid.dx, 0.0, grid.north, 0.0, -grid.dy)
    return {
        "crs_wkt": wkt,
        "spatial_ref": wkt,
        "GeoTransform": " ".join(repr(float(number)) for number in header),
    }
