"""GeoTIFF."""

import mmap
import os
from dataclasses import replace
from functools import lru_cache

import numpy as np

from lightcorr.grid import Window
from lightcorr.sources.files import File
from lightcorr.sources.formats.band import Band
from lightcorr.sources.formats.tiff_layout import Layout, read_layout

_SIDECARS = (".tfw", ".TFW", ".tifw", ".wld")
_headers: dict[object, list[Band]] = {}


def read_bands(file: File) -> list[Band]:
    from lightcorr.sources.formats.gdal import describe

    path = file.local()
    layout = _layout(file, path)
    # Files of one series mostly have the same header, and GDAL need only read it once.
    if os.path.exists(f"{path}.aux.xml") or not any(layout.fingerprint[9:12]):
        bands = describe(file, path, "geotiff")
    else:
        if layout.fingerprint not in _headers:
            _headers[layout.fingerprint] = describe(file, path, "geotiff")
        bands = _headers[layout.fingerprint]
    strips = layout.compressed and not layout.tiled
    return [
        replace(band, maximum=layout.maxima.get(band.step), compressed_strips=strips)
        for band in bands
    ]


@lru_cache(maxsize=2048)
def _layout(file: File, path: str) -> Layout:
    with open(path, "rb") as stream:
        try:
            layout = read_layout(stream)
        except (EOFError, ValueError) as error:
            raise file.damaged(error) from None
        size = os.fstat(stream.fileno()).st_size
    if layout.end > size:
        raise file.damaged(f"it is cut short at {size:,} of {layout.end:,} bytes")
    return layout


def read_window(file: File, key: int, window: Window) -> np.ndarray:
    path = file.local()
    layout = _layout(file, path)
    if layout.dtype is None or not key:
        from lightcorr.sources.formats.gdal import decode

        return decode(file, path, key, window)
    return _plain_rows(file, path, layout, key - 1, window)


def _plain_rows(file: File, path: str, layout: Layout, band: int, window: Window) -> np.ndarray:
    assert layout.dtype is not None
    samples = layout.samples if layout.interleaved else 1
    row_bytes = layout.width * samples * layout.dtype.itemsize
    first_row = window.row + (0 if layout.interleaved else band * layout.height)
    start = layout.start + first_row * row_bytes
    slack = start % mmap.ALLOCATIONGRANULARITY
    with open(path, "rb", buffering=0) as stream:
        try:
            length = slack + window.height * row_bytes
            mapped = mmap.mmap(
                stream.fileno(), length, access=mmap.ACCESS_READ, offset=start - slack
            )
        except ValueError:
            raise file.damaged("it was cut short after it was opened") from None
    rows = np.ndarray((window.height, layout.width, samples), layout.dtype, mapped, slack)
    return rows[:, window.slices[1], band if layout.interleaved else 0].copy()
