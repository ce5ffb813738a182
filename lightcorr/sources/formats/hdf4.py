"""HDF4: MODIS grids and SPOT-VGT planes. rasterio's wheels have no driver for it."""

import hashlib
import os
import re
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyhdf.error import HDF4Error
from pyhdf.SD import SD, SDC

from lightcorr.errors import InputError
from lightcorr.grid import LONLAT, Window
from lightcorr.sources.files import File
from lightcorr.sources.formats import spot
from lightcorr.sources.formats.band import Band, HeaderMemory, encoding_of, oriented

_LIBRARY = threading.Lock()  # the HDF4 library keeps global state
_DESCRIPTOR = np.dtype([("tag", ">u2"), ("ref", ">u2"), ("offset", ">i4"), ("length", ">i4")])
_UNUSED, _ATTRIBUTE_VALUES = 1, 1963
_TYPES = {
    SDC.UCHAR8: "uint8",
    SDC.INT8: "int8",
    SDC.UINT8: "uint8",
    SDC.INT16: "int16",
    SDC.UINT16: "uint16",
    SDC.INT32: "int32",
    SDC.UINT32: "uint32",
    SDC.FLOAT32: "float32",
    SDC.FLOAT64: "float64",
}
_headers = HeaderMemory()


def read_bands(file: File) -> list[Band]:
    if fingerprint := _scan(file):
        # Every date of a tile has the same structure, and the library is slow to read it.
        return _headers.get(fingerprint, lambda: _describe(file))
    return _describe(file)


def _scan(file: File) -> bytes:
    """Check that every element lies inside the file. Returns a hash of its HDF-EOS structure."""
    with open(file.local(), "rb") as stream:
        size = os.fstat(stream.fileno()).st_size
        blocks: dict[int, bytes] = {}
        position = 4
        while position:
            stream.seek(position)
            count, following = struct.unpack(">HI", stream.read(6).ljust(6, b"\xff"))
            block = stream.read(count * _DESCRIPTOR.itemsize)
            if position in blocks or len(block) < count * _DESCRIPTOR.itemsize:
                raise file.damaged("its table of contents is cut short")
            blocks[position], position = block, following
        elements = np.frombuffer(b"".join(blocks.values()), _DESCRIPTOR)
        elements = elements[(elements["tag"] != _UNUSED) & (elements["offset"] > 0)]
        end = int((elements["offset"].astype(np.int64) + elements["length"]).max(initial=0))
        if end > size:
            raise file.damaged(f"it is cut short at {size:,} of {end:,} bytes")
        structure = b""
        texts = elements[(elements["tag"] == _ATTRIBUTE_VALUES) & (elements["length"] > 200)]
        for _, _, offset, length in texts.tolist():
            stream.seek(offset)
            if stream.read(20) == b"GROUP=SwathStructure":
                structure += stream.read(min(length - 20, 1 << 16))
    return structure and hashlib.sha1(structure, usedforsecurity=False).digest()


@contextmanager
def _opened(file: File) -> Iterator[SD]:
    path = file.local()
    with _LIBRARY:
        try:
            dataset = SD(path)
            try:
                yield dataset
            finally:
                dataset.end()
        except InputError:
            raise
        except (HDF4Error, ValueError) as error:
            os.stat(path)  # a missing file has its own message
            raise file.damaged(error) from None


def _describe(file: File) -> list[Band]:
    planes = []
    with _opened(file) as dataset:
        structure = _structure(dataset)
        for label, (_, shape, code, index) in dataset.datasets().items():
            if len(shape) == 2 and code in _TYPES:
                layer = dataset.select(index)
                planes.append((label, shape, _TYPES[code], encoding_of(_attributes(layer))))
                layer.endaccess()
    if not structure:
        return [spot.plane(file, label, shape, dtype) for label, shape, dtype, _ in planes[:1]]
    grids = re.findall(r"\bGROUP=GRID_\d+\b(.*?)END_GROUP=GRID_\d+", structure, re.S)
    if not grids:
        raise InputError(f"{file.name} holds a swath, not a grid. Download a level-3 product.")
    return [
        Band("hdf4", label, label, dtype=dtype, layout="compressed strips", **place, **encoding)
        for label, shape, dtype, encoding in planes
        for text in grids
        if (f'"{label}"' in text or len(grids) == 1) and (place := _place(file, text, shape))
    ]


def _attributes(layer: Any) -> dict[str, Any]:
    found = {}
    for index in range(layer.info()[4]):
        attribute = layer.attr(index)
        if (name := attribute.info()[0]) in ("scale_factor", "add_offset", "_FillValue", "units"):
            found[name] = attribute.get()
    return found


def _structure(dataset: SD) -> str:
    attributes = map(dataset.attr, range(dataset.info()[1]))
    parts = {name: each for each in attributes if (name := each.info()[0]).startswith("StructMeta")}
    return "".join(parts[name].get().rstrip("\0") for name in sorted(parts))


def _place(file: File, text: str, shape: tuple[int, int]) -> dict[str, Any] | None:
    """A grid's extent comes from here, never from the name: a cropped file keeps its tile's."""

    def numbers(key: str) -> list[float]:
        if (found := re.search(rf"\b{key}=\(?([-+.,\deE ]+)", text)) is None:
            raise file.damaged(f"its grid has no {key}")
        return [float(value) for value in found[1].split(",")]

    if (numbers("YDim")[0], numbers("XDim")[0]) != tuple(shape):
        return None
    corners = [*numbers("UpperLeftPointMtrs"), *numbers("LowerRightMtrs")]
    if "GCTP_SNSOID" in text:
        crs = f"+proj=sinu +lon_0=0 +R={numbers('ProjParams')[0] or 6371007.181} +units=m"
    elif "GCTP_GEO" in text:
        crs = LONLAT
        corners = (
            [_degrees(value) for value in corners] if max(map(abs, corners)) > 360 else corners
        )
    else:
        raise InputError(
            f"{file.name} is on neither the sinusoidal nor the geographic MODIS grid. Convert it "
            "to GeoTIFF."
        )
    west, north, east, south = corners
    return oriented(crs, west, north, (east - west) / shape[1], (south - north) / shape[0], shape)


def _degrees(packed: float) -> float:
    """HDF-EOS writes angles as DDDMMMSSS.SS."""
    minutes, seconds = divmod(abs(packed), 1000)
    degrees, minutes = divmod(minutes, 1000)
    return float(np.copysign(degrees + minutes / 60 + seconds / 3600, packed))


def read_window(file: File, key: str, window: Window) -> np.ndarray:
    with _opened(file) as dataset:
        layer = dataset.select(key)
        try:
            return layer.get([int(window.row), int(window.col)], list(map(int, window.shape)))
        finally:
            layer.endaccess()
