"""One year of a user's array on the working grid, as tasks on top of the array's own.

Each of its chunks is composited by itself, so that no task holds a whole tile's dates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, sqrt
from typing import Any

import numpy as np

from lightcorr.base.digest import digest
from lightcorr.geo.grid import Grid, Window
from lightcorr.lazy.dask_input import Chunked
from lightcorr.lazy.fields import LIGHTS, Composite, Field, Tile
from lightcorr.lazy.tiling import TILE_CELLS, TILE_WIDTH
from lightcorr.sources.discovery.quality import Accepted
from lightcorr.sources.granule import Granule, fingerprint
from lightcorr.sources.rasters.composites import NAN, Composited
from lightcorr.sources.rasters.layer_year import Dates
from lightcorr.sources.rasters.mosaic import Lattice, assemble
from lightcorr.sources.rasters.values import Quantity, quantity_of

# Under a finer source a tile shrinks, so that it covers no more than this many tiles' worth.
MOST_TILES_BENEATH = 16


def array_year(found: Dates, grid: Grid, name: str, composite: Composite) -> Field:
    lattice, quantity = found.lattice, quantity_of(found.granules[0], name)
    granules = [placed[0][0] for _, placed in found.dates]
    area = lattice.under(grid.window) or lattice.grid.window
    pieces = []
    for _, place in found.dates[0][1]:  # two, if the region crosses the array's edge at 180
        if shared := place.overlap(area):
            own = shared.shifted(-place.row, -place.col)
            pieces.append((Chunked(_composited(granules, own, composite, quantity)), shared))
    key = f"{name}-{digest(fingerprint(granules), composite, grid, lattice.warp)}"
    year = Chunked(_resampled(pieces, lattice, grid, key))
    year.grid, year.name, year.years = grid, name, (granules[0].year,)
    year.kind, year.calibration = granules[0].kind, granules[0].calibration
    year.units = LIGHTS.get(year.kind, quantity).units
    return year


@dataclass(frozen=True)
class _Cells:
    values: Any = None

    def read(self, window: Window) -> np.ndarray:
        return self.values[window.slices]


def _composited(
    granules: Sequence[Granule], window: Window, composite: Composite, quantity: Quantity
) -> Any:
    import dask.array as da  # slow to load, and a run from files has no use for it

    images = [granule.pixels.read(window) for granule in granules]
    flags = [g.usable.flags.read(window) for g in granules if isinstance(g.usable, Accepted)]
    bare = [_holding(granule, None, iter([None])) for granule in granules]
    return da.map_blocks(
        partial(_composite, bare, composite, quantity),
        *images,
        *flags,
        name=f"composite-{digest(fingerprint(granules), window, composite, quantity)}",
        meta=np.empty((0, 0), np.float32),
    )[None]


def _holding(granule: Granule, cells: Any, flags: Any) -> Granule:
    usable = granule.usable
    if isinstance(usable, Accepted):
        usable = replace(usable, flags=_Cells(next(flags)))
    return replace(granule, pixels=_Cells(cells), usable=usable)


def _composite(
    granules: Sequence[Granule], composite: Composite, quantity: Quantity, *blocks: np.ndarray
) -> np.ndarray:
    window, flags = Window(0, 0, *blocks[0].shape), iter(blocks[len(granules) :])
    dates = [(g.month, [(_holding(g, cells, flags), window)]) for g, cells in zip(granules, blocks)]
    return Composited.of(dates, composite, quantity).read(window)


def _resampled(
    pieces: Sequence[tuple[Chunked, Window]], lattice: Lattice, grid: Grid, name: str
) -> Any:
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    shrink = ceil(sqrt(lattice.warp.pixels_per_cell() / MOST_TILES_BENEATH)) if lattice.warp else 1
    height, width = (ceil(side / shrink) for side in (TILE_CELLS // TILE_WIDTH, TILE_WIDTH))
    tasks: dict[Any, Any] = {}
    for window in grid.window.tiles((height, width)):
        cells = lattice.under(window)
        keys = [
            key
            for piece, place in pieces
            if cells and (shared := place.overlap(cells))
            for key in piece.keys_under(shared.shifted(-place.row, -place.col))
        ]
        task = partial(_sample, pieces, lattice, window, keys), keys
        tasks[name, 0, window.row // height, window.col // width] = task
    graph = HighLevelGraph.from_collections(name, tasks, [piece.array for piece, _ in pieces])
    chunks = da.core.normalize_chunks((1, height, width), (1, *grid.shape))
    return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), np.float32))


def _sample(
    pieces: Any, lattice: Lattice, window: Window, keys: list[Any], blocks: list[np.ndarray]
) -> np.ndarray:
    tile = Tile(window, dict(zip(keys, blocks)))

    def read(piece: Any, own: Window) -> np.ndarray:
        return piece.compute(tile, own, 0)

    return lattice.sample(tile, window, lambda cells: assemble(pieces, cells, read, NAN))[None]
