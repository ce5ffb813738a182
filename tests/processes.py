"""A small job, and real processes to run it with."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import tomli_w
import xarray as xr
from support import STEP, write_tif

import lightcorr as lc

IMAGES = ("F162008", "F162009", "F182010", "F152007", "F162007")


def write_job(folder, shape=(48, 64), **sections):
    """Simulated lights with finer NDVI and coarser temperature. Returns the recipe's path."""
    rng = np.random.default_rng(7)
    for name in IMAGES:
        write_tif(
            folder / f"dmsp/{name}.tif", rng.integers(-20, 80, shape).clip(0, 63).astype("uint8")
        )
    for year in (2009, 2010):
        ndvi = rng.integers(-500, 9000, np.multiply(shape, 2)).astype("int16")
        write_tif(folder / f"ndvi/ndvi_{year}.tif", ndvi, step=STEP / 2)
        kelvin = rng.uniform(280, 300, np.floor_divide(shape, 2)).astype("float32")
        write_tif(folder / f"lst/lst_{year}.tif", kelvin, step=STEP * 2)
    return write_recipe(folder, **sections)


def write_recipe(folder, **sections):
    recipe = {
        "output": "out",
        "inputs": {"lights": "dmsp", "ndvi": "ndvi", "lst": "lst"},
        "series": {"rule": "monotone"},
        "index": [{"name": name, "missing_years": "nearest"} for name in ("vanui", "vtli")],
        "compute": {"tile": 16},
    } | sections
    path = folder / f"{recipe['output'].rsplit('/')[-1]}.toml"
    path.write_text(tomli_w.dumps(recipe))
    return path


def record_of(output):
    return json.loads((output / "run.json").read_text())


def assert_same_products(output, expected):
    names = sorted(path.name for path in expected.glob("*.zarr"))
    assert names and names == sorted(path.name for path in output.glob("*.zarr"))
    for name in names:
        xr.testing.assert_equal(*(_loaded(folder / name) for folder in (output, expected)))


def _loaded(store):
    return lc.open_product(store).compute(scheduler="threads")


def command(*arguments):
    return [sys.executable, "-m", "lightcorr", *map(str, arguments)]


def finished(arguments, **options):
    return subprocess.run(arguments, capture_output=True, text=True, timeout=300, **options)


@contextmanager
def running(arguments, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    with subprocess.Popen(arguments, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def receipts(output):
    try:
        return len(list(output.glob(".*.partial/*/receipts/c.*")))
    except FileNotFoundError:  # a store was published meanwhile
        return 0
