"""GeoTIFF."""

import mmap
import os
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from io import BufferedReader
from itertools import pairwise
from pathlib import Path

import numpy as np

from lightcorr.files.archives import local
from lightcorr.files.file import GZIP, File, stamp_of
from lightcorr.files.tiff import Layout, whole_layout
from lightcorr.files.tiff_header import PREFIX, Header, header_of
from lightcorr.geo.grid import Window
from lightcorr.lazy.fields import FileLayout
from lightcorr.sources.formats.band import MASK, Band, HeaderMemory
from lightcorr.sources.formats.read_ahead import read_among

_MOST_TRAILING_BYTES = 1 << 20
_headers = HeaderMemory()


def read_bands(file: File) -> list[Band]:
    layout, prefix = _from_prefix(file) or (_layout(file, local(file)), None)
    if file.sidecars or not layout.georeferenced:
        bands = _describe(file, prefix)
    else:
        # Files of one series mostly have the same header, and GDAL need only read it once.
        bands = _headers.get(layout.fingerprint, lambda: _describe(file, prefix))
    # A large uncompressed file that comes packed is read from its tiled copy in the cache.
    strips: FileLayout = "compressed strips" if layout.compressed else "rows"
    if layout.tiled or not (layout.compressed or file.on_disk):
        strips = "blocks"
    if not file.on_disk and _mask_file(file):
        bands = [replace(band, mask=MASK) for band in bands]
    return [
        replace(
            band,
            maximum=layout.maxima.get(band.step, band.maximum),
            layout=strips,
            block=layout.block,
        )
        for band in bands
    ]


def _mask_file(file: File) -> File | None:
    return file.companion(".msk", stem=file.basename)


def _from_prefix(file: File) -> tuple[Layout, Header] | None:
    """A packed or remote file's header, if it lies at either end and the file seems whole."""
    if file.on_disk:
        return None
    from lightcorr.files.archives import stated_size
    from lightcorr.files.containers import require_size

    prefix = header_of(file)
    if (layout := prefix.layout()) is None:
        return None
    if file.members:
        require_size(file, layout.end)
    size = len(prefix.start) if len(prefix.start) < PREFIX else stated_size(file)
    if size is None:
        return None
    if file.members[-1:] == (GZIP,):
        # A stream that was cut short ends in noise instead of its size. Unpacking will tell.
        whole = (size - layout.end) % 2**32 < _MOST_TRAILING_BYTES
    else:
        whole = size >= layout.end
    return (layout, prefix) if whole else None


def _describe(file: File, prefix: Header | None) -> list[Band]:
    from lightcorr.sources.formats.gdal import describe

    if file.on_disk or (prefix is None and not file.sidecars):
        bands = describe(file, local(file), "geotiff")
    else:
        from lightcorr.files.archives import first_bytes
        from lightcorr.files.cache import scratch

        # GDAL finds sidecars by name, so they are put side by side under names of our own.
        with scratch() as folder:
            path = os.path.join(folder, "image.tif")
            if prefix is None:
                _link(local(file), path)
            else:
                prefix.write(path)
            for ending, sidecar in (
                ("tfw", file.companion(".tfw", ".tifw", ".wld")),
                ("tif.aux.xml", file.companion(".aux.xml", stem=file.basename)),
            ):
                if sidecar:
                    Path(folder, f"image.{ending}").write_bytes(first_bytes(sidecar, PREFIX))
            bands = describe(file, path, "geotiff")
    # Statistics are not part of what makes two headers alike.
    return [replace(band, maximum=None) for band in bands]


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


_layout = lru_cache(maxsize=2048)(whole_layout)


def read_window(file: File, key: int, window: Window) -> np.ndarray:
    path = local(file)
    layout = _layout(file, path)
    if window.row + window.height > layout.height or window.col + window.width > layout.width:
        raise file.damaged("it has changed since it was opened")
    if key <= MASK:
        if not file.on_disk and (beside := _mask_file(file)):
            return read_window(beside, 1, window)
        return _through_gdal(file, path, key, window)
    if layout.dtype is not None:
        return _plain_rows(file, path, layout, key - 1, window)

    def stack(bands: range) -> np.ndarray:
        values = _own_blocks(file, path, layout, bands, window) if layout.blocks else None
        if values is None:
            return _through_gdal(file, path, [band + 1 for band in bands], window)
        return values

    if not layout.interleaved or layout.samples == 1:
        return stack(range(key - 1, key))[0]
    return read_among(file, None, window, key - 1, range(layout.samples), layout.cell_bytes, stack)


def _through_gdal(file: File, path: str, key: int | list[int], window: Window) -> np.ndarray:
    from lightcorr.sources.formats.gdal import decode

    return decode(file, path, "geotiff", key, window)


def _own_blocks(
    file: File, path: str, layout: Layout, bands: range, window: Window
) -> np.ndarray | None:
    from lightcorr.sources.formats.tiff_blocks import read_blocks

    with open(path, "rb") as stream:
        if file.on_disk and stamp_of(os.fstat(stream.fileno())) != file.stamp:
            return None  # the blocks of a file that was saved again lie elsewhere
        try:
            return read_blocks(stream, layout, bands, window)
        except zlib.error as error:
            raise file.damaged(error) from None


@contextmanager
def whole_rows(file: File, key: int) -> Iterator[Callable[[Window], np.ndarray] | None]:
    layout = _layout(file, path := local(file))
    if layout.dtype is None or not layout.dtype.isnative or layout.samples > 1 or key != 1:
        yield None
        return

    def read(window: Window) -> np.ndarray:
        shape, runs = (window.height, layout.width), _runs(layout, 0, window)
        if len(runs) > 1 or 2 * window.width > layout.width:
            return _read_rows(stream, runs, np.empty(shape, layout.dtype))
        # Mapping pages costs about as much as copying them, so it pays where most are not needed.
        return np.ndarray(shape, layout.dtype, _mapped(stream), runs[0][1])

    with _whole(file, path, layout) as stream:
        yield read


def _plain_rows(file: File, path: str, layout: Layout, band: int, window: Window) -> np.ndarray:
    """Uncompressed strips, straight from disk: several times faster than GDAL's direct mode."""
    samples = layout.samples if layout.interleaved else 1
    values, runs = np.empty(window.shape, layout.dtype), _runs(layout, band, window)
    with _whole(file, path, layout) as stream:
        if window.width == layout.width and samples == 1:
            return _read_rows(stream, runs, values)
        mapped = _mapped(stream)
        for own, start in runs:
            part = values[own]
            rows = np.ndarray((len(part), layout.width, samples), layout.dtype, mapped, start)
            part[:] = rows[:, window.slices[1], band if layout.interleaved else 0]
    return values


def _read_rows(
    stream: BufferedReader, runs: list[tuple[slice, int]], out: np.ndarray
) -> np.ndarray:
    for own, start in runs:
        stream.seek(start)
        stream.readinto(out[own].data)
    return out


def _mapped(stream: BufferedReader) -> mmap.mmap:
    return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)


def _runs(layout: Layout, band: int, window: Window) -> list[tuple[slice, int]]:
    """The window's rows that follow each other in the file, and the byte at which they start."""
    assert layout.dtype is not None and layout.runs is not None
    row_bytes = layout.width * (layout.samples if layout.interleaved else 1) * layout.dtype.itemsize
    top = window.row + (0 if layout.interleaved else band * layout.height)
    if layout.runs.shape[1] == 1:
        return [(slice(0, window.height), int(layout.runs[1, 0]) + top * row_bytes)]
    first_rows, offsets = layout.runs[0] // row_bytes, layout.runs[1]
    first, last = np.searchsorted(first_rows, (top, top + window.height - 1), "right") - 1
    edges = [top, *first_rows[first + 1 : last + 1].tolist(), top + window.height]
    return [
        (slice(row - top, end - top), int(offsets[run] + (row - first_rows[run]) * row_bytes))
        for run, (row, end) in enumerate(pairwise(edges), first)
    ]


@contextmanager
def _whole(file: File, path: str, layout: Layout) -> Iterator[BufferedReader]:
    with open(path, "rb") as stream:
        if os.fstat(stream.fileno()).st_size < layout.end:
            raise file.damaged("it was cut short after it was opened")
        yield stream
