"""How far to trust a joined series: the fit on held-out blocks, the step at the join, and whether
the sensors agree about a change that both saw."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from lightcorr.geo.grid import Window
from lightcorr.kernels.response import EDGES
from lightcorr.kernels.scores import agreement, block_sums
from lightcorr.lazy.fields import Field, Survey, Tile, Years
from lightcorr.methods.fitting.local import Gathered, Nodes
from lightcorr.methods.harmonise.blurs import Rows
from lightcorr.methods.harmonise.joined import Joined
from lightcorr.methods.harmonise.pair import FITS, PairSurvey, dated
from lightcorr.methods.harmonise.response import Response

Figures = dict[str, Any]
SEAM_KM, SEAM_LEAST = 20, 200  # the blocks, and the light that one needs to count
POOR_R2, POOR_TOTAL = 0.6, {"dn": 0.1, "radiance": 0.2}
LARGE_DISAGREEMENT = 0.15
CURVE_DN = (5, 10, 20, 30, 40, 50, 60)


class Changes(Survey[dict[int, tuple[float | None, float | None]]]):
    """For each of `years` but the first, the step and the seam from the one before."""

    worth_keeping = False

    def __init__(self, source: Field, years: Sequence[int]) -> None:
        self.grid, self.inputs, self.years = source.grid, (source,), years
        self.blocks = Nodes.every(SEAM_KM, self.grid)

    def identity(self) -> Any:
        return self.years

    def years_read(self, years: Years) -> Years:
        return frozenset((*self.years, None))

    def windows(self, tiles: list[Window]) -> list[Window]:
        return tiles if len(self.years) > 1 else []

    def measure(self, tile: Tile, window: Window) -> dict[int, Gathered]:
        source, (blocks, rows, cols) = self.inputs[0], self.blocks.under(window)
        images = (tile.read(source, window, source.years.index(year)) for year in self.years)
        pairs = zip(self.years[1:], pairwise(images))
        return {year: [(blocks, block_sums(*both, rows, cols))] for year, both in pairs}

    def finish(self, total: Mapping[int, Gathered], tile: Tile) -> dict[int, Any]:
        return {year: _change(self.blocks.total(total[year], 2)) for year in self.years[1:]}


class Evidence(PairSurvey[Figures]):
    name = "harmonise"
    only_reported = True

    def __init__(self, series: Joined) -> None:
        self.run = series.at_join
        # DMSP's own years need no fit, so they can be measured while one core solves it.
        plain = self.run[:-1] if series.to == "dn" else []
        self.changes = Changes(series, self.run[max(len(plain) - 1, 0) :])
        super().__init__(series.pair, *series.surveys, Changes(series.pair.lights, plain))
        self.series, self.inputs, self.halo = series, (series, *self.inputs), series.halo
        self.shared = sorted({*dated(self.pair.lights)} & {*dated(self.pair.viirs)})[-2:]

    def years_read(self, years: Years) -> Years:
        return frozenset((*self.pair.years, *self.run, *self.shared, None))

    def measure(self, tile: Tile, window: Window) -> dict[Any, Any]:
        parts = {
            "held out": self._held_out(tile, window),
            "changes": self.changes.measure(tile, window),
        }
        if len(self.shared) == 2:
            parts["shared"] = self._shared_sums(tile, window)
        return parts

    def _held_out(self, tile: Tile, window: Window) -> np.ndarray | None:
        fits = tile.result(self.surveys[0])
        if None in fits or not len((rows := Rows(window, fits[-1].every)).numbers):
            return None
        pair, series, sums = self.pair, self.series, np.zeros(9)
        region, colours = rows.of(pair.region(tile, window)), pair.colours(rows)
        for fit in FITS[1:]:
            observed, modelled = series.compared(tile, rows, fits[fit])
            truth, guess = map(series.on_scale_of_score, (observed, modelled))
            scored = region & (colours != fit) & np.isfinite(observed) & np.isfinite(modelled)
            sums += agreement(observed, modelled, truth, guess, scored)
        return sums

    def _shared_sums(self, tile: Tile, window: Window) -> np.ndarray:
        """Both years' DN, both years' VIIRS as DN, and both years' radiance."""
        lights, viirs, fit = self.pair.lights, self.pair.viirs, self.series.response(tile)
        theirs = [viirs.years.index(year) for year in self.shared]
        images = [tile.read(lights, window, lights.years.index(year)) for year in self.shared]
        sights = [self.series.sight(tile, window, image) for image in theirs]
        rows = Rows(window)
        images += [fit.dn(tile, rows, each.seen(tile, rows, fit.footprint)) for each in sights]
        images += [each.radiance(window) for each in sights]
        known = np.logical_and.reduce([np.isfinite(image) for image in images])
        return np.array([image.sum(where=known, dtype=float) for image in images])

    def finish(self, total: dict[Any, Any], tile: Tile) -> Figures:
        return {
            "to": self.series.to,
            "dmsp_year": self.pair.years[0],
            "viirs_year": self.pair.years[1],
            "viirs_from": self.series.viirs_from,
            **_described(self.series.response(tile)),
            "held_out": self._scores(total["held out"]),
            "join": self._join(total["changes"], tile),
            "shared_years": self._disagreement(total.get("shared")),
        }

    def _scores(self, sums: np.ndarray | None) -> Figures | None:
        if sums is None:
            return None
        cells, truth, squares, errors, observed, modelled, lit, lit_modelled, wrong = sums.tolist()
        spread = squares - truth**2 / cells
        return {
            "of": self.series.scored_as,
            "block_km": round(self.pair.blocks.km, 1),
            "cells": int(cells),
            "r2": 1 - errors / spread if spread > 1e-9 * squares else None,
            "lit_agreement": 1 - wrong / cells,
            "total_ratio": modelled / observed,
            "lit_area_ratio": lit_modelled / lit,
        }

    def _join(self, total: Mapping[int, Gathered], tile: Tile) -> Figures | None:
        if not self.run:
            return None
        changes = tile.result(self.surveys[-1]) | self.changes.finish(total, tile)
        *ordinary, (step, seam) = changes.values()
        return {
            "years": self.run[-2:],
            "step": step,
            "ordinary_change": _median([abs(each) for each, _ in ordinary if each is not None]),
            "seam": seam,
            "ordinary_seam": _median([each for _, each in ordinary if each is not None]),
        }

    def _disagreement(self, sums: np.ndarray | None) -> Figures | None:
        if sums is None or not (sums > 0).all():
            return None
        dmsp, viirs, radiance = (sums[1::2] / sums[::2]).tolist()
        return {
            "years": self.shared,
            "dmsp_change": dmsp - 1,
            "viirs_change": viirs - 1,
            "viirs_radiance_change": radiance - 1,
            "disagreement": max(dmsp, viirs) / min(dmsp, viirs) - 1,
        }

    def fitted(self, result: Figures) -> Figures:
        return result

    def warnings(self, result: Figures) -> list[str]:
        found, scores, shared = [], result["held_out"], result["shared_years"]
        if scores is None or scores["r2"] is None:
            found.append(
                "the region has too little light, or too even a light, to test the fit on held-out "
                "blocks. Fit on a larger one."
            )
        elif scores["r2"] < POOR_R2 or abs(scores["total_ratio"] - 1) > POOR_TOTAL[result["to"]]:
            found.append(
                f"the fit is poor: {_scored(scores)}. Do not trust changes across the join. Check "
                "for gas flares and saturated cities, and that both show the same place."
            )
        if shared and shared["disagreement"] > LARGE_DISAGREEMENT:
            found.append(
                f"the sensors disagree: {_disagreed(shared)}. The level after the join may be off "
                "by as much; see whether your findings hold with the other year as fit_year."
            )
        return [f"harmonise: {text}" for text in found]


def _change(sums: np.ndarray) -> tuple[float | None, float | None]:
    """The change of the total, and the median of 100 |ln ratio| over the well-lit blocks."""
    first, second = sums.reshape(-1, 2).T
    lit = first >= SEAM_LEAST
    seam = _median(100 * np.abs(np.log(np.maximum(second[lit], 1) / first[lit])))
    return float(second.sum() / first.sum() - 1) if first.any() else None, seam


def _median(values: Any) -> float | None:
    return float(np.median(values)) if len(values) else None


def _described(response: Response) -> Figures:
    footprint, (table, dark) = response.footprint, response.overall
    names, shapes = ("blur_km", "shift_north_km", "shift_east_km"), footprint.shapes.reshape(-1, 3)
    reached = [dn for dn in CURVE_DN if table[0] < dn < table[-1]]
    return {
        **dict(zip(names, footprint.overall.tolist())),
        "ranges": {name: [float(v.min()), float(v.max())] for name, v in zip(names, shapes.T)},
        "dark_below": dark,
        "curve": {"dn": reached, "radiance": np.interp(reached, table, EDGES).tolist()},
    }


def _scored(scores: Figures) -> str:
    return (
        f"on held-out blocks of {scores['block_km']:.0f} km, R² of {scores['of']} is "
        f"{scores['r2']:.3f}, {scores['lit_agreement']:.1%} of cells agree on being lit, and the "
        f"total is off by {scores['total_ratio'] - 1:+.1%}"
    )


def _disagreed(shared: Figures) -> str:
    first, second = shared["years"]
    return (
        f"from {first} to {second}, DMSP changed by {shared['dmsp_change']:+.1%} and VIIRS, as DN, "
        f"by {shared['viirs_change']:+.1%}"
    )


def in_words(figures: Figures) -> Iterator[str]:
    """The fitted values as lines of a run's summary."""
    north, east = figures["shift_north_km"], figures["shift_east_km"]
    yield (
        f"DMSP of {figures['dmsp_year']} is VIIRS of {figures['viirs_year']} blurred by "
        f"{figures['blur_km']:.2f} km, and lies {abs(north):.2f} km "
        f"{'south' if north < 0 else 'north'} "
        f"and {abs(east):.2f} km {'west' if east < 0 else 'east'} of it"
    )
    curve = zip(figures["curve"]["dn"], figures["curve"]["radiance"])
    if points := [f"DN {dn} is {value:.3g}" for dn, value in curve if dn in (10, 30, 50)]:
        yield f"{', '.join(points)} nW/cm²/sr"
    if (scores := figures["held_out"]) and scores["r2"] is not None:
        yield _scored(scores)
    if (join := figures["join"]) and join["step"] is not None:
        usual = join["ordinary_change"]
        beside = "" if usual is None else f"; an ordinary DMSP year changes it by {usual:.1%}"
        yield (
            "from {} to {}, ".format(*join["years"])
            + f"the total steps by {join['step']:+.1%}{beside}"
        )
    if figures["shared_years"]:
        yield _disagreed(figures["shared_years"])
    if figures["to"] == "radiance":
        yield "the change over time of the deconvolved years is not validated"
