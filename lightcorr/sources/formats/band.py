"""An image as a file's header describes it, before the catalogue says what it means."""

import re
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from lightcorr.files.changes import gone, unchanged
from lightcorr.files.file import File
from lightcorr.files.tiff import ENCODING
from lightcorr.geo.grid import Grid, Window
from lightcorr.lazy.fields import FileLayout, Kind
from lightcorr.sources.catalogue.dates import UNDATED, When

MASK = 0  # the key of a file's own mask. Bands count from 1, and their own masks from -1 down.


@dataclass(frozen=True)
class Band:
    format: str  # the module that reads it
    key: Any  # how that module finds it in the file
    label: str  # the variable's name or the band's description; may be empty
    grid: Grid
    dtype: str
    step: int = 0  # its place among the file's images of one label
    when: When = UNDATED
    satellite: str | None = None
    scale: float | None = None
    offset: float = 0.0
    loose_scale: bool = False  # the scale is free text, which tools copy even after applying it
    nodata: tuple[float, ...] = ()
    valid: tuple[float, float] | None = None  # stored values beyond it mean no data
    maximum: float | None = None  # of the stored values, if the header has statistics
    units: str = ""
    south_up: bool = False
    east_first: bool = False
    layout: FileLayout = "blocks"
    block: tuple[int, int] = (1, 1)  # the rows and columns that can only be decoded together
    kind: Kind | None = None  # these four are what lightcorr's own outputs record
    calibration: str | None = None
    ceiling: float | None = None
    ceilings: str | None = None  # of all images of the array that it was taken from
    mask: Any = None  # the key of a mask that the file holds for it


@dataclass(frozen=True)
class BandPixels:
    """Reads a band north up and west first, however it is stored."""

    file: File
    format: str
    key: Any
    shape: tuple[int, int]
    south_up: bool = False
    east_first: bool = False
    roll: int = 0  # the stored column that comes first

    def read(self, window: Window) -> np.ndarray:
        height, width = self.shape
        col = (window.col + self.roll) % width
        if col + window.width > width:
            left = width - col
            parts = (
                replace(window, width=left),
                replace(window, col=window.col + left, width=window.width - left),
            )
            return np.hstack([self.read(part) for part in parts])
        stored = Window(
            height - window.row - window.height if self.south_up else window.row,
            width - col - window.width if self.east_first else col,
            *window.shape,
        )
        reader = import_module(f"{__package__}.{self.format}")
        try:
            with nullcontext() if self.format == "array" else unchanged(self.file):
                values = reader.read_window(self.file, self.key, stored)
        except FileNotFoundError:
            raise gone(self.file.name) from None
        if values.shape != window.shape:
            raise self.file.damaged("it has changed since it was opened")
        if self.south_up or self.east_first:
            values = values[:: -1 if self.south_up else 1, :: -1 if self.east_first else 1]
        if self.format == "array":  # which stays lazy
            return values
        return np.require(values, values.dtype.newbyteorder("="), "C")

    @contextmanager
    def whole_rows(self) -> Iterator[Callable[[Window], np.ndarray] | None]:
        """Gives a window's rows as they are stored, within the block; None unless they lie so."""
        if self.format != "geotiff" or self.south_up or self.east_first or self.roll:
            yield None
            return
        geotiff = import_module(f"{__package__}.geotiff")
        with unchanged(self.file), geotiff.whole_rows(self.file, self.key) as read:
            yield read


class HeaderMemory:
    """Bands by a fingerprint of their header, so that like files are interpreted once."""

    def __init__(self) -> None:
        self._bands: dict[Hashable, list[Band]] = {}

    def get(self, fingerprint: Hashable, read: Callable[[], list[Band]]) -> list[Band]:
        if (bands := self._bands.get(fingerprint)) is None:
            if len(self._bands) > 4096:
                self._bands.clear()
            bands = self._bands[fingerprint] = read()
        return bands


def oriented(
    crs: str | None, x: float, y: float, dx: float, dy: float, shape: tuple[int, ...]
) -> dict[str, Any]:
    """A band's grid and orientation, from its first stored corner and its signed steps."""
    height, width = shape
    west, north = min(x, x + width * dx), max(y, y + height * dy)
    grid = Grid(crs, float(west), float(north), abs(float(dx)), abs(float(dy)), height, width)
    return {"grid": grid, "south_up": bool(dy > 0), "east_first": bool(dx < 0)}


def number(value: Any) -> float | None:
    """An attribute as a number, be it text, a scalar or an array of one."""
    try:
        return None if value is None else float(np.ravel(value)[0])
    except (TypeError, ValueError, IndexError):
        return None


def numbers(value: Any) -> tuple[float, ...]:
    """All the numbers of an attribute. GDAL writes a list as text: `{252,254}`, `-2000, 10000`."""
    items = [] if value is None else np.ravel(value).tolist()
    if len(items) == 1 and isinstance(items[0], str | bytes):
        text = items[0].decode(errors="replace") if isinstance(items[0], bytes) else items[0]
        items = re.findall(r"(?<![\d.])-?\d+\.?\d*(?:[eE][-+]?\d+)?", text)
    return tuple(each for each in map(number, items) if each is not None)


def encoding_of(attributes: Any, dtype: Any, flagged: bool = False) -> dict[str, Any]:
    """A band's scale, offset, missing values and units, from attributes named as in CF.

    `flagged` says that the cells are unsigned only by an attribute.
    """
    stated = {name: attributes[name] for name in attributes if name in ENCODING}
    units, dtype = stated.get("units", ""), np.dtype(dtype)
    scale = number(stated.get("scale_factor"))
    offset = number(stated.get("add_offset", stated.get("offset"))) or 0.0
    fills = (*numbers(stated.get("_FillValue")), *numbers(stated.get("missing_value")))
    return {
        "scale": scale,
        "offset": offset,
        "nodata": tuple(_as_stored(fill, dtype) for fill in fills) if flagged else fills,
        "valid": _valid_range(stated, dtype, scale, offset),
        "units": units.decode(errors="replace") if isinstance(units, bytes) else str(units),
    }


def _as_stored(value: float, dtype: np.dtype) -> float:
    """Formats without unsigned types give the attributes of unsigned cells as signed."""
    wraps = dtype.kind == "u" and -(256**dtype.itemsize) / 2 <= value < 0
    return value % 256**dtype.itemsize if wraps else value


def _valid_range(
    stated: dict[str, Any], dtype: np.dtype, scale: float | None, offset: float
) -> tuple[float, float] | None:
    given = [stated[name] for name in ("valid_range", "valid_min", "valid_max") if name in stated]
    if not given:
        return None
    ends = numbers(stated.get("valid_range"))
    if len(ends) != 2:
        low, high = (number(stated.get(name)) for name in ("valid_min", "valid_max"))
        ends = -np.inf if low is None else low, np.inf if high is None else high
    low, high = ends
    fractional = np.asarray(given[0]).dtype.kind == "f"
    if dtype.kind == "f" and not fractional:
        return None  # left over from the integers that these values were unpacked from
    if dtype.kind != "f" and fractional and scale and 0 < scale < 1:
        # CF wants stored values, but many writers give physical ones, which span far fewer steps.
        ends = (low - offset) / scale, (high - offset) / scale
        limits = np.iinfo(dtype)
        if all(limits.min - 1 <= end <= limits.max + 1 for end in ends if np.isfinite(end)):
            low, high = np.round(ends).tolist()
    if high < low:
        high = _as_stored(high, dtype)
    return (low, high) if low < high else None
