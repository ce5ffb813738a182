"""Kernels that rest on machine instructions give the same with NUMBA_DISABLE_JIT."""

import os
import subprocess
import sys

import numpy as np
from support import write_tif
from support_rasters import write_hdf4

SCRIPT = """
import hashlib, os, sys
import numpy as np
from lightcorr.files.file import File, stamp_of
from lightcorr.geo.grid import Window
from lightcorr.kernels import blur, boxes, matching, quantiles, response, scores, squares
from lightcorr.lazy.coded import Coded
from lightcorr.sources.formats import geotiff, hdf4
from lightcorr.store.shards import Layout, pack_image

rng = np.random.default_rng(0)
image = rng.integers(-30, 60, (12, 150)).clip(0).astype("f4")
image[6:] *= rng.random((6, 150), "f4")
codes, table = (image.astype("u1"),), np.arange(256, dtype="f4")
image[3, 70] = np.nan
weights = rng.random((2, 4, 3), "f4") / 3
rows, cols = ((np.zeros(n, int), np.zeros(n, int), np.zeros(n)) for n in image.shape)
taps = blur.taps_of(weights)
blur.blur(image, (1, 1), np.arange(10), taps, taps, (3, 9), None, blurred := image[:10, 2:].copy())
tables = np.minimum(9 * response.EDGES**0.6, 63)[None, None]
at = response.placed(tables, np.ones((1, 1), "f4"), rows, cols)
response.to_dn(dn := image.copy(), None, at)
response.misfit_ratios(ratios := image[::-1].copy(), dn, at, 62.0)
spans = [boxes.spans(np.arange(0.5, n, 2), np.dtype("f4")) for n in image.shape]
boxes.box_average(image, (0, 0), *spans, 0, boxes.UNSCREENED, halves := np.empty((5, 74), "f4"))
files = [File(path, stamp_of(os.stat(path))) for path in sys.argv[1:]]
found = [
    pack_image(np.tile(image, (2, 2)), Layout.of((1, 24, 300), (24, 300))).content,
    pack_image(Coded(codes, table), Layout.of((1, 12, 150), (12, 150)))[0],
    blurred.round(2),
    squares.coarsened(image, -1, 2, (3, 38), 4),
    quantiles.histograms(image, dn, image < 50, 63.0, rows[0], cols[0]),
    scores.block_sums(image, dn, rows[0], cols[0]).round(),
    matching.resample(image, 2, (0, 0), np.array([[0.5, 0.5, 0]] * 2), 63.0, 0.0),
    *(np.nan_to_num(each, nan=-1).round(2) for each in (dn, ratios, halves)),
    *(geotiff.read_window(file, 1, Window(1, 2, 5, 9)) for file in files[:2]),
    hdf4.read_window(files[2], "cells", Window(1, 2, 5, 9)),
]
print(*(hashlib.sha1(bytes(each)).hexdigest() for each in found))
"""


def test_the_plain_forms_of_the_intrinsics_agree_with_them(tmp_path):
    cells = np.random.default_rng(0).integers(0, 9, (8, 40), "int16")
    paths = [write_tif(tmp_path / f"{way}.tif", cells, compress=way) for way in ("lzw", "deflate")]
    paths.append(write_hdf4(tmp_path / "a.hdf", {"cells": (cells, {})}))
    printed = [
        subprocess.run(
            [sys.executable, "-W", "error", "-c", SCRIPT, *paths],
            env=os.environ | {"NUMBA_DISABLE_JIT": flag},
            stdout=subprocess.PIPE,
            check=True,
        ).stdout.split()
        for flag in "01"
    ]
    assert printed[0] == printed[1] and len(set(printed[0][-3:])) == 1
