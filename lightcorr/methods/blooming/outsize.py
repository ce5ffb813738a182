"""The few cells of VIIRS, mostly gas flares, that hold an outsize share of its light."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lightcorr.geo.geodesy import require_crs, transform_points
from lightcorr.geo.grid import LONLAT, Window
from lightcorr.kernels.census import tally_values
from lightcorr.lazy.fields import Field, Survey, Tile, Years

BRIGHT = 500.0  # nW/cm²/sr; the centres of Paris, Athens and Cairo stay below it
LEAST_SHARE = 0.05  # of the light
MOST_CELLS = 0.02  # of the lit cells; more than that is a matter of units
KEPT, NAMED = 500, 5
APART = 10  # cells, between two places that are named
Part = tuple[np.ndarray, np.ndarray]  # [(lit, bright), (cells, light)]; rows of value, row, col


class Outsize(Survey[dict[str, Any]]):
    name = "viirs_outsize"

    def __init__(self, viirs: Field, year: int) -> None:
        self.grid, self.inputs, self.year = viirs.grid, (viirs,), year

    def identity(self) -> Any:
        return self.year

    def years_read(self, years: Years) -> Years:
        return frozenset((self.year, None))

    def measure(self, tile: Tile, window: Window) -> Part:
        image = tile.read(self.inputs[0], window, self.inputs[0].years.index(self.year))
        rows, cols = np.divmod(np.flatnonzero(image > BRIGHT), window.width)
        bright = image[rows, cols]
        sums = np.array([tally_values(each)[1:] for each in (image.ravel(), bright)])
        return self.merge([(sums, np.column_stack([bright, rows + window.row, cols + window.col]))])

    def merge(self, parts: list[Any]) -> Part:
        sums, cells = zip(*parts)
        brightest = np.concatenate(cells)
        return np.sum(sums, axis=0), brightest[np.lexsort(-brightest.T[::-1])[:KEPT]]

    def finish(self, total: Part, tile: Tile) -> dict[str, Any]:
        ((lit, light), (bright, held)), cells = total
        if not bright or held < LEAST_SHARE * light or bright > MOST_CELLS * lit:
            return {}
        grid = self.grid
        places: list[dict[str, float]] = []
        while len(cells) and len(places) < NAMED:
            value, row, col = cells[0]
            centre = grid.x[[int(col)]], grid.y[[int(row)]]
            lon, lat = np.ravel(
                transform_points(require_crs(grid, "VIIRS"), LONLAT, *centre)
            ).round(4)
            places.append(
                {"longitude": float(lon), "latitude": float(lat), "radiance": float(value)}
            )
            cells = cells[np.abs(cells[:, 1:] - (row, col)).max(axis=1) > APART]
        share = float(held / light)
        return {"year": self.year, "cells": int(bright), "share": share, "brightest": places}

    def fitted(self, result: dict[str, Any]) -> Mapping[str, Any]:
        return result

    def warnings(self, result: dict[str, Any]) -> list[str]:
        if not result:
            return []
        places = "; ".join(
            "{longitude:.3f}, {latitude:.3f}".format(**p) for p in result["brightest"]
        )
        cells = "1 cell holds" if result["cells"] == 1 else f"{result['cells']:,} cells hold"
        return [
            f"In VIIRS of {self.year}, {cells} {result['share']:.0%} of the light, at over "
            f"{BRIGHT:g} nW/cm²/sr. The brightest lie at (longitude, latitude) {places}. If they "
            "are gas flares or greenhouses, darken them with `exclude` under [inputs], or with "
            "lc.exclude."
        ]
