"""Rules that keep a cell's light from falling over the years."""

from typing import Literal, get_args

import numpy as np

from lightcorr.citations import CAO_2016
from lightcorr.errors import InputError, suggest
from lightcorr.fields import Derived, Field, Step, Tile, select
from lightcorr.grid import Window
from lightcorr.kernels import lights as kernels

SeriesRule = Literal["none", "monotone", "three-year", "bidirectional"]
_KERNELS = {
    "monotone": kernels.monotone,
    "three-year": kernels.three_year,
    "bidirectional": kernels.bidirectional,
}


def correct_series(lights: Field, rule: str) -> Field:
    if rule not in get_args(SeriesRule):
        raise InputError(f"There is no series rule '{rule}'. {suggest(rule, get_args(SeriesRule))}")
    if rule == "none":
        return lights
    if len(set(lights.years)) < len(lights):
        raise InputError(
            "The series rule needs one image a year, but a year comes twice. "
            "Call merge_satellites first."
        )
    in_order = sorted(range(len(lights)), key=lambda index: lights.years[index] or 0)
    return _Series(select(lights, in_order), rule)


class _Series(Derived):
    def __init__(self, lights: Field, rule: str) -> None:
        super().__init__(lights)
        self.rule = rule
        self.step = Step("series", {"rule": rule}, "" if rule == "bidirectional" else CAO_2016)

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        return tile.keep((self.token, window), lambda: self._all_years(tile, window))[index]

    def _all_years(self, tile: Tile, window: Window) -> np.ndarray:
        before = np.empty((len(self), window.cells), np.float32)
        for index in range(len(self)):
            before[index] = tile.read(self.source, window, index).ravel()
        after = np.empty_like(before)
        _KERNELS[self.rule](before, after)
        for index in range(len(self)):
            total, added, removed = kernels.light_changed(before[index], after[index])
            amounts = {"series_before": total, "series_added": added, "series_removed": removed}
            tile.count(self, window, index, **amounts)
        return after.reshape(len(self), *window.shape)
