import json
import sys

import numpy as np
import pyproj
from processes import assert_same_products, finished, write_job, write_recipe
from support import write_tif

import lightcorr as lc

RUN_AND_LIST_MODULES = """
import json, sys
import lightcorr as lc
lc.run(sys.argv[1])
loaded = list(sys.modules)

import numba, numpy as np
own = numba.njit(lambda matrix: np.linalg.det(matrix))(np.diag([2.0, 3.0]))
print(json.dumps([loaded, own]))
"""


def test_cached_kernels_load_without_the_compiler_which_still_works_afterwards(tmp_path):
    lc.run(write_job(tmp_path))
    again = write_recipe(tmp_path, output="again")
    # Away from the checkout, so that it imports the lightcorr whose kernels were just compiled.
    result = finished([sys.executable, "-c", RUN_AND_LIST_MODULES, again], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    loaded, own = json.loads(result.stdout)
    assert "numba" in loaded and "numba.np.linalg" not in loaded
    assert own == 6
    assert_same_products(tmp_path / "again", tmp_path / "out")


KERNELS = """
import sys
import llvmlite.binding
from lightcorr.kernels.jit import helper, kernel

@helper
def doubled(number):
    return 2 * number

@kernel
def first(number):
    return doubled(number) + 1

@kernel
def second(number):
    return 10 * first(number) + doubled(number)

parse, parsed = llvmlite.binding.parse_bitcode, []
llvmlite.binding.parse_bitcode = lambda code: parsed.append(b"doubled" in code) or parse(code)
print(*(globals()[name](3) for name in sys.argv[1:]), any(parsed))
"""


def test_a_cached_kernel_s_bitcode_is_read_only_to_compile_one_that_calls_it(tmp_path):
    (script := tmp_path / "kernels.py").write_text(KERNELS)
    for names, printed in (
        (["first"], "7 False"),  # compiled
        (["first"], "7 False"),  # loaded
        (["first", "second"], "7 76 True"),
        (["second"], "76 False"),  # whose cached code must hold that of the others
    ):
        result = finished([sys.executable, script, *names], cwd=tmp_path)
        assert result.stdout.strip() == printed, result.stderr


NAME_EVERYTHING = """
import gc, logging, os, signal, sys, warnings, weakref
import lightcorr as lc
assert not {"numpy", "xarray"} & set(sys.modules), "the import is not lazy"

# What these libraries do when imported is their own affair.
import dask.array, geopandas, matplotlib.figure, numba, numpy, rioxarray, scipy.special, zarr

def state():
    return (
        gc.isenabled(), gc.get_threshold(), gc.get_freeze_count(), dict(os.environ),
        list(warnings.filters), matplotlib.rcParams.copy(), numpy.geterr(),
        list(logging.root.handlers), logging.root.level, signal.getsignal(signal.SIGTERM),
    )

class Cycle:
    pass

gc.disable()
before, cycle = state(), Cycle()
cycle.itself, alive = cycle, weakref.ref(cycle)
del cycle
for name in dir(lc):
    getattr(lc, name)
gc.collect(0)
assert alive() is None, "young garbage was aged"
for old, new in zip(before, state()):
    assert old == new, (old, new)
"""


def test_naming_anything_leaves_the_process_as_it_was():
    result = finished([sys.executable, "-c", NAME_EVERYTHING])
    assert result.returncode == 0, result.stderr


def test_a_command_states_longitude_and_latitude_in_a_store_without_pyproj(tmp_path):
    path = write_tif(tmp_path / "F182013.tif", np.arange(60, dtype="uint8").reshape(6, 10))
    timed = [sys.executable, "-X", "importtime", "-m", "lightcorr"]
    result = finished([*timed, "correct", path, "-o", "out"], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "rasterio" in result.stderr and "pyproj" not in result.stderr
    described = json.loads((tmp_path / "out/lights.zarr/spatial_ref/zarr.json").read_text())
    wkt = described["attributes"]["crs_wkt"]
    assert wkt.startswith("GEOGCRS[") and pyproj.CRS(wkt) == pyproj.CRS(4326)
