"""One image per year from one or more satellites."""

from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import Field as Option

from lightcorr.base.options import Options
from lightcorr.geo.grid import Window
from lightcorr.kernels.lights import merge
from lightcorr.lazy.coded import Coded
from lightcorr.lazy.fields import Derived, Field, Tile
from lightcorr.methods.declarations import ChainStep

SENTENCES = {
    "mean": "Where two satellites observed one year, their mean was taken.",
    "either-zero": "Where two satellites observed one year, a cell was set to zero if either was "
    "dark, and else to their mean.",
}
MergeRule = Literal["mean", "either-zero"]


class MergeOptions(Options):
    merge: MergeRule = Option("mean", description="How two satellites in one year become one.")


class Merged(Derived):
    """The mean of a year's satellites; with `either-zero`, 0 where any of them is dark."""

    def __init__(self, images: Field, rule: MergeRule = "mean") -> None:
        super().__init__(images)
        self.step = DECLARATION.step(rule=rule)
        self.either_zero = rule == "either-zero"
        self.years, self.satellites = sorted(set(images.years), key=lambda year: year or 0), None
        by_name = sorted(range(len(images)), key=images.label)
        self.members = [[i for i in by_name if images.years[i] == year] for year in self.years]

    def coded(self, tile: Tile, window: Window, index: int) -> Coded | None:
        members = self.members[index]
        first = tile.coded(self.source, window, members[0]) if len(members) <= 2 else None
        if first is None or len(members) == 1:
            return first
        second = tile.coded(self.source, window, members[1])
        if second is None or len(first.codes + second.codes) > 2:
            return None
        table = _pair_table(first.table.tobytes(), second.table.tobytes(), self.either_zero)
        return Coded(first.codes + second.codes, table)

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        members = self.members[index]
        if len(members) == 1:
            return tile.read(self.source, window, members[0])
        if coded := tile.coded(self, window, index):
            return coded.values()
        stack = tuple(tile.read(self.source, window, member).ravel() for member in members)
        return merge(stack, self.either_zero).reshape(window.shape)

    def ceilings(self, tile: Tile) -> np.ndarray | None:
        levels = super().ceilings(tile)
        if levels is None:
            return None
        return np.concatenate([merge(tuple(levels[own][:, None]), False) for own in self.members])


@lru_cache(maxsize=64)
def _pair_table(first: bytes, second: bytes, either_zero: bool) -> np.ndarray:
    """The merge of every pair of codes, so that calibrating and merging is one lookup per cell."""
    tables = (np.frombuffer(table, np.float32) for table in (first, second))
    pairs = np.stack(np.meshgrid(*tables, indexing="ij")).reshape(2, -1)
    return merge(tuple(pairs), either_zero).reshape(256, 256)


DECLARATION: ChainStep = ChainStep(
    name="merge",
    order=30,
    stage="merged",
    title="Merged",
    section="calibrate",
    options=MergeOptions,
    build=lambda lights, options, context: Merged(lights, options.merge),
    sentence=lambda step: SENTENCES[step.parameters["rule"]],
)
