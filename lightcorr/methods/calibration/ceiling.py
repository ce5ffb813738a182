"""One ceiling for all images, so that a saturated core stays level."""

import numpy as np
from pydantic import Field as Option

from lightcorr.base.options import Options
from lightcorr.errors import InputError
from lightcorr.geo.grid import Window
from lightcorr.lazy.coded import Coded
from lightcorr.lazy.fields import Derived, Field, Tile
from lightcorr.methods.calibration import CeilingRule
from lightcorr.methods.declarations import ChainStep


class CeilingOptions(Options):
    ceiling: CeilingRule = Option(
        "own",
        description="Each image keeps its own ceiling, or all are clipped at the lowest, so that a "
        "saturated core stays level.",
    )


class CommonCeiling(Derived):
    def __init__(self, images: Field) -> None:
        if images.kind != "stable":
            raise InputError(
                'ceiling = "common" is for stable lights, and these lights never saturate. Leave '
                "the option out."
            )
        super().__init__(images)
        self.step = DECLARATION.step(ceiling="common")

    def _lowest(self, tile: Tile) -> np.float32:
        own = tile.ceilings(self.source)
        assert own is not None
        return own.min()

    def ceilings(self, tile: Tile) -> np.ndarray:
        return np.full(len(self), self._lowest(tile), np.float32)

    def coded(self, tile: Tile, window: Window, index: int) -> Coded | None:
        if (coded := tile.coded(self.source, window, index)) is None:
            return None
        return Coded(coded.codes, np.minimum(coded.table, self._lowest(tile)))

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        if coded := tile.coded(self, window, index):
            return coded.values()
        return np.minimum(tile.read(self.source, window, index), self._lowest(tile))


DECLARATION: ChainStep = ChainStep(
    name="ceiling",
    order=15,
    stage="calibrated",
    title="Calibrated",
    section="calibrate",
    options=CeilingOptions,
    wanted=lambda options: options.ceiling == "common",
    build=lambda images, options, context: CommonCeiling(images),
    sentence=lambda step: (
        "All images were clipped at the lowest of their ceilings, so that saturated cells stay "
        "level over the years."
    ),
)
