"""Lights files as one stack of images on the working grid."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lightcorr.base import notices
from lightcorr.errors import InputError, listing
from lightcorr.geo.grid import Grid, Window
from lightcorr.kernels.composite import as_codes
from lightcorr.lazy.coded import Coded
from lightcorr.lazy.fields import LIGHTS, NO_OBSERVATION, RAW_CEILING, Field, Tile, Years
from lightcorr.lazy.tiling import TILE_CELLS
from lightcorr.sources.granule import Granule, fingerprint, layout_of
from lightcorr.sources.rasters.composites import NAN
from lightcorr.sources.rasters.coverage import warn_of_gaps
from lightcorr.sources.rasters.layers import Layer, outside_blanked
from lightcorr.sources.rasters.mosaic import Placed, assemble, lattices, refuse_twins
from lightcorr.sources.rasters.parts import Part, parts_of, with_parts
from lightcorr.sources.rasters.values import physical, quantity_of, read_values
from lightcorr.sources.rasters.working_grid import HALF_CELL, Area, working_grid
from lightcorr.store.shelf import current_shelf

MISSING = np.uint8(NO_OBSERVATION)
DN_TABLE = np.append(np.arange(NO_OBSERVATION), np.nan).astype(np.float32)
# Up to this many source cells under a cell, the nearest is taken: it keeps DN whole and saturated
# cells saturated, which calibration relies on.
NEAREST_UP_TO = 4


class _Fractional(Exception):
    """A window holds DN that are not whole numbers, so they have no codes."""


def open_lights(granules: Sequence[Granule], area: Area) -> "Lights | Layer":
    """The lights in `area`, one image per satellite and year, in order of year."""
    granules = sorted(
        dark_is_data(granules), key=lambda g: (g.year or 0, g.satellite or "", g.name)
    )
    _require_one_series(granules)
    grid = working_grid(granules, area)
    mask = area.region.mask(grid) if area.region else None
    if any(granule.month for granule in granules) and granules[0].kind == "viirs":
        return Layer(granules, grid, "lights", mask=mask)
    return Lights(granules, grid, mask, resampled=area.crs is not None or bool(area.resolution))


class Lights(Field):
    def __init__(
        self, granules: Sequence[Granule], grid: Grid, mask: Field | None, resampled: bool
    ) -> None:
        self.grid, self.mask = grid, mask
        self.inputs = () if mask is None else (mask,)
        self.kind, self.calibration = granules[0].kind, granules[0].calibration
        self.units = LIGHTS[self.kind].units
        self.quantity = quantity_of(granules[0], "lights")

        found = lattices(granules, grid, HALF_CELL, keep_target=not resampled)
        if not found:
            raise InputError(f"{granules[0].name} has no cell on the grid asked for, {grid}.")
        lattice = found[0]
        if lattice.warp:
            nearest = lattice.warp.pixels_per_cell() <= NEAREST_UP_TO
            lattice.warp = replace(lattice.warp, method="nearest" if nearest else "average")
            how = "nearest cell" if nearest else "area average"
            notices.note(f"The lights are resampled by {how} to {grid}.")
        images: dict[tuple[int | None, str], list[Placed]] = {}
        for granule, window in lattice.placed:
            images.setdefault((granule.year, granule.satellite or ""), []).append((granule, window))
        if outside := {(g.year, g.satellite or "") for g in granules} - set(images):
            labels = sorted(f"{satellite}{year}" for year, satellite in outside)
            notices.warn(f"{listing(labels)} lie outside the region and are left out.")
        for (year, satellite), parts in images.items():
            refuse_twins(parts, f"the lights of {satellite}{year}", any_overlap=True)
        self.lattice, area = replace(lattice, placed=[]), lattice.under(grid.window) or grid.window
        large = grid.window.cells > TILE_CELLS and not current_shelf().sparing
        self.images = [with_parts(placed, area, large) for placed in images.values()]
        self.years = [year for year, _ in images]
        self.satellites = [satellite for _, satellite in images]
        places = {self.label(i): [place for _, place in own] for i, own in enumerate(self.images)}
        self.known_gaps = warn_of_gaps("lights", places, area)
        used = [granule for granule, _ in lattice.placed]
        self.files = list(dict.fromkeys(granule.name for granule in used))
        self.paths = sorted({granule.path for granule in used})
        self.file_layout = layout_of(used)
        self.contents = fingerprint(used)

    def identity(self) -> str:
        return self.contents

    def parts_under(self, window: Window, years: Years) -> list[Part]:
        if (cells := self.lattice.under(window)) is None:
            return []
        chosen = (each for year, each in zip(self.years, self.images) if not years or year in years)
        return [part for placed in chosen for part in parts_of(placed, cells)]

    def ceilings(self, tile: Tile) -> np.ndarray | None:
        if self.kind != "stable":
            return None
        stated = (parts[0][0].ceiling for parts in self.images)
        return np.array([ceiling or RAW_CEILING for ceiling in stated], np.float32)

    def coded(self, tile: Tile, window: Window, index: int) -> Coded | None:
        fractional = tile.keep(("fractional", self.token), set[int])
        if self.kind != "stable" or self.lattice.warp or index in fractional:
            return None
        try:
            codes = assemble(self.images[index], window, self._read_codes, MISSING)
        except _Fractional:
            fractional.add(index)
            return None
        if self.mask is not None:
            codes = outside_blanked(codes, self.mask, tile, window, MISSING)
        tile.look(self, window, index, codes)
        return Coded((codes,), DN_TABLE)

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        if coded := tile.coded(self, window, index):
            return coded.values()
        read = partial(read_values, quantity=self.quantity)
        image = self.lattice.sample(
            tile, window, lambda part: assemble(self.images[index], part, read, NAN)
        )
        if self.mask is not None:
            image = outside_blanked(image, self.mask, tile, window, NAN)
        tile.look(self, window, index, image)
        return image

    def _read_codes(self, granule: Granule, window: Window) -> np.ndarray:
        plain = (granule.scale, granule.offset, granule.usable) == (1, 0, None)
        if not plain:
            values = read_values(granule, window, self.quantity)
        else:
            stored = granule.pixels.read(window)
            # Adding 1 wraps 255 to 0, so one maximum finds any DN that needs a closer look.
            as_shipped = stored.dtype == np.uint8 and set(granule.nodata) == {NO_OBSERVATION}
            if as_shipped and (
                stored.max() <= RAW_CEILING or (stored + 1).max() <= RAW_CEILING + 1
            ):
                return np.require(stored, requirements=["C", "W"])
            values = physical(granule, stored, self.quantity)
        codes, exact = as_codes(values, NO_OBSERVATION)
        if not exact:
            raise _Fractional
        return codes


def dark_is_data(granules: Sequence[Granule]) -> list[Granule]:
    """The granules with 0 as a value whatever their tags say, and 255 as no data where it is."""
    if tagged := [granule.name for granule in granules if 0 in granule.nodata]:
        others = f" and {len(tagged) - 1} more are" if len(tagged) > 1 else " is"
        notices.note(f"{tagged[0]}{others} tagged nodata 0; in lights, 0 is read as dark.")

    def nodata(granule: Granule) -> tuple[float, ...]:
        always = {NO_OBSERVATION} if granule.kind == "stable" else set()
        return tuple(sorted({tag for tag in granule.nodata if tag != 0 and tag == tag} | always))

    return [replace(granule, nodata=nodata(granule)) for granule in granules]


def _require_one_series(granules: Sequence[Granule]) -> None:
    for granule in granules:
        if granule.year is None:
            raise InputError(
                f"{granule.name}: its name gives no year. Rename it like F182013.tif, or state "
                'them with the input: { path = "...", satellite = "F18", year = 2013 }.'
            )
    sorts = Counter((granule.kind, bool(granule.calibration)) for granule in granules)
    if len(sorts) > 1:
        first, second = (
            next(g for g in granules if (g.kind, bool(g.calibration)) == sort)
            for sort, _ in sorts.most_common(2)
        )
        raise InputError(
            f"The lights mix products on different scales: {first.name} ({first.product}) and "
            f"{second.name} ({second.product}). Give the files of one product."
        )
