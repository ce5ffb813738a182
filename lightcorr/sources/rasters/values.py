"""A granule's pixels in physical units, with no data as NaN and impossible values refused."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, floor
from typing import Any

import numpy as np

from lightcorr.base.layers import LAYERS
from lightcorr.errors import InputError
from lightcorr.geo.grid import Window
from lightcorr.kernels.boxes import Screen
from lightcorr.kernels.composite import add_whole, decode, decode_and_add
from lightcorr.lazy.fields import LIGHTS
from lightcorr.sources.discovery.quality import whole_flags
from lightcorr.sources.discovery.scaling import USUAL_FILLS
from lightcorr.sources.formats.band import BandPixels
from lightcorr.sources.granule import Granule

# Software marks no data with the extreme of a float type, and often writes the tag less exactly.
HUGE = 1e30
_SHORT, _BEYOND = ("int8", "uint8", "int16", "uint16"), 2**20


@dataclass(frozen=True)
class Quantity:
    """What a layer measures. `fix` tells the user what to do about a value outside its range."""

    name: str
    units: str = "1"
    least: float = -np.inf
    most: float = np.inf
    fix: str = ""
    fills: tuple[float, ...] = ()  # inside the range, yet never measured to the last digit

    @property
    def surely_most(self) -> float:
        """Beyond it, a value needs a closer look."""
        return min(self.fills) - 1 if self.fills else self.most


@dataclass(frozen=True)
class Encoded:
    """What `physical` needs to know of values that come from no file."""

    name: str
    nodata: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    valid: tuple[float, float] | None = None


_RESCALE = (
    "If the values are stored times 10,000, give the input scale = 0.0001 (times 100, 0.01); if "
    "that number marks missing data, give it as nodata."
)
QUANTITIES = {
    "ndvi": Quantity("NDVI", "1", -1.001, 1.001, _RESCALE),
    # EVI's denominator lets it pass 1 over snow and cloud.
    "evi": Quantity("EVI", "1", -2.5, 2.5, _RESCALE),
    "lst": Quantity(
        "a temperature in kelvin",
        LAYERS["lst"].units,
        150,
        400,
        "Give the input scale = 0.02 for stored MODIS values, scale = 1 for whole degrees, "
        "offset = 273.15 for Celsius, or nodata if that number marks missing data.",
    ),
}
RAW_LIGHTS = Quantity(
    "a stable-lights DN (0 to 63)",
    "DN",
    0,
    63.5,
    "If that number marks missing data, give it as the input's nodata. If these are "
    "radiance-calibrated or VIIRS lights, keep the provider's file name or state their kind.",
)
_FILL = "If that number marks missing data, give it as the input's nodata."
# Noise takes VIIRS to about -1.5, and gas flares take it to several 100,000.
ANY_LIGHTS = Quantity("light", "1", -20, 1e6, _FILL, USUAL_FILLS)
HARMONISED_LIGHTS = replace(RAW_LIGHTS, name="a harmonised DN (0 to 63)")


def quantity_of(granule: Granule, name: str) -> Quantity:
    """What a granule measures, as the layer `name`."""
    if granule.kind not in LIGHTS:
        return QUANTITIES.get(name, Quantity(name))
    if granule.kind == "stable" and not granule.calibration:
        return RAW_LIGHTS
    return HARMONISED_LIGHTS if granule.calibration == "li2020" else ANY_LIGHTS


def read_values(granule: Granule, window: Window, quantity: Quantity) -> np.ndarray:
    stored = granule.pixels.read(window)
    if granule.usable is None:
        return physical(granule, stored, quantity)
    return _screened(granule, stored, granule.usable.read(window), quantity)


def _screened(
    granule: Granule, stored: np.ndarray, usable: np.ndarray, quantity: Quantity
) -> np.ndarray:
    """A masked cell may hold anything."""
    try:
        values = physical(granule, stored, quantity)
    except InputError:
        return physical(granule, np.where(usable, stored, np.nan), quantity)
    values[~usable] = np.nan
    return values


def add_values(
    granule: Granule,
    window: Window,
    quantity: Quantity,
    corner: tuple[int, int],
    sums: tuple[np.ndarray, ...],
) -> None:
    """Add what `read_values` would give to a total, and 1 to a count, from `corner` on. A single
    array takes both, as `add_whole` has them."""
    stored = granule.pixels.read(window)
    flags = whole_flags(granule.usable, window)
    if len(sums) == 1:
        whole = np.require(stored.astype(granule.dtype, "C", "safe", copy=False), None, ["W"])
        rule, plausible = _whole_rule(granule, quantity)
        doubtful = add_whole(whole, rule, plausible, *flags, corner, sums[0])
    else:
        doubtful = decode_and_add(*_for_kernel(granule, stored, quantity), *flags, corner, *sums)
    if doubtful:
        usable = granule.usable.read(window) if granule.usable else np.ones(window.shape, bool)
        _screened(granule, stored, usable, quantity)  # which names the value


def add_up_whole(granules: Sequence[Granule]) -> bool:
    """Whether they store short whole numbers on one scale, which can be added as they are."""
    scales = {(each.scale, each.offset) for each in granules}
    short = all(each.dtype in _SHORT and len(_whole_tags(each)) <= 2 for each in granules)
    return short and len(scales) == 1 and granules[0].scale > 0


def _whole_tags(granule: Granule) -> list[int]:
    low, high = granule.valid or (-_BEYOND, _BEYOND)
    return [
        int(tag)
        for tag in granule.nodata
        if max(low, -_BEYOND) <= tag <= min(high, _BEYOND) and tag % 1 == 0
    ]


def _whole_rule(granule: Granule, quantity: Quantity) -> tuple[Any, Any]:
    """`add_whole`'s rule, and the stored numbers that are surely plausible."""

    def inward(low: float, high: float) -> tuple[int, int]:
        return ceil(min(max(low, -_BEYOND), _BEYOND)), floor(min(max(high, -_BEYOND), _BEYOND))

    limits = (
        (end - granule.offset) / granule.scale for end in (quantity.least, quantity.surely_most)
    )
    tags = (*_whole_tags(granule), _BEYOND, _BEYOND)[:2]
    return (*inward(*granule.valid or (-_BEYOND, _BEYOND)), *tags), inward(*limits)


def lies_ready(granule: Granule) -> bool:
    """Whether its file holds physical float32 values in uncompressed rows, with no more to test
    than `screen_of` does."""
    as_is = (granule.scale, granule.offset, granule.valid, granule.usable) == (1, 0, None, None)
    plain = (granule.layout, granule.dtype) == ("rows", "float32") and len(granule.nodata) <= 2
    mean = granule.cleaning is None or granule.cleaning.gives != "nights"
    return as_is and plain and mean and isinstance(granule.pixels, BandPixels)


def screen_of(granule: Granule, quantity: Quantity) -> Screen:
    tags = (*granule.nodata, np.nan, np.nan)[:2]
    dark = granule.cleaning.floor if granule.cleaning else -np.inf
    with np.errstate(over="ignore"):
        return Screen(*np.array([HUGE, *tags, quantity.least, quantity.surely_most, dark], "f4"))


def _for_kernel(
    granule: Granule | Encoded, stored: np.ndarray, quantity: Quantity
) -> tuple[np.ndarray, tuple[float, ...], float, float]:
    native = np.float32 if stored.dtype == np.float16 else stored.dtype.newbyteorder("=")
    stored = np.require(stored, native, ["C", "W"])
    with np.errstate(over="ignore"):  # a tag such as -999.9 is only equal in the stored type
        tags = np.array(granule.nodata, stored.dtype if stored.dtype.kind == "f" else np.float64)
    low, high = np.clip(granule.valid or (-HUGE, HUGE), -HUGE, HUGE)
    if len(tags) > 2:
        tags = tags[(tags >= low) & (tags <= high)]
    if len(tags) > 2:
        stored = np.where(np.isin(stored, tags), np.nan, stored)
    rule = (granule.scale, granule.offset, low, high, *tags, np.nan, np.nan)[:6]
    return stored, tuple(map(float, rule)), float(quantity.least), float(quantity.surely_most)


def physical(granule: Granule | Encoded, stored: np.ndarray, quantity: Quantity) -> np.ndarray:
    values, doubtful = decode(*_for_kernel(granule, stored, quantity))
    if doubtful:
        excess = np.maximum(quantity.least - values, values - quantity.most)
        if stored.dtype.kind == "f":
            excess[np.isin(values, quantity.fills)] = np.inf
        elif quantity.fills:  # any whole number can be measured, except the last of its type
            excess[(stored == np.iinfo(stored.dtype).max) & (values > 255)] = np.inf
        if excess.flat[at := np.nanargmax(excess)] <= 0:
            return values
        scaled = f" (stored as {stored.flat[at]:g})" if values.flat[at] != stored.flat[at] else ""
        raise InputError(
            f"{granule.name} holds the value {values.flat[at]:g}{scaled}, which cannot be "
            f"{quantity.name}. {quantity.fix}"
        )
    return values
