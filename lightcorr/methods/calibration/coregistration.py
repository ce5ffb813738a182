"""Co-registration, lightcorr's own: each image is moved onto a reference image.

It takes two passes. The first finds each image's shift; the second, how much light the move would
add or lose, which is then made good. Aligning the images to an unsaturated layer takes one more,
over one year.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field as Option
from pydantic import ValidationError, field_validator

from lightcorr.base.citations import OWN_METHOD
from lightcorr.base.layers import VIIRS_FLOOR
from lightcorr.base.options import Options
from lightcorr.errors import InputError, listing
from lightcorr.geo.grid import Window
from lightcorr.kernels import matching
from lightcorr.kernels.lights import any_lit
from lightcorr.kernels.neighbourhoods import GAUSSIAN_REACH, gaussian_weights
from lightcorr.lazy.fields import Derived, Field, Once, Step, Survey, T, Tile
from lightcorr.lazy.graph import Known
from lightcorr.lazy.runner import evaluate
from lightcorr.methods.calibration.anchor import anchor_image
from lightcorr.methods.calibration.ground import Comparable
from lightcorr.methods.declarations import ChainStep, Need

LARGEST_LAG = matching.LAGS // 2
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


class _Template(NamedTuple):
    """The reference's detail in the cells that are compared, and 0 in the others."""

    cells: np.ndarray
    weights: np.ndarray  # with `spans`, as `lagged_products` takes them
    spans: np.ndarray
    runs: np.ndarray  # exactly the cells
    size: tuple[int, float]  # how many cells, and their sum of squares

    @classmethod
    def of(cls, detail: np.ndarray, cells: np.ndarray) -> "_Template":
        edges = np.flatnonzero(np.diff(cells, axis=1, prepend=False, append=False))
        rows, cols = np.divmod(edges, cells.shape[1] + 1)
        runs = np.column_stack([rows[::2], cols[::2], cols[1::2]])
        values = detail[cells].astype(np.float64)
        size = len(values), float((values**2).sum())
        weights = np.pad(np.where(cells, detail, 0), ((0, 0), (2, 2)))
        reached = np.pad(cells, ((0, 0), (0, 2)))
        reached[:, 1:-1] |= cells
        reached[:, 2:] |= cells
        return cls(cells, weights, matching.spans_of(reached), runs, size)


class Shifts(Survey[list[Shift]]):
    name = "coregistration"
    halo = LARGEST_LAG + BLUR_HALO

    def __init__(self, images: Field, reference: int) -> None:
        self.grid, self.inputs, self.reference = images.grid, (images,), reference

    def identity(self) -> Any:
        return self.reference

    def measure(self, tile: Tile, window: Window) -> tuple[np.ndarray, np.ndarray] | None:
        (images,) = self.inputs
        if not (window.row or window.col):  # for `_peak`, while other tiles keep the cores busy
            import_module("scipy.interpolate")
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
        near = _widened(lit, LARGEST_LAG)
        spans, own = matching.spans_of(near), inner.within(wider)
        detail = _detail(anchor, near.shape, spans)[inner.within(inner.padded(LARGEST_LAG))]
        whole = _Template.of(detail, lit & ~np.isnan(anchor[own]))
        sums = np.zeros((len(images), 2, len(LAGS), len(LAGS)))
        sizes = np.zeros((len(images), 2))
        for index in range(len(images)):
            if index != self.reference:
                image = tile.read(images, wider, index)
                unseen = np.isnan(image[own]) & whole.cells
                template = _Template.of(detail, whole.cells & ~unseen) if unseen.any() else whole
                other = _detail(image, near.shape, spans)
                sums[index, 0] = matching.lagged_products(template.weights, template.spans, other)
                sums[index, 1] = matching.lagged_squares(template.runs, other)
                sizes[index] = template.size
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


class ShiftsFromGround(Once[list[Shift]]):
    """Each image's shift from an unsaturated layer, by way of the image nearest to it in time."""

    name = Shifts.name

    def __init__(self, shifts: Shifts, pair: Comparable, layer: str) -> None:
        self.grid, self.shifts, self.pair, self.layer = shifts.grid, shifts, pair, layer
        self.surveys = _Unrecorded(shifts.inputs[0], shifts.reference), _Unrecorded(pair, 0)

    def finish(self, total: None, tile: Tile) -> list[Shift]:
        shifts, (_, ground) = map(tile.result, self.surveys)
        via = shifts[self.pair.image]
        if ground.correlation is None or via.correlation is None:
            other = self.shifts.inputs[0].label(self.shifts.reference)
            raise InputError(
                f"Co-registration finds no match between {self.pair.label(0)} and "
                f"{other if ground.correlation else self.pair.label(1)} within {LARGEST_LAG - 1} "
                "cells. Check that both show the same place, choose a region with more lights, or "
                "set coregister = true to match the images to each other alone."
            )
        south, east = via.south + ground.south, via.east + ground.east
        return [
            Shift(round(s.south - south, 2), round(s.east - east, 2), s.correlation)
            if s.correlation
            else s
            for s in shifts
        ]

    def fitted(self, result: list[Shift]) -> Mapping[str, Any]:
        compared = [self.pair.label(0), self.pair.label(1)]
        return {**self.shifts.fitted(result), "aligned_to": self.layer, "compared": compared}

    def warnings(self, result: list[Shift]) -> list[str]:
        return self.shifts.warnings(result)


class _Unrecorded(Shifts):
    def fitted(self, result: list[Shift]) -> Mapping[str, Any]:
        return {}

    def warnings(self, result: list[Shift]) -> list[str]:
        return []


def _widened(lit: np.ndarray, reach: int) -> np.ndarray:
    """The cells within `reach` of a lit one, on a window that is wider by as much."""
    for _ in range(2):
        wider = np.zeros((len(lit) + 2 * reach, lit.shape[1]), bool)
        for start in range(2 * reach + 1):
            wider[start : start + len(lit)] |= lit
        lit = np.ascontiguousarray(wider.T)
    return lit


def _detail(padded: np.ndarray, shape: tuple[int, ...], spans: np.ndarray) -> np.ndarray:
    """The fine blur less the broad one within `spans`, and 0 elsewhere."""
    detail = np.zeros(shape, np.float32)
    fine, broad = (tuple(gaussian_weights(sigma, BLUR_HALO)) for sigma in (FINE, BROAD))
    matching.blur_difference(padded, spans, fine, broad, detail)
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

    def __init__(
        self,
        images: Field,
        shifts: Survey[list[Shift]],
        balance: Survey[np.ndarray] | None = None,
        halo: int = LARGEST_LAG + 1,
    ) -> None:
        super().__init__(images)
        self.shifts, self.balance, self.halo = shifts, balance, halo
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
        level = self.level(tile, index)
        return matching.resample(padded, self.halo, *self.stencil(shift), level, excess)


class Balance(Survey[np.ndarray]):
    """The `excess` for each image that brings its total light back to what it was."""

    name = "coregistration_balance"
    LIMIT = 0.9

    def __init__(self, moved: Moved) -> None:
        self.grid, self.moved, self.inputs = moved.grid, moved, (moved, moved.source)
        self.halo = moved.halo

    def measure(self, tile: Tile, window: Window) -> np.ndarray:
        wider = window.padded(self.halo)  # the window that the move reads, so it is read once
        sums = np.empty((len(self.moved), 2))
        for index in range(len(self.moved)):
            level = self.moved.level(tile, index)
            moved = tile.read(self.moved, window, index)
            before = tile.read(self.moved.source, wider, index)
            sums[index] = matching.gain_and_slack(moved, before, level)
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


def coregister(
    images: Field,
    reference: str | int | None = None,
    fit_now: bool = False,
    ground: tuple[str, Field] | None = None,
) -> Field:
    """Each image moved onto the reference (F121999 by default), keeping its total light.

    Give it calibrated images: a curve applied afterwards would change the totals again. The fit
    runs with the first task that needs it, or here with `fit_now`. With `ground`, an unsaturated
    layer and its role, all images are moved onto that instead.
    """
    anchor = anchor_image(images, reference, "Co-registration")

    def settled(survey: Survey[T]) -> Survey[T]:
        return Known(survey, evaluate(survey, title="co-registering")[0]) if fit_now else survey

    among = Shifts(images, anchor)
    found: Survey[list[Shift]] = among
    halo, parameters = LARGEST_LAG + 1, {"reference": images.label(anchor)}
    if ground:
        found = ShiftsFromGround(among, Comparable(images, *ground), ground[0])
        halo, parameters["aligned_to"] = 3 * LARGEST_LAG, ground[0]  # three shifts add up
    shifts = settled(found)
    moved = Moved(images, shifts, settled(Balance(Moved(images, shifts, halo=halo))), halo)
    moved.step = DECLARATION.step(**parameters)
    return moved


GROUNDS = {"viirs": Need("viirs", settings={"floor": VIIRS_FLOOR}), "reference": Need("reference")}


def _sentence(step: Step) -> str:
    titles = {"viirs": "VIIRS", "reference": "the unsaturated reference"}
    target = titles.get(step.parameters.get("aligned_to", ""), step.parameters["reference"])
    return (
        f"Each image's sub-cell displacement from {target} was estimated and removed, by "
        "lightcorr's own method."
    )


class CoregisterOptions(Options, extra="allow"):
    """Among the other keys may be a fitted calibration's `reference`, which it shares."""

    coregister: bool | Literal["viirs", "reference"] = Option(
        False,
        description="Correct each image's sub-cell displacement: with `true` from one of the "
        "images, or else from the input of that name.",
    )

    @field_validator("coregister", mode="wrap")
    @classmethod
    def _name_the_choices(cls, given: Any, check: Callable[[Any], Any]) -> Any:
        try:
            return check(given)
        except ValidationError:
            raise ValueError(f'give true, false, "viirs" or "reference", not {given!r}.') from None


DECLARATION: ChainStep = ChainStep(
    name="coregister",
    order=20,
    stage="calibrated",
    title="Calibrated",
    section="calibrate",
    options=CoregisterOptions,
    wanted=lambda options: bool(options.coregister),
    needs=lambda options: {k: need for k, need in GROUNDS.items() if k == options.coregister},
    build=lambda lights, options, context: coregister(
        lights,
        options.model_extra.get("reference"),
        context.fit_now,
        next(iter(context.layers.items()), None),
    ),
    sentence=_sentence,
    citation=OWN_METHOD,
)
