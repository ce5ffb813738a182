"""Gaussians measured in kilometres, on any grid and at any latitude."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lightcorr.geo.geodesy import cell_km, steps_km
from lightcorr.geo.grid import Grid, Window
from lightcorr.kernels import blur as kernels
from lightcorr.kernels.blur import BAND, RUN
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
class Stencil:
    """A blur of one window, over the cells that have data; 0 far from all of them."""

    window: Window
    margin: Margin
    down: np.ndarray
    across: np.ndarray

    @classmethod
    def of(
        cls, grid: Grid, window: Window, shape: Shape | float, margin: Margin, spread: float = 0
    ) -> "Stencil":
        (rows, _), (_, cols) = window.slices, widened(window, margin).slices
        bands = np.arange(rows.start // BAND * BAND, rows.stop, BAND)[:, None] + (BAND - 1) / 2
        knots = np.arange(cols.start // RUN * RUN, cols.stop + RUN, RUN)
        shapes = shape(bands, knots) if callable(shape) else np.array([shape, 0, 0])
        # The cells of a geographic grid's row are alike.
        steps = steps_km(grid, bands, knots[:1] if grid.geographic else knots)
        down, across = (
            np.broadcast_to(each, (len(bands), len(knots), each.shape[-1])).copy()
            for each in weights_for(steps, shapes, margin, spread)
        )
        return cls(window, margin, down, across)

    def __call__(self, image: np.ndarray, given: Window | None = None) -> np.ndarray:
        """`image` is the window with its margin, or the larger window `given`."""
        window, wider = self.window, widened(self.window, self.margin)
        corner = (wider.row - given.row, wider.col - given.col) if given else (0, 0)
        if wider.overlap(given or wider) != wider or image.shape != (given or wider).shape:
            raise ValueError("The image does not cover the blur's reach.")
        phases = window.row % BAND, wider.col % RUN
        cells = np.ascontiguousarray(image, np.float32)
        return kernels.blur(cells, corner, window.shape, self.down, self.across, phases)

    def mirrored(self) -> "Stencil":
        return replace(self, down=self.down[..., ::-1].copy(), across=self.across[..., ::-1].copy())


@dataclass(frozen=True)
class Coarse:
    """An image with a value for each square of `side` cells in `squares`."""

    values: np.ndarray
    squares: Window
    side: int

    def add_to(
        self,
        image: np.ndarray,
        window: Window,
        share: float,
        gaps_of: tuple[np.ndarray, Window] | None = None,
    ) -> np.ndarray:
        """Give it `share` of `image`, in place; and the gaps of another image, with its window."""
        squares, side = self.squares, self.side
        corner = window.row - squares.row * side, window.col - squares.col * side
        other, given = gaps_of or (None, window)
        inset = window.row - given.row, window.col - given.col
        kernels.add_refined(image, np.float32(share), self.values, corner, side, other, inset)
        return image

    def refined(self, window: Window) -> np.ndarray:
        return self.add_to(np.zeros(window.shape, np.float32), window, 1)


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

    def __call__(self, tile: Tile, window: Window, image: np.ndarray) -> Coarse:
        """The blur in `window`, over the cells with data of an image that has `margin` more."""
        side, (coarse, margin) = self.side, self._coarse
        top, left = window.row // side - 1, window.col // side - 1
        bottom, right = ((cells.stop - 1) // side + 2 for cells in window.slices)
        squares = Window(top, left, bottom - top, right - left)
        spread = (side > 1) / 4  # of the squares' means, and of going between them
        stencil = tile.keep(
            (self, window), lambda: Stencil.of(coarse, squares, self.km, margin, spread)
        )
        read, given = widened(squares, margin), widened(window, self.margin)
        cut = read.row * side - given.row, read.col * side - given.col, read.shape, side
        means, gaps = kernels.coarsened(image, *cut)
        blurred = stencil(means)
        if gaps.any():
            blurred /= np.maximum(1 - stencil(gaps), np.float32(1e-3))
        return Coarse(blurred, squares, side)
