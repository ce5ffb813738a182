"""Small builders that many tests share."""

from contextlib import contextmanager

import dask
import numpy as np
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from affine import Affine

STEP = 1 / 120


def cube(values, years=None, *, west=20.0, north=40.0, step=STEP, crs="EPSG:4326", **coords):
    """A georeferenced (y, x) or (year, y, x) array."""
    values = np.asarray(values)
    height, width = values.shape[-2:]
    coords |= {
        "y": north - (np.arange(height) + 0.5) * step,
        "x": west + (np.arange(width) + 0.5) * step,
    }
    if values.ndim == 3:
        coords["year"] = list(years or range(2000, 2000 + len(values)))
    array = xr.DataArray(values, coords, ("year", "y", "x")[-values.ndim :])
    return array.rio.write_crs(crs).rio.write_transform(Affine(step, 0, west, 0, -step, north))


def images(values, names, **grid):
    """Raw lights as (image, y, x), from names such as 'F182013'."""
    array = cube(values, **grid).drop_vars("year").rename(year="image")
    return array.assign_coords(
        satellite=("image", [name[:-4] for name in names]),
        year=("image", [int(name[-4:]) for name in names]),
    )


def write_tif(path, values, *, west=20.0, north=40.0, step=STEP, crs="EPSG:4326", **profile):
    """Write a GeoTIFF; `scale`, `tags` and `descriptions` set its metadata."""
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    scale, tags, descriptions = (profile.pop(k, None) for k in ("scale", "tags", "descriptions"))
    profile.setdefault("transform", Affine(step, 0, west, 0, -step, north))
    count, height, width = bands.shape
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, dtype=bands.dtype, **profile
    ) as file:
        if scale:
            file.scales = [scale] * count
        if descriptions:
            file.descriptions = descriptions
        file.update_tags(**tags or {})
        file.write(bands)
    return path


def random_lights(rng, shape, missing=0.05):
    """float32 DN with dark, saturated and missing cells."""
    dn = np.clip(rng.integers(-30, 80, shape), 0, 63).astype(np.float32)
    return np.where(rng.random(shape) < missing, np.nan, dn).astype(np.float32)


def uneven_chunks(rng, array):
    """The array cut at random places along every dimension."""

    def cut(size):
        edges = np.unique([0, size, *rng.integers(0, size + 1, 3)])
        return tuple(np.diff(edges).tolist())

    return array.chunk({dim: cut(size) for dim, size in array.sizes.items()})


@contextmanager
def nothing_computed():
    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        yield
