"""The learned index, on xarray objects."""

from typing import Any

import xarray as xr

from lightcorr.arrays import as_array, as_field, as_layer
from lightcorr.methods.indices.learned import Learned, LearnedOptions
from lightcorr.options import parse_options


def learned(
    lights: xr.DataArray,
    ndvi: xr.DataArray,
    reference: xr.DataArray | None = None,
    lst: xr.DataArray | None = None,
    pois: xr.DataArray | None = None,
    roads: xr.DataArray | None = None,
    **options: Any,
) -> xr.DataArray:
    """Unsaturated radiance, predicted from the lights and the annual mean NDVI.

    This is lightcorr's own method: a Poisson regression on each cell, its neighbourhoods and its
    depth inside a saturated core. Distances are in kilometres, so the arrays need a CRS. Dark cells
    give 0, a lit cell without a layer gives NaN, and water (NDVI < 0) takes the NDVI of the land
    around it.

    Without `reference`, the model that comes with lightcorr is used. It was trained on five cities
    and gives roughly the units of radiance-calibrated DMSP lights.

    With `reference` (radiance-calibrated lights or VIIRS), a model is fitted now, on the year of
    the lights nearest to it or `fit_year`, and applied to all years, in the reference's units. It
    can add night temperature `lst` and the densities `pois` and `roads`. Its weights, and its R² on
    held-out blocks of `block_km` beside the papers' indices, are in
    `json.loads(result.attrs["fitted"])["learned"]`.
    """
    given = {"ndvi": ndvi, "lst": lst, "pois": pois, "roads": roads}
    layers = {name: as_layer(layer, name) for name, layer in given.items() if layer is not None}
    if reference is not None:  # a single image keeps its year, which picks the lights to fit on
        layers["reference"] = as_field(reference, "reference", "radcal")
    checked = parse_options(LearnedOptions, options, "learned")
    index = Learned(as_field(lights, "lights", "stable"), layers, checked, fit_now=True)
    return as_array(index, like=lights)
