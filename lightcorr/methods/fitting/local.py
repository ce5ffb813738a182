"""Fits that vary smoothly in space, and fall back to the wider fit where data are few.

Any fit whose statistics can be added up (histograms, normal equations) becomes local in four moves:

    nodes = Nodes.every(100, grid)
    part = nodes.gather(window, where, bins, size)    # in `Survey.measure`; parts merge by `+`
    totals = nodes.total(parts, size)                 # in `Survey.finish`: (rows, cols, size)
    pooled = nodes.pooled(totals, evidence, km=100, prior=500)
    values = ...                                      # solve at each node, as for the whole region
    image = nodes.blend(values, rows, cols)           # in `Field.compute`

All of it rests on the cells' places in the whole grid, so nothing depends on the tile.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from lightcorr.geo.geodesy import cell_km
from lightcorr.geo.grid import Grid, Window
from lightcorr.kernels.pooling import around

Gathered = list[tuple[Window, np.ndarray]]  # some of the nodes, and their sums
Between = tuple[np.ndarray, np.ndarray, np.ndarray]  # two nodes, and the weight of the second
WIDENING = 3  # from one distance of pooling to the next


@dataclass(frozen=True)
class Nodes:
    """The centres of boxes of `height` by `width` cells, which cover `grid` from its corner."""

    grid: Grid
    height: int
    width: int

    @classmethod
    def every(cls, km: float, grid: Grid, most: float = np.inf) -> Self:
        """Nodes `km` apart in the grid's middle, or as much further as leaves about `most`."""
        sides = km / np.ravel(cell_km(grid, [grid.height // 2], [grid.width // 2]))
        sides *= max(1, np.sqrt(grid.window.cells / sides.prod() / most))
        return cls(grid, *(max(1, round(side)) for side in sides))

    @property
    def shape(self) -> tuple[int, int]:
        return -(-self.grid.height // self.height), -(-self.grid.width // self.width)

    @property
    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes' rows and columns in the grid."""
        sides = self.height, self.width
        rows, cols = (np.arange(n) * side + (side - 1) / 2 for n, side in zip(self.shape, sides))
        return rows, cols

    @cached_property
    def km(self) -> float:
        """The distance between neighbours in the grid's middle."""
        down, across = cell_km(self.grid, [self.grid.height // 2], [self.grid.width // 2])
        return float(np.sqrt(down * self.height * across * self.width).item())

    def under(self, window: Window) -> tuple[Window, np.ndarray, np.ndarray]:
        """The nodes whose boxes `window` reaches; and each row's and column's, counted in those."""
        rows = np.arange(window.row, window.row + window.height) // self.height
        cols = np.arange(window.col, window.col + window.width) // self.width
        top, left = int(rows[0]), int(cols[0])
        part = Window(top, left, int(rows[-1]) - top + 1, int(cols[-1]) - left + 1)
        return part, rows - top, cols - left

    def gather(
        self,
        window: Window,
        where: np.ndarray,
        bins: np.ndarray | int,
        size: int,
        weights: np.ndarray | None = None,
    ) -> Gathered:
        """A histogram of `size` bins for each node, of its box's cells among `where` in `window`.

        `bins` and `weights` have a value for each such cell, as `image[where]` has.
        """
        part, rows, cols = self.under(window)
        node = (rows[:, None] * part.width + cols)[where]
        sums = np.bincount(node * size + bins, weights, part.cells * size)
        return [(part, sums.reshape(*part.shape, size))] if node.size else []

    def total(self, parts: Gathered, size: int) -> np.ndarray:
        totals = np.zeros((*self.shape, size))
        for part, sums in parts:
            totals[part.slices] += sums
        return totals

    def total_at(self, rows: np.ndarray, cols: np.ndarray, statistics: np.ndarray) -> np.ndarray:
        """The same for a sample, whose `statistics[i]` belong to the cell `rows[i], cols[i]`."""
        totals = np.zeros((*self.shape, *statistics.shape[1:]))
        np.add.at(totals, (rows // self.height, cols // self.width), statistics)
        return totals

    def pooled(
        self, totals: np.ndarray, evidence: np.ndarray, km: float, prior: float
    ) -> np.ndarray:
        """Each node's statistics: those around it, topped up with those of the wider region.

        Nodes count by a Gaussian of their distance, 1 at the node itself, with a deviation of `km`.
        `evidence` (rows, cols) says how much each holds, such as its lit cells. To that is added
        `prior` of evidence from the same pooling over three times the distance, and so on up to
        the whole region. So a node with much more than `prior` around it follows its own data,
        and one with none takes the wider fit. `totals` may have any further dimensions.
        """
        own = np.dstack([totals.reshape(*self.shape, -1), evidence])
        pooled = own.sum(axis=(0, 1))
        distances = [km]
        while distances[-1] * WIDENING < self.km * max(self.shape) / 2:
            distances.append(distances[-1] * WIDENING)
        for distance in reversed(distances):
            share = prior / np.maximum(pooled[..., -1:], np.finfo(np.float32).tiny)
            pooled *= np.minimum(share, 1)
            wider, pooled = pooled, self._around(own, distance)
            pooled += wider
        return pooled[..., :-1].reshape(totals.shape)

    def _around(self, values: np.ndarray, km: float) -> np.ndarray:
        (rows, cols), (down, across) = self.shape, self._spacing
        by_row, by_col = _gaussians(rows, np.array([down / km]))[0], _gaussians(cols, across / km)
        return around(np.ascontiguousarray(values, float), by_row, by_col)

    @cached_property
    def _spacing(self) -> tuple[float, np.ndarray]:
        """In km, between rows of nodes, and along each."""
        down, across = cell_km(self.grid, self.centres[0], [self.grid.width // 2])
        return float(down.mean()) * self.height, across[:, 0] * self.width

    def between(self, rows: np.ndarray, cols: np.ndarray) -> tuple[Between, Between]:
        """For rows and for columns of the grid: the nodes on either side, for a kernel to blend."""

        def along(cells: np.ndarray, side: int, count: int) -> Between:
            place = np.clip((np.asarray(cells) - (side - 1) / 2) / side, 0, count - 1)
            first = place.astype(np.int64)
            return first, np.minimum(first + 1, count - 1), place - first

        return along(rows, self.height, self.shape[0]), along(cols, self.width, self.shape[1])

    def blend(self, values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """`values[node row, node col, ...]` at cells, bilinear, and level beyond the last nodes.

        `rows` and `cols` broadcast: give a column and a row of numbers for a whole window.
        """
        (top, bottom, down), (left, right, across) = self.between(rows, cols)
        further = (..., *[None] * (values.ndim - 2))
        upper, lower = (
            values[row, left] + across[further] * (values[row, right] - values[row, left])
            for row in (top, bottom)
        )
        return upper + down[further] * (lower - upper)


def _gaussians(count: int, steps: np.ndarray) -> np.ndarray:
    """For each step, in deviations, the weights of nodes that lie 0 to `count` - 1 steps away."""
    apart = steps[:, None] * np.arange(count)
    return np.where(apart < 5, np.exp(-0.5 * apart**2), 0)
