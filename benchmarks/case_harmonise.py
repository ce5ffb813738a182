"""The continent joined to twelve years of VIIRS: to DN beside a SciPy script, and to radiance."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

from benchmarks.agreement import image
from benchmarks.harness import Bench, Claim, Command, Result, lightcorr, python, remove, run_once
from benchmarks.scenes import Scene, built_once, continent

VIIRS_YEARS = range(2013, 2025)
DECONVOLVED = 2  # years, of DMSP's last; each costs the same
LEAST_R2, TOTAL_WITHIN = 0.98, 0.02


def run(bench: Bench) -> Result:
    dense, peer = continent(bench, area=0.36 if bench.quick else 1), bench.folder / "out-scipy"
    script = python("-m", "benchmarks.peers.with_scipy", dense.folder, viirs(bench, dense), peer)
    commands = {
        "to DN": (joined := command(bench, dense, "dn")),
        "SciPy": Command(script, peer),
        "to radiance": replace(command(bench, dense, "radiance"), repeats=1),
    }
    if not bench.quick:  # whose scene is too small to have dark blocks
        sparse = command(bench, continent(bench, "sparse"), "radiance")
        commands["to radiance, sparse"] = replace(sparse, repeats=1)
        for to in ("dn", "radiance"):  # compiles the kernels
            run_once(command(small := replace(bench, quick=True), continent(small), to))
    timings = bench.race(commands)
    details = compare(joined.output, peer)
    for each in commands.values():
        remove(each.output)
    ours, theirs, radiance, *dark = timings.values()
    to_dn, back = "DMSP and 12 years of VIIRS, to DN", f"To radiance, {DECONVOLVED} years of DMSP"
    most = max(each.peak_bytes for each in (radiance, *dark))
    claims = [
        Claim(f"{to_dn}: speed against a SciPy script", theirs.seconds / ours.seconds, at_least=3),
        Claim(f"{to_dn}: time", ours.seconds, "s"),
        Claim(f"{to_dn}: peak memory", ours.peak_bytes / 1e9, "GB", at_most=1),
        Claim(f"{back}: time", radiance.seconds, "s"),
        Claim(f"{back}: peak memory", most / 1e9, "GB", at_most=1),
        *(
            Claim(f"{back}: sparse against dense, speed", radiance.seconds / t.seconds)
            for t in dark
        ),
    ]
    return Result(claims, timings, details)


def command(bench: Bench, scene: Scene, to: str) -> Command:
    output = bench.folder / f"out-{to}-{scene.folder.name}"
    sections = {
        "inputs": {"lights": str(scene.lights), "viirs": str(viirs(bench, scene))},
        "harmonise": {"to": to},
        "series": {},
        "index": [],
    }
    if to == "radiance":
        sections["years"] = [*range(VIIRS_YEARS[0] - DECONVOLVED, VIIRS_YEARS.stop)]
    return Command(lightcorr("run", scene.recipe(output, **sections)), output)


def viirs(bench: Bench, scene: Scene) -> Path:
    """Simulated from the scene's last lights: sharpened, shifted, and with a noisy background."""
    grid = scene.grid
    fine = replace(
        grid, dx=grid.dx / 2, dy=grid.dy / 2, height=2 * grid.height, width=2 * grid.width
    )

    def build(folder: Path) -> None:
        with rasterio.open(next(scene.lights.glob(f"F??{VIIRS_YEARS[0]}*"))) as file:
            dn = np.arange(256, dtype="float32")
            seen = np.where(dn > 63, 0, 0.075 * dn / (1 - dn / 70.5)).take(file.read(1))
        sharp, rng = seen.copy(), np.random.default_rng(3)
        for _ in range(8):  # Richardson-Lucy
            ratios = seen / (ndimage.gaussian_filter(sharp, 1.4) + 1e-6)
            sharp *= ndimage.gaussian_filter(ratios, 1.4)
        sharp = np.roll(sharp, 1, axis=0)
        first = folder / f"viirs_{VIIRS_YEARS[0]}.tif"
        header = fine.width, fine.height, 1, fine.crs, fine.transform, "float32"
        with rasterio.open(first, "w", "GTiff", *header, blockysize=1) as file:
            for window in fine.window.tiles((512, fine.width)):
                top, bottom = window.row, window.row + window.height
                band = sharp[top // 2 : bottom // 2].repeat(2, 0).repeat(2, 1)
                noise = rng.standard_normal(band.shape, "float32")
                band = band * np.exp(0.5 * noise) + 0.2 + 0.05 * noise
                file.write(band, 1, window=((top, bottom), (0, fine.width)))
        for year in VIIRS_YEARS[1:]:
            os.link(first, folder / f"viirs_{year}.tif")

    return built_once(bench, f"viirs-{scene.folder.name}", build)


def compare(ours: Path, theirs: Path) -> dict[str, float]:
    """DMSP's years are equal. VIIRS's can only be close, since the script has one fit for all."""
    for year in (1992, 2003, 2013):
        np.testing.assert_allclose(
            *(image(o, "harmonised", year) for o in (ours, theirs)), 1e-4, 1e-5
        )
    found = []
    for year in (VIIRS_YEARS[1], VIIRS_YEARS[-1]):
        first, second = (image(each, "harmonised", year) for each in (ours, theirs))
        r2 = 1 - np.mean((first - second) ** 2, dtype=float) / np.var(second, dtype=float)
        found.append((r2, abs(first.sum(dtype=float) / second.sum(dtype=float) - 1)))
    r2, off = np.min(found, axis=0)[0], np.max(found, axis=0)[1]
    if not (r2 >= LEAST_R2 and off <= TOTAL_WITHIN):
        raise AssertionError(f"{theirs}: R² with lightcorr is {r2:.4f}; the total is {off:.1%} off")
    return {"R² between the two": float(r2), "relative difference of their totals": float(off)}
