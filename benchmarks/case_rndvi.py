"""RNDVI for one year of the continent, beside whole-image startinpy, and on ten times the area."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio
import tomli_w

from benchmarks.agreement import image
from benchmarks.harness import Bench, Claim, Command, Result, lightcorr, python, remove, run_once
from benchmarks.scenes import built_once, continent, vegetation, write_repeated

YEAR = 2013


def run(bench: Bench) -> Result:
    scene, large = _scene(bench, 1), _scene(bench, 10)
    peer = bench.folder / "out-startinpy"
    commands = {
        "lightcorr": _command(scene, bench.folder / "out-lightcorr"),
        "startinpy": Command(python("-m", "benchmarks.peers.with_startinpy", scene, peer), peer, 1),
        "ten times the area": replace(_command(large, bench.folder / "out-large"), repeats=1),
    }
    run_once(commands["lightcorr"])  # compiles the kernels and warms the page cache
    timings = bench.race(commands)
    details = _compare(bench.folder / "out-lightcorr", peer)
    for path in (large, bench.folder / "out-large"):
        remove(path)
    ours, theirs, ten = timings.values()
    title = "RNDVI, one year of the continent"
    claims = [
        Claim(f"{title}: speed against whole-image startinpy", theirs.seconds / ours.seconds),
        Claim(f"{title}: time", ours.seconds, "s"),
        Claim(f"{title}: peak memory", ours.peak_bytes / 1e9, "GB", at_most=2),
        Claim("RNDVI, 10× the area: time", ten.seconds / ours.seconds, at_most=11),
        Claim("RNDVI, 10× the area: peak memory", ten.peak_bytes / 1e9, "GB"),
    ]
    return Result(claims, timings, details)


def _scene(bench: Bench, area: int) -> Path:
    """The continent's last year, and a simulated NDVI that falls as it brightens and has lakes."""
    dense = continent(bench)
    height, width = (round(side * area**0.5) for side in dense.grid.shape)
    grid = replace(dense.grid, west=-20.0, height=height, width=width)

    def build(folder: Path) -> None:
        path = next(dense.lights.glob(f"F??{YEAR}*"))
        with rasterio.open(path) as file:
            dn = file.read(1)
        rows, cols = (np.arange(a) % b for a, b in zip(dn.shape, vegetation().shape))
        green = vegetation()[rows][:, cols]
        ndvi = np.where(green < 0, green, green + 3500 - np.minimum(dn, 63).astype(np.int16) * 45)
        write_repeated(folder / path.name, dn, grid, None, {})
        write_repeated(folder / f"NDVI_{YEAR}.tif", ndvi.clip(max=9500), grid, -3000, {})

    return built_once(bench, f"rndvi-{height}x{width}", build)


def _command(scene: Path, output: Path) -> Command:
    recipe = {
        "output": str(output),
        "inputs": {"lights": str(scene / "F*.tif"), "ndvi": str(scene / "NDVI*.tif")},
        "calibrate": {"method": "none"},
        "index": [{"name": "rndvi"}],
    }
    output.with_suffix(".toml").write_text(tomli_w.dumps(recipe))
    return Command(lightcorr("run", output.with_suffix(".toml")), output)


def _compare(ours: Path, theirs: Path) -> dict[str, int]:
    lights, first = image(ours, "lights", YEAR), image(ours, "rndvi", YEAR)
    second = image(theirs, "rndvi", YEAR)
    on_the_brink = (lights > 55) & (np.abs(np.fmin(first, second) - 55) < 1e-3)  # rounding decides
    compared = ~np.isnan(second) & ~on_the_brink
    corrected, left_out = compared & (first != lights), ~compared & ~np.isnan(first)
    differing = ~np.isclose(first[compared], second[compared], rtol=1e-5)
    if differing.any() or corrected.sum() <= 5 * left_out.sum():
        raise AssertionError(
            f"RNDVI: {differing.sum()} cells differ from startinpy's, {corrected.sum()} corrected "
            f"cells were compared and {left_out.sum()} could not be"
        )
    return {"cells corrected": int(corrected.sum()), "cells not compared": int(left_out.sum())}
