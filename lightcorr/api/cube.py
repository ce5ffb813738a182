"""Lights and their layers in one call."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from lightcorr.api._keywords import PathLike, Region, spell_checked
from lightcorr.api.bridge.arrays import as_array, as_field
from lightcorr.api.lights import apply_steps, method_text, stated
from lightcorr.api.opening import open_layer, open_lights
from lightcorr.lazy.fields import Composite
from lightcorr.methods.calibration import CeilingRule
from lightcorr.methods.series import SeriesRule
from lightcorr.methods.series.merge import MergeRule
from lightcorr.methods.years import ALWAYS_NEAREST, OnYears
from lightcorr.sources.specs import Cover, RasterInput

Files = PathLike | Mapping[str, Any] | Sequence[PathLike | Mapping[str, Any]]


@spell_checked
def open_cube(
    lights: Files,
    *,
    ndvi: Files | None = None,
    evi: Files | None = None,
    lst: Files | None = None,
    reference: Files | None = None,
    region: Region | None = None,
    calibrate: PathLike = "auto",
    ceiling: CeilingRule = "own",
    merge: MergeRule = "mean",
    series: SeriesRule = "none",
    composite: Composite = "mean",
    resolution: float | None = None,
    crs: str | None = None,
    tile: int | tuple[int, int] | None = None,
    year: int | None = None,
    satellite: str | None = None,
    scale: float | None = None,
    offset: float | None = None,
    nodata: float | None = None,
    variable: str | None = None,
    years: Sequence[int] | None = None,
    kind: Literal["stable", "calibrated", "radcal", "viirs"] | None = None,
    quality: Literal["usable", "best", "off"] = "usable",
    scheme: Literal["igbp", "cnlucc"] | None = None,
    classes: Mapping[Cover, Sequence[int]] | None = None,
) -> xr.Dataset:
    """Open calibrated, merged lights and their layers in one call, ready for an index.

    The lights go through `calibrate`, `merge_satellites` and `correct_series`, which give the
    formulas and the papers.

    Parameters
    ----------
    lights : path or list of paths
        Files, folders, archives or globs, as for `open_lights`.
    ndvi, evi, lst, reference : path or list of paths, optional
        Layers to put on the lights' grid, as `open_layer` does.
    region : bounds or polygons, optional
        (west, south, east, north) in degrees, or polygons, outside which cells are NaN.
    calibrate : str or path
        The `method` of `calibrate`.
    ceiling : {"own", "common"}
        The `ceiling` of `calibrate`.
    merge : {"mean", "either-zero"}
        The `rule` of `merge_satellites`.
    series : {"none", "monotone", "three-year", "bidirectional"}
        The `rule` of `correct_series`.
    composite : {"mean", "max", "monthly-max"}
        How a year is made of a layer's dates. `hsi`, `vtli` and `rndvi` need other composites than
        the mean, and warn of a wrong one.
    resolution, crs, tile : optional
        Another grid, and the chunks, as for `open_lights`.
    year, satellite, scale, offset, nodata, variable, years, kind, quality, scheme, classes
        What the files of the lights do not say themselves, as for `open_lights`.

    Returns
    -------
    Dataset
        Lazy variables over (year, y, x), with the years of the lights. A layer is NaN in the years
        that it lacks, except `reference`, which takes the nearest.

    Examples
    --------
    >>> cube = lc.open_cube("dmsp", ndvi="ndvi", series="monotone")
    >>> list(cube.data_vars), cube.sizes["year"]
    (['lights', 'ndvi'], 22)
    """
    # One left at its default must not overrule what a table among `lights` says.
    facts = stated(locals() | {"quality": None if quality == "usable" else quality}, RasterInput)
    raw = open_lights(lights, region, resolution=resolution, tile=tile, **facts)
    steps: dict[str, dict[str, Any]] = {
        "calibrate": {"method": method_text(calibrate)},
        "ceiling": {"ceiling": ceiling},
        "merge": {"merge": merge},
        "series": {"rule": series},
    }
    merged = apply_steps(raw, steps)
    variables = {"lights": merged}
    for name, path in {"ndvi": ndvi, "evi": evi, "lst": lst, "reference": reference}.items():
        if path is not None:
            layer = as_field(open_layer(path, name, merged, composite), name)
            if layer.years[0] is not None:
                layer = OnYears(layer, merged.year.values.tolist(), name in ALWAYS_NEAREST)
            variables[name] = as_array(layer, like=merged, stacked=layer.years[0] is not None)
    return xr.Dataset(variables)
