"""Vegetation, temperature and references: scaled, composited per year, then put on the grid."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from lightcorr.base import notices
from lightcorr.errors import InputError, listing, suggest, year_ranges
from lightcorr.geo.grid import Grid, Window
from lightcorr.lazy.fields import Composite, Derived, Field, Stack, Step, Tile
from lightcorr.sources.granule import Granule
from lightcorr.sources.rasters.array_year import array_year
from lightcorr.sources.rasters.composites import NAN
from lightcorr.sources.rasters.coverage import warn_of_gaps
from lightcorr.sources.rasters.layer_year import Dates, LayerYear
from lightcorr.sources.rasters.mosaic import Lattice, Placed, lattices, refuse_twins


class Layer(Derived):
    """One image a year on `grid`, by area average where the files are finer, else bilinear.

    `months` keeps the composites that start in those months; an annual file serves as it is. Cells
    outside `mask` have no data.
    """

    variant = ""  # tells it from others that are made of the same files

    def __init__(
        self,
        granules: Sequence[Granule],
        grid: Grid,
        name: str,
        composite: Composite = "mean",
        months: Iterable[int] | None = None,
        mask: Field | None = None,
    ) -> None:
        if composite not in get_args(Composite):
            known = suggest(composite, get_args(Composite))
            raise InputError(f"There is no composite '{composite}'. {known}")
        self.grid, self.name, self.mask = grid, name, mask
        self.months = None if months is None else _season(months, name)
        by_year: dict[int | None, list[Dates]] = {}
        found = self._lattices(self._in_season(granules))
        for lattice in found:
            for year, dates in _by_year(lattice, name).items():
                by_year.setdefault(year, []).append(dates)
        by_year = dict(sorted(by_year.items(), key=lambda item: item[0] or 0))
        used = [
            granule for each in by_year.values() for dates in each for granule in dates.granules
        ]
        _refuse_mixed_periods(used, name)
        self._warn_of_thin_years(by_year)
        self.known_gaps = self._warn_of_gaps(found[0]) if len(found) == 1 else ()
        season = "-".join(map(str, self.months or ()))
        title = "_".join(filter(None, (name, self.variant or composite, season)))
        # Strips or chunks that hold several years are best read with all of them, tile by tile.
        stacked = len({(each.file, each.year) for each in used}) > len({each.file for each in used})
        images = [
            array_year(each[0], grid, name, composite)
            if used[0].lazy
            else LayerYear(each, grid, name, composite, f"{title}_{year or 'undated'}", stacked)
            for year, each in by_year.items()
        ]
        super().__init__(Stack(images), *filter(None, [mask]))
        self.step = Step(name, {"composite": composite, "months": self.months})

    def _in_season(self, granules: Sequence[Granule]) -> Sequence[Granule]:
        if self.months is None:
            return granules
        kept = [each for each in granules if each.month is None or each.month in self.months]
        if not kept:
            raise InputError(
                f"No {self.name} file, such as {granules[0].name}, falls in the months "
                f"{listing(self.months, 12)}. Add files from those months, or choose other months."
            )
        return kept

    def _lattices(self, granules: Sequence[Granule]) -> list[Lattice]:
        found = lattices(granules, self.grid)
        if not found:
            raise InputError(
                f"The {self.name} files miss the region: {granules[0].name} covers "
                f"{granules[0].grid}, and the lights cover {self.grid}. Give files for this area, "
                "or check their CRS."
            )
        for lattice in found:
            # The margin keeps cells of the same nominal size from tipping either way.
            if lattice.warp and lattice.warp.pixels_per_cell() > 1.02:
                # Radiance has no level that a mean must keep exactly, and much of it to read.
                sums = "float32" if granules[0].cleaning else "float64"
                lattice.warp = replace(lattice.warp, method="average", sums=sums)
        return found

    def _warn_of_gaps(self, lattice: Lattice) -> list[str]:
        places: dict[str, list[Window]] = {}
        for granule, place in lattice.placed:
            places.setdefault(str(granule.year), []).append(place)
        return warn_of_gaps(self.name, places, lattice.under(self.grid.window))

    def _warn_of_thin_years(self, by_year: Mapping[int | None, list[Dates]]) -> None:
        thin: dict[tuple[int, int], list[int]] = {}
        for year, found in by_year.items():
            firsts = [placed[0][0] for each in found for _, placed in each.dates]
            per_year = max(granule.per_year or (12 if granule.month else 1) for granule in firsts)
            expected = round(per_year * len(self.months or range(12)) / 12)
            present = len({(granule.month, granule.day) for granule in firsts})
            if year and firsts[0].month and 2 * present < expected:
                thin.setdefault((present, expected), []).append(year)
        for (present, expected), years in thin.items():
            notices.warn(
                f"{self.name} for {year_ranges(years)} rests on {present} of about {expected} "
                f"composites, so it may not represent the {'season' if self.months else 'year'}."
            )

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        image = tile.read(self.source, window, index)
        if self.mask is not None:
            image = outside_blanked(image, self.mask, tile, window, NAN)
        tile.look(self, window, index, image)
        return image


def _season(months: Iterable[int], name: str) -> list[int]:
    """Months as listed; but exactly two are the first and the last of a season."""
    given = [int(month) for month in months]
    if not given or not set(given) <= set(range(1, 13)):
        raise InputError(f"{name}: months are numbers from 1 to 12, not {given}.")
    if len(given) == 2 and (length := (given[1] - given[0]) % 12) > 1:
        notices.note(f"{name}: the months {given} are taken as a season's first and last.")
        given = [(given[0] + step - 1) % 12 + 1 for step in range(length + 1)]
    return sorted(set(given))


def outside_blanked(
    image: np.ndarray, mask: Field, tile: Tile, window: Window, blank: np.generic
) -> np.ndarray:
    inside = tile.keep(("inside", mask.token, window), lambda: tile.read(mask, window, 0) > 0)
    return np.where(inside, image, blank)


def _by_year(lattice: Lattice, name: str) -> dict[int | None, Dates]:
    dates: dict[tuple[int, int, int, str], list[Placed]] = {}
    for granule, window in lattice.placed:
        # Terra and Aqua share monthly dates, and both count.
        product = granule.product if granule.month else ""
        key = (granule.year or 0, granule.month or 0, granule.day or 0, product)
        dates.setdefault(key, []).append((granule, window))
    stacks: dict[int | None, Dates] = {}
    bare = replace(lattice, placed=[])
    for (year, month, day, _), parts in sorted(dates.items(), key=lambda item: item[0]):
        date = "-".join(f"{part:02}" for part in (year, month, day) if part) or "no date"
        refuse_twins(parts, f"{name} with {date}" if not year else f"{name} for {date}")
        stacks.setdefault(year or None, Dates(bare, [])).dates.append((month or None, parts))
    return stacks


def _refuse_mixed_periods(granules: Sequence[Granule], name: str) -> None:
    dated = next((granule for granule in granules if granule.year), None)
    annual = {granule.year: granule for granule in granules if granule.month is None}
    for granule in granules:
        if dated and not granule.year:
            raise InputError(
                f"{granule.name} has no year in its name, while other {name} files, such as "
                f"{dated.name}, do. Rename it, give its `year`, or leave it out."
            )
        if granule.month and granule.year in annual:
            raise InputError(
                f"{name} for {granule.year} comes both as a whole year "
                f"({annual[granule.year].name}) and in parts ({granule.name}). Give one of the two."
            )
