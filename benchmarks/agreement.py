"""Checking that two tools wrote the same products, read back without lightcorr."""

import json
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr


def image(output: Path, product: str, year: int) -> np.ndarray:
    if (output / f"{product}.zarr").exists():
        return xr.open_zarr(output / f"{product}.zarr")[product].sel(year=year).values
    with rasterio.open(output / f"{product}_{year}.tif") as file:
        return file.read(1)


def require_equal(ours: Path, theirs: Path, rtol: float = 1e-4, stray_share: float = 0) -> None:
    """Every cell of each product's first, middle and last year. Peers work in float32."""
    for product, described in json.loads((ours / "run.json").read_text())["products"].items():
        years = described["years"]
        for year in {years[0], years[len(years) // 2], years[-1]}:
            first, second = image(ours, product, year), image(theirs, product, year)
            differing = ~np.isclose(first, second, rtol, 1e-5, equal_nan=True)
            if differing.mean() > stray_share or not np.nansum(first) > 0:
                raise AssertionError(
                    f"{theirs}: {differing.sum()} cells of {product} {year} differ"
                )


def tasks(output: Path) -> int:
    return max(
        p["tiles"] for p in json.loads((output / "run.json").read_text())["products"].values()
    )
