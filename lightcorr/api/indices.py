"""The indices that take one cell at a time, on xarray objects."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from lightcorr.array_labels import by_position
from lightcorr.arrays import as_array, as_field, as_layer
from lightcorr.errors import InputError
from lightcorr.methods.indices import find_index
from lightcorr.methods.indices.eantli import EviFromReflectance
from lightcorr.options import parse_options


def apply_index(
    name: str,
    lights: xr.DataArray,
    layers: Mapping[str, xr.DataArray | None],
    options: Mapping[str, Any],
) -> xr.DataArray:
    """The declared index `name` on arrays. Layers that are None are left out."""
    index = find_index(name)
    given = {key: layer for key, layer in layers.items() if layer is not None}
    checked = parse_options(index.options, options, name)

    def build(lights: xr.DataArray, *arrays: xr.DataArray) -> xr.DataArray:
        fields = {key: as_layer(array, key) for key, array in zip(given, arrays)}
        source = as_field(lights, "lights", "stable")
        return as_array(index.build(source, fields, checked), like=lights)

    return by_position(build, lights, *given.values())


def vanui(lights: xr.DataArray, ndvi: xr.DataArray, **options: Any) -> xr.DataArray:
    """VANUI = (1 − V) · N (Zhang et al. 2013), with V the annual mean NDVI.

    N = min(DN / ceiling, 1). Dark cells and water (V < 0) give 0; a lit cell without NDVI gives
    NaN. Every index takes the options `missing_years` ("skip" or "nearest") and `ceiling`.
    """
    return apply_index("vanui", lights, {"ndvi": ndvi}, options)


def hsi(lights: xr.DataArray, ndvi: xr.DataArray, **options: Any) -> xr.DataArray:
    """HSI = ((1 − V) + N) / ((1 − N) + V + N·V) (Lu et al. 2008).

    V is the growing season's maximum NDVI: `open_layer(..., composite="max", months=range(4, 11))`.
    NaN where V < 0 or the denominator is 0. Dark cells follow the formula and are not 0.
    """
    if "months" in options:
        raise InputError("hsi: choose the months when you open the layer: open_layer(months=...).")
    return apply_index("hsi", lights, {"ndvi": ndvi}, options)


def eantli(lights: xr.DataArray, evi: xr.DataArray, **options: Any) -> xr.DataArray:
    """EANTLI = (1 + d) / (1 − d) · DN, with d = N − E (Zhuo et al. 2015).

    E is the annual mean EVI; pass NDVI with `vegetation="ndvi"` for the paper's k₁. Dark cells give
    0. Lit cells with E below `min_vegetation` (0.01) give NaN, or with `fill="neighbours"` the mean
    of their valid neighbours.
    """
    return apply_index("eantli", lights, {"vegetation": evi}, options)


def vtli(
    lights: xr.DataArray, ndvi: xr.DataArray, lst: xr.DataArray, **options: Any
) -> xr.DataArray:
    """VTLI = (1 − V) · T · L (Hao et al. 2015).

    Open both layers with `composite="monthly-max"`. Night temperature T and lights L are scaled to
    0..1 between each year's extremes, or between `lst_bounds` and `lights_bounds`. Dark cells and
    water (V < 0) give 0. A constant layer is an error.
    """
    return apply_index("vtli", lights, {"ndvi": ndvi, "lst": lst}, options)


def evi_from_reflectance(nir: xr.DataArray, red: xr.DataArray, blue: xr.DataArray) -> xr.DataArray:
    """EVI = 2.5 (NIR − R) / (NIR + 6 R − 7.5 B + 1), from reflectances between 0 and 1."""
    bands = as_field(nir, "nir"), as_layer(red, "red"), as_layer(blue, "blue")
    return as_array(EviFromReflectance(*bands), like=nir)
