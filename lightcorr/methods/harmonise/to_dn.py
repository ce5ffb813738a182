"""VIIRS's years as the DN that DMSP would have recorded."""

from typing import Any

import numpy as np

from lightcorr.geo.grid import Window
from lightcorr.kernels.response import misfit_ratios
from lightcorr.lazy.coded import Coded
from lightcorr.lazy.fields import Survey, Tile
from lightcorr.methods.harmonise.blurs import Rows, Stencil, margin_for, on_grid
from lightcorr.methods.harmonise.joined import Joined
from lightcorr.methods.harmonise.pair import Pair
from lightcorr.methods.harmonise.response import Response, Responses

CARRY_KM = 3.0


class AsDn(Joined):
    to, scored_as = "dn", "DN"
    ordinary_years = 5
    passes_on = True

    def __init__(
        self, pair: Pair, responses: Survey[Responses], viirs_from: int, carry: bool
    ) -> None:
        super().__init__(pair, responses, viirs_from)
        self.carry = carry
        if carry:
            self.carried_from = margin_for(self.grid, 3 * CARRY_KM)
        self.halo = max(self.optics.margin) + max(self.carried_from)

    def identity(self) -> Any:
        return super().identity(), self.carry

    def ceilings(self, tile: Tile) -> np.ndarray:
        years = self.before + [self.pair.years[0]] * len(self.after)
        return np.array([self.pair.ceiling(tile, self.source.years.index(y)) for y in years], "f4")

    def coded(self, tile: Tile, window: Window, index: int) -> Coded | None:
        if index >= len(self.before):
            return None
        return tile.coded(self.source, window, self.source.years.index(self.years[index]))

    def from_viirs(self, tile: Tile, window: Window, image: int) -> np.ndarray:
        response, gain = self.response(tile), None
        if self.carry:
            gain = tile.keep((self.token, window), lambda: self._gain(tile, window))
        seen = self.sight(tile, window, image).seen(tile, Rows(window), response.footprint)
        return response.dn(tile, Rows(window), seen, gain)

    def _gain(self, tile: Tile, window: Window) -> np.ndarray:
        """What brings the overlap year's radiance to that which DMSP saw nearby."""
        response, wider = self.response(tile), on_grid(self.grid, window, self.carried_from)
        sight = self.sight(tile, window, self.pair.images[1])
        ratios = sight.seen(tile, Rows(wider), response.footprint)
        own = Tile(None, tile.given, tile.stored)  # so that the wider images are not held on to
        dn = self.pair.dn(own, wider)
        misfit_ratios(ratios, dn, response.placed(own, Rows(wider)), self.pair.ceiling(tile) - 1e-3)
        blur = Stencil.of(self.grid, Rows(window), CARRY_KM, self.carried_from)
        gain = blur(np.log(ratios, out=ratios), wider)
        return np.exp(gain, out=gain)

    def compared(self, tile: Tile, rows: Rows, fit: Response) -> tuple[np.ndarray, np.ndarray]:
        seen = self.sight(tile, rows.window, self.pair.images[1]).seen(tile, rows, fit.footprint)
        return rows.of(self.pair.dn(tile, rows.window)), fit.dn(tile, rows, seen)
