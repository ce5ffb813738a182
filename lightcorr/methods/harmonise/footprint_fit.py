"""Fitting the blur and the shift, by least squares on DN in a sample of patches.

Each round fits a curve from radiance to DN, then takes a Gauss-Newton step at every node. The
curve is free in form and has a gain for each node, so that the response does not bend the blur.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lightcorr.errors import InputError
from lightcorr.geo.geodesy import steps_km
from lightcorr.geo.grid import Grid, Window
from lightcorr.kernels.patches import KNOTS, SIDE, blur_patches, curve_equations, patch_equations
from lightcorr.lazy.fields import RAW_CEILING, Once, Survey, Tile
from lightcorr.methods.fitting.local import Nodes
from lightcorr.methods.harmonise.blurs import known_share, weights_for
from lightcorr.methods.harmonise.footprint import GLOW_SHARE, Footprint, Optics
from lightcorr.methods.harmonise.pair import FITS, WHOLE, Pair, PairSurvey
from lightcorr.methods.harmonise.patches import FEWEST_CELLS, Found, Patches, cut_out

NODE_KM, MOST_NODES = 100, 1000
PRIOR_CELLS = 1000
# So many lit cells are ample for the held-out test; but it takes every fourth band at least.
TESTED_CELLS, SPARSEST_TEST = 10**6, 4
# The blur, the shift to the north and to the east (km), and the logarithm of the gain.
START = np.array([1.3, 0.0, 0.0, 0.0])
LEAST, MOST = np.array([0.3, -4, -4, -3]), np.array([4.0, 4, 4, 3])
LONGEST_STEP, SETTLED, ROUNDS = 0.7, 0.005, 15
NUDGE = 0.02
PULL = 30.0  # toward START, in DN² for each km²: it decides only what the data leave open
FAINT = 0.02  # nW/cm²/sr, added before taking logarithms
# In the Levant, DN 30 is about 4 nW/cm²/sr, and DN rises as radiance to the power of 0.6.
USUAL_DN, USUAL_RADIANCE, USUAL_POWER = 30, 4.0, 0.6
ODD_FACTOR, WRONG_FACTOR = 5, 40
UNITS = (
    "VIIRS is about {:.2g} times as bright as is usual for the DN of the same cells. Check its "
    "units, which must be nW/cm²/sr, and give the input a `scale` if they are not: 0.1 for Black "
    "Marble's stored values."
)


@dataclass(frozen=True)
class Footprints:
    """`fits` are by `FITS`, with None for too little light. `brightness` is 1 for usual units.

    The halves' tables are fitted and scored in `every` so many bands of rows.
    """

    fits: list[Footprint | None]
    brightness: float
    every: int

    def of(self, fit: int) -> tuple[Footprint | None, int]:
        """A footprint, and `every` for its table."""
        return self.fits[fit], 1 if fit == WHOLE else self.every


class _Cutouts(PairSurvey[tuple[Patches, float]]):
    """The patches, and VIIRS's brightness in them."""

    worth_keeping = False

    def __init__(self, pair: Pair, found: Survey[Found]) -> None:
        super().__init__(pair, found)
        self.halo = SIDE + max(Optics(self.grid).margin)

    def measure(self, tile: Tile, window: Window) -> list[Any]:
        return cut_out(self.pair, tile, window, tile.result(self.surveys[0]).corners)

    def finish(self, total: list[Any], tile: Tile) -> tuple[Patches, float]:
        patches = Patches(*map(np.concatenate, zip(*total)))
        brightness = _Sample(self.grid, patches, WHOLE).brightness(self.pair.ceiling(tile))
        if not 1 / WRONG_FACTOR < brightness < WRONG_FACTOR:
            raise InputError(f"harmonise: {UNITS.format(brightness)}")
        return patches, brightness


class _Solved(Once[Footprint | None]):
    """One of `FITS`, as a task of its own, so that they run side by side."""

    worth_keeping = False

    def __init__(self, cutouts: _Cutouts, fit: int) -> None:
        self.grid, self.surveys, self.fit = cutouts.grid, (cutouts,), fit

    def identity(self) -> Any:
        return self.fit

    def finish(self, total: None, tile: Tile) -> Footprint | None:
        sample = _Sample(self.grid, tile.result(self.surveys[0])[0], self.fit)
        return sample.fit() if self.fit == WHOLE or sample.lit.sum() >= FEWEST_CELLS else None


class FootprintFit(Once[Footprints]):
    def __init__(self, pair: Pair, found: Survey[Found]) -> None:
        cutouts = _Cutouts(pair, found)
        self.grid, self.surveys = found.grid, (found, cutouts, *(_Solved(cutouts, n) for n in FITS))

    def finish(self, total: None, tile: Tile) -> Footprints:
        found, (_, brightness), *fits = map(tile.result, self.surveys)
        return Footprints(fits, brightness, min(max(found.lit // TESTED_CELLS, 1), SPARSEST_TEST))

    def warnings(self, result: Footprints) -> list[str]:
        found, whole = [], result.fits[WHOLE]
        if not 1 / ODD_FACTOR < result.brightness < ODD_FACTOR:
            found.append(f"harmonise: {UNITS.format(result.brightness)}")
        if whole and (np.abs(whole.overall) > 0.95 * MOST[:3]).any():
            found.append(
                f"harmonise: the blur or the shift reached its limit of {MOST[0]:g} km, far beyond "
                "the usual. Check that the lights and VIIRS lie on the same ground."
            )
        return found


class _Sample:
    """The cells that one of `FITS` uses, in the patches that have any."""

    def __init__(self, grid: Grid, patches: Patches, fit: int) -> None:
        used = patches.colours > 0 if fit == WHOLE else patches.colours == fit
        in_order = np.lexsort(patches.corners.T[::-1])  # whatever tiles they came from
        self.kept = kept = in_order[np.take(used.any(axis=(1, 2)), in_order)]
        self.used, self.reach = used[kept], Optics(grid).reach
        self.dn, self.glow = np.where(self.used, patches.dn[kept], 0), patches.glow[kept]
        self.lit = (self.dn > 0).sum(axis=(1, 2))
        self.radiance, self.gappy = patches.radiance, np.take(patches.gaps.any(axis=(1, 2)), kept)
        self.gaps = patches.gaps[kept[self.gappy]].astype(np.float32)
        self.places = np.minimum(patches.corners[kept] + SIDE // 2, np.array(grid.shape) - 1).T
        self.steps = steps_km(grid, *self.places)
        self.nodes = Nodes.every(NODE_KM, grid, MOST_NODES)

    def seen(self, shapes: np.ndarray) -> np.ndarray:
        """`[patch, shape, row, col]`: each patch meets all its shapes while it is in the cache."""
        weights = weights_for(self.steps[..., None], shapes[..., :3], self.reach)

        def blurred(images: np.ndarray, chosen: np.ndarray, patches: Any) -> np.ndarray:
            down, across = (each[patches].reshape(-1, each.shape[-1]) for each in weights)
            count = weights[0].shape[1]
            found = blur_patches(images, chosen.repeat(count), down, across)
            return found.reshape(-1, count, SIDE, SIDE)

        seen = blurred(self.radiance, self.kept, ...)
        seen[self.gappy] /= known_share(blurred(self.gaps, np.arange(len(self.gaps)), self.gappy))
        seen *= 1 - GLOW_SHARE
        seen += GLOW_SHARE * self.glow[:, None]
        return np.maximum(seen, 0, out=seen)

    def brightness(self, ceiling: float) -> float:
        """Judged by the brighter half of the unsaturated cells, which the floor touches least."""
        dn, lit = self.dn * (RAW_CEILING / ceiling), self.dn > 0
        clear = lit & (dn < 55)
        if clear.sum() >= FEWEST_CELLS:
            lit = clear & (dn >= np.median(dn[clear]))
        usual = USUAL_RADIANCE * (dn[lit] / USUAL_DN) ** (1 / USUAL_POWER)
        return float(self.seen(START)[:, 0][lit].sum(dtype=float) / usual.sum(dtype=float))

    def fit(self) -> Footprint:
        nodes, (rows, cols) = self.nodes, self.places
        values, evidence = np.tile(START, (*nodes.shape, 1)), nodes.total_at(rows, cols, self.lit)
        for _ in range(ROUNDS):
            equations = nodes.total_at(rows, cols, self._equations(nodes.blend(values, rows, cols)))
            solved = _solve(nodes.pooled(equations, evidence, nodes.km, PRIOR_CELLS))
            step = np.clip(solved - values, -LONGEST_STEP, LONGEST_STEP)
            values = values + step
            if np.average(np.abs(step[..., :3]).max(axis=-1), weights=evidence) < SETTLED:
                break
        shapes = values[..., :3]
        return Footprint(nodes, shapes, np.average(shapes, axis=(0, 1), weights=evidence))

    def _equations(self, values: np.ndarray) -> np.ndarray:
        """Each patch's normal equations, `[patch, 4, 5]`, for the values themselves."""
        seen = self.seen(values[:, None] + NUDGE * np.eye(4, k=-1))  # as they are, and nudged
        level, *nudged = np.log(seen + FAINT).swapaxes(0, 1)
        rates = ((np.array(nudged) - level) / NUDGE).reshape(3, len(values), -1)
        level = (level + values[:, 3, None, None]).astype(np.float32)
        curve = _curve(level[self.used], self.dn[self.used])
        levels, dn, used = (each.reshape(len(values), -1) for each in (level, self.dn, self.used))
        equations = patch_equations(levels, rates, dn, used, *curve)
        equations[..., 4] += np.einsum("pij,pj->pi", equations[..., :4], values)
        return equations


def _curve(level: np.ndarray, dn: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The best line of `KNOTS` even pieces: its DN at their ends, its start, and their width."""
    low, high = np.percentile(level[dn > 0], [0.5, 99.8])
    start, width = float(low - 0.5), float(high - low + 0.5) / KNOTS
    equations = curve_equations(level, dn, start, width)
    bends = np.diff(np.eye(KNOTS + 1), 2, axis=0)  # which keep empty pieces straight
    normal = equations[:, :-1] + 0.1 * bends.T @ bends
    return np.linalg.lstsq(normal, equations[:, -1], rcond=None)[0], start, width


def _solve(equations: np.ndarray) -> np.ndarray:
    normal, right = equations[..., :4] + PULL * np.eye(4), equations[..., 4] + PULL * START
    return np.clip(np.linalg.solve(normal, right[..., None])[..., 0], LEAST, MOST)
