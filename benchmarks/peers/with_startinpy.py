"""RNDVI on whole images with startinpy, given only the sites that border a non-site.

Cells that startinpy gives no value (outside or beside the sites' hull) are written as NaN.
"""

import sys
from pathlib import Path

import numpy as np
import rasterio
import startinpy
from scipy import ndimage


def main(scene: Path, output: Path) -> None:
    with rasterio.open(next(scene.glob("F*.tif"))) as file:
        dn, profile = file.read(1), file.profile
    with rasterio.open(next(scene.glob("NDVI*.tif"))) as file:
        ndvi = (file.read(1) / 10_000).astype(np.float32)
    land = (ndvi >= 0.1) & (dn != 255)
    sites = land & (dn <= 20)
    sites &= ~ndimage.minimum_filter(sites, 3, mode="constant")
    wanted = land & (dn > 55)
    mesh = startinpy.DT()
    mesh.insert(np.column_stack([np.argwhere(sites), ndvi[sites]]), insertionstrategy="BBox")
    around = mesh.interpolate({"method": "NNI"}, np.argwhere(wanted) * 1.0)
    relative = ndvi[wanted] - around
    corrected = 20 + 1793.04 * relative**2
    result = np.where(dn == 255, np.float32("nan"), dn)
    result[wanted] = np.where((relative >= 0) | (corrected < 55), dn[wanted], corrected)
    output.mkdir()
    profile |= {"dtype": "float32", "tiled": True, "blockxsize": 256, "blockysize": 256}
    with rasterio.open(
        output / "rndvi_2013.tif", "w", compress="zstd", zstd_level=1, **profile
    ) as file:
        file.write(result, 1)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
