"""Co-registration, lightcorr's own: each image is moved onto a reference image.

It takes two passes. The first finds each image's shift; the second, how much light the move would
add or lose, which is then made good.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lightcorr.citations import OWN_METHOD
from lightcorr.errors import listing
from lightcorr.fields import Derived, Field, Step, Survey, Tile
from lightcorr.graph import Known
from lightcorr.grid import Window
from lightcorr.kernels.lights import any_lit
from lightcorr.kernels.matching import lagged_sums, light_and_slack, resample
from lightcorr.kernels.neighbourhoods import GAUSSIAN_REACH, local_means
from lightcorr.methods.anchor import anchor_image
from lightcorr.runner import evaluate

LARGEST_LAG = 4
LAGS = np.arange(-LARGEST_LAG, LARGEST_LAG + 1)
# Images are compared by the difference of two blurs, in cells: without noise, and without the
# broad differences that growth makes.
FINE, BROAD = 0.9, 2.0
BLUR_HALO = int(GAUSSIAN_REACH * BROAD)
RIM = 2
LEAST_CORRELATION = 0.3
FEWEST_CELLS = 30


class Shift(NamedTuple):
    """How far an image's content lies from the reference's, in cells. None: no match was found."""

    south: float = 0.0
    east: float = 0.0
    correlation: float | None = None


class Shifts(Survey[list[Shift]]):
    name = "coregistration"
    halo = LARGEST_LAG + BLUR_HALO

    def __init__(self, images: Field, reference: int) -> None:
        self.grid, self.inputs, self.reference = images.grid, (images,), reference

    def identity(self) -> Any:
        return self.reference

    def measure(self, tile: Tile, window: Window) -> tuple[np.ndarray, np.ndarray] | None:
        (images,) = self.inputs
        inner = window.overlap(self.grid.window.padded(-LARGEST_LAG))
        if inner is None:
            return None
        wider = inner.padded(self.halo)
        anchor = tile.read(images, wider, self.reference)
        # The dark cells around a light count too: they are what makes it a peak.
        around = inner.padded(RIM)
        lit = _widened(anchor[around.within(wider)] > 0, RIM)[inner.within(around.padded(RIM))]
        if not lit.any():
            return None
        rows, cols = np.nonzero(lit)
        near = _widened(lit, LARGEST_LAG)
        known = ~np.isnan(anchor[rows + self.halo, cols + self.halo])
        rows, cols = rows[known], cols[known]
        template = _detail(anchor, near)[rows + LARGEST_LAG, cols + LARGEST_LAG].astype(np.float64)
        sums = np.zeros((len(images), 2, len(LAGS), len(LAGS)))
        sizes = np.zeros((len(images), 2))
        for index in range(len(images)):
            if index != self.reference:
                image = tile.read(images, wider, index)
                seen = ~np.isnan(image[rows + self.halo, cols + self.halo])
                detail = _detail(image, near)
                sums[index] = lagged_sums(template[seen], rows[seen], cols[seen], detail, len(LAGS))
                sizes[index] = seen.sum(), (template[seen] ** 2).sum()
        return sums, sizes

    def finish(self, total: tuple[np.ndarray, np.ndarray] | None, tile: Tile) -> list[Shift]:
        shifts = [Shift()] * len(self.inputs[0])
        for index, ((products, squares), (cells, energy)) in enumerate(zip(*total or ((), ()))):
            if cells >= FEWEST_CELLS and min(energy, squares.min()) > 1e-8 * cells:
                shifts[index] = _peak(products / np.sqrt(squares * energy))
        shifts[self.reference] = Shift(correlation=1.0)
        return shifts

    def fitted(self, result: list[Shift]) -> Mapping[str, Any]:
        label = self.inputs[0].label
        shifts = {
            label(i): {"east": s.east, "north": 0 - s.south, "correlation": s.correlation}
            for i, s in enumerate(result)
        }
        return {"reference": label(self.reference), "shifts": shifts}

    def warnings(self, result: list[Shift]) -> list[str]:
        label = self.inputs[0].label
        lost = [label(i) for i, shift in enumerate(result) if shift.correlation is None]
        if not lost:
            return []
        return [
            f"Co-registration leaves {listing(lost)} in place: no match with "
            f"{label(self.reference)} was found within {LARGEST_LAG - 1} cells. The region may "
            "hold too few lights."
        ]


def _widened(lit: np.ndarray, reach: int) -> np.ndarray:
    """The cells within `reach` of a lit one, on a window that is wider by as much."""
    for _ in range(2):
        wider = np.zeros((len(lit) + 2 * reach, lit.shape[1]), bool)
        for start in range(2 * reach + 1):
            wider[start : start + len(lit)] |= lit
        lit = np.ascontiguousarray(wider.T)
    return lit


def _detail(padded: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    cells = np.ones((len(wanted), 2))
    fine, broad = (local_means(padded, wanted, cells, sigma) for sigma in (FINE, BROAD))
    detail = np.zeros(wanted.shape, np.float32)
    detail[wanted] = np.where(np.isnan(fine), 0, fine - broad)
    return detail


def _peak(correlations: np.ndarray) -> Shift:
    """The top of a spline through the correlations at whole lags, to a hundredth of a cell.

    Fitting interpolated images instead would favour half cells, where they are smoothest.
    """
    from scipy.interpolate import RectBivariateSpline

    whole = LAGS[list(np.unravel_index(correlations.argmax(), correlations.shape))]
    if correlations.max() < LEAST_CORRELATION or np.abs(whole).max() == LARGEST_LAG:
        return Shift()
    south, east = (100 * lag + np.arange(-70, 71) for lag in whole)
    surface = RectBivariateSpline(LAGS, LAGS, correlations, kx=5, ky=5)(south / 100, east / 100)
    row, col = np.unravel_index(surface.argmax(), surface.shape)
    return Shift(
        int(south[row]) / 100, int(east[col]) / 100, round(min(float(surface.max()), 1), 4)
    )


class Moved(Derived):
    """Images moved back by their shifts. With `balance`, each keeps its total light."""

    halo = LARGEST_LAG + 1

    def __init__(
        self, images: Field, shifts: Survey[list[Shift]], balance: Survey[np.ndarray] | None = None
    ) -> None:
        super().__init__(images)
        self.shifts, self.balance = shifts, balance
        self.surveys = (shifts,) if balance is None else (shifts, balance)

    def stencil(self, shift: Shift) -> tuple[tuple[int, int], np.ndarray]:
        """The nearest whole shift, and each axis's linear weights around it."""
        rows, cols = round(shift.south), round(shift.east)
        parts = shift.south - rows, shift.east - cols
        return (rows, cols), np.array([[max(-p, 0), 1 - abs(p), max(p, 0)] for p in parts], float)

    def level(self, tile: Tile, index: int) -> float:
        ceilings = tile.ceilings(self.source)
        return np.inf if ceilings is None else float(ceilings[index])

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        shift = tile.result(self.shifts)[index]
        wider = window.padded(self.halo)
        padded = tile.read(self.source, wider, index)
        if not (shift.south or shift.east) or not any_lit(padded):
            return padded[window.within(wider)]
        excess = 0.0 if self.balance is None else tile.result(self.balance)[index]
        # Beyond this, the correction would reorder values or darken a cell.
        excess = float(np.clip(excess, -Balance.LIMIT, Balance.LIMIT))
        return resample(padded, self.halo, *self.stencil(shift), self.level(tile, index), excess)


class Balance(Survey[np.ndarray]):
    """The `excess` for each image that brings its total light back to what it was."""

    name = "coregistration_balance"
    LIMIT = 0.9
    halo = Moved.halo

    def __init__(self, moved: Moved) -> None:
        self.grid, self.moved, self.inputs = moved.grid, moved, (moved, moved.source)

    def measure(self, tile: Tile, window: Window) -> np.ndarray:
        wider = window.padded(self.halo)  # the window that the move reads, so it is read once
        sums = np.empty((len(self.moved), 2))
        for index in range(len(self.moved)):
            level = self.moved.level(tile, index)
            after, slack = light_and_slack(tile.read(self.moved, window, index), level)
            image = tile.read(self.moved.source, wider, index)[window.within(wider)]
            sums[index] = after - light_and_slack(np.ascontiguousarray(image), level)[0], slack
        return sums

    def finish(self, total: np.ndarray, tile: Tile) -> np.ndarray:
        return total[:, 0] / np.maximum(total[:, 1], 1e-12)

    def warnings(self, result: np.ndarray) -> list[str]:
        changed = [self.moved.label(int(i)) for i in np.flatnonzero(np.abs(result) > self.LIMIT)]
        if not changed:
            return []
        return [
            f"Co-registration changes the total light of {listing(changed)}: too much of it "
            "crosses the region's edge. Choose a larger region."
        ]


def coregister(images: Field, reference: str | int | None = None, fit_now: bool = False) -> Field:
    """Each image moved onto the reference (F121999 by default), keeping its total light.

    Give it calibrated images: a curve applied afterwards would change the totals again. The fit
    runs with the first task that needs it, or here with `fit_now`.
    """
    anchor = anchor_image(images, reference, "Co-registration")
    shifts: Survey[list[Shift]] = Shifts(images, anchor)
    if fit_now:
        shifts = Known(shifts, evaluate(shifts, title="co-registering")[0])
    balance: Survey[np.ndarray] = Balance(Moved(images, shifts))
    if fit_now:
        balance = Known(balance, evaluate(balance, title="co-registering")[0])
    moved = Moved(images, shifts, balance)
    moved.step = Step("coregister", {"reference": images.label(anchor)}, OWN_METHOD)
    return moved
