"""The relative NDVI of urban cells: their NDVI less that interpolated from the land around them.

A lit area may be wider than any halo. So one pass over the tiles picks out the urban cells and the
sites on the shores of the gaps that hold them; one task per image interpolates between those; and
the product's tiles take their cells from the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import Field as Option

from lightcorr.geo.grid import Window
from lightcorr.kernels.natural_neighbours import bordering_sites
from lightcorr.lazy.fields import Field, Once, Survey, Tile
from lightcorr.methods.declarations import IndexOptions
from lightcorr.methods.fitting.findings import Finding, Findings
from lightcorr.methods.indices._interpolation import natural_neighbours

# With more than this share of cells taken for water or without NDVI, the user is warned.
SUSPICIOUS_SHARE = 0.25


class RelativeNdviOptions(IndexOptions):
    urban_above: float = Option(
        20, ge=0, description="Brighter cells are urban; NDVI is interpolated from the others."
    )
    water_below: float = Option(
        0.1, ge=-1, le=1, description="Cells with a lower NDVI are water. Deserts need 0."
    )


@dataclass
class Patch(Finding):
    """Values for a few cells of an image, by their sorted numbers `row * width + col`."""

    cells: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    values: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))

    def laid_over(self, image: np.ndarray, window: Window, width: int) -> np.ndarray:
        ends = np.array(
            [window.row * width, (window.row + window.height) * width], self.cells.dtype
        )
        band = slice(*np.searchsorted(self.cells, ends))
        rows, cols = np.divmod(self.cells[band].astype(np.int64), width)
        inside = (cols >= window.col) & (cols < window.col + window.width)
        if inside.any():
            image = image.copy()
            image[rows[inside] - window.row, cols[inside] - window.col] = self.values[band][inside]
        return image


class UrbanCells(Survey[dict[int, dict[str, Any]]]):
    """Per image: the land cells brighter than `wanted_above`, and the sites that they may need.

    Both come as one piece per tile: the cells' numbers, and a row of values for each input.
    """

    worth_keeping = False  # the patches that are made of it are kept

    def __init__(
        self, inputs: Sequence[Field], options: RelativeNdviOptions, wanted_above: float
    ) -> None:
        """`inputs` are the lights, the NDVI, and whatever else is to be read at urban cells."""
        self.grid, self.inputs, self.halo = inputs[0].grid, tuple(inputs), 1
        self.limits = options.urban_above, options.water_below, wanted_above

    def identity(self) -> Any:
        return self.limits

    def measure(self, tile: Tile, window: Window) -> dict[int, dict[str, Any]]:
        return {index: self._pick(tile, window, index) for index in range(len(self.inputs[0]))}

    def _pick(self, tile: Tile, window: Window, index: int) -> dict[str, Any]:
        urban_above, water_below, wanted_above = map(np.float32, self.limits)
        wider = window.padded(self.halo).overlap(self.grid.window) or window
        core = window.within(wider)
        lights, ndvi = (tile.read(source, wider, index) for source in self.inputs[:2])
        land, bright, lit = ndvi >= water_below, lights > wanted_above, lights[core] > 0
        sites, wanted = land & (lights <= urban_above), land & bright
        shores = bordering_sites(sites, wanted) if sites.any() else sites
        found: dict[str, Any] = {
            "lit": np.count_nonzero(lit),
            "water": np.count_nonzero(lit & (ndvi[core] < water_below)),
            "bright": np.count_nonzero(bright[core]),
            "all_sites": np.count_nonzero(sites[core]),
            "sites": [self._piece(shores[core], window, [ndvi[core]])],
            "urban": [],
        }
        if wanted[core].any():
            images = [tile.read(source, wider, index)[core] for source in self.inputs]
            found["urban"].append(self._piece(wanted[core], window, images))
        return found

    def _piece(
        self, chosen: np.ndarray, window: Window, images: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        rows, cols = np.divmod(np.flatnonzero(chosen), window.width)
        numbers = (rows + window.row) * self.grid.width + cols + window.col
        compact = numbers.astype(np.min_scalar_type(self.grid.window.cells))
        return compact, np.array([image[rows, cols] for image in images])


def _joined(pieces: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    cells, values = (np.concatenate(arrays, axis=-1) for arrays in zip(*pieces))
    order = np.argsort(cells)
    return cells[order], values[:, order]


class RelativeNdviOfImage(Once[Patch]):
    """One image's interpolation. It is a task of its own, so that years run side by side."""

    def __init__(self, urban: UrbanCells, index: int) -> None:
        self.grid, self.surveys = urban.grid, (urban,)
        self.urban, self.index = urban, index

    def identity(self) -> Any:
        return self.index

    def finish(self, total: Any, tile: Tile) -> Patch:
        found = tile.result(self.urban)[self.index]
        _, water_below, wanted_above = self.urban.limits
        patch = Patch({"lit_cells_taken_for_water": int(found["water"])})
        if found["water"] > SUSPICIOUS_SHARE * found["lit"]:
            patch.cautions.append(
                f"over {SUSPICIOUS_SHARE:.0%} of the lit cells have an NDVI below {water_below:g} "
                "and were taken for water. If they are desert, set water_below = 0."
            )
        if not found["bright"]:
            patch.cautions.append(
                f"no cell is brighter than {wanted_above:g}, so there is nothing to correct."
            )
            return patch
        if (
            sum(len(cells) for cells, _ in found["urban"])
            < (1 - SUSPICIOUS_SHARE) * found["bright"]
        ):
            patch.cautions.append(
                f"over {SUSPICIOUS_SHARE:.0%} of the cells brighter than {wanted_above:g} are "
                "water or have no NDVI, so they get no relative NDVI and no correction."
            )
        if not found["all_sites"]:
            patch.cautions.append(
                "there is no dim land cell to interpolate NDVI from, so no urban cell gets a "
                "relative NDVI or a correction. Choose a region that reaches beyond the city."
            )
        elif found["urban"]:
            self._interpolate(found, patch)
        return patch

    def _interpolate(self, found: dict[str, Any], patch: Patch) -> None:
        sites, (site_ndvi,) = _joined(found["sites"])
        patch.cells, inputs = _joined(found["urban"])
        around, outside = natural_neighbours(sites, site_ndvi, patch.cells, self.grid.width)
        patch.figures["cells_interpolated"] = len(around)
        patch.figures["cells_outside_hull"] = int(outside.sum())
        self.fill(patch, inputs[1] - around, inputs)

    def fill(self, patch: Patch, relative: np.ndarray, inputs: np.ndarray) -> None:
        """Set the patch's values, given the relative NDVI and each input at its cells."""
        patch.values = relative.astype(np.float32)


class Patches(Once[list[Any]], Findings):
    """The images' patches, gathered."""

    worth_keeping = False

    def __init__(self, name: str, lights: Field, images: Sequence[RelativeNdviOfImage]) -> None:
        super().__init__(name, lights)
        self.surveys = tuple(images)

    def identity(self) -> Any:
        return self.name

    def finish(self, total: Any, tile: Tile) -> list[Patch]:
        return [tile.result(image) for image in self.surveys]
