"""A bounded sample of small squares that both sensors saw lit. A pair with none is refused."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lightcorr.errors import InputError
from lightcorr.geo.grid import Window
from lightcorr.kernels.patches import SIDE
from lightcorr.lazy.fields import Tile
from lightcorr.methods.blooming.outsize import Outsize, Part
from lightcorr.methods.fitting.sampling import Sample, draw, pool
from lightcorr.methods.harmonise.blurs import Rows, widened
from lightcorr.methods.harmonise.footprint import Optics
from lightcorr.methods.harmonise.pair import Pair, PairSurvey

MOST_PATCHES, MOST_CELLS = 1200, 5_000_000  # the cells count the margins
FEWEST_CELLS = 10
Looked = tuple[np.ndarray, Sample, list[Part]]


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


@dataclass(frozen=True)
class Found:
    """The first row and column of each patch, how many cells both sensors saw lit, and the result
    of `Outsize`."""

    corners: np.ndarray
    lit: int
    outsize: dict[str, Any]


class FirstLook(PairSurvey[Found]):
    """It chooses the patches, which bounds what the tiles cut out, and looks for flares too."""

    halo, name = SIDE, Outsize.name

    def __init__(self, pair: Pair) -> None:
        super().__init__(pair)
        padded = widened(Window(0, 0, SIDE, SIDE), Optics(self.grid).reach)
        self.most = int(np.clip(MOST_CELLS // padded.cells, 50, MOST_PATCHES))
        self.outsize = Outsize(pair.viirs, pair.years[1])

    def measure(self, tile: Tile, window: Window) -> Looked:
        if (cells := _squares_from(window)) is None:
            return np.zeros(4, int), Sample(np.empty(0, "u8"), np.empty((0, 2), int), 0), []
        radiance = tile.read(self.pair.viirs, cells, self.pair.images[1])
        dn = self.pair.dn(tile, cells)
        region = self.pair.region(tile, cells)
        both = (dn > 0) & (radiance > 0) & region
        counts = np.array([0, 0, 0, np.count_nonzero(both)])
        if counts[-1] < FEWEST_CELLS:  # the others serve only to say why a pair is refused
            usable = _usable(dn, radiance, region)
            counts[:3] = [np.count_nonzero(usable & each) for each in (True, dn > 0, radiance > 0)]
        squares = Window(*(n // SIDE for n in (cells.row, cells.col, *cells.shape)))
        wanted = both.reshape(squares.height, SIDE, -1).any(axis=1).reshape(-1, SIDE).any(axis=1)
        wanted = wanted.reshape(squares.shape)
        chosen, lots = draw(wanted, squares, self.most)
        corners = np.argwhere(chosen) * SIDE + (cells.row, cells.col)
        return counts, Sample(lots, corners, int(wanted.sum())), [self.outsize.measure(tile, cells)]

    def merge(self, parts: list[Any]) -> Looked:
        counts, samples, bright = zip(*parts)
        found = [part for own in bright for part in own]
        return (
            np.sum(counts, axis=0),
            pool(samples, self.most),
            found and [self.outsize.merge(found)],
        )

    def finish(self, total: Looked, tile: Tile) -> Found:
        (shared, ours, theirs, both), sample, (bright,) = total
        names = "DMSP of {} and VIIRS of {}".format(*self.pair.years)
        where = " in the fit region" if self.pair.masks else ""
        if not (shared or both):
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
        return Found(sample.values, int(both), self.outsize.finish(bright, tile))

    def fitted(self, result: Found) -> Mapping[str, Any]:
        return self.outsize.fitted(result.outsize)

    def warnings(self, result: Found) -> list[str]:
        return self.outsize.warnings(result.outsize)


def _usable(dn: np.ndarray, radiance: np.ndarray, region: np.ndarray) -> np.ndarray:
    return np.isfinite(dn) & np.isfinite(radiance) & region


def cut_out(pair: Pair, tile: Tile, window: Window, corners: np.ndarray) -> list[tuple[Any, ...]]:
    """The patches that start in `window`, as the fields of `Patches` in a list, or an empty one."""
    inset = corners - (window.row, window.col)
    own = corners[((inset >= 0) & (inset < window.shape)).all(axis=1)]
    if not len(own) or (cells := _squares_from(window)) is None:
        return []
    optics, places = Optics(pair.lights.grid), [Window(y, x, SIDE, SIDE) for y, x in own.tolist()]
    sight = optics.sight(tile, pair.viirs, cells, pair.images[1])
    assert sight.glow, "a patch holds light"
    dn, region, colours = (
        np.array([image[each.within(cells)] for each in places])
        for image in (pair.dn(tile, cells), pair.region(tile, cells), pair.colours(Rows(cells)))
    )
    radiance = np.array([sight.radiance(widened(each, optics.reach)) for each in places])
    top, left = optics.reach
    middle = radiance[:, top : top + SIDE, left : left + SIDE]
    colours, gaps = colours * _usable(dn, middle, region), ~np.isfinite(radiance)
    radiance[gaps] = 0
    return [(own, dn, colours, np.array([sight.glow.refined(p) for p in places]), radiance, gaps)]
