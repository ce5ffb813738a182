"""DMSP's years in VIIRS's units: the table inverted, then the blur undone by Richardson-Lucy.

Each iteration reaches further, so no halo would make tiles agree exactly. The grid is cut into its
own blocks instead, each worked out with a margin, whatever tile asks for it.
"""

import numpy as np

from lightcorr.geo.grid import Window
from lightcorr.kernels import deconvolution as kernels
from lightcorr.kernels.lights import any_lit
from lightcorr.lazy.fields import LIGHTS, Survey, Tile
from lightcorr.methods.harmonise.blurs import Rows, known_share, margin_for, widened
from lightcorr.methods.harmonise.footprint import GLOW_SHARE
from lightcorr.methods.harmonise.joined import Joined
from lightcorr.methods.harmonise.pair import Pair
from lightcorr.methods.harmonise.response import Response, Responses

ITERATIONS = 30
BLOCK, MARGIN_KM = 256, 20.0
SATURATED_WITHIN = 1.0  # DN of the ceiling
DARK_SHARE = 0.3  # of the threshold of darkness: most dark cells lie well below it
# In nW/cm²/sr. Cleaned VIIRS has little so faint: it is what the iterations leave of the glow.
FAINT, FAINTEST = 0.05, 0.01


class AsRadiance(Joined):
    to, scored_as = "radiance", "log(1 + radiance)"
    ordinary_years = 2

    def __init__(self, pair: Pair, responses: Survey[Responses], viirs_from: int) -> None:
        super().__init__(pair, responses, viirs_from)
        self.kind, self.units, self.calibration = "viirs", LIGHTS["viirs"].units, None
        self.around = margin_for(self.grid, MARGIN_KM)
        self.halo = BLOCK + max(self.around) + max(self.optics.margin)

    def from_dmsp(self, tile: Tile, window: Window, image: int) -> np.ndarray:
        return self._deconvolved(tile, window, image, self.response(tile))

    def compared(self, tile: Tile, rows: Rows, fit: Response) -> tuple[np.ndarray, np.ndarray]:
        (ours, theirs), window = self.pair.images, rows.window
        observed = self.sight(tile, window, theirs).radiance(window).copy()
        return rows.of(observed), rows.of(self._deconvolved(tile, window, ours, fit))

    def on_scale_of_score(self, values: np.ndarray) -> np.ndarray:
        return np.log1p(np.maximum(values, 0))

    def _deconvolved(self, tile: Tile, window: Window, image: int, fit: Response) -> np.ndarray:
        (top, bottom), (left, right) = (
            (cells.start // BLOCK * BLOCK, min(-(-cells.stop // BLOCK) * BLOCK, end))
            for cells, end in zip(window.slices, self.grid.shape)
        )
        blocks = Window(top, left, bottom - top, right - left)
        given = widened(widened(blocks, self.around), self.optics.margin)
        dn = tile.read(self.source, given, image)
        out = np.minimum(dn[window.within(given)], np.float32(0)) * 0
        saturated = self.pair.ceiling(tile, image) - SATURATED_WITHIN
        for block in blocks.tiles((BLOCK, BLOCK)):
            shared = block.overlap(window)
            if shared and any_lit(np.ascontiguousarray(dn[shared.within(given)])):
                cells = widened(block, self.around)
                own = dn[widened(cells, self.optics.margin).within(given)].copy()
                sharp = self._sharpened(cells, own, saturated, fit)
                out[shared.within(window)] += sharp[shared.within(cells)]
        return out

    def _sharpened(
        self, cells: Window, dn: np.ndarray, saturated: float, fit: Response
    ) -> np.ndarray:
        """The radiance in `cells`, from the DN there and in the optics' margin. Dark stays dark."""
        optics, tile = self.optics, Tile()
        given, near = widened(cells, optics.margin), widened(cells, optics.reach)
        low, high = fit.bounds(tile, given, dn, saturated)
        high[dn == 0] *= np.float32(DARK_SHARE)
        gaps = ~np.isfinite(low[near.within(given)])
        estimate = np.where(gaps, np.float32(0), low[near.within(given)])
        glow = optics.glow(tile, cells, low, given).refined(cells, GLOW_SHARE)
        stencil = optics.stencil(tile, Rows(cells), fit.footprint)
        back, scale = stencil.mirrored(), np.full(cells.shape, 1 - GLOW_SHARE, np.float32)
        if gaps.any():
            scale /= known_share(stencil(gaps))
        low, high = low[cells.within(given)].copy(), high[cells.within(given)].copy()
        ratios = np.zeros(near.shape, np.float32)
        for _ in range(ITERATIONS):
            kernels.corrections(stencil(estimate), scale, glow, low, high, ratios)
            kernels.correct(estimate, back(ratios))
        sharp = estimate[cells.within(near)]
        sharp = sharp * sharp / (sharp + np.float32(FAINT))
        return np.where(sharp < FAINTEST, np.float32(0), sharp)
