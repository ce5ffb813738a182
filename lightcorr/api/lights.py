"""The steps of the chain, on xarray objects."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, cast

import xarray as xr

from lightcorr.api._keywords import MissingYears, PathLike, Places, Region, spell_checked
from lightcorr.api.bridge.arrays import as_array, as_field, as_layer
from lightcorr.api.bridge.labels import by_position
from lightcorr.api.bridge.origins import all_fitted, check_composites
from lightcorr.base import notices
from lightcorr.base.options import Options
from lightcorr.base.paths import resolve_path
from lightcorr.engine.chain import build_steps
from lightcorr.errors import InputError
from lightcorr.lazy.fields import Field
from lightcorr.methods.calibration import CeilingRule
from lightcorr.methods.calibration.coregistration import GROUNDS
from lightcorr.methods.calibration.invariant import InvariantOptions, Model
from lightcorr.methods.calibration.overlap import OverlapOptions
from lightcorr.methods.declarations import Need
from lightcorr.methods.harmonise.step import HarmoniseOptions
from lightcorr.methods.series import SeriesRule
from lightcorr.methods.series.merge import MergeRule
from lightcorr.sources.vectors.regions import region_masks


def apply_steps(
    lights: xr.DataArray,
    asked: Mapping[str, Mapping[str, Any]],
    always_stacked: bool = False,
    **layers: xr.DataArray | Field,
) -> xr.DataArray:
    """The declared steps that are `asked` for, by name and with their options, on arrays."""
    source = as_field(lights, "lights", "stable")

    def given_layers(user: str, needs: Mapping[str, Need]) -> dict[str, Field]:
        fields = {key: as_layer(layers[key], key) for key in needs if key in layers}
        check_composites(user, fields, needs)
        return fields

    made = build_steps(
        source,
        asked,
        given_layers,
        lambda given: region_masks(_arrays_as_masks(given), source.grid),
        fit_now=True,
    )
    return as_array([source, *(field for _, field in made)][-1], lights, always_stacked or None)


def _arrays_as_masks(given: Any) -> Any:
    if isinstance(given, xr.DataArray):
        return as_layer(given.drop_attrs(deep=False), "fit_region")
    if isinstance(given, Mapping):
        return {key: _arrays_as_masks(each) for key, each in given.items()}
    return [_arrays_as_masks(each) for each in given] if isinstance(given, list | tuple) else given


def stated(arguments: Mapping[str, Any], model: type[Options]) -> dict[str, Any]:
    return {k: v for k, v in arguments.items() if k in model.model_fields and v is not None}


def method_text(method: PathLike) -> str:
    return method if isinstance(method, str) else resolve_path(method)


@spell_checked
def calibrate(
    raw: xr.DataArray,
    method: PathLike = "auto",
    *,
    ceiling: CeilingRule = "own",
    coregister: bool | xr.DataArray = False,
    fit_region: Region | xr.DataArray | Sequence[Region | xr.DataArray] | None = None,
    reference: str | int | None = None,
    local_km: float | None = None,
    model: Model | None = None,
    min_cells: int | None = None,
    saturated: Literal["keep", "drop"] | None = None,
) -> xr.DataArray:
    """Put every satellite-year on one scale, so that years can be compared.

    Each image gets its own curve from the raw value DN to the calibrated DN′. Most tables give
    DN′ = c₀ + c₁·DN + c₂·DN², held between 0 and 63; a power curve has no upper limit. Dark stays
    0 and nothing is rounded. A fit reads the lights once, in this call; `fitted` has its figures.

    Parameters
    ----------
    raw : DataArray
        Lights with the coordinates `satellite` and `year`, as from `open_lights`.
    method : str or path
        "auto" ("elvidge2014" for stable lights, "hsu2015" for radiance-calibrated ones), "none", a
        published table, the path of your own table, or a fit: "invariant" or "overlap".
    ceiling : {"own", "common"}
        "common" clips every image at the lowest ceiling, so that a saturated core stays level.
    coregister : bool or DataArray
        Also correct each image's sub-cell displacement: with True from one of the images, or from
        the VIIRS or other unsaturated lights given here, on the same grid.
    fit_region : bounds, path, polygons or boolean DataArray, optional
        Where to fit. "invariant" needs it, and takes several candidates as a list or a dict.
    reference : str or int, optional
        For a fit: the image whose scale the others take, such as "F121999", or its year.
    local_km : float, optional
        For "overlap": the curves vary smoothly in space, over about this distance.
    model : {"linear", "quadratic", "quadratic-origin", "power"}, optional
        For "invariant": the curve. By default quadratic; through the origin for radiances.
    min_cells : int, optional
        For "invariant": a fit on fewer cells is refused. By default 30.
    saturated : {"keep", "drop"}, optional
        For "invariant": whether cells at 63 take part in the fit. By default they do.

    Returns
    -------
    DataArray
        The calibrated images. The coordinate `ceiling` says what DN 63 became.

    References
    ----------
    Elvidge, Hsu, Baugh and Ghosh (2014). National trends in satellite-observed lighting. In Global
    Urban Monitoring and Assessment through Earth Observation, 97-118. The result's attribute
    `citation` names the paper of the method that was used.

    Examples
    --------
    >>> lights = lc.calibrate(lc.open_lights("dmsp"))
    >>> lights.attrs["calibration"]
    'elvidge2014'
    """
    fit = stated(locals(), InvariantOptions) | stated(locals(), OverlapOptions)
    layers, target = {}, cast(bool | str, coregister)
    if isinstance(coregister, xr.DataArray):
        target = "viirs" if coregister.attrs.get("kind") == "viirs" else "reference"
        layers[target] = coregister
    elif isinstance(target, str) and target in GROUNDS:
        raise InputError(
            f"calibrate: give the layer itself, as in coregister=open_layer(path, {target!r}, "
            "like=raw)."
        )
    curves, shifts = {"method": method_text(method), **fit}, {"coregister": target, **fit}
    asked = {"calibrate": curves, "ceiling": {"ceiling": ceiling}, "coregister": shifts}
    return apply_steps(raw, asked, False, **layers)


def merge_satellites(lights: xr.DataArray, rule: MergeRule = "mean") -> xr.DataArray:
    """Make one image a year of the satellites that observed it.

    With a and b the two satellites' values, a cell becomes (a + b) / 2. Where one has no data, the
    other is taken.

    Parameters
    ----------
    lights : DataArray
        Calibrated lights with the coordinate `year`.
    rule : {"mean", "either-zero"}
        With "either-zero", a cell is 0 where a or b is 0.

    Returns
    -------
    DataArray
        Lights as (year, y, x).

    References
    ----------
    Liu, He, Zhang, Huang and Yang (2012). Extracting the dynamics of urban expansion in China using
    DMSP-OLS nighttime light data from 1992 to 2008. Landscape and Urban Planning 106(1), 62-72.

    Examples
    --------
    >>> lc.merge_satellites(lc.calibrate(lc.open_lights("dmsp"))).dims
    ('year', 'y', 'x')
    """
    return apply_steps(lights, {"merge": {"merge": rule}})


def correct_series(lights: xr.DataArray, rule: SeriesRule) -> xr.DataArray:
    """Keep lights from dimming over the years, which is wrong wherever they really did.

    With L(t) a cell's light in year t and C(t) the corrected one:

    - "monotone": C(t) = 0 up to the cell's last dark year, then max(L(t), C(t − 1)).
    - "three-year": C(t) = 0 if L(t + 1) = 0, else max(L(t), C(t − 1)).
    - "bidirectional": C(t) = (the largest L up to t + the smallest L from t on) / 2.

    Parameters
    ----------
    lights : DataArray
        One image a year, as from `merge_satellites`. Years without data stay NaN and are skipped.
    rule : {"monotone", "three-year", "bidirectional", "none"}
        The rule.

    Returns
    -------
    DataArray
        The corrected lights. Their `ceiling` has gone through the rule like a cell.

    References
    ----------
    Cao, Wu, Kuang, Huang and Wang (2016). Sustainability 8(2), 108. "three-year" is its Eq. 3.

    Examples
    --------
    >>> lights = lc.open_cube("dmsp").lights
    >>> bool((lc.correct_series(lights, "monotone").diff("year") < 0).any())
    False
    """
    return by_position(lambda lights: apply_steps(lights, {"series": {"rule": rule}}), lights)


def fitted(array: xr.DataArray) -> dict[str, Any]:
    """The values that were fitted to the data in making `array`, to check them or to report them.

    Parameters
    ----------
    array : DataArray
        A result or a stored product. For a lazy one this runs the fits that have yet to run, though
        not the array itself.

    Returns
    -------
    dict
        Each fit's figures under its name; empty if nothing was fitted. A warning names the fits
        whose figures were lost in other work on the array.

    Examples
    --------
    >>> cube = lc.open_cube("dmsp", ndvi="ndvi")
    >>> list(lc.fitted(lc.remove_overflow(cube.lights, cube.ndvi)))
    ['overflow']
    """
    if not isinstance(array, xr.DataArray):
        raise InputError(f"`fitted` takes one DataArray, not {type(array).__name__}.")
    return all_fitted(array)


def remove_overflow(
    lights: xr.DataArray, ndvi: xr.DataArray, missing_years: MissingYears = "nearest"
) -> xr.DataArray:
    """Remove the glow around cities, by a threshold for each year.

    X is the mean NDVI of the lit cells, and Y the mean DN of the lit cells with NDVI > X. Cells
    with DN < Y become 0.

    Parameters
    ----------
    lights : DataArray
        Calibrated lights.
    ndvi : DataArray
        The annual mean NDVI, on the same grid.
    missing_years : {"nearest", "skip"}
        A year without NDVI borrows the nearest year's, or is left out.

    Returns
    -------
    DataArray
        The lights without the glow. `fitted(result)` has X and Y.

    References
    ----------
    Cao, Wu, Kuang, Huang and Wang (2016). Sustainability 8(2), 108.

    Examples
    --------
    >>> cube = lc.open_cube("dmsp", ndvi="ndvi")
    >>> trimmed = lc.remove_overflow(cube.lights, cube.ndvi)
    >>> bool((trimmed > 0).sum() < (cube.lights > 0).sum())
    True
    """
    options = {"overflow": True, "missing_years": missing_years}
    return apply_steps(lights, {"overflow": options}, ndvi=ndvi)


@spell_checked
def exclude(
    lights: xr.DataArray, places: Places | Sequence[Places], radius_km: float | None = None
) -> xr.DataArray:
    """Set the light of some places, such as gas flares, to 0 in every year.

    A cell is darkened if its centre lies in a polygon or within the radius of a point, and so is
    the cell under each place, however small. Cells without data stay NaN. Around `harmonise`,
    darken the lights and VIIRS before it, and the series after it, as a recipe does.

    Parameters
    ----------
    lights : DataArray
        Lights of any kind: DMSP, VIIRS or a joined series.
    places : path, GeoDataFrame, shapely geometry in degrees, or a list of them
        Polygons or points.
    radius_km : float, optional
        For points that have none in a column `radius_km`.

    Returns
    -------
    DataArray
        The darkened lights. `fitted(result)` has the light removed in each year.

    References
    ----------
    Elvidge et al. (2009). A fifteen year record of global natural gas flaring derived from
    satellite data. Energies 2(3), 595-622, on flares in the lights.

    Examples
    --------
    >>> import shapely
    >>> lights = lc.open_cube("dmsp/F182010*").lights
    >>> flare = shapely.Point(float(lights.x.mean()), float(lights.y.mean()))
    >>> darkened = lc.exclude(lights, flare, radius_km=5)
    >>> list(lc.fitted(darkened)["exclude"]["removed"])
    ['2010']
    """
    from lightcorr.sources.vectors.exclusions import exclusion_mask

    mask = exclusion_mask(places, as_field(lights, "lights", "stable").grid, radius_km)
    return apply_steps(lights, {"exclude": {}}, exclude=mask)


@spell_checked
def harmonise(
    lights: xr.DataArray,
    viirs: xr.DataArray,
    to: Literal["dn", "radiance"] = "dn",
    *,
    viirs_from: int | None = None,
    fit_year: int | None = None,
    fit_region: Region | xr.DataArray | None = None,
    carry: bool = True,
) -> xr.DataArray:
    """Join DMSP to VIIRS in one series, either in DN or in radiance.

    In a year that both sensors saw, VIIRS is blurred and shifted until it looks like DMSP, and then
    matched to the DN by quantiles. The fit varies smoothly from place to place. It runs in this
    call, and `fitted(result)["harmonise"]` has its figures, its scores on held-out blocks and the
    step at the join.

    Parameters
    ----------
    lights : DataArray
        Calibrated stable lights, one image a year, before any series rule.
    viirs : DataArray
        Radiance in nW/cm²/sr, from ``open_layer(path, "viirs", like=lights)``, which removes the
        background. Any other array on the lights' grid is taken as it is.
    to : {"dn", "radiance"}
        With "dn", VIIRS's years become DN with a ceiling, ready for series rules and indices. With
        "radiance", DMSP's years are deconvolved; their change over time is not validated.
    viirs_from : int, optional
        The first year taken from VIIRS. By default the year after DMSP's last for "dn", and
        VIIRS's first whole year for "radiance". Move it to have the overlap year modelled.
    fit_year : int, optional
        By default the latest year that both have; with none, the nearest pair, with a warning.
    fit_region : bounds, path, polygons or boolean DataArray, optional
        Where to fit. By default, everywhere.
    carry : bool
        For "dn": carry the overlap year's local misfit forward, so that places do not jump at the
        join. It reads the overlap year's lights everywhere, so turn it off to score the fit.

    Returns
    -------
    DataArray
        The series as (year, y, x). The coordinate `sensor` is "DMSP" or "VIIRS" for each year.

    References
    ----------
    lightcorr's own method, described in docs/series-to-today.md. It is compared there with Li,
    Zhou, Zhao and Zhao (2020). A harmonized global nighttime light dataset 1992-2018. Scientific
    Data 7, 168.

    Examples
    --------
    >>> lights = lc.open_cube("dmsp").lights
    >>> viirs = lc.open_layer("viirs", "viirs", like=lights)
    >>> series = lc.harmonise(lights, viirs)
    >>> series.sensor.sel(year=[2013, 2014]).values.tolist()
    ['DMSP', 'VIIRS']
    """
    options = stated(locals(), HarmoniseOptions)
    source = as_field(viirs, "viirs", "viirs")
    if viirs.attrs.get("method") == "reference":
        notices.warn(
            "harmonise: VIIRS was opened as a reference, so it keeps its background, which "
            'inflates later years. Open it with open_layer(path, "viirs", like=lights).'
        )
    return apply_steps(lights, {"harmonise": options}, viirs=source, always_stacked=True)
