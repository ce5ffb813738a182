"""The overflow threshold: light dimmer than that of the green lit cells is taken for glow."""

from typing import Any, Literal

import numpy as np
from pydantic import Field as Option

from lightcorr.base.citations import CAO_2016
from lightcorr.base.options import Options
from lightcorr.geo.grid import Window
from lightcorr.kernels.lights import any_lit
from lightcorr.lazy.fields import Derived, Field, Once, Survey, Tile
from lightcorr.methods.declarations import ChainStep, Need
from lightcorr.methods.fitting.findings import Finding, Findings, count_and_sum
from lightcorr.methods.years import pair_years


class OverflowOptions(Options):
    overflow: bool = Option(False, description="Darken the cells below the overflow threshold.")
    missing_years: Literal["skip", "nearest"] = Option(
        "nearest", description="For the threshold: what becomes of years without NDVI."
    )


def remove_overflow(lights: Field, ndvi: Field, missing_years: str = "nearest") -> Field:
    """The lights with each year's cells below its threshold set to 0. `ndvi` is the annual mean.

    A year without NDVI borrows the nearest year's, since it only serves to find the threshold:
    leaving that year as it is would put a step into the series.
    """
    lights, layers = pair_years("overflow", lights, {"ndvi": ndvi}, missing_years)
    return _WithoutOverflow(lights, layers["ndvi"], missing_years)


class _LitMean(Survey[list[float | None]]):
    """Each image's mean NDVI of lit cells (X); given that, the mean DN of the greener ones (Y)."""

    def __init__(self, lights: Field, ndvi: Field, greener_than: "_LitMean | None" = None) -> None:
        self.grid, self.inputs = lights.grid, (lights, ndvi)
        self.surveys = (greener_than,) if greener_than else ()

    def measure(self, tile: Tile, window: Window) -> dict[int, tuple[int, float]]:
        parts = {}
        for index in range(len(self.inputs[0])):
            lights = tile.read(self.inputs[0], window, index)
            if not any_lit(lights):
                continue
            lit, ndvi = lights > 0, tile.read(self.inputs[1], window, index)
            if not self.surveys:
                parts[index] = count_and_sum(ndvi[lit])
            elif (mean := tile.result(self.surveys[0])[index]) is not None:
                parts[index] = count_and_sum(lights[lit & (ndvi > np.float64(mean))])
        return parts

    def finish(self, total: dict[int, tuple[int, float]], tile: Tile) -> list[float | None]:
        sums = (total.get(index, (0, 0.0)) for index in range(len(self.inputs[0])))
        return [amount / count if count else None for count, amount in sums]


class _Thresholds(Once[list[Any]], Findings):
    def __init__(self, lights: Field, ndvi: Field) -> None:
        super().__init__("overflow", lights)
        mean_ndvi = _LitMean(lights, ndvi)
        self.surveys = mean_ndvi, _LitMean(lights, ndvi, mean_ndvi)

    def finish(self, total: Any, tile: Tile) -> list[Finding]:
        unchanged = (
            "no lit cell has an NDVI above the mean of the lit cells, so there is no threshold and "
            "the lights are unchanged. Check that the NDVI covers the region."
        )
        return [
            Finding({"mean_ndvi": x, "threshold": y}, [unchanged] if y is None else [])
            for x, y in zip(*map(tile.result, self.surveys))
        ]


class _WithoutOverflow(Derived):
    def __init__(self, lights: Field, ndvi: Field, missing_years: str) -> None:
        super().__init__(lights)
        self.step = DECLARATION.step(missing_years=missing_years)
        self.surveys = (_Thresholds(lights, ndvi),)

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        lights = tile.read(self.source, window, index)
        threshold = tile.result(self.surveys[0])[index].figures["threshold"]
        if threshold is None:
            return lights
        kept = np.where(lights < np.float64(threshold), np.float32(0), lights)
        removed = float(np.nansum(lights - kept, dtype=float))
        tile.count(self, window, index, overflow_removed=removed)
        return kept


DECLARATION: ChainStep = ChainStep(
    name="overflow",
    order=50,
    stage="overflow",
    title="Without overflow",
    section="series",
    options=OverflowOptions,
    wanted=lambda options: options.overflow,
    needs=lambda options: {"ndvi": Need("ndvi")},
    build=lambda lights, options, context: remove_overflow(
        lights, context.layers["ndvi"], options.missing_years
    ),
    sentence=lambda step: (
        "To remove the glow around cities, cells dimmer than the mean of the "
        "greener lit cells were set to zero each year."
    ),
    citation=CAO_2016,
)
