"""Spreading a statistic over the cells of its zones (Cao et al. 2016).

Scaling a zone's estimate a·ΣDN to its statistic cancels the slope a. The map therefore needs only
each zone's amounts and sums of weights; the fit, in `accuracy`, says how far to trust it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lightcorr.analysis.zones.sums import MOST_LOST, ZoneSums
from lightcorr.analysis.zones.zones import Outlines
from lightcorr.errors import listing
from lightcorr.geo.grid import Window
from lightcorr.kernels.zones import AREA_SUM, LIT, VALID, paint
from lightcorr.lazy.fields import Derived, Field, Once, Step, Tile

LIGHTS, LAND, AREA, EXACT_AREA = "lights", "land", "area", "exact area"
BY_LIGHTS = "lights, judged"  # the same weight, tallied for the light that it lost
# A weight that only grazes a zone, by this part of a cell, must not draw all its output.
GRAZE = 1e-4


class Weight(Derived):
    """A product, set to 0 where it is negative or the lights are dark."""

    def __init__(self, product: Field, lights: Field) -> None:
        super().__init__(product, lights)
        self.kind = "index" if product.kind == "index" else "layer"

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        product, lights = (tile.read(each, window, index) for each in self.inputs)
        return np.where((lights <= 0) | (product < 0), np.float32(0), product)


class LandShare(Derived):
    """The share of each cell that some classes of land take up."""

    def __init__(self, *shares: Field) -> None:
        super().__init__(*shares)
        self.kind = "layer"

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        return np.sum([np.fmax(tile.read(each, window, index), 0) for each in self.inputs], axis=0)


@dataclass(frozen=True)
class Rates:
    """`per_unit[weight]` is `[zone, year]`: the amount for each unit of that weight on a km².
    `placed` is what each zone puts on the grid, and `evenly[weight]` marks zones that lack that
    weight."""

    per_unit: Mapping[str, np.ndarray]
    placed: np.ndarray
    evenly: Mapping[str, np.ndarray]
    patchy: np.ndarray  # zones whose weight has no data in most of their cells
    lossy: np.ndarray  # `[zone, year]`: the weight lost much of the light, or may have


class Allocation(Once[Rates]):
    """Each zone's amounts, divided by its sums of the weights."""

    name = "gdp"

    def __init__(self, amounts: Mapping[str, np.ndarray], sums: ZoneSums, ids: np.ndarray) -> None:
        self.amounts, self.sums, self.ids, self.grid = amounts, sums, ids, sums.grid
        outlines = sums.outlines
        self.covers = {AREA: sums}
        if outlines.by_centre:  # for zones that hold no cell's centre
            exact = Outlines(outlines.rings, outlines.count, outlines.grid, by_centre=False)
            self.covers[EXACT_AREA] = ZoneSums(exact, {})
        self.surveys = list(self.covers.values())

    def identity(self) -> Any:
        return dict(self.amounts), self.ids

    def finish(self, total: None, tile: Tile) -> Rates:
        tallies = tile.result(self.sums)
        least = GRAZE * np.minimum(tallies.cells, 1)[:, None]
        per_unit, evenly = {}, {}
        placed = left = np.zeros(self.amounts[LIGHTS].shape)
        for name, amount in self.amounts.items():
            figures = tallies.figures[name]
            able = (figures[..., LIT] > least) & (figures[..., AREA_SUM] > 0)
            per_unit[name] = divide(amount, figures[..., AREA_SUM], able)
            evenly[name] = ~able & (np.nan_to_num(amount) != 0)
            placed, left = placed + amount * able, left + amount * ~able
        for name, cover in self.covers.items():
            km2 = tile.result(cover).km2[:, None]
            per_unit[name] = divide(left, km2, km2 > 0)
            placed, left = placed + left * (km2 > 0), left * (km2 == 0)
        patchy = tallies.figures[LIGHTS][..., VALID] < tallies.cells[:, None] / 2
        patchy = (patchy & (np.abs(per_unit[LIGHTS]) > 0)).any(axis=1)
        lost = tallies.lost_shares(BY_LIGHTS)
        lossy = (lost > MOST_LOST) | (np.isnan(lost) & (BY_LIGHTS in tallies.indices))
        lossy &= (np.nan_to_num(self.amounts[LIGHTS]) != 0) & (tallies.cells > 0)[:, None]
        return Rates(per_unit, placed, evenly, patchy & ~lossy.any(axis=1), lossy)

    def warnings(self, result: Rates) -> list[str]:
        lacks = {LIGHTS: "lit cell", LAND: "cropland, forest, grassland or water"}
        evenly = {**result.evenly, LIGHTS: result.evenly[LIGHTS] & ~result.lossy}
        texts = [
            f"These zones have output but no {lacks.get(name, name)} in some year, so it is spread "
            f"evenly over them: {listing(self.ids[marked.any(axis=1)])}."
            for name, marked in evenly.items()
            if marked.any()
        ]
        if result.lossy.any():
            texts.append(
                "The weight has no value in cells that hold, or may hold, much of the light of "
                f"{listing(self.ids[result.lossy.any(axis=1)])} (see lost_share, which needs the "
                "lights). Their output goes to their other lit cells, or evenly over the zone if "
                "none is left. Check that the layers cover these zones, or weigh by the lights."
            )
        if result.patchy.any():
            texts.append(
                "The weight has no data in most cells of these zones, so the other cells get all "
                f"their output: {listing(self.ids[result.patchy])}. If they lie outside your "
                "region, leave them out with `where`."
            )
        return texts


def divide(amount: np.ndarray, weight: np.ndarray, able: np.ndarray) -> np.ndarray:
    return np.divide(amount, weight, out=np.zeros(amount.shape), where=able)


class Gdp(Field):
    """The amount in each cell: NaN outside the zones that have a statistic, and where the weight
    has no data and nothing else is placed."""

    kind = "index"

    def __init__(self, allocation: Allocation, name: str, step: Step) -> None:
        self.allocation, self.name, self.step = allocation, name, step
        self.weights = {name: allocation.sums.fields[name] for name in allocation.amounts}
        self.grid, self.years = allocation.grid, self.weights[LIGHTS].years
        self.inputs, self.surveys = list(self.weights.values()), (allocation,)
        self.amount_units = step.parameters.get("units") or "units of the statistic"
        self.units = f"{self.amount_units} per cell"

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        rates, outlines = tile.result(self.allocation), self.allocation.sums.outlines
        if not len(outlines.near(window)):
            return np.full(window.shape, np.nan, np.float32)

        def painted(outlines: Outlines, by_zone: np.ndarray) -> np.ndarray:
            zones, runs = outlines.cover(tile, window)
            return paint(by_zone[zones], *runs, *window.shape)

        here = outlines.cover(tile, window).zones
        amount = np.zeros(window.shape)
        for name, per_unit in rates.per_unit.items():
            if not np.nan_to_num(per_unit[here, index]).any():
                continue
            if name in self.weights:
                weight = np.fmax(tile.read(self.weights[name], window, index), 0)
                amount += painted(outlines, per_unit[:, index]) * weight
            else:
                cover = self.allocation.covers[name].outlines
                amount += painted(cover, per_unit[:, index])
        amount *= outlines.areas(tile, window)
        known = painted(outlines, np.isfinite(rates.placed[:, index]).astype(np.float64)) > 0
        if known.any():
            known &= ~np.isnan(tile.read(self.weights[LIGHTS], window, index))
        return np.where(known | (amount != 0), amount, np.nan)


class PerKm2(Derived):
    def __init__(self, amount: Gdp) -> None:
        super().__init__(amount)
        self.outlines = amount.allocation.sums.outlines
        self.name, self.units = f"{amount.name}_per_km2", f"{amount.amount_units} per km²"
        self.step = Step("per_km2")

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        areas = self.outlines.areas(tile, window)
        return tile.read(self.source, window, index) / np.where(areas > 0, areas, np.nan)
