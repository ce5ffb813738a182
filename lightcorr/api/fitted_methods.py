"""The corrections that fit a figure or look at a cell's surroundings, on xarray objects."""

from collections.abc import Mapping
from typing import Any, Literal

import xarray as xr

from lightcorr.api.indices import apply_index
from lightcorr.array_labels import X_NAMES, Y_NAMES, grid_of, template
from lightcorr.arrays import as_array, as_field, as_layer
from lightcorr.errors import InputError
from lightcorr.methods import overflow
from lightcorr.methods.indices.preantli import DECLARATION as PREANTLI
from lightcorr.methods.indices.preantli import PreantliOptions
from lightcorr.options import parse_options
from lightcorr.sources.densities import DEFAULT_RADIUS, open_vector_layer


def rndvi(
    lights: xr.DataArray, ndvi: xr.DataArray, reference: xr.DataArray | None = None, **options: Any
) -> xr.DataArray:
    """Lights with their saturated cells corrected by the relative NDVI (Wang et al. 2017).

    `ndvi` is the annual maximum. Where DN > `saturated_above` (55) and the relative NDVI is
    negative, a cell becomes `urban_above` (20) + `coefficient` (1793.04) · RNDVI², unless that is
    below `saturated_above`. Every other cell keeps its DN, water and cells without NDVI included.
    `water_below` is as in `relative_ndvi`.

    With `coefficient="fit"` and a `reference` of radiance-calibrated lights, each image's
    coefficient is fitted through the origin over its urban cells; `fitted(result)` has the fits.
    """
    return _unbounded(apply_index("rndvi", lights, {"ndvi": ndvi, "reference": reference}, options))


def relative_ndvi(lights: xr.DataArray, ndvi: xr.DataArray, **options: Any) -> xr.DataArray:
    """NDVI less its natural-neighbour interpolation from the dim land around (Wang et al. 2017).

    Sites are the cells with DN ≤ `urban_above` (20) and NDVI ≥ `water_below` (0.1), and give 0.
    Brighter land is interpolated exactly (Sibson), with distances in cells, or takes the nearest
    site outside the sites' convex hull. Water and cells without data are NaN.
    """
    return apply_index("relative_ndvi", lights, {"ndvi": ndvi}, options)


def regression(lights: xr.DataArray, reference: xr.DataArray, **options: Any) -> xr.DataArray:
    """Lights with their saturated cells predicted from unsaturated ones (Letu et al. 2012).

    Each image is regressed linearly on the nearest year of `reference`, over its lit cells below
    the ceiling and below `fit_below`. A saturated cell takes the line's value, but never less than
    its own DN, which it also keeps where the reference has no value.
    """
    return _unbounded(apply_index("regression", lights, {"reference": reference}, options))


def _unbounded(corrected: xr.DataArray) -> xr.DataArray:
    return corrected.drop_vars("ceiling", errors="ignore")


def preantli(
    lights: xr.DataArray,
    evi: xr.DataArray | None = None,
    pois: Any = None,
    roads: Any = None,
    **options: Any,
) -> xr.DataArray:
    """PREANTLI = norm(P / P̄ + R / R̄ + Ē / E) · N (Huang et al. 2021).

    `evi` is the annual mean EVI, or NDVI with `vegetation="ndvi"`. `pois` and `roads` are each a
    file, a dict with `path` and its options, a GeoDataFrame, or a layer as `poi_density` and
    `road_length` give it; `radius`, `road_class` and `road_weights` are passed on to those. `terms`
    picks from "pois", "roads" and "vegetation".

    Means are over each year's saturated cells, and it is an error if there is none, or if a term is
    0 in all of them. norm scales from the year's minimum to its maximum. Dark cells give 0, and lit
    cells with E < 0.01 give NaN.
    """
    given = {"pois": pois, "roads": roads, "vegetation": evi}
    layers = {}
    for term, need in PREANTLI.needs(parse_options(PreantliOptions, options, "preantli")).items():
        layer = given[term]
        if term != "vegetation" and layer is not None and not isinstance(layer, xr.DataArray):
            layer = _gridded("pois" if term == "pois" else "roads", layer, lights, need.settings)
        elif layer is not None and (unused := sorted(need.settings.keys() & options.keys())):
            raise InputError(
                f"preantli: `{unused[0]}` has no effect on a ready layer of {term}. Give it when "
                "you make the layer, or give the features themselves."
            )
        layers[term] = layer
    return apply_index("preantli", lights, layers, options)


def poi_density(pois: Any, like: xr.DataArray, radius: float = DEFAULT_RADIUS) -> xr.DataArray:
    """Points of interest per km² on the grid of `like`, as one (y, x) image.

    `pois` is a file, a dict with `path` and its options, or a GeoDataFrame; a polygon counts as one
    point. Each point is spread by a quartic kernel of `radius` metres on the ground, with weights
    that sum to 1, so density times cell area adds up to the number of points. The features are read
    now; the image is lazy if `like` is.
    """
    checked = parse_options(PreantliOptions, {"radius": radius}, "poi_density")
    return _gridded("pois", pois, like, {"radius": checked.radius})


def road_length(
    roads: Any,
    like: xr.DataArray,
    *,
    weighted: bool = True,
    road_class: str | None = None,
    road_weights: Mapping[str, float] | None = None,
) -> xr.DataArray:
    """The metres of road in each cell of `like`, on the ellipsoid, as one (y, x) image.

    `roads` is a file, a dict with `path` and its options, or a GeoDataFrame. Lines are cut at cell
    edges. If `weighted`, expressways count 0.5, urban roads 0.3 and pedestrian ways 0.2, by the
    column `road_class` (default: fclass or highway). `road_weights` adds classes or changes their
    weights; a class that has none gets a warning and the lowest. The features are read now; the
    image is lazy if `like` is.
    """
    settings = {"road_class": road_class, "road_weights": dict(road_weights or {})}
    checked = parse_options(PreantliOptions, settings, "road_length")
    classes = checked.model_dump(include=set(settings))
    return _gridded("roads", roads, like, classes | {"weighted": bool(weighted)})


def _gridded(
    layer: Literal["pois", "roads"], given: Any, like: xr.DataArray, settings: Mapping[str, Any]
) -> xr.DataArray:
    like = template(like)
    field = open_vector_layer(layer, given, grid_of(like), read_now=True, **settings)
    spatial = (*Y_NAMES, *X_NAMES)
    image = like.isel({dim: 0 for dim in like.dims if str(dim).lower() not in spatial}, drop=True)
    image = image.drop_vars(["year", "time", "satellite", "ceiling"], errors="ignore")
    array = as_array(field, like=image)
    return array if like.chunks else array.compute()


def remove_overflow(
    lights: xr.DataArray, ndvi: xr.DataArray, missing_years: str = "nearest"
) -> xr.DataArray:
    """Lights without the glow around cities, by a threshold for each year (Cao et al. 2016).

    X is the mean NDVI (annual mean) of the lit cells, and Y the mean DN of the lit cells with
    NDVI > X. Cells with DN < Y become 0; `fitted(result)` has X and Y. A year without NDVI borrows
    the nearest year's, or is left out with `missing_years="skip"`.
    """
    source = as_field(lights, "lights", "stable")
    trimmed = overflow.remove_overflow(source, as_layer(ndvi, "ndvi"), missing_years)
    return as_array(trimmed, like=lights)
