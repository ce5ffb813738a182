"""A product as one cloud-optimised GeoTIFF a year."""

import os
import tempfile
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from lightcorr.errors import InputError, RunError
from lightcorr.fields import Tile
from lightcorr.paths import is_url
from lightcorr.store.files import Disk, explained, patiently
from lightcorr.store.reading import Product

BLOCK = 512


def export(product: Product, folder: str, done: Callable[[], None] = lambda: None) -> list[str]:
    """Write `<product>_<year>.tif` files into `folder`, calling `done` after each."""
    if is_url(folder):
        raise InputError(f"{folder} is a URL. Export to a folder on this computer, then copy it.")
    product.require_whole()
    Disk().make_folder(folder)
    names = [f"{product.name}_{year}" if year else product.name for year in product.years]
    paths = [os.path.join(folder, f"{name}.tif") for name in names]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        jobs = deque(pool.submit(_write_year, product, i, path) for i, path in enumerate(paths))
        try:
            while jobs:
                jobs.popleft().result()
                done()
        finally:
            pool.shutdown(cancel_futures=True)
    return paths


def _write_year(product: Product, index: int, path: str) -> None:
    import rasterio
    import rasterio.shutil
    from rasterio.errors import RasterioError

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
            options = {"compress": "deflate", "resampling": "average", "bigtiff": "IF_SAFER"}
            rasterio.shutil.copy(plain, finished, driver="COG", **options)
        except RasterioError as error:
            raise RunError(f"{path} could not be written ({error}). Is the disk full?") from None
        patiently(os.replace, finished, path)
