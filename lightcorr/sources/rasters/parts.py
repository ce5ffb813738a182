"""Cells that are decoded once and kept, because their files cannot be read a tile at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace

import numpy as np

from lightcorr.base.digest import digest
from lightcorr.base.paths import is_url
from lightcorr.files import cache
from lightcorr.files.disk import explained
from lightcorr.files.storage import storage
from lightcorr.geo.grid import Window
from lightcorr.lazy.tiling import TILE_CELLS
from lightcorr.sources.discovery.quality import Accepted
from lightcorr.sources.formats.band import BandPixels
from lightcorr.sources.granule import Granule, Pixels
from lightcorr.sources.rasters.mosaic import Placed
from lightcorr.store.parts import PartStore
from lightcorr.store.shelf import current_shelf

Read = Callable[[Window], np.ndarray]
PART_CELLS = 2**21
PART_WIDTH = 2048


@dataclass(frozen=True)
class Part:
    """`window` of `pixels` as a store, in `folder` or else in the cache of whoever reads it.

    A graph makes the parts under a tile before that tile's task. A task that finds one absent or
    damaged, as on a computer with a cache of its own, makes it itself.
    """

    pixels: Pixels
    window: Window
    dtype: str
    token: str
    folder: str | None

    @property
    def store(self) -> PartStore:
        if self.folder:
            return PartStore(
                f"{self.folder}/parts/{self.token}.zarr", self.window.shape, self.dtype
            )
        return PartStore(
            cache.entry_path(self.token, suffix=".zarr"), self.window.shape, self.dtype
        )

    @property
    def nbytes(self) -> int:
        return self.window.cells * np.dtype(self.dtype).itemsize

    def make(self) -> None:
        store = self.store
        if store.exists() and (self.folder or cache.is_cached(store.path)):
            return
        with self._turn(store.path):
            if not store.exists():
                self._write(store)

    def read(self, window: Window) -> np.ndarray:
        store, inside = self.store, window.shifted(-self.window.row, -self.window.col)
        with suppress(OSError, ValueError):
            return store.read(inside)
        with self._turn(store.path):
            with suppress(OSError, ValueError):  # another task has made it meanwhile
                return store.read(inside)
            self._write(store)
        return store.read(inside)

    def _write(self, store: PartStore) -> None:
        with self._opened() as read:
            store.write(lambda part: read(part.shifted(self.window.row, self.window.col)))

    def _opened(self) -> AbstractContextManager[Read]:
        cells = self.pixels.read(self.window)
        return nullcontext(lambda part: cells[part.within(self.window)])

    @contextmanager
    def _turn(self, path: str) -> Iterator[None]:
        """Spares work only: two tasks that write one part write the same bytes."""
        if is_url(path):
            yield
            return
        from filelock import FileLock

        storage(path).make_folder(f"{self.folder}/parts" if self.folder else cache.tidy_folder())
        with explained(path):
            lock = FileLock(f"{path}.lock").acquire()
        with lock:
            yield


class _Unpacked(Part):
    """From an uncompressed TIFF inside an archive, which can only be read from its start."""

    def _opened(self) -> AbstractContextManager[Read]:
        from lightcorr.sources.formats.packed_tiff import spooled

        assert isinstance(self.pixels, BandPixels)
        return spooled(self.pixels.file, self.window)


@dataclass(frozen=True)
class Kept:
    """`pixels`, read from `parts`, which do not overlap. Elsewhere a cell is `blank`, unless the
    window leaves `area`: then `pixels` serves."""

    pixels: Pixels
    area: Window
    parts: Sequence[Part]
    blank: float = 0

    def under(self, window: Window) -> list[Part]:
        return [part for part in self.parts if part.window.overlap(window)]

    def read(self, window: Window) -> np.ndarray:
        if window.overlap(self.area) != window:
            return self.pixels.read(window)
        image = None
        for part in self.parts:
            if (shared := part.window.overlap(window)) == window:
                return part.read(window)
            if shared:
                if image is None:
                    image = np.full(window.shape, self.blank, part.dtype)
                image[shared.within(window)] = part.read(shared)
        return np.full(window.shape, self.blank, np.float32) if image is None else image


def in_parts(
    pixels: Pixels,
    area: Window,
    pieces: Mapping[Window, Pixels],
    dtype: str,
    key: str,
    blank: float = 0,
) -> Kept:
    """`pieces` has a reader for each part's window. `key` changes whenever the pixels do."""
    folder = current_shelf().folder
    parts = [Part(own, each, dtype, digest(key, each), folder) for each, own in pieces.items()]
    return Kept(pixels, area, parts, blank)


def cut(place: Window, area: Window, block: tuple[int, int]) -> list[Window]:
    """What of `place` lies in `area`, in parts that split none of the blocks it is stored in."""
    if (wanted := place.overlap(area)) is None:
        return []
    width = -(-PART_WIDTH // block[1]) * block[1]
    height = max(PART_CELLS // min(width, wanted.width) // block[0], 1) * block[0]
    row = wanted.row - (wanted.row - place.row) % block[0]
    col = wanted.col - (wanted.col - place.col) % block[1]
    rows, cols = wanted.slices
    aligned = Window(row, col, rows.stop - row, cols.stop - col).tiles((height, width))
    return [shared for each in aligned if (shared := each.overlap(wanted))]


def outgrows_a_tile(granule: Granule) -> bool:
    return granule.block[0] * granule.block[1] > TILE_CELLS


def with_parts(
    placed: Sequence[Placed], area: Window, large_blocks_too: bool = False
) -> list[Placed]:
    """The granules, with those in an archive's stream reading their cells in `area` from parts."""
    return [
        (_with_parts(granule, _own(place, area), large_blocks_too), place)
        for granule, place in placed
    ]


def _own(place: Window, window: Window) -> Window | None:
    """A window of the lattice as one of the granule that lies at `place`."""
    shared = place.overlap(window)
    return shared and shared.shifted(-place.row, -place.col)


def _with_parts(granule: Granule, wanted: Window | None, large_blocks_too: bool) -> Granule:
    if wanted is None:
        return granule
    pixels, usable = _unpacked(granule.pixels, wanted), granule.usable
    if isinstance(usable, Accepted):
        usable = replace(usable, flags=_unpacked(usable.flags, wanted))
    if large_blocks_too and outgrows_a_tile(granule) and pixels is granule.pixels:
        pieces = dict.fromkeys(cut(granule.grid.window, wanted, granule.block), pixels)
        pixels = in_parts(pixels, wanted, pieces, granule.dtype, digest(pixels))
    return replace(granule, pixels=pixels, usable=usable)


def _unpacked(pixels: Pixels, wanted: Window) -> Pixels:
    if not (isinstance(pixels, BandPixels) and pixels.file.members):
        return pixels
    from lightcorr.sources.formats.packed_tiff import streamed_type

    if (dtype := streamed_type(pixels)) is None:
        return pixels
    part = _Unpacked(pixels, wanted, dtype, digest(pixels, wanted), current_shelf().folder)
    return Kept(pixels, wanted, [part])


def parts_of(placed: Sequence[Placed], window: Window) -> list[Part]:
    """The parts that reading `window` of the lattice needs."""
    found = []
    for granule, place in placed:
        flags = granule.usable.flags if isinstance(granule.usable, Accepted) else None
        for pixels in (granule.pixels, flags):
            if isinstance(pixels, Kept) and (own := _own(place, window)):
                found += pixels.under(own)
    return found
