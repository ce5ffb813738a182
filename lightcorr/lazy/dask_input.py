"""A dask array that lightcorr did not make, as a field."""

from __future__ import annotations

from copy import copy
from itertools import product
from typing import Any

import numpy as np

from lightcorr.geo.grid import Window
from lightcorr.lazy.fields import Field, Tile


class Chunked(Field):
    """A user's dask array. Each task is handed the chunks that its window touches."""

    holds_all_years = True

    def __init__(self, array: Any) -> None:
        self.array = copy(array)  # assigning to cells changes a dask array in place
        self.array_name: str = array.name
        self.edges = [np.cumsum((0, *sizes)) for sizes in array.chunks]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"array": None}  # its graph must not travel inside a task

    def identity(self) -> Any:
        return self.array_name

    def chunks_under(self, window: Window) -> dict[tuple[int, int], Window]:
        _, rows, cols = self.edges
        spans = [
            range(
                max(int(np.searchsorted(edges, part.start, "right")) - 1, 0),
                min(int(np.searchsorted(edges, part.stop)), len(edges) - 1),
            )
            for edges, part in zip((rows, cols), window.slices)
        ]
        return {
            (i, j): Window(rows[i], cols[j], rows[i + 1] - rows[i], cols[j + 1] - cols[j])
            for i, j in product(*spans)
        }

    def keys_under(self, window: Window) -> list[Any]:
        layers = range(len(self.edges[0]) - 1)
        return [(self.array_name, k, *at) for at in self.chunks_under(window) for k in layers]

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        layer = int(np.searchsorted(self.edges[0], index, "right")) - 1
        image = np.empty(window.shape, np.float32)
        for at, chunk in self.chunks_under(window).items():
            if shared := chunk.overlap(window):
                block = tile.given[(self.array_name, layer, *at)][index - self.edges[0][layer]]
                image[shared.within(window)] = block[shared.within(chunk)]
        return image
