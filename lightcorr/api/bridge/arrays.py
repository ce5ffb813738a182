"""Between xarray and fields: `as_field` on the way in, `as_array` on the way out."""

from __future__ import annotations

import json
import uuid
from dataclasses import replace
from itertools import repeat
from typing import Any, get_args

import dask.array as da
import numpy as np
import rioxarray  # noqa: F401  (gives every array that we return its .rio accessor)
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from lightcorr.api.bridge.ceilings import Ceilings, ceiling_coordinate
from lightcorr.api.bridge.labels import (
    along_images,
    coordinates_kept,
    flips_to_north_up,
    grid_of,
    north_up,
    years_of,
)
from lightcorr.api.bridge.origins import FIT_TOKENS, FITTED, chain_behind, fit_tokens, fitted_in
from lightcorr.api.bridge.selecting import ImageArray
from lightcorr.base import notices
from lightcorr.base.digest import digest
from lightcorr.errors import InputError
from lightcorr.geo.grid import Grid, Window, axis_attributes, crs_attributes
from lightcorr.lazy.coded import Coded
from lightcorr.lazy.dask_input import Chunked
from lightcorr.lazy.fields import (
    LIGHTS,
    NO_OBSERVATION,
    RAW_CEILING,
    Field,
    Kind,
    Tile,
    select,
    walk,
)
from lightcorr.lazy.graph import Graph, all_images, only_image
from lightcorr.lazy.provenance import (
    CEILINGS,
    COMPOSITE,
    FITS,
    awaited_fits,
    decode,
    describe,
    units_in,
)
from lightcorr.lazy.runner import ceilings_of, in_memory
from lightcorr.lazy.tiling import TILE_CELLS, asked_tile, default_tile
from lightcorr.sources.rasters.values import QUANTITIES, Encoded, Quantity, physical

GREEN_NAMES = ("ndvi", "evi", "vegetation")
VEGETATION = replace(
    QUANTITIES["evi"],
    name="NDVI or EVI",
    fix="Check the order of the arguments. If the values are stored times 10,000, mask the fill "
    "value and multiply by 0.0001, or open the files with open_layer, which does both.",
)


class InMemory(Field):
    def __init__(self, values: np.ndarray) -> None:
        self.values, self.detached = values, False
        self.unique = uuid.uuid4().hex

    def detach(self) -> None:
        """Keep the values as they are now, whatever the user does to the array later."""
        if not self.detached:
            self.values, self.detached = self.values.copy(), True

    def identity(self) -> Any:
        return self.unique

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        return self.values[index][window.slices]


class Labelled(Field):
    """An array's values under the labels that the array has now; the user may have changed them."""

    watched = False

    def __init__(
        self, values: Field, array: xr.DataArray, grid: Grid, name: str, kind: Kind, ours: bool
    ) -> None:
        self.inputs, self.grid, self.name, self.ours = (values,), grid, name, ours
        said = {str(key): value for key, value in array.attrs.items()}
        if ours and "kind" not in said:
            said = describe(values) | said
        self.kind = said["kind"] if said.get("kind") in get_args(Kind) else kind
        if ours:  # the chain beneath tells the rest
            own = ("long_name", "lightcorr_version", COMPOSITE)
            self.attributes = {key: said.get(key) for key in own}
        else:
            self.attributes = said | {"fitted": json.dumps(fitted_in(array))}
            self.fit_tokens = fit_tokens(array) if FITS in said else {}
        self.units = units_in(said)
        self.years = years_of(array, name)
        if satellites := along_images(array, "satellite"):
            self.satellites = [str(satellite) for satellite in satellites]
        self.saturation = self._saturation(array, said) if self.kind == "stable" else None
        self.levels = self.saturation.levels if self.saturation else []
        # Without its attribute, a calibration still shows in the ceilings.
        shown = self.levels and (CEILINGS in said or set(self.levels) != {RAW_CEILING})
        calibration = said.get("calibration", "unknown" if shown else "none")
        if self.kind != "layer" and calibration != "none":
            self.calibration = str(calibration)
        missing = self._tagged_missing(said)
        # What lightcorr made is sound, unless it stands in the wrong place among the arguments.
        sound = ours and not missing and (name not in GREEN_NAMES or values.name in GREEN_NAMES)
        if not ours and self.levels and max(self.levels) < NO_OBSERVATION:
            missing.add(NO_OBSERVATION)
        self.encoded = None if sound else Encoded(f"The array '{name}'", tuple(sorted(missing)))
        self.quantity = VEGETATION if name in GREEN_NAMES else Quantity(name)

    def _saturation(self, array: xr.DataArray, said: dict[str, Any]) -> Ceilings:
        lost = self.ours and "ceiling" not in array.coords
        if lost and (levels := ceilings_of(self.inputs[0])) is not None:
            array = array.assign_coords(ceiling=(array.dims[:-2], levels.reshape(array.shape[:-2])))
        images = list(zip(self.satellites or repeat(""), self.years))
        return Ceilings(array, said, self.name, images)

    def _tagged_missing(self, said: dict[str, Any]) -> set[float]:
        tags = (said.get(key) for key in ("_FillValue", "missing_value", "nodata"))
        tagged = {float(each) for tag in tags if tag is not None for each in np.ravel(tag)}
        if self.kind in LIGHTS and 0 in tagged:
            notices.note(f"'{self.name}' is tagged nodata 0; in lights, 0 is read as dark.")
            tagged.remove(0)
        return {value for value in tagged if not np.isnan(value)}

    def rely_on_ceilings(self) -> None:
        """Warn if they are a guess; and, as the cells are read, if those speak against them."""
        if self.saturation:
            self.saturation.warn_of_guesses()
            self.watched = not (self.ours or self.saturation.guessed)

    def identity(self) -> Any:
        return self.years, self.satellites, self.levels, self.encoded, self.kind, self.calibration

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        with np.errstate(over="ignore"):  # R tags no data as -1.7e308
            image = tile.read(self.inputs[0], window, index)
        if self.encoded:
            image = physical(self.encoded, image, self.quantity)
        if self.saturation and not self.ours:
            image = self.saturation.snapped(image, index)
            if self.watched and (conflict := self.saturation.conflict(image, index)):
                self.watched = False  # once is enough
                notices.warn(conflict)
        return image

    def coded(self, tile: Tile, window: Window, index: int) -> Coded | None:
        return None if self.encoded else tile.coded(self.inputs[0], window, index)

    def ceilings(self, tile: Tile) -> np.ndarray | None:
        return np.array(self.levels, np.float32) if self.saturation else None


def as_field(
    array: xr.DataArray | Field, name: str, kind: Kind = "layer", uses_ceiling: bool = True
) -> Field:
    """Any (y, x) image, or stack of them, as a field. `kind` applies unless the array states one.

    Pass `kind="stable"` for lights, and `uses_ceiling=False` where a wrong ceiling does no harm.
    An array that lightcorr made and the user left alone gives back the chain behind it, so the
    next step joins the same task.
    """
    if isinstance(array, Field):
        return array
    if not isinstance(array, xr.DataArray):
        raise InputError(
            f"'{name}' must be an xarray.DataArray, not {type(array).__name__}. Open files with "
            "open_lights or open_layer, and pick one variable from a Dataset."
        )
    array = north_up(array, name)
    grid = grid_of(array)
    values = chain_behind(array.data)
    ours = values is not None and values.grid.matches(grid)
    if values is None or not ours:
        stack = array.data if array.ndim == 3 else array.data[None]
        values = Chunked(stack) if isinstance(stack, da.Array) else InMemory(np.asarray(stack))
        values.grid, values.years = grid, years_of(array, name)
    field = Labelled(values, array, values.grid, name, kind, ours)
    if uses_ceiling and array.dtype != bool:
        field.rely_on_ceilings()
    return field


def as_layer(array: xr.DataArray | Field, name: str, kind: Kind = "layer") -> Field:
    """Like `as_field`, but a single (y, x) image serves every year, whatever year it came from."""
    if isinstance(array, xr.DataArray) and array.ndim == 2:
        array = array.drop_vars("year", errors="ignore")
    return as_field(array, name, kind, uses_ceiling=False)


def as_array(
    source: Field, like: xr.DataArray | None = None, stacked: bool | None = None
) -> xr.DataArray:
    """A field as a DataArray with the coordinates, dimension names and orientation of `like`.

    The result is lazy, unless every input was in memory. A single image comes as (y, x) if `like`
    does, or if it is undated and there is no `like`; `stacked` overrules that.
    """
    upright = None if like is None else north_up(like, source.name)
    y_name, x_name = ("y", "x") if upright is None else map(str, upright.dims[-2:])
    leading = "image" if source.satellites else "year"
    coords: dict[Any, Any] = {}
    if upright is None:
        coords = {a: (a, getattr(source.grid, a), axis_attributes(source.grid, a)) for a in "yx"}
        coords |= _crs_coordinate(source.grid)
    else:
        if upright.ndim == 3 and ("satellite" in upright.coords) == bool(source.satellites):
            leading = str(upright.dims[0])
        coords = coordinates_kept(upright, source, leading)
    # Years that came as dates or text stay so, or the result would not align with its input.
    if source.years[0] is not None and getattr(coords.get("year"), "dims", ()) != (leading,):
        coords["year"] = (leading, np.array(source.years, np.int64))
    if source.satellites and (like is None or "satellite" in like.coords):
        coords["satellite"] = (leading, np.array(source.satellites))
        coords.setdefault(leading, [source.label(index) for index in range(len(source))])
    if (ceilings := ceilings_of(source)) is not None:
        coords["ceiling"] = ceiling_coordinate(leading, ceilings)
    attributes = describe(source, None, ceilings)
    if sensors := _sensors(source, attributes):
        coords["sensor"] = (leading, np.array(sensors))
    if stacked is None:
        stacked = source.years[0] is not None if like is None else like.ndim > 2
    dims, labels = [leading, y_name, x_name], xr.Dataset(coords=coords)
    if len(source) == 1 and not stacked:
        dims, labels = dims[1:], labels.isel({leading: 0}, missing_dims="ignore")
    fitted: dict[str, Any] = {}
    values = _values(source, len(dims) == 3, fitted)
    array = xr.DataArray(values, labels.coords, dims, source.name, attributes)
    if fitted:
        array.encoding[FITTED] = fitted
    if tokens := awaited_fits(source):
        array.encoding[FIT_TOKENS] = tokens
    for name, coordinate in array.coords.items():
        if "crs_wkt" in coordinate.attrs or "spatial_ref" in coordinate.attrs:
            array.encoding["grid_mapping"] = name
    if like is not None:
        array = array.isel(flips_to_north_up(like, y_name, x_name))
        if array.dims != like.dims and set(array.dims) == set(like.dims):
            array = array.transpose(*like.dims)
    return array


def _sensors(source: Field, attributes: dict[str, str]) -> list[str]:
    """Each year's sensor, for a joined series and what is made of it. Stores keep the history."""
    for step in decode(attributes, "history", []):
        if step["method"] == "harmonise" and source.years[0] is not None:
            first = step["parameters"]["viirs_from"]
            return ["VIIRS" if year >= first else "DMSP" for year in source.years]
    return []


def _crs_coordinate(grid: Grid) -> dict[str, xr.Variable]:
    return {"spatial_ref": xr.Variable((), 0, crs_attributes(grid))} if grid.crs else {}


def _values(source: Field, stacked: bool, fitted: dict[str, Any]) -> Any:
    """A dask array; or, where all inputs are in memory, a NumPy array and its `fitted` values."""
    leaves = [node for node in walk([source]) if isinstance(node, Field) and not node.inputs]
    if all(isinstance(leaf, InMemory) for leaf in leaves):
        fitted.update({name: {} for name in awaited_fits(source, inherited=False)})
        return in_memory(source, fitted)[slice(None) if stacked else 0]
    for leaf in leaves:
        if isinstance(leaf, InMemory):
            leaf.detach()
    return _lazy(source, stacked, *_chunk_sizes(source, leaves))


def _lazy(source: Field, stacked: bool, rows: tuple[int, ...], cols: tuple[int, ...]) -> da.Array:
    name = f"{source.name}-{digest(source.token, rows, cols, stacked)}"
    tops, lefts = np.cumsum((0, *rows)).tolist(), np.cumsum((0, *cols)).tolist()
    windows = {
        (name, 0, i, j) if stacked else (name, i, j): Window(tops[i], lefts[j], height, width)
        for i, height in enumerate(rows)
        for j, width in enumerate(cols)
    }
    graph = Graph(aloud=True)
    graph.add_tiles(all_images if stacked else only_image, source, [source], windows)
    layers = HighLevelGraph.from_collections(name, graph.tasks, list(graph.arrays.values()))
    chunks = ((len(source),), rows, cols) if stacked else (rows, cols)
    array = da.Array(layers, name, chunks, meta=np.empty((0,) * len(chunks), np.float32))
    # Where one year needs all, so selections had better share their chunks.
    if not stacked or any(node.years_read(frozenset()) is None for node in walk([source])):
        return array

    def narrow(chosen: int | list[int]) -> da.Array:
        several = isinstance(chosen, list)
        return _lazy(select(source, np.atleast_1d(chosen).tolist()), several, rows, cols)

    return ImageArray.of(array, 0, narrow)


def _chunk_sizes(source: Field, leaves: list[Field]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The tile asked for, else the user's own chunks if all years of one fit, else our default."""
    tile = asked_tile([source])
    for leaf in leaves:
        if tile is None and isinstance(leaf, Chunked) and leaf.grid.shape == source.grid.shape:
            _, rows, cols = leaf.array.chunks
            if max(rows) * max(cols) <= 2 * TILE_CELLS and min(*rows, *cols) > 0:
                return rows, cols
    return da.core.normalize_chunks(tile or default_tile([source]), source.grid.shape)
