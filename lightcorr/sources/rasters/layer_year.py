"""One year of a layer on the working grid, and how its files are best read."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from lightcorr.base.digest import digest
from lightcorr.geo.grid import Grid, Window
from lightcorr.lazy.fields import LIGHTS, Composite, Field, Tile, Years
from lightcorr.lazy.tiling import TILE_CELLS
from lightcorr.sources.granule import Granule, fingerprint, layout_of
from lightcorr.sources.rasters.composites import Composited, Date, maximum, weighted_mean
from lightcorr.sources.rasters.mosaic import Lattice, span
from lightcorr.sources.rasters.parts import (
    Kept,
    Part,
    cut,
    in_parts,
    outgrows_a_tile,
    parts_of,
    with_parts,
)
from lightcorr.sources.rasters.values import Quantity, quantity_of
from lightcorr.sources.rasters.warp import Direct
from lightcorr.store.shelf import current_shelf


@dataclass(frozen=True)
class Dates:
    """One year's dates on one lattice, in order."""

    lattice: Lattice
    dates: list[Date]

    @property
    def granules(self) -> list[Granule]:
        return [granule for _, placed in self.dates for granule, _ in placed]


class LayerYear(Field):
    """Composited on each of its files' lattices, then resampled.

    Unless its files are ready to use, a run stores it under the name `title`. `stacked` says that
    they hold other years as well.
    """

    def __init__(
        self,
        found: Sequence[Dates],
        grid: Grid,
        name: str,
        composite: Composite,
        title: str,
        stacked: bool,
    ) -> None:
        used = [granule for each in found for granule in each.granules]
        first, quantity = used[0], quantity_of(used[0], name)
        self.grid, self.name, self.years, self.composite = grid, name, (first.year,), composite
        self.kind, self.calibration = first.kind, first.calibration
        self.units = LIGHTS.get(self.kind, quantity).units
        self.files = list(dict.fromkeys(granule.name for granule in used))
        self.paths = sorted({granule.path for granule in used})
        self.file_layout = layout_of(used)
        self.lattices = [each.lattice for each in found]
        self.weights = [len(each.dates) for each in found]
        self.contents = (
            fingerprint(used),
            [each.warp and each.warp.method for each in self.lattices],
        )
        self.readers = [self._reader(each, quantity, stacked) for each in found]
        packed = any(each.file != each.path or outgrows_a_tile(each) for each in used)
        if sum(self.weights) > 1 or packed or any(map(_costly, self.lattices, self.readers)):
            self.intermediate = title

    def _reader(self, found: Dates, quantity: Quantity, stacked: bool) -> Composited | Kept:
        area = found.lattice.under(self.grid.window) or found.lattice.grid.window
        dates = [(month, with_parts(placed, area)) for month, placed in found.dates]
        reader = Composited.of(dates, self.composite, quantity)
        if not _read_file_by_file(found, self.grid, stacked) or _parts(reader, area):
            return reader
        self.file_layout = "blocks"
        if current_shelf().sparing:
            return reader
        pieces = {window: reader.within(window) for window in _cut(found, area)}
        key = digest(self.token, found.lattice.grid)
        return in_parts(reader, area, pieces, "float32", key, np.nan)

    def identity(self) -> object:
        return self.contents, self.composite, self.name

    def parts_under(self, window: Window, years: Years) -> list[Part]:
        return [
            part
            for lattice, reader in zip(self.lattices, self.readers)
            if (cells := lattice.under(window))
            for part in _parts(reader, cells)
        ]

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        pairs = zip(self.lattices, self.readers)
        images = (lattice.sample(tile, window, each.read, _direct(each)) for lattice, each in pairs)
        return weighted_mean(images, self.weights) if self.composite == "mean" else maximum(images)


def _direct(reader: Composited | Kept) -> Direct | None:
    return reader.hand_over if isinstance(reader, Composited) and reader.is_direct else None


def _costly(lattice: Lattice, reader: Composited | Kept) -> bool:
    """Whether averaging its pixels again takes longer than reading their means from a store."""
    if not (warp := lattice.warp) or warp.method != "average":
        return False
    return not (warp.in_boxes and warp.pixels_per_cell() < 4.5 and _direct(reader))


def _parts(reader: Composited | Kept, window: Window) -> list[Part]:
    if isinstance(reader, Kept):
        return reader.under(window)
    return [part for _, placed in reader.dates for part in parts_of(placed, window)]


def _read_file_by_file(found: Dates, grid: Grid, stacked: bool) -> bool:
    """Whether the working grid's tiles would each decode much that their neighbours decode too."""
    if grid.window.cells <= TILE_CELLS:
        return False
    if any(map(outgrows_a_tile, found.granules)):
        return True
    awkward = found.lattice.warp is not None or layout_of(found.granules) == "compressed strips"
    return len(found.dates) > 1 and awkward and not stacked


def _cut(found: Dates, area: Window) -> list[Window]:
    """Windows that follow the files: each tile of a mosaic by itself, unless they overlap."""
    rows, cols = zip(*(granule.block for granule in found.granules))
    places = list(dict.fromkeys(place for _, placed in found.dates for _, place in placed))
    if any(first.overlap(second) for first, second in combinations(places, 2)):
        places = [span(places)]
    return [window for place in places for window in cut(place, area, (max(rows), max(cols)))]
