"""A product as one cloud-optimised GeoTIFF a year."""

import os
import tempfile
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

from lightcorr.errors import InputError, RunError
from lightcorr.fields import Tile
from lightcorr.paths import is_url
from lightcorr.store.files import Disk, explained, patiently
from lightcorr.store.reading import Product

BLOCK = 512
CACHE_BYTES = (
    2**27
)  # GDAL would fill a twentieth of the memory with blocks that it never reads again


def export(product: Product, folder: str, done: Callable[[], None] = lambda: None) -> list[str]:
    """Write `<product>_<year>.tif` files into `folder`, calling `done` after each."""
    if is_url(folder):
        raise InputError(f"{folder} is a URL. Export to a folder on this computer, then copy it.")
    product.require_whole()
    Disk().make_folder(folder)
    names = [f"{product.name}_{year}" if year else product.name for year in product.years]
    paths = [os.path.join(folder, f"{name}.tif") for name in names]
    cores = min(os.cpu_count() or 1, 4)
    write = partial(_write_year, product, threads=max(cores // len(paths), 1))
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES), ThreadPoolExecutor(cores) as pool:
        jobs = deque(pool.submit(write, index, path) for index, path in enumerate(paths))
        try:
            while jobs:
                jobs.popleft().result()
                done()
        finally:
            pool.shutdown(cancel_futures=True)
    return paths


def _write_year(product: Product, index: int, path: str, threads: int) -> None:
    grid = product.grid
    profile = {
        "driver": "GTiff",
        "count": 1,
        "dtype": "float32",
        "nodata": float("nan"),
        "width": grid.width,
        "height": grid.height,
        "crs": grid.crs,
        "transform": grid.transform,
        "tiled": True,
        "blockxsize": BLOCK,
        "blockysize": BLOCK,
        "bigtiff": "IF_SAFER",
        "compress": "zstd",
        "zstd_level": 1,
    }
    described = ("kind", "calibration", "method", "citation", "lightcorr_version")
    tags = {key: product.attributes[key] for key in described}
    if product.levels is not None:
        tags["ceiling"] = product.levels[index]
    # A COG can only be made by copying, so the image is first streamed to a plain tiled file.
    with (
        explained(path),
        tempfile.TemporaryDirectory(dir=os.path.dirname(path), prefix=".lightcorr-") as scratch,
    ):
        plain, finished = os.path.join(scratch, "plain.tif"), os.path.join(scratch, "cog.tif")
        try:
            with rasterio.open(plain, "w", **profile) as file:
                file.update_tags(**tags)
                file.set_band_description(1, product.name)
                for window in grid.window.tiles((BLOCK, 8 * BLOCK)):
                    place = tuple((part.start, part.stop) for part in window.slices)
                    file.write(Tile().read(product, window, index), 1, window=place)
            _require_whole(plain)
            options = {"compress": "deflate", "resampling": "average", "bigtiff": "IF_SAFER"}
            rasterio.shutil.copy(plain, finished, driver="COG", num_threads=threads, **options)
            _require_whole(finished)
        except (RasterioError, CPLE_BaseError, SystemError):  # the last is GDAL failing unexplained
            raise RunError(
                f"{path} could not be written, most likely because the disk is full. Free about "
                "twice a file's size, and export again."
            ) from None
        patiently(os.replace, finished, path)


def _require_whole(path: str) -> None:
    """GDAL does not report a write that fails as a file is closed; the blocks read as no data."""
    with rasterio.open(path) as file:
        for (row, col), _ in file.block_windows(1):
            offset, size = (
                int(file.get_tag_item(f"BLOCK_{item}_{col}_{row}", "TIFF", 1) or 0)
                for item in ("OFFSET", "SIZE")
            )
            if not size or offset + size > os.path.getsize(path):
                raise RasterioError(f"{path} is cut short")
