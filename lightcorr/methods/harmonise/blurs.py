"""Gaussians measured in kilometres, on any grid and at any latitude."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lightcorr.geo.geodesy import cell_km, steps_km
from lightcorr.geo.grid import Grid, Window
from lightcorr.kernels import blur as kernels
from lightcorr.kernels.blur import BAND, LEAST_KNOWN, RUN, Squares, Taps
from lightcorr.kernels.lanes import empty_image
from lightcorr.kernels.squares import coarsened
from lightcorr.lazy.fields import Tile

Margin = tuple[int, int]  # rows and columns
# The deviation, and the shift to the north and to the east, in km: `[..., 3]` at rows and columns.
Shape = Callable[[np.ndarray, np.ndarray], np.ndarray]
NARROWEST = 0.4  # cells; a narrower Gaussian could not stand between two of them
THINNEST = 0.15  # the width of a cell at 81° of latitude, as a share of its height


def margin_for(grid: Grid, km: float) -> Margin:
    """The rows and columns that span `km` wherever the cells are smallest."""
    rows, cols = (np.linspace(0, side - 1, 9) for side in grid.shape)
    down, across = (float(each.min()) for each in cell_km(grid, rows, cols))
    return max(int(np.ceil(km / down)), 2), max(int(np.ceil(km / max(across, THINNEST * down))), 2)


def widened(window: Window, margin: Margin) -> Window:
    rows, cols = margin
    return Window(
        window.row - rows, window.col - cols, window.height + 2 * rows, window.width + 2 * cols
    )


def on_grid(grid: Grid, window: Window, margin: Margin) -> Window:
    """As much of the widened window as lies on the grid."""
    return widened(window, margin).overlap(grid.window) or window


def weights_for(
    steps: np.ndarray, shape: np.ndarray, margin: Margin, spread: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Weights down and across, `[..., tap]`, for cells with these `steps_km`.

    `spread` is a variance, in cells, that the image gets elsewhere.
    """
    (col_east, col_north), (row_east, row_north) = steps
    sigma, north, east = np.moveaxis(shape, -1, 0)
    area = col_east * row_north - col_north * row_east
    shifts = (
        (col_east * north - col_north * east) / area,
        (row_north * east - row_east * north) / area,
    )
    lengths = np.hypot(row_east, row_north), np.hypot(col_east, col_north)
    down, across = (
        kernels.shifted_gaussians(
            np.sqrt(np.maximum((sigma / length) ** 2 - spread, NARROWEST**2)).ravel(),
            shift.ravel(),
            radius,
        ).reshape(*shift.shape, -1)
        for length, shift, radius in zip(lengths, shifts, margin)
    )
    return down, across


@dataclass(frozen=True)
class Rows:
    """Those of a window that lie in `every` so many of the grid's bands of `BAND` rows."""

    window: Window
    every: int = 1

    @cached_property
    def numbers(self) -> np.ndarray:
        """In the grid."""
        rows = np.arange(self.window.row, self.window.row + self.window.height)
        return rows[rows // BAND % self.every == 0]

    @property
    def cols(self) -> np.ndarray:
        return np.arange(self.window.col, self.window.col + self.window.width)

    def of(self, image: np.ndarray) -> np.ndarray:
        """From an image of the window."""
        return image if self.every == 1 else image[self.numbers - self.window.row]


@dataclass(frozen=True)
class Stencil:
    """A blur of some rows, over the cells that have data; 0 far from all of them."""

    rows: Rows
    margin: Margin
    down: Taps
    across: Taps

    @classmethod
    def of(
        cls, grid: Grid, rows: Rows, shape: Shape | float, margin: Margin, spread: float = 0
    ) -> "Stencil":
        cols = widened(rows.window, margin).slices[1]
        bands = np.unique(rows.numbers // BAND)[:, None] * BAND + (BAND - 1) / 2
        knots = np.arange(cols.start // RUN * RUN, cols.stop + RUN, RUN)
        shapes = shape(bands, knots) if callable(shape) else np.array([shape, 0, 0])
        # The cells of a geographic grid's row are alike.
        steps = steps_km(grid, bands, knots[:1] if grid.geographic else knots)
        down, across = (
            _taps(np.broadcast_to(each, (len(bands), len(knots), each.shape[-1])))
            for each in weights_for(steps, shapes, margin, spread)
        )
        return cls(rows, margin, down, across)

    def __call__(
        self, image: np.ndarray, given: Window | None = None, glow: Squares | None = None
    ) -> np.ndarray:
        """`image` is the window with its margin, or else `given`, beyond which there is no data.

        With `glow` mixed in, a cell that has no data stays so.
        """
        window, wider = self.rows.window, widened(self.rows.window, self.margin)
        given = given or wider
        if window.overlap(given) != window or image.shape != given.shape:
            raise ValueError("The image does not cover the blur's window.")
        corner = window.row - given.row, window.col - given.col
        phases = window.row % BAND, window.col - wider.col // RUN * RUN
        cells = np.ascontiguousarray(image, np.float32)
        rows = self.rows.numbers - window.row
        out = empty_image(len(rows), window.width)
        kernels.blur(cells, corner, rows, self.down, self.across, phases, glow, out)
        return out

    def mirrored(self) -> "Stencil":
        down, across = (
            Taps(weights[:, :, ::-1].copy(), weights.shape[2] - spans[..., ::-1])
            for weights, spans in (self.down, self.across)
        )
        return replace(self, down=down, across=across)


def _taps(weights: np.ndarray) -> Taps:
    return kernels.taps_of(np.require(weights, requirements=["C", "W"]))


def known_share(blurred_gaps: np.ndarray) -> np.ndarray:
    """What a blur is divided by, so that it passes over cells with no data."""
    return np.maximum(1 - blurred_gaps, LEAST_KNOWN)


@dataclass(frozen=True)
class Coarse:
    """An image with a value for each square of `side` cells in `squares`."""

    values: np.ndarray
    squares: Window
    side: int

    def under(self, window: Window, share: float = 1) -> Squares:
        squares, side = self.squares, self.side
        corner = window.row - squares.row * side, window.col - squares.col * side
        return Squares(self.values, corner, side, np.float32(share))

    def refined(self, window: Window, share: float = 1) -> np.ndarray:
        return kernels.refined(self.under(window, share), window.shape)


@dataclass(frozen=True)
class WideBlur:
    """A Gaussian of `km`, worked out on squares of cells, counted from the grid's corner."""

    grid: Grid
    km: float

    @cached_property
    def side(self) -> int:
        middle = cell_km(self.grid, [self.grid.height // 2], [self.grid.width // 2])
        return max(int(self.km / 2 / np.max(middle)), 1)

    @cached_property
    def _coarse(self) -> tuple[Grid, Margin]:
        grid, side = self.grid, self.side
        height, width = (max(length // side, 1) for length in grid.shape)
        coarse = replace(grid, dx=grid.dx * side, dy=grid.dy * side, height=height, width=width)
        return coarse, margin_for(coarse, 3 * self.km)

    @property
    def margin(self) -> Margin:
        rows, cols = self._coarse[1]
        return (rows + 2) * self.side, (cols + 2) * self.side

    def reads(self, window: Window) -> Window:
        """The cells that count for `window`, which lie within `margin` of it."""
        squares = widened(self._squares(window), self._coarse[1])
        return Window(*(n * self.side for n in (squares.row, squares.col, *squares.shape)))

    def _squares(self, window: Window) -> Window:
        """Those whose centres lie around the window's cells."""
        top, left = window.row // self.side - 1, window.col // self.side - 1
        bottom, right = ((cells.stop - 1) // self.side + 2 for cells in window.slices)
        return Window(top, left, bottom - top, right - left)

    def __call__(self, tile: Tile, window: Window, image: np.ndarray, given: Window) -> Coarse:
        """The blur in `window`, over the cells with data of an image that lies in `given`."""
        side, (coarse, margin), squares = self.side, self._coarse, self._squares(window)
        spread = (side > 1) / 4  # of the squares' means, and of going between them
        stencil = tile.keep(
            (self, window), lambda: Stencil.of(coarse, Rows(squares), self.km, margin, spread)
        )
        read = self.reads(window)
        cut = read.row - given.row, read.col - given.col, widened(squares, margin).shape, side
        means, gaps = coarsened(image, *cut)
        blurred = stencil(means)
        if gaps.any():  # mostly the grid's edge or a mask, and so the same in every year
            latest = tile.keep((self, window, "gaps"), list[np.ndarray])
            if not (latest and np.array_equal(latest[0], gaps)):
                latest[:] = gaps, known_share(stencil(gaps))
            blurred /= latest[1]
        return Coarse(blurred, squares, side)
