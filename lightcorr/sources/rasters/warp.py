"""Putting a source lattice on the working grid, one window at a time."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from lightcorr.geo.geodesy import beyond_outline, transform_points
from lightcorr.geo.grid import Grid, Window, same_crs
from lightcorr.kernels import resample
from lightcorr.kernels.boxes import UNSCREENED, Screen, Spans, box_average, spans
from lightcorr.kernels.lanes import empty_image
from lightcorr.lazy.fields import Tile

Method = Literal["average", "bilinear", "nearest"]
Read = Callable[[Window], np.ndarray]
# Gives a band's pixels as they are stored, the place of the first, and what to test them for.
Stored = Callable[[Window], tuple[np.ndarray, tuple[int, int], Screen]]
Direct = Callable[[Window], AbstractContextManager[Stored | None]]  # for the bands of a window
# Along a row, positions are exact at every 16th column and straight in between, unless that
# strays by more than the tolerance (in source pixels). Sinusoidal rows are straight throughout.
KNOT_SPACING = 16
TOLERANCE = 1e-4
# However fine the source is, no more of it than this is held at once.
PIECE_PIXELS = 2**21
DIRECT_PIXELS = 2**19  # so few are still in the cache when they are averaged
KEPT_AREA_BYTES = 2**27
# A cell that a projection's edge cuts is averaged over this many points each way.
EDGE_POINTS = 8


@dataclass
class _Piece:
    """Part of a window, the source pixels under it, and where its cells lie among them."""

    target: Window
    source: Window
    cols: np.ndarray
    rows: np.ndarray
    areas: tuple[np.ndarray, np.ndarray] | None = None


@dataclass
class _Edge:
    """The cells of a window that a projection's edge cuts, and the points sampled in each."""

    cells: tuple[np.ndarray, ...]
    cols: np.ndarray
    rows: np.ndarray
    groups: list[tuple[Window, np.ndarray]]  # source pixels, and the points that lie among them

    def means(self, read: Read) -> np.ndarray:
        values = np.full(self.cols.size, np.nan)
        for source, points in self.groups:
            cols, rows = self.cols[points][None], self.rows[points][None]
            values[points] = resample.nearest(read(source), source.row, source.col, cols, rows)[0]
        by_cell = values.reshape(-1, EDGE_POINTS**2)
        with np.errstate(invalid="ignore"):
            return np.nansum(by_cell, axis=1) / np.isfinite(by_cell).sum(axis=1)


@dataclass
class _Boxes:
    """Cells that are upright boxes of the pixels in `source`, `row_pixels` of them to a row."""

    source: Window | None
    rows: Spans
    cols: Spans
    row_pixels: float

    def means(self, read: Read, direct: Direct | None) -> np.ndarray:
        """In bands of rows, which is how files lie."""
        source, rows, cols, firsts = self.source, self.rows, self.cols, self.rows.firsts.tolist()
        out = empty_image(len(firsts), len(cols.firsts))
        if source is None:
            return np.full_like(out, np.nan)
        with direct(source) if direct else nullcontext() as stored:
            height = max(int((DIRECT_PIXELS if stored else PIECE_PIXELS) / self.row_pixels), 1)
            for top in range(0, len(out), height):
                means, first = out[top : top + height], firsts[top]
                length = firsts[top + len(means) - 1] + len(rows.shares) - first
                if not (band := source.overlap(Window(first, source.col, length, source.width))):
                    means[:] = np.nan
                    continue
                if stored:
                    image, corner, screen = stored(band)
                    if not box_average(image, corner, rows, cols, top, screen, means):
                        continue
                box_average(read(band), (band.row, band.col), rows, cols, top, UNSCREENED, means)
        return out


@dataclass(frozen=True)
class Warp:
    """`middle` is the target's central longitude, on whose side of 180 a geographic source lies."""

    source: Grid
    target: Grid
    middle: float
    method: Method = "bilinear"
    sums: str = "float64"  # the type that means of upright boxes are added up in

    def sample(
        self,
        tile: Tile,
        window: Window,
        read: Read,
        direct: Direct | None = None,
    ) -> np.ndarray:
        """The target's `window`, from `read(source window)`. Geometry is reused across years."""
        if self.in_boxes:
            return self._box_means(tile, window, read, direct)
        pieces, edge = tile.keep((self, window), lambda: self._plan(window))
        out = np.full(window.shape, np.nan, np.float32)
        for piece in pieces:
            image, corner = read(piece.source), (piece.source.row, piece.source.col)
            if self.method == "average":
                values = resample.area_average(image, *corner, *piece.areas or self._areas(piece))
            elif self.method == "bilinear":
                values = resample.bilinear(image, *corner, piece.cols, piece.rows, self._cell[:2])
            else:
                values = resample.nearest(image, *corner, piece.cols, piece.rows)
            out[piece.target.within(window)] = values
        if edge:
            out[edge.cells] = edge.means(read)
        return out

    def _box_means(
        self, tile: Tile, window: Window, read: Read, direct: Direct | None
    ) -> np.ndarray:
        boxes = tile.keep((self, window), lambda: self._boxes(window))
        parts = [each.means(read, direct) for each in boxes]
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    def _boxes(self, window: Window) -> list[_Boxes]:
        pixels, found = self._cell[0] * self._cell[1], []
        for part in window.tiles((window.height, max(int(PIECE_PIXELS / pixels), 1))):
            edges = self._exact(*(np.arange(s.start, s.stop + 1) for s in part.slices[::-1]))
            source = self._source_under(*(each[None, [0, -1]] for each in edges))
            cols, rows = (spans(each, np.dtype(self.sums)) for each in edges)
            found.append(_Boxes(source, rows, cols, pixels * part.width))
        return found

    def _source_under(self, cols: np.ndarray, rows: np.ndarray) -> Window | None:
        left, right, top, bottom = np.clip(resample.extent(cols, rows), -1e9, 1e9).astype(int)
        reach = Window(int(top), int(left), int(bottom - top), int(right - left)).padded(2)
        return reach.overlap(self.source.window)

    def pixels_per_cell(self) -> float:
        """How many source pixels a target cell typically covers."""
        return float(self._cell[2])

    @cached_property
    def in_boxes(self) -> bool:
        """Whether cells are means of upright boxes of pixels, which need no areas worked out."""
        return self.method == "average" and same_crs(self.source.crs, self.target.crs)

    @cached_property
    def _cell(self) -> np.ndarray:
        """A typical target cell's width, height and area, in source pixels."""
        height, width = self.target.shape
        col, row = np.meshgrid(np.linspace(0, width - 1, 9), np.linspace(0, height - 1, 9))
        (x, y), (x1, y1), (x2, y2) = (
            self._exact(col + across, row + down) for across, down in ((0, 0), (1, 0), (0, 1))
        )
        with np.errstate(invalid="ignore"):
            across, down = np.hypot(x1 - x, y1 - y), np.abs(y2 - y) + np.abs(y1 - y)
            area = np.abs((x1 - x) * (y2 - y) - (y1 - y) * (x2 - x))
        sizes = np.array([across, down, area])[:, np.isfinite(area)]
        return np.median(sizes, axis=1) if sizes.size else np.ones(3)

    def _areas(self, piece: _Piece) -> tuple[np.ndarray, np.ndarray]:
        boxes = resample.footprints(piece.cols, piece.rows, self._widest())
        return boxes, resample.overlap_areas(piece.cols, piece.rows, boxes)

    def _widest(self) -> float:
        """More pixels across a cell than any distortion explains."""
        return (90 if self.source.geographic else 1e6) / self.source.dx

    def _plan(self, window: Window) -> tuple[list[_Piece], _Edge | None]:
        corners = int(self.method == "average")
        cols, rows = self._positions(window, corners)
        pieces = list(self._split(window, cols, rows, corners))
        room = KEPT_AREA_BYTES if corners else 0
        for piece in pieces:
            if room > 0:
                piece.areas = self._areas(piece)
                room -= piece.areas[1].nbytes
        return pieces, self._edge(window, cols, rows) if corners else None

    def _edge(self, window: Window, cols: np.ndarray, rows: np.ndarray) -> _Edge | None:
        """The cells that the source's cut at 180 degrees tears, or the Earth's outline crosses."""
        with np.errstate(invalid="ignore"):
            if np.ptp(cols) <= self._widest():
                return None
            x = np.array([cols[:-1, :-1], cols[:-1, 1:], cols[1:, :-1], cols[1:, 1:]])
            i, j = np.nonzero(~(np.ptp(x, axis=0) <= self._widest()) & np.isfinite(x).any(axis=0))
        on_earth = np.isfinite(self._exact(window.col + j + 0.5, window.row + i + 0.5)[0])
        if not on_earth.any():
            return None
        i, j = i[on_earth], j[on_earth]
        down, across = (np.indices((EDGE_POINTS, EDGE_POINTS)).reshape(2, -1) + 0.5) / EDGE_POINTS
        cols, rows = self._exact(
            ((window.col + j)[:, None] + across).ravel(), ((window.row + i)[:, None] + down).ravel()
        )
        inside = (
            (cols >= 0) & (cols < self.source.width) & (rows >= 0) & (rows < self.source.height)
        )
        return _Edge((i, j), cols, rows, list(_grouped(cols, rows, np.flatnonzero(inside))))

    def _split(
        self, target: Window, cols: np.ndarray, rows: np.ndarray, corners: int
    ) -> Iterator[_Piece]:
        if (source := self._source_under(cols, rows)) is None:
            return
        if source.cells <= PIECE_PIXELS or target.cells == 1:
            yield _Piece(target, source, np.ascontiguousarray(cols), np.ascontiguousarray(rows))
            return
        height, width = target.shape
        # Flat pieces suit sinusoidal sources, which shear sideways from row to row.
        flatten = height > 1 and 4 * height > width
        halves = (-(-height // 2), width) if flatten else (height, -(-width // 2))
        for half in target.tiles(halves):
            points = Window(half.row, half.col, half.height + corners, half.width + corners)
            part = points.within(target)
            yield from self._split(half, cols[part], rows[part], corners)

    def _positions(self, window: Window, corners: int) -> tuple[np.ndarray, np.ndarray]:
        """Source columns and rows of the window's cell centres, or of its cell corners."""
        inset = 0.0 if corners else 0.5
        width = window.width + corners
        row = np.arange(window.row, window.row + window.height + corners)[:, None] + inset
        col = np.arange(window.col, window.col + width)[None, :] + inset
        if same_crs(self.source.crs, self.target.crs):
            return self._exact(*np.broadcast_arrays(col, row))
        span = 2 * KNOT_SPACING  # every other knot tests the line between its neighbours
        first = window.col // span * span
        last = -(-(window.col + width) // span) * span
        knot_cols = np.arange(first, last + 1, KNOT_SPACING)[None, :] + inset
        knots = self._exact(*np.broadcast_arrays(knot_cols, row))
        skip = window.col - first
        cols, rows = (resample.interpolate_rows(k, KNOT_SPACING, skip, width) for k in knots)
        with np.errstate(invalid="ignore"):
            stray = sum(abs((k[:, :-2:2] + k[:, 2::2]) / 2 - k[:, 1::2]) for k in knots)
        bent = ~(np.asarray(stray) < 4 * TOLERANCE)
        if bent.any():
            i, j = np.nonzero(np.repeat(bent, span, axis=1)[:, skip : skip + width])
            cols[i, j], rows[i, j] = self._exact(col[0, j], row[i, 0])
        return cols, rows

    def _exact(self, col: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        source, target = self.source, self.target
        assert source.crs and target.crs
        here = target.west + col * target.dx, target.north - row * target.dy
        x, y = transform_points(target.crs, source.crs, *here)
        if not (target.geographic or same_crs(source.crs, target.crs)):
            beyond = beyond_outline(target, *here, source.crs, (x, y))
            x, y = np.where(beyond, np.inf, x), np.where(beyond, np.inf, y)
        if source.geographic and not same_crs(source.crs, target.crs):
            with np.errstate(invalid="ignore"):
                x = x - 360 * np.round((x - self.middle) / 360)
        return (x - source.west) / source.dx, (source.north - y) / source.dy


def _grouped(
    cols: np.ndarray, rows: np.ndarray, points: np.ndarray
) -> Iterator[tuple[Window, np.ndarray]]:
    """The points in groups that lie close together, each with the source pixels under it."""
    if not len(points):
        return
    x, y = cols[points].astype(int), rows[points].astype(int)
    source = Window(int(y.min()), int(x.min()), int(np.ptp(y)) + 1, int(np.ptp(x)) + 1)
    if source.cells <= PIECE_PIXELS // 8:
        yield source, points
        return
    along = x if source.width > source.height else y
    first = along <= (along.min() + along.max()) // 2
    yield from _grouped(cols, rows, points[first])
    yield from _grouped(cols, rows, points[~first])
