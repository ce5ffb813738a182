"""Vegetation, temperature and references: scaled, composited per year, then put on the grid."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import groupby
from typing import get_args

import numpy as np

from lightcorr import notices
from lightcorr.errors import InputError, listing, suggest, year_ranges
from lightcorr.fields import Composite, Field, FileLayout, Step, Tile, digest
from lightcorr.grid import Grid, Window
from lightcorr.kernels import composite as kernels
from lightcorr.sources.granule import Granule
from lightcorr.sources.mosaic import Lattice, Placed, assemble, lattices, refuse_twins
from lightcorr.sources.values import LIGHT_UNITS, QUANTITIES, Quantity, read_values

NAN = np.float32("nan")


@dataclass(frozen=True)
class _Stack:
    """One year on one lattice: for each date in order, its month and the parts of its image."""

    lattice: Lattice
    dates: list[tuple[int | None, list[Placed]]]


class Layer(Field):
    """One image a year on `grid`, by area average where the files are finer, else bilinear.

    `months` keeps the composites that start in those months; an annual file serves as it is. Cells
    outside `mask` have no data.
    """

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
        self.grid, self.name, self.composite, self.mask = grid, name, composite, mask
        self.months = None if months is None else _season(months, name)
        self.inputs = () if mask is None else (mask,)
        self.kind, self.calibration = granules[0].kind, granules[0].calibration
        self.quantity = QUANTITIES.get(name, Quantity(name))
        self.units = LIGHT_UNITS.get(self.kind, self.quantity.units)

        by_year: dict[int | None, list[_Stack]] = {}
        for lattice in self._lattices(self._in_season(granules)):
            for year, stack in _stacks(lattice, name).items():
                by_year.setdefault(year, []).append(stack)
        self.years = sorted(by_year, key=lambda year: year or 0)
        self.stacks = [by_year[year] for year in self.years]
        used = [g for s in self.stacks for stack in s for _, parts in stack.dates for g, _ in parts]
        _refuse_mixed_periods(used, name)
        self._warn_of_thin_years()
        self.files = list(dict.fromkeys(granule.name for granule in used))
        self.file_layout = layout_of(used)
        self.paths = sorted({granule.path for granule in used})
        self.contents = fingerprint(used)
        self.step = Step(name, {"composite": composite, "months": self.months})

    def identity(self) -> str:
        return self.contents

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
                lattice.warp = replace(lattice.warp, method="average")
        return found

    def _warn_of_thin_years(self) -> None:
        thin: dict[tuple[int, int], list[int]] = {}
        for year, stacks in zip(self.years, self.stacks):
            firsts = [parts[0][0] for stack in stacks for _, parts in stack.dates]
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
        stacks = self.stacks[index]
        images = (s.lattice.sample(tile, window, partial(self._composite, s)) for s in stacks)
        if self.composite == "mean":
            image = _mean(images, [len(stack.dates) for stack in stacks])
        else:
            image = _maximum(images)
        return image if self.mask is None else outside_blanked(image, self.mask, tile, window, NAN)

    def _composite(self, stack: _Stack, window: Window) -> np.ndarray:
        read = partial(read_values, quantity=self.quantity)

        def mean_of(dates: list[tuple[int | None, list[Placed]]]) -> np.ndarray:
            return _mean(
                (assemble(parts, window, read, NAN) for _, parts in dates), [1] * len(dates)
            )

        if self.composite == "mean":
            return mean_of(stack.dates)
        if self.composite == "max":
            return _maximum(mean_of([date]) for date in stack.dates)
        return _maximum(mean_of(list(d)) for _, d in groupby(stack.dates, lambda date: date[0]))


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


def layout_of(granules: Iterable[Granule]) -> FileLayout:
    """The layout that matters most among the files."""
    layouts = {granule.layout for granule in granules}
    return next(each for each in ("compressed strips", "blocks", "rows") if each in layouts)


def fingerprint(granules: Iterable[Granule]) -> str:
    """Changes with any file, or with what it was taken for."""
    return digest([repr(granule) for granule in granules])


def _mean(images: Iterable[np.ndarray], weights: Sequence[float]) -> np.ndarray:
    total = count = None
    for image, weight in zip(images, weights):
        if len(weights) == 1:
            return image
        if total is None or count is None:
            total, count = np.zeros(image.shape), np.zeros(image.shape, np.float32)
        kernels.accumulate(image, float(weight), total, count)
    assert total is not None and count is not None
    return kernels.mean(total, count)


def _maximum(images: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(lambda highest, image: np.fmax(highest, image, out=highest), images)


def _stacks(lattice: Lattice, name: str) -> dict[int | None, _Stack]:
    dates: dict[tuple[int, int, int, str], list[Placed]] = {}
    for granule, window in lattice.placed:
        # Terra and Aqua share monthly dates, and both count.
        product = granule.product if granule.month else ""
        key = (granule.year or 0, granule.month or 0, granule.day or 0, product)
        dates.setdefault(key, []).append((granule, window))
    stacks: dict[int | None, _Stack] = {}
    bare = replace(lattice, placed=[])
    for (year, month, day, _), parts in sorted(dates.items(), key=lambda item: item[0]):
        date = "-".join(f"{part:02}" for part in (year, month, day) if part) or "no date"
        refuse_twins(parts, f"{name} with {date}" if not year else f"{name} for {date}")
        stacks.setdefault(year or None, _Stack(bare, [])).dates.append((month or None, parts))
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
