"""Granules laid side by side on the lattices of cells that they share."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from lightcorr.errors import InputError
from lightcorr.geo.geodesy import require_crs, transform_bounds
from lightcorr.geo.grid import SAME_GRID_TOLERANCE, Grid, Window
from lightcorr.lazy.fields import Tile
from lightcorr.sources.granule import Granule
from lightcorr.sources.rasters.warp import Direct, Read, Warp

Placed = tuple[Granule, Window]
_NOTHING = Window(0, 0, 0, 0)


@dataclass
class Lattice:
    """Where granules lie on `grid`, and how that maps to the working grid (None: it is that)."""

    grid: Grid
    warp: Warp | None = None
    placed: list[Placed] = field(default_factory=list)

    def sample(
        self,
        tile: Tile,
        window: Window,
        read: Read,
        direct: Direct | None = None,
    ) -> np.ndarray:
        return self.warp.sample(tile, window, read, direct) if self.warp else read(window)

    def under(self, window: Window) -> Window | None:
        """The lattice's cells that sampling `window` of the working grid may read."""
        if self.warp is None:
            return window.overlap(self.grid.window)
        return _under(self.warp, window)


@lru_cache(maxsize=4096)
def _under(warp: Warp, window: Window) -> Window | None:
    found = _reach(warp.source, warp.target.part(window))
    return found and found[0].padded(3).overlap(warp.source.window)


def _reach(base: Grid, target: Grid) -> tuple[Window, float] | None:
    """The cells of `base` around `target`, and the middle of those along x."""
    assert base.crs is not None
    bounds = transform_bounds(require_crs(target, "Resampling"), base.crs, target.bounds)
    if bounds is None:
        return None
    cells = base.cover(bounds)
    # Bilinear needs a neighbour, and a large box's curved sides bulge between its samples.
    return cells.padded(1 + max(cells.shape) // 500), (bounds[0] + bounds[2]) / 2


def lattices(
    granules: Sequence[Granule],
    target: Grid,
    tolerance: float = SAME_GRID_TOLERANCE,
    keep_target: bool = True,
) -> list[Lattice]:
    """The granules that reach the target, grouped by lattice. Others are left out.

    With `keep_target`, those within `tolerance` of the target's own lattice are laid on it.
    """
    bases = [target] if keep_target else []
    base_of: dict[Grid, Grid] = {}
    for grid, _ in Counter(granule.grid for granule in granules).most_common():
        base_of[grid] = next((base for base in bases if base.offset_of(grid, tolerance)), grid)
        if base_of[grid] not in bases:
            bases.append(grid)
    found = []
    for base in bases:
        members = [granule for granule in granules if base_of[granule.grid] == base]
        if members and (lattice := _lay_out(members, base, target, tolerance)):
            found.append(lattice)
    return found


def places(base: Grid, grid: Grid, tolerance: float) -> list[Window]:
    """Where `grid` lies on `base`'s lattice: in longitudes, also once round the globe each way."""
    turns = (0, 360, -360) if grid.geographic else (0,)
    windows = (base.offset_of(replace(grid, west=grid.west + turn), tolerance) for turn in turns)
    return [window for window in windows if window]


def span(windows: Sequence[Window]) -> Window:
    row, col = min(w.row for w in windows), min(w.col for w in windows)
    height = max(w.row + w.height for w in windows) - row
    return Window(row, col, height, max(w.col + w.width for w in windows) - col)


def _lay_out(members: list[Granule], base: Grid, target: Grid, tolerance: float) -> Lattice | None:
    wanted, middle = target.window, 0.0
    if base != target:
        if (found := _reach(base, target)) is None:
            return None
        wanted, middle = found
    windows = {
        grid: [window for window in places(base, grid, tolerance) if window.overlap(wanted)]
        for grid in {granule.grid for granule in members}
    }
    placed = [(granule, window) for granule in members for window in windows[granule.grid]]
    if not placed:
        return None
    if base == target:
        return Lattice(target, None, placed)
    whole = span([window for _, window in placed])
    grid = base.part(whole)
    placed = [(granule, window.shifted(-whole.row, -whole.col)) for granule, window in placed]
    return Lattice(grid, Warp(grid, target, middle), placed)


def assemble(
    parts: Sequence[Placed],
    window: Window,
    read: Callable[[Granule, Window], np.ndarray],
    blank: np.generic,
) -> np.ndarray:
    """One image from its parts. Where they overlap, the first with data wins."""
    image = None
    for granule, place in parts:
        shared = place.overlap(window)
        if shared is None:
            continue
        values = read(granule, shared.shifted(-place.row, -place.col))
        if image is None and shared == window:
            image = values if len(parts) == 1 else values.copy()
            continue
        if image is None:
            image = np.full(window.shape, blank)
        part = image[shared.within(window)]
        np.copyto(part, values, where=np.isnan(part) if np.isnan(blank) else part == blank)
    return np.full(window.shape, blank) if image is None else image


def refuse_twins(parts: Sequence[Placed], what: str, any_overlap: bool = False) -> None:
    """Two files that cover the same cells at the same date cannot both be meant.

    With `any_overlap`, files may share no more than a seam.
    """
    seen: dict[Window, Granule] = {}
    for granule, window in parts:
        twin = seen.setdefault(window, granule)
        for other, rival in seen.items() if any_overlap else ():
            if rival is not granule and min((other.overlap(window) or _NOTHING).shape) > 2:
                twin = rival
        if twin is not granule:
            raise InputError(
                f"Two files hold {what}: {twin.name} and {granule.name}. Keep one of them, or "
                "name the files that you want, with their dates in their names."
            )
