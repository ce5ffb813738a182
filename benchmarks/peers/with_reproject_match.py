"""The xarray script for monthly sinusoidal files: `reproject_match` on each, then their mean."""

import sys
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import rioxarray
import xarray as xr
from rasterio.enums import Resampling

from benchmarks.peers import job, with_xarray


@dask.delayed
def warped(path, template):
    month = rioxarray.open_rasterio(path, masked=True, lock=False).squeeze("band", drop=True)
    like = rioxarray.open_rasterio(template)
    return month.rio.reproject_match(like, resampling=Resampling.bilinear).values * np.float32(1e-4)


def main(scene, output):
    years = job.images_by_year(scene)
    lights = with_xarray.corrected_lights(years)
    template = next(iter(years.values()))[0][0]
    means = []
    for year in years:
        paths = sorted(Path(scene, "evi").glob(f"*.A{year}*.tif"))
        months = [da.from_delayed(warped(p, template), lights.shape[1:], "float32") for p in paths]
        means.append(da.nanmean(da.stack(months), axis=0).rechunk(1024))
    evi = xr.DataArray(da.stack(means), lights.coords, lights.dims)
    with_xarray.save(lights, evi, years, output)


if __name__ == "__main__":
    main(*sys.argv[1:])
