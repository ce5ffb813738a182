"""A bounded sample of small squares that both sensors saw lit. A pair with none is refused."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lightcorr.errors import InputError
from lightcorr.geo.grid import Window
from lightcorr.kernels.patches import SIDE
from lightcorr.lazy.fields import Tile
from lightcorr.methods.fitting.sampling import Sample, draw, pool
from lightcorr.methods.harmonise.blurs import widened
from lightcorr.methods.harmonise.footprint import Optics
from lightcorr.methods.harmonise.pair import Pair, PairSurvey

MOST_PATCHES, MOST_CELLS = 1200, 5_000_000  # the cells count the margins
FEWEST_CELLS = 10


@dataclass(frozen=True)
class Patches:
    """Each array is by patch. `radiance` and `gaps` have the narrow blur's margin. `colours` is 0
    where a cell takes no part in the fit."""

    corners: np.ndarray
    dn: np.ndarray
    colours: np.ndarray
    glow: np.ndarray
    radiance: np.ndarray
    gaps: np.ndarray


def _squares_from(window: Window) -> Window | None:
    """The squares whose first cell lies in `window`, as a window of cells."""
    (top, bottom), (left, right) = (
        [-(-end // SIDE) * SIDE for end in (cells.start, cells.stop)] for cells in window.slices
    )
    return Window(top, left, bottom - top, right - left) if bottom > top and right > left else None


class Corners(PairSurvey[np.ndarray]):
    """The first row and column of each patch. Choosing first bounds what the tiles cut out."""

    halo = SIDE

    def __init__(self, pair: Pair) -> None:
        super().__init__(pair)
        padded = widened(Window(0, 0, SIDE, SIDE), Optics(self.grid).reach)
        self.most = int(np.clip(MOST_CELLS // padded.cells, 50, MOST_PATCHES))

    def measure(self, tile: Tile, window: Window) -> tuple[np.ndarray, Sample]:
        if (cells := _squares_from(window)) is None:
            return np.zeros(4, int), Sample(np.empty(0, "u8"), np.empty((0, 2), int), 0)
        radiance = tile.read(self.pair.viirs, cells, self.pair.images[1])
        dn, usable = self.pair.read(tile, cells, radiance)
        ours, theirs = usable & (dn > 0), usable & (radiance > 0)
        both = ours & theirs
        squares = Window(*(n // SIDE for n in (cells.row, cells.col, *cells.shape)))
        wanted = both.reshape(squares.height, SIDE, -1).any(axis=1).reshape(-1, SIDE).any(axis=1)
        wanted = wanted.reshape(squares.shape)
        chosen, lots = draw(wanted, squares, self.most)
        corners = np.argwhere(chosen) * SIDE + (cells.row, cells.col)
        counts = np.array([np.count_nonzero(each) for each in (usable, ours, theirs, both)])
        return counts, Sample(lots, corners, int(wanted.sum()))

    def merge(self, parts: list[Any]) -> tuple[np.ndarray, Sample]:
        counts, samples = zip(*parts)
        return np.sum(counts, axis=0), pool(samples, self.most)

    def finish(self, total: tuple[np.ndarray, Sample], tile: Tile) -> np.ndarray:
        (shared, ours, theirs, both), sample = total
        names = "DMSP of {} and VIIRS of {}".format(*self.pair.years)
        where = " in the fit region" if self.pair.masks else ""
        if not shared:
            raise InputError(
                f"harmonise: {names} share no area{where}: no cell has data in both. Check that "
                f"the VIIRS files{' and fit_region' * bool(where)} cover the lights, and their CRS."
            )
        if both < FEWEST_CELLS:
            fix = "Choose a larger or brighter region, and check that both show the same place."
            if ours and not theirs:
                fix = (
                    "All of VIIRS is dark or below its floor, so check its units: they must be "
                    "nW/cm²/sr. For W/cm²/sr, give the input scale = 1e9."
                )
            raise InputError(
                f"harmonise: {names} share too little light to fit{where}: {ours:,} cells are lit "
                f"in DMSP, {theirs:,} in VIIRS, and {both} in both. {fix}"
            )
        return sample.values


def cut_out(pair: Pair, tile: Tile, window: Window, corners: np.ndarray) -> list[tuple[Any, ...]]:
    """The patches that start in `window`, each as the fields of `Patches`."""
    inset = corners - (window.row, window.col)
    own = corners[((inset >= 0) & (inset < window.shape)).all(axis=1)]
    if not len(own) or (cells := _squares_from(window)) is None:
        return []
    optics = Optics(pair.lights.grid)
    sight = optics.sight(tile, pair.viirs, cells, pair.images[1])
    dn, usable = pair.read(tile, cells, sight.radiance(cells))
    assert sight.glow, "a patch holds light"
    patches = []
    for row, col in own.tolist():
        patch = Window(row, col, SIDE, SIDE)
        inner, radiance = patch.within(cells), sight.radiance(widened(patch, optics.reach))
        gaps, colours = ~np.isfinite(radiance), pair.colours(patch) * usable[inner]
        glow, known = sight.glow.refined(patch), np.where(gaps, np.float32(0), radiance)
        patches.append(((row, col), dn[inner].copy(), colours, glow, known, gaps))
    return patches
