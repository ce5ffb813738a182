"""VIIRS as DMSP's optics see it: blurred, shifted, and with a wide glow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lightcorr.geo.grid import Grid, Window, framed
from lightcorr.kernels.squares import any_nonzero
from lightcorr.lazy.fields import Field, Tile
from lightcorr.methods.fitting.local import Nodes
from lightcorr.methods.harmonise.blurs import (
    Coarse,
    Margin,
    Rows,
    Stencil,
    WideBlur,
    margin_for,
)

GLOW_KM, GLOW_SHARE = 8.0, 0.05
REACH_KM = 12.0  # of the narrow blur, with its shift


@dataclass(frozen=True)
class Footprint:
    """`shapes[node row, node col]` are the blur and the shift to the north and east, in km.

    `overall` is the same for the whole region.
    """

    nodes: Nodes
    shapes: np.ndarray
    overall: np.ndarray

    def at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.nodes.blend(self.shapes, rows, cols)


@dataclass(frozen=True)
class Optics:
    """The blurs on one grid."""

    grid: Grid

    @cached_property
    def glow(self) -> WideBlur:
        return WideBlur(self.grid, GLOW_KM)

    @cached_property
    def reach(self) -> Margin:
        return margin_for(self.grid, REACH_KM)

    @property
    def margin(self) -> Margin:
        """What `seen` needs around its window. The glow reaches further than the narrow blur."""
        return self.glow.margin

    def stencil(self, tile: Tile, rows: Rows, footprint: Footprint) -> Stencil:
        return tile.keep(
            (self, id(footprint), rows),
            lambda: Stencil.of(self.grid, rows, footprint.at, self.reach),
        )

    def sight(self, tile: Tile, viirs: Field, window: Window, image: int) -> "Sight":
        given = self.glow.reads(window).overlap(self.grid.window) or window
        cells = tile.read(viirs, given, image)
        glow = self.glow(tile, window, cells, given) if any_nonzero(cells) else None
        return Sight(self, given, cells, glow)


@dataclass(frozen=True)
class Sight:
    """An image of VIIRS in `given`, which is all that counts for the window that it serves.

    `glow` is None where all is dark.
    """

    optics: Optics
    given: Window
    cells: np.ndarray
    glow: Coarse | None

    def radiance(self, window: Window) -> np.ndarray:
        inside = window.overlap(self.given) or window
        cells = self.cells[inside.within(self.given)]
        if inside == window:
            return cells
        return framed(cells, inside.within(window), window.shape, np.nan)

    def seen(self, tile: Tile, rows: Rows, footprint: Footprint) -> np.ndarray:
        """The radiance that DMSP sees. NaN where VIIRS has no data."""
        if self.glow is None:
            return rows.of(self.radiance(rows.window)) * np.float32(0)
        narrow = self.optics.stencil(tile, rows, footprint)
        return narrow(self.cells, self.given, self.glow.under(rows.window, GLOW_SHARE))
