"""Where DMSP meets VIIRS: each zone's step at the join, and the overlap year as it is modelled."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lightcorr.analysis.zones.sums import Tallies, nodata_share
from lightcorr.analysis.zones.zones import Zones
from lightcorr.geo.grid import Window
from lightcorr.kernels.zones import VALID
from lightcorr.lazy.fields import Derived, Field, T, Tile, Years, select, walk
from lightcorr.methods.harmonise.blurs import Rows
from lightcorr.methods.harmonise.evidence import Evidence
from lightcorr.methods.harmonise.joined import Joined
from lightcorr.methods.harmonise.step import Harmonised

KEY = "join/years"  # it shares a survey with products, whose names hold no slash


def _beneath(product: Field, kind: type[T]) -> T:
    return next(node for node in walk([product]) if isinstance(node, kind))


class _OnCommonCells(Derived):
    """Without the cells that any image lacks, so that a gap does not pass for a change."""

    def years_read(self, years: Years) -> Years:
        return frozenset(self.years)

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        def masked() -> np.ndarray:
            images = np.stack([tile.read(self.source, window, i) for i in range(len(self))])
            images[:, np.isnan(images).any(axis=0)] = np.nan
            return images

        return tile.keep((self.token, window), masked)[index]


class JoinByZone:
    """Over the years that the run's overall figures rest on. `fields` are to be summed by zone."""

    def __init__(self, product: Field) -> None:
        series = _beneath(product, Harmonised)  # before any series rule
        self.years = _beneath(product, Evidence).run
        images = map(list(series.years).index, self.years)
        self.fields = {KEY: _OnCommonCells(select(series, images))} if self.years else {}

    def table(self, zones: Zones, tallies: Tallies) -> pd.DataFrame:
        sums = tallies.sums(KEY)
        changes = pd.DataFrame(sums[:, 1:] / np.where(sums > 0, sums, np.nan)[:, :-1] - 1)
        ordinary, valid = changes.iloc[:, :-1].abs(), tallies.figures[KEY][:, 0, VALID]
        columns = {
            "zone": zones.ids,
            **({} if zones.names is None else {"name": zones.names}),
            "dmsp_year": self.years[-2],
            "year": self.years[-1],
            "dmsp_sum": sums[:, -2],
            "viirs_sum": sums[:, -1],
            "step": changes.iloc[:, -1],
            "ordinary_change": ordinary.median(axis=1),
            "largest_change": ordinary.max(axis=1),
            "nodata_share": nodata_share(valid, tallies.cells, zones.inside),
        }
        return pd.DataFrame(columns)[zones.inside > 0]


class Overlap(Derived):
    """Two images of the overlap year: as observed, and as modelled from the other sensor alone."""

    def __init__(self, product: Field) -> None:
        self.series = series = _beneath(product, Joined)
        super().__init__(*series.inputs)
        self.surveys, self.halo = series.surveys, series.halo
        self.years, self.satellites, self.kind = [series.pair.years[0]] * 2, None, "layer"

    def identity(self) -> str:
        return self.series.token

    def years_read(self, years: Years) -> Years:
        return frozenset((*self.series.pair.years, None))

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        def both() -> tuple[np.ndarray, np.ndarray]:
            return self.series.compared(tile, Rows(window), self.series.response(tile))

        return tile.keep((self.token, window), both)[index]
