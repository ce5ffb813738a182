"""A window of an uncompressed TIFF inside an archive, in one pass, keeping nothing else."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import IO

import numpy as np

from lightcorr.files import archives, cache
from lightcorr.files.containers import require_size
from lightcorr.files.file import File
from lightcorr.files.tiff import Layout
from lightcorr.files.tiff_header import header_of
from lightcorr.geo.grid import Window
from lightcorr.sources.formats.band import BandPixels

_READ_BYTES = 1 << 20  # stays in a core's cache from inflating to checking
_IN_MEMORY_BYTES = 1 << 26


@lru_cache(maxsize=256)
def _layout(file: File) -> Layout | None:
    return header_of(file).layout()


def streamed_type(pixels: BandPixels) -> str | None:
    """The type of the cells, if `spooled` can read them."""
    as_stored = not (pixels.south_up or pixels.east_first or pixels.roll)
    layout = _layout(pixels.file) if (pixels.format, pixels.key) == ("geotiff", 1) else None
    if not (as_stored and layout and layout.dtype is not None and layout.samples == 1):
        return None
    return layout.dtype.name


@contextmanager
def spooled(file: File, window: Window) -> Iterator[Callable[[Window], np.ndarray]]:
    """A reader of whole rows of `window`. Rows may lie in any order in the file, so they are
    first gathered; by then the stream has been read to its checksum."""
    layout = _layout(file)
    if layout is None or layout.dtype is None:
        raise file.damaged("it has changed since it was opened")
    dtype, row_bytes = layout.dtype, window.width * layout.dtype.itemsize
    if window.height * row_bytes <= _IN_MEMORY_BYTES:
        image = np.empty(window.shape, dtype)
        with archives.opened(file) as stream:
            for row, cells in _rows(file, stream, layout, window):
                image[row - window.row :][: len(cells)] = cells
        yield lambda rows: image[rows.within(window)]
        return
    with cache.with_room(), tempfile.TemporaryFile(dir=cache.cache_folder()) as spool:
        with archives.opened(file) as stream:
            for row, cells in _rows(file, stream, layout, window):
                spool.seek((row - window.row) * row_bytes)
                spool.write(np.ascontiguousarray(cells).data)

        def read(rows: Window) -> np.ndarray:
            spool.seek((rows.row - window.row) * row_bytes)
            return np.frombuffer(spool.read(rows.height * row_bytes), dtype).reshape(rows.shape)

        yield read


def _rows(
    file: File, stream: IO[bytes], layout: Layout, window: Window
) -> Iterator[tuple[int, np.ndarray]]:
    """Runs of the window's rows in the file's order, each with the number of its first row."""
    assert layout.dtype is not None and layout.runs is not None
    row_bytes = layout.width * layout.dtype.itemsize
    at_once = max(_READ_BYTES // row_bytes, 1)
    position = 0

    def take(count: int) -> bytes:
        nonlocal position
        content = stream.read(count)  # `readinto` would copy this again, holding the GIL
        position += len(content)
        return content

    def require(count: int) -> bytes:
        if count < 0 or len(content := take(count)) < count:
            raise file.damaged(f"its rows break off at {position:,} of {layout.end:,} bytes")
        return content

    firsts = (layout.runs[0] // row_bytes).tolist()
    rows, cols = window.slices
    for offset, first, end in sorted(
        zip(layout.runs[1].tolist(), firsts, [*firsts[1:], layout.height])
    ):
        for row in range(max(first, rows.start), min(end, rows.stop), at_once):
            while position != (start := offset + (row - first) * row_bytes):
                require(min(start - position, _READ_BYTES))
            count = min(at_once, end - row, rows.stop - row)
            cells = np.frombuffer(require(count * row_bytes), layout.dtype)
            yield row, cells.reshape(count, layout.width)[:, cols]
    while take(_READ_BYTES):
        require_size(file, position, archives.most_tiff_bytes(layout.end))
    if position < layout.end:
        raise file.damaged(f"it is cut short at {position:,} of {layout.end:,} bytes")
