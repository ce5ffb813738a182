"""The table from the radiance that DMSP sees to its DN, by matching quantiles around each node."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lightcorr.geo.grid import Window
from lightcorr.kernels import quantiles
from lightcorr.kernels.quantiles import LEVELS
from lightcorr.kernels.response import EDGES, STEPS, Placed, placed, to_dn, to_radiance
from lightcorr.lazy.fields import Once, Survey, Tile
from lightcorr.methods.fitting.local import Gathered, Nodes
from lightcorr.methods.harmonise.blurs import Rows
from lightcorr.methods.harmonise.footprint import Footprint, Optics
from lightcorr.methods.harmonise.footprint_fit import USUAL_POWER, Footprints
from lightcorr.methods.harmonise.pair import FITS, WHOLE, Pair, PairSurvey

NODE_KM, MOST_NODES = 15, 2500
PRIOR_CELLS = 1000
SIZES = STEPS + 1, LEVELS, LEVELS  # cells by radiance, cells by DN, and their DN
FAINTEST_DN = 3.0  # about the least that stable lights hold


@dataclass(frozen=True)
class Response:
    """At each node, a DN for each of `EDGES`, and the radiance up to which a cell is `dark`.

    The two are blended apart, so that no rim of faint cells appears between two thresholds.
    `overall` are the same for the whole region. It was fitted in `every` so many bands of rows.
    """

    footprint: Footprint
    nodes: Nodes
    tables: np.ndarray
    dark: np.ndarray
    overall: tuple[np.ndarray, float]
    every: int

    def placed(self, tile: Tile, rows: Rows) -> Placed:
        return tile.keep(
            ("response", id(self), rows),
            lambda: placed(self.tables, self.dark, *self.nodes.between(rows.numbers, rows.cols)),
        )

    def dn(
        self, tile: Tile, rows: Rows, seen: np.ndarray, gain: np.ndarray | None = None
    ) -> np.ndarray:
        """`seen` becomes the DN."""
        to_dn(seen, gain, self.placed(tile, rows))
        return seen

    def bounds(
        self, tile: Tile, window: Window, dn: np.ndarray, saturated: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most radiance that DMSP can have seen."""
        return to_radiance(dn, self.placed(tile, Rows(window)), saturated)


Responses = list[Response | None]  # by `FITS`
Counted = dict[int, Gathered]  # likewise


class _Histograms(PairSurvey[tuple[Counted, float]]):
    """The cells around each node by radiance and by DN, and the ceiling of the DN."""

    worth_keeping = False

    def __init__(self, pair: Pair, footprints: Survey[Footprints]) -> None:
        super().__init__(pair, footprints)
        self.optics, self.nodes = Optics(self.grid), Nodes.every(NODE_KM, self.grid, MOST_NODES)
        self.halo = max(self.optics.margin)

    def measure(self, tile: Tile, window: Window) -> Counted:
        pair, (part, boxes, cols) = self.pair, self.nodes.under(window)
        sight = self.optics.sight(tile, pair.viirs, window, pair.images[1])
        dn, region, parts = pair.dn(tile, window), pair.region(tile, window), {}
        for fit in FITS:
            footprint, every = tile.result(self.surveys[0]).of(fit)
            if footprint and len((rows := Rows(window, every)).numbers):
                used = region if fit == WHOLE else rows.of(region) & (pair.colours(rows) == fit)
                seen, ceiling = sight.seen(tile, rows, footprint), pair.ceiling(tile)
                counts = quantiles.histograms(
                    seen, rows.of(dn), used, ceiling, rows.of(boxes), cols
                )
                counts *= every
                parts[fit] = [(Window(part.row, part.col, len(counts), part.width), counts)]
        return parts

    def finish(self, total: Counted, tile: Tile) -> tuple[Counted, float]:
        return total, self.pair.ceiling(tile)


class _Matched(Once[Response | None]):
    """One of `FITS`, as a task of its own, so that they run side by side."""

    worth_keeping = False

    def __init__(self, histograms: _Histograms, fit: int) -> None:
        self.nodes, self.fit = histograms.nodes, fit
        self.grid, self.surveys = histograms.grid, (histograms, *histograms.surveys)

    def identity(self) -> Any:
        return self.fit

    def finish(self, total: None, tile: Tile) -> Response | None:
        def matched(histograms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            rows = np.ascontiguousarray(histograms).reshape(-1, sum(SIZES))
            return quantiles.matched(rows, ceiling, USUAL_POWER, FAINTEST_DN)

        (parts, ceiling), footprints = map(tile.result, self.surveys)
        footprint, every = footprints.of(self.fit)
        if not footprint:
            return None
        nodes, totals = self.nodes, self.nodes.total(parts[self.fit], sum(SIZES))
        by_radiance, by_dn, sums = np.split(totals, np.cumsum(SIZES[:-1]), axis=-1)
        if not sums.any():  # a half whose little light lies between the bands
            return None
        pooled = nodes.pooled(totals, by_dn[..., 1:].sum(axis=-1), nodes.km, PRIOR_CELLS)
        tables, dark = (each.reshape(*nodes.shape, -1) for each in matched(pooled))
        tables = _keeping_total(tables, dark, by_radiance[..., 1:], sums.sum())
        (table,), (threshold,) = matched(totals.sum(axis=(0, 1)))
        tables, dark = tables.astype("f4"), dark[..., 0].astype("f4")
        return Response(footprint, nodes, tables, dark, (table, float(threshold)), every)


class ResponseFit(Once[Responses]):
    def __init__(self, pair: Pair, footprints: Survey[Footprints]) -> None:
        histograms = _Histograms(pair, footprints)
        self.grid, self.surveys = histograms.grid, [_Matched(histograms, fit) for fit in FITS]

    def finish(self, total: None, tile: Tile) -> Responses:
        return [tile.result(each) for each in self.surveys]


def _keeping_total(
    tables: np.ndarray, dark: np.ndarray, cells: np.ndarray, total: float
) -> np.ndarray:
    """The tables, all slid by the part of a step that gives `cells`, by node and step, the `total`.

    Each keeps the total around its node, but blending curves that level off loses up to 1%.
    """

    def over_box(values: np.ndarray) -> np.ndarray:
        for _ in range(2):
            wider = np.concatenate([values[:1], values, values[-1:]])
            values = (0.75 * values + 0.125 * (wider[:-2] + wider[2:])).swapaxes(0, 1)
        return values

    lit = cells * np.clip((EDGES[1:] - over_box(dark)) / np.diff(EDGES), 0, 1) / 2
    at_edges = np.zeros(tables.shape, np.float32)
    at_edges[..., 1:] = lit
    at_edges[..., :-1] += lit
    at_edges = over_box(at_edges)  # which gives the same sums as blending each table would
    now, steps = np.sum(at_edges * tables), np.arange(STEPS + 1)
    slide = tables[..., np.clip(steps + (1 if now < total else -1), 0, STEPS)] - tables
    gained = np.sum(at_edges * slide)
    return tables + np.clip((total - now) / gained if gained else 0, 0, 1) * slide
