"""Rules that keep a cell's light from falling over the years."""

from dataclasses import replace

import numpy as np
from pydantic import Field as Option

from lightcorr.base.citations import CAO_2016
from lightcorr.base.options import Options
from lightcorr.errors import InputError
from lightcorr.geo.grid import Window
from lightcorr.kernels import lights as kernels
from lightcorr.lazy.coded import Coded
from lightcorr.lazy.fields import Derived, Field, Tile, Years, select
from lightcorr.methods.declarations import ChainStep
from lightcorr.methods.series import SeriesRule

BLOCK = 8192  # cells that go through the years at once, all of which then stay in cache
SENTENCES = {
    "monotone": "Each cell was set to zero up to its last dark year, and to its running maximum "
    "afterwards.",
    "three-year": "Each cell was set to zero in the year before a dark one, and else to the larger "
    "of its value and the previous corrected one.",
    "bidirectional": "Each cell's series was replaced by the mean of its running maximum forward "
    "in time and its running minimum backward.",
}


class SeriesOptions(Options):
    rule: SeriesRule = Option("none", description="The rule that keeps lights from dimming.")


def correct_series(lights: Field, rule: SeriesRule) -> Field:
    if len(set(lights.years)) < len(lights):
        raise InputError(
            "The series rule needs one image a year, but a year comes twice. "
            "Call merge_satellites first."
        )
    in_order = sorted(range(len(lights)), key=lambda index: lights.years[index] or 0)
    return _Series(select(lights, in_order), rule)


class _Series(Derived):
    holds_all_years = True

    def __init__(self, lights: Field, rule: str) -> None:
        super().__init__(lights)
        self.rule = rule
        self.step = DECLARATION.step(rule=rule)
        if rule == "bidirectional":  # the paper does not have it
            self.step = replace(self.step, citation="")

    def years_read(self, years: Years) -> Years:
        return None

    def _apply(self, series: np.ndarray) -> np.ndarray:
        return getattr(kernels, self.rule.replace("-", "_"))(series)

    def ceilings(self, tile: Tile) -> np.ndarray | None:
        """Through the rule like a cell, so that a core saturated in every year stays saturated."""
        levels = super().ceilings(tile)
        return None if levels is None else self._apply(levels.reshape(-1, 1).copy()).ravel()

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        cells, series = tile.keep((self.token, window), lambda: self._corrected(tile, window))
        if cells is None:
            return series[index].reshape(window.shape)
        return kernels.scatter(series[index], cells, window.cells).reshape(window.shape)

    def _corrected(self, tile: Tile, window: Window) -> tuple[np.ndarray | None, np.ndarray]:
        cells, series = self._gathered(tile, window)
        years, count = series.shape
        changes = np.zeros((years, 3))
        for start in range(0, count, BLOCK):
            before = series[:, start : start + BLOCK].copy()
            after = self._apply(before)
            kernels.add_changes(before, after, changes)
            series[:, start : start + BLOCK] = after
        for index, (total, added, removed) in enumerate(changes):
            amounts = {"series_before": total, "series_added": added, "series_removed": removed}
            tile.count(self, window, index, **amounts)
        return cells, series

    def _gathered(self, tile: Tile, window: Window) -> tuple[np.ndarray | None, np.ndarray]:
        """(years, cells), and which cells those are (None for all).

        Most of the world is dark in every year and stays so under every rule, so coded lights are
        only looked up where some year is not.
        """
        images: list[Coded] = []
        while len(images) < len(self) and (coded := tile.coded(self.source, window, len(images))):
            images.append(coded)
        if (known := len(images)) < len(self):
            series = np.empty((len(self), window.cells), np.float32)
            for index in range(known):
                images.pop(0).look_up(None, series[index])
            for index in range(known, len(self)):
                series[index] = tile.read(self.source, window, index).ravel()
            return None, series
        ever = np.zeros(window.shape, np.uint8)
        for codes in (codes for image in images for codes in image.codes):
            ever |= codes
        cells = np.flatnonzero(ever.ravel() != 0).astype(np.uint32)
        series = np.empty((len(self), len(cells)), np.float32)
        for image, out in zip(images, series):
            image.look_up(cells, out)
        return cells, series


DECLARATION: ChainStep = ChainStep(
    name="series",
    order=40,
    stage="series",
    title="After the series rule",
    section="series",
    options=SeriesOptions,
    wanted=lambda options: options.rule != "none",
    build=lambda lights, options, context: correct_series(lights, options.rule),
    sentence=lambda step: SENTENCES[step.parameters["rule"]],
    citation=CAO_2016,
)
