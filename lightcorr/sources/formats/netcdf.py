"""NetCDF (classic and 4) and Zarr: variables on two axes, with any steps in time."""

from __future__ import annotations

import os
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from lightcorr.errors import InputError
from lightcorr.grid import Window
from lightcorr.sources.files import File, Unsuitable
from lightcorr.sources.formats import is_store
from lightcorr.sources.formats.axes import axes_of, place_of, steps_of
from lightcorr.sources.formats.band import Band, encoding_of

if TYPE_CHECKING:
    import xarray as xr

_AS_STORED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords"), False
)
MOST_STEPS = 100_000
MOST_AXIS_CELLS = 10_000_000


@dataclass(frozen=True)
class Slab:
    """One image of a variable."""

    engine: str
    variable: str
    index: tuple[int | str, ...]  # a position for each dimension, or "y" or "x"
    unsigned: bool = False  # classic NetCDF has only signed types, and a flag


def read_bands(file: File) -> list[Band]:
    return read_variables(file, "zarr" if is_store(file) else "scipy")


@contextmanager
def _blaming(file: File) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, IndexError, RuntimeError) as error:
        traceback.clear_frames(error.__traceback__)  # lets a half-opened file close now
        if file.on_disk:
            os.stat(file.path)  # a missing file has its own message
        raise file.damaged(error) from None


def read_variables(file: File, engine: str) -> list[Band]:
    import xarray as xr

    path = file.path if engine == "zarr" else file.local()
    options: dict[str, Any] = {"zarr": {"consolidated": False}, "scipy": {}}.get(
        engine, {"phony_dims": "sort"}
    )
    if engine == "scipy":
        _require_classic(file, path)
    with warnings.catch_warnings(), _blaming(file):
        warnings.simplefilter("ignore")  # about conventions that do not matter here
        with xr.open_dataset(path, engine=engine, **_AS_STORED, **options) as dataset:
            if engine == "zarr":
                _require_finished(file, dataset)
            bands = [
                band
                for name in dataset.variables
                for band in _bands(file, engine, dataset, str(name))
            ]
    if not bands:
        raise Unsuitable(
            f"{file.name} has no variable on a grid. It needs evenly spaced coordinates named "
            "x and y, or lon and lat."
        )
    return bands


def _require_classic(file: File, path: str) -> None:
    with open(path, "rb") as stream:
        if stream.read(4) == b"CDF\x05":
            raise InputError(
                f"{file.name} is in the 64-bit data variant of NetCDF. Convert it: "
                "nccopy -k nc4 in.nc out.nc."
            )


def _require_finished(file: File, dataset: xr.Dataset) -> None:
    """In a store of lightcorr's own that is not whole, absent cells would read as no data."""
    if "lightcorr_format" in dataset.attrs:
        from lightcorr.store.reading import Product

        if faults := Product(file.path).faults(thorough=False):
            raise file.damaged(f"{next(iter(faults))} is {next(iter(faults.values()))}")


def _bands(file: File, engine: str, dataset: xr.Dataset, name: str) -> list[Band]:
    variable = dataset.variables[name]
    axes = axes_of(dataset, variable)
    if axes is None or variable.dtype.kind not in "iuf":
        return []
    others = [str(dim) for dim in variable.dims if dim not in axes]
    counts = [variable.sizes[dim] for dim in others]
    if prod(counts) > MOST_STEPS or max(variable.shape) > MOST_AXIS_CELLS:
        raise InputError(
            f"{file.name}: '{name}' has the shape {variable.shape}, beyond the limits of "
            f"{MOST_STEPS:,} steps and {MOST_AXIS_CELLS:,} cells a side. Cut it to what you need."
        )
    place = place_of(file, dataset, variable, axes)
    attributes = {**dataset.attrs, **variable.attrs}
    encoding = encoding_of(variable.attrs)
    dtype = np.dtype(variable.dtype.name)
    if unsigned := dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        dtype = np.dtype(f"u{dtype.name}")
        encoding["nodata"] = tuple(fill % 256**dtype.itemsize for fill in encoding["nodata"])
    kind, calibration = (attributes.get(key) for key in ("kind", "calibration"))
    bands = []
    for step, (position, labels) in enumerate(steps_of(dataset, others, counts)):
        where = dict(zip(others, position)) | dict(zip(axes, "yx"))
        slab = Slab(engine, name, tuple(where[str(dim)] for dim in variable.dims), unsigned)
        bands.append(
            Band(
                "netcdf",
                slab,
                f"{name} {labels.pop('label', '')}".strip(),
                dtype=dtype.name,
                step=step,
                kind=kind if isinstance(kind, str) else None,  # type: ignore[arg-type]
                calibration=calibration if isinstance(calibration, str) else None,
                **place,
                **encoding,
                **labels,
            )
        )
    return bands


def read_window(file: File, key: Slab, window: Window) -> np.ndarray:
    slices = dict(zip("yx", window.slices))
    index = tuple(slices[each] if isinstance(each, str) else each for each in key.index)
    with _blaming(file):
        values = _READERS[key.engine](file, key.variable, index)
    if key.unsigned:
        values = values.astype(f"u{values.dtype.name}")
    return values.T if key.index.index("x") < key.index.index("y") else values


def _from_hdf5(file: File, variable: str, index: tuple[Any, ...]) -> np.ndarray:
    from lightcorr.sources.formats.hdf5 import opened

    with opened(file) as dataset:
        return dataset[variable][index]


def _from_classic(file: File, variable: str, index: tuple[Any, ...]) -> np.ndarray:
    from scipy.io import netcdf_file

    path = file.local()
    if file.on_disk and os.path.getsize(path) != file.size:
        raise file.damaged("it has changed since it was opened")
    with netcdf_file(path, mmap=True) as dataset:
        return np.array(dataset.variables[variable].data[index])


@lru_cache(maxsize=64)
def _zarr_array(file: File, variable: str) -> Any:
    import zarr

    return zarr.open_array(file.path, path=variable, mode="r")


def _from_zarr(file: File, variable: str, index: tuple[Any, ...]) -> np.ndarray:
    if file.on_disk:
        os.stat(file.path)  # or the chunks of a store that is gone would read as fill
    return np.asarray(_zarr_array(file, variable)[index])


_READERS = {"h5netcdf": _from_hdf5, "scipy": _from_classic, "zarr": _from_zarr}
