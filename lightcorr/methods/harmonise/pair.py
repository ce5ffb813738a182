"""The two sensors' images, which of their years are compared, and which the series takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from lightcorr.base import notices
from lightcorr.base.layers import FIRST_VIIRS_YEAR
from lightcorr.errors import InputError, year_ranges
from lightcorr.geo.geodesy import require_crs
from lightcorr.geo.grid import Window
from lightcorr.lazy.fields import Field, Survey, T, Tile, Years, require_one_grid
from lightcorr.lazy.provenance import decode, describe
from lightcorr.methods.fitting.local import Nodes
from lightcorr.methods.harmonise.blurs import Rows
from lightcorr.methods.years import nearest_year

BLOCK_KM = 40
# Three fits: on all cells, and on each colour of a chequerboard, to be scored on the other.
WHOLE, FITS = 0, range(3)


@dataclass(frozen=True)
class Pair:
    """`years` are those of the lights and of VIIRS that the fit compares."""

    lights: Field
    viirs: Field
    masks: Sequence[Field]
    years: tuple[int, int]
    blocks: Nodes

    @property
    def images(self) -> tuple[int, int]:
        return self.lights.years.index(self.years[0]), self.viirs.years.index(self.years[1])

    def dn(self, tile: Tile, window: Window) -> np.ndarray:
        return tile.read(self.lights, window, self.images[0])

    def region(self, tile: Tile, window: Window) -> np.ndarray:
        """The cells of the fit region."""
        inside = (tile.read(mask, window, 0) >= 0.5 for mask in self.masks)
        return reduce(np.logical_or, inside) if self.masks else np.ones(window.shape, bool)

    def colours(self, rows: Rows) -> np.ndarray:
        """The fit, 1 or 2, that each cell belongs to besides the whole one."""
        down, across = rows.numbers // self.blocks.height % 2, rows.cols // self.blocks.width % 2
        return np.array([1 + across, 2 - across], np.uint8)[down]

    def ceiling(self, tile: Tile, index: int | None = None) -> float:
        levels = tile.ceilings(self.lights)
        assert levels is not None
        return float(levels[self.images[0] if index is None else index])


class PairSurvey(Survey[T]):
    """A survey of the compared years."""

    def __init__(self, pair: Pair, *surveys: Survey[Any]) -> None:
        self.pair, self.surveys = pair, surveys
        self.grid, self.inputs = pair.lights.grid, (pair.lights, pair.viirs, *pair.masks)

    def identity(self) -> Any:
        return self.pair.years

    def years_read(self, years: Years) -> Years:
        return frozenset((*self.pair.years, None))


def pair_up(lights: Field, viirs: Field, masks: Sequence[Field], fit_year: int | None) -> Pair:
    _check(lights, viirs)
    require_one_grid(lights, viirs, *masks)
    require_crs(lights.grid, "harmonise")
    ours, theirs = dated(lights), dated(viirs)
    spans = f"the lights cover {year_ranges(ours)}, and VIIRS {year_ranges(theirs)}"
    if fit_year is None:
        apart = min((abs(our - their), -our) for our in ours for their in theirs)
        fit_year = -apart[1]
    elif fit_year not in (*ours, *theirs):
        raise InputError(f"harmonise: fit_year is {fit_year}, but {spans}. Choose one of those.")
    years = nearest_year(fit_year, ours) or 0, nearest_year(fit_year, theirs) or 0
    if years[0] != years[1]:
        notices.warn(
            f"harmonise fits DMSP of {years[0]} to VIIRS of {years[1]}, which is no shared year "
            f"({spans}). Real change between the two is taken for a difference between the "
            "sensors, and is missing from the series. Give both for one year, such as 2013."
        )
    # A small scene gets smaller blocks, so that each colour has several.
    cell = Nodes(lights.grid, 1, 1).km
    block = min(BLOCK_KM, cell * np.sqrt(lights.grid.window.cells) / 4)
    return Pair(lights, viirs, masks, years, Nodes.every(block, lights.grid))


def dated(source: Field) -> list[int]:
    return sorted(year for year in source.years if year)


def whole_years(viirs: Field) -> list[int]:
    """The years of VIIRS but those that it was opened for in part."""
    steps = decode(describe(viirs), "history", [])
    parts = {year for step in steps for year in step["parameters"].get("part_years", ())}
    return [year for year in dated(viirs) if year not in {FIRST_VIIRS_YEAR, *parts}]


def _check(lights: Field, viirs: Field) -> None:
    if lights.kind != "stable":
        raise InputError(
            "harmonise joins DMSP stable lights (DN 0 to 63) to VIIRS, and the lights given are "
            "not those. Give stable lights first, and VIIRS second."
        )
    if viirs.kind not in ("viirs", "layer"):
        raise InputError(
            "harmonise needs VIIRS radiance, in nW/cm²/sr, but `viirs` holds DMSP lights or an "
            "index. Give the annual or monthly VIIRS composites."
        )
    for name, source, fix in (
        ("the lights", lights, "Call merge_satellites first."),
        ("VIIRS", viirs, 'Open it with open_layer(path, "viirs", like=lights).'),
    ):
        if None in source.years:
            raise InputError(
                f"harmonise needs to know the years of {name}. Put the year in each file's name, "
                "give the input's `year`, or give the array a 'year' coordinate."
            )
        if len(set(source.years)) < len(source):
            raise InputError(
                f"harmonise needs one image a year of {name}, but a year comes twice. {fix}"
            )
