"""Saving, opening and exporting products, and what the commands do."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from lightcorr.api._keywords import (
    PathLike,
)
from lightcorr.api.bridge.arrays import as_array, as_field
from lightcorr.base import notices
from lightcorr.base.paths import FILE_ENDINGS, resolve_path
from lightcorr.base.progress import Display
from lightcorr.errors import InputError
from lightcorr.lazy.fields import Field, require_one_grid, select
from lightcorr.lazy.tiling import asked_tile, default_tile
from lightcorr.store.reading import Product
from lightcorr.store.writing import Target, write_stores

if TYPE_CHECKING:
    from distributed import Client

    from lightcorr.engine.run import Run


def save(data: xr.DataArray | xr.Dataset | Mapping[str, xr.DataArray], path: PathLike) -> None:
    """Compute an array and write it as a Zarr store, with one variable named like the store.

    A Dataset or a dict of arrays goes to `path/<name>.zarr`, all in one pass, so that inputs they
    share are read once. A store that is already there stays readable until its successor is
    complete, and anything else there is never replaced.

    Parameters
    ----------
    data
        An array with one image a year, or a Dataset or dict of them.
    path
        The store, or the folder for several: on disk or at an s3:// address.

    Returns
    -------
    None
        The store is complete when the call returns.

    Examples
    --------
    >>> lights = lc.open_cube("dmsp/F182010*").lights
    >>> lc.save(lights, "saved/lights.zarr")
    """
    place = resolve_path(path).rstrip("/")
    if place.lower().endswith(FILE_ENDINGS) and not os.path.isdir(place):
        raise InputError(
            f"{place}: save writes Zarr stores, so end the path in .zarr. lc.export then "
            "makes GeoTIFF or NetCDF of it. For tables, use save_table."
        )
    if isinstance(data, Mapping):
        arrays = {f"{place}/{name}.zarr": array for name, array in data.items()}
    else:
        arrays = {place: data}
    if not arrays:
        raise InputError(f"There is no array to save to {place}.")
    names = {store: os.path.basename(store).removesuffix(".zarr") for store in arrays}
    sources = [_storable(array, names[store]) for store, array in arrays.items()]
    require_one_grid(*sources)
    tile = asked_tile(sources) or default_tile(sources, by_image=True)
    targets = [Target(source, store, names[store], tile) for source, store in zip(sources, arrays)]
    write_stores(targets, afresh=True)


def _storable(array: xr.DataArray, name: str) -> Field:
    lights = isinstance(array, xr.DataArray) and "ceiling" in array.coords
    source = as_field(array, name, "stable" if lights and array.name == "lights" else "layer")
    if len(set(source.years)) < len(source):
        raise InputError(
            f"'{name}' has several images for one year, and a store holds one. Call "
            "merge_satellites first."
        )
    return select(source, sorted(range(len(source)), key=lambda index: source.years[index] or 0))


def open_product(path: PathLike) -> xr.DataArray:
    """A store as a lazy (year, y, x) array. One that is unfinished or lacks a shard is refused.

    Parameters
    ----------
    path
        A store that `save` or a run wrote.

    Returns
    -------
    xarray.DataArray
        The product, with attributes that say how it was made.

    Examples
    --------
    >>> lights = lc.open_cube("dmsp/F182010*").lights
    >>> lc.save(lights, "saved/lights.zarr")
    >>> lc.open_product("saved/lights.zarr").attrs["long_name"]
    'Lights (DN)'
    """
    product = Product(resolve_path(path))
    product.require_whole()
    return as_array(product)


def run(
    recipe: PathLike | Mapping[str, Any],
    *,
    scheduler: PathLike | Client | None = None,
    workers: int | None = None,
    force: bool = False,
    dry_run: bool = False,
    progress: bool = True,
) -> Run:
    """Run a recipe, reusing whatever is already finished.

    Parameters
    ----------
    recipe
        A TOML file, or a dict with the same keys.
    scheduler
        "threads", "local", a `distributed.Client`, or a scheduler's address or file. By default the
        active Client, if there is one.
    workers
        Threads, or a local cluster's processes; by default one per core.
    force
        Compute finished products again.
    dry_run
        Check the inputs and give the plan, without writing anything.
    progress
        Show the progress.

    Returns
    -------
    Run
        It prints as a summary, and has `output`, `products` (paths by name) and `record` (the
        content of run.json).

    Examples
    --------
    >>> recipe = {"output": "small", "inputs": {"lights": "dmsp/F18*"}, "report": False}
    >>> list(lc.run(recipe, progress=False).products)
    ['lights']
    """
    from lightcorr.engine.run import run_recipe

    return run_recipe(recipe, Display(progress), scheduler, workers, force, dry_run)


def export(store: PathLike, target: PathLike, *, progress: bool = True) -> list[str]:
    """Write a store as GeoTIFF or NetCDF, as `lightcorr export` does.

    Parameters
    ----------
    store
        A store that `save` or a run wrote.
    target
        A file that ends in .nc or .tif, which gets all years; or a folder, which gets a
        cloud-optimised GeoTIFF a year. Files of the same names are replaced.
    progress
        Show the progress.

    Returns
    -------
    list of str
        The files' paths.

    Examples
    --------
    >>> lights = lc.open_cube("dmsp/F182010*").lights
    >>> lc.save(lights, "saved/lights.zarr")
    >>> (path,) = lc.export("saved/lights.zarr", "saved/lights.nc")
    >>> lc.open_lights(path).year.values.tolist()
    [2010]
    """
    from lightcorr.store import export as exporting

    product = Product(_path(store, "export takes a store's path; write an array with save first"))
    place = _path(target, "export writes to the path of a file or folder")
    with Display(progress).progress(product.name, len(product)) as advance:
        return list(exporting.export(product, place, advance))


def write_report(output: PathLike | Run) -> str:
    """Write `report.html` for a finished run, as `lightcorr report` does.

    Parameters
    ----------
    output
        The run's output folder, or what `run` returned.

    Returns
    -------
    str
        The report's path.

    Examples
    --------
    >>> done = lc.run({"output": "one", "inputs": {"lights": "dmsp/F182010*"}}, progress=False)
    >>> lc.write_report(done).endswith("report.html")
    True
    """
    from lightcorr.engine import report

    folder = getattr(output, "output", output)
    return report.write_report(_path(folder, "write_report takes a run, or its output folder"))


def info(paths: PathLike | Sequence[PathLike], *, verify: bool = False) -> dict[str, Any]:
    """What lightcorr makes of input files, a store or an output folder, as `lightcorr info` says.

    Parameters
    ----------
    paths
        A file, folder, glob or store, or a list of them.
    verify
        Read and check a store's every shard, and a run's GeoTIFF and NetCDF files. Whatever is
        missing or damaged gives a warning, and is listed under `faults`.

    Returns
    -------
    dict
        What `lightcorr info --json` prints. It shows itself as the command's text.

    Examples
    --------
    >>> [file["satellite"] for file in lc.info("dmsp/F182010*")["files"]]
    ['F18']
    """
    from lightcorr.engine.info import describe_paths, faults_in_words

    given = paths if isinstance(paths, list | tuple) and paths else [paths]
    found = describe_paths([_path(each, "info takes paths") for each in given], verify)
    for text in faults_in_words(found):
        notices.warn(text)
    return found


def _path(given: Any, wanted: str) -> str:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A {type(given).__name__} is no path: {wanted}.")
    return resolve_path(given)
