"""Statistics regressed on zonal sums, and the sums after each stage of the chain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lightcorr.analysis.fits import Moments
from lightcorr.analysis.joining import Join
from lightcorr.analysis.zonal import Tallies, by_zone, well_covered, zone_table
from lightcorr.analysis.zones import Zones
from lightcorr.errors import InputError
from lightcorr.fields import Derived, Field, Tile, select
from lightcorr.grid import Window
from lightcorr.kernels.zones import SUM
from lightcorr.methods.merge import Merged

ALL = "all"
COLUMNS = ["statistic", "year", "product", "group", "model", "n", "r", "r2", "slope", "intercept"]


def _usable_sums(table: pd.DataFrame) -> pd.DataFrame:
    """Zones as rows, in their order, and (product, year) as columns; NaN where a sum is partial."""
    usable = well_covered(table.get("nodata_share", 0), table.get("outside_share", 0))
    table = table.assign(sum=np.where(usable, table["sum"], np.nan))
    if table.duplicated(["zone", "year", "product"]).any():
        raise InputError(
            "The table has several rows for one zone, year and product. Merge the satellites "
            "first, and select one level."
        )
    wide = table.pivot(index="zone", columns=["product", "year"], values="sum")
    return wide.reindex(table["zone"].unique())


def regressions(
    table: pd.DataFrame, statistics: Join, columns: Sequence[str], groups: np.ndarray | None = None
) -> pd.DataFrame:
    """Each statistic on each product's sums, year by year. In a year, all products are fitted on
    the same zones. `statistics` and `groups` follow the order of the zonal table's zones."""
    sums = _usable_sums(table)
    subsets = [(ALL, np.ones(len(sums), bool))]
    if groups is not None:
        subsets += [(group, groups == group) for group in pd.unique(groups)]
    rows = []
    for column in columns:
        years = sorted(set(statistics.years([column])) & set(sums.columns.get_level_values(1)))
        for year, amounts in zip(years, statistics.values(column, years).T):
            products = sums.xs(year, axis=1, level=1)
            amounts = np.where(products.notna().all(axis=1), amounts, np.nan)
            for group, chosen in subsets:
                if np.isnan(amounts[chosen]).all() and group != ALL:
                    continue
                for name, values in products.items():
                    labels = {"statistic": column, "year": year, "product": name, "group": group}
                    lines = _lines(values.to_numpy()[chosen], amounts[chosen])
                    rows += [labels | {"model": model} | line for model, line in lines.items()]
    return pd.DataFrame(rows, columns=[*COLUMNS, "rmse", "r2_uncentred"])


def _lines(x: np.ndarray, y: np.ndarray) -> dict[str, dict[str, Any]]:
    plain, positive = Moments.of(x, y), (x > 0) & (y > 0)
    return {
        "linear": plain.line(),
        "origin": plain.line_through_origin(),
        "log-log": Moments.of(np.log(x[positive]), np.log(y[positive])).line(),
    }


class Core(Derived):
    """`source` in the cells that are saturated in the single image `lights`, and 0 elsewhere."""

    def __init__(self, source: Field, lights: Field) -> None:
        super().__init__(source, lights)
        self.lights, self.kind = lights, "layer"

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        ceilings = tile.ceilings(self.lights)
        assert ceilings is not None
        key = ("core", self.lights.token, window)
        core = tile.keep(key, lambda: tile.read(self.lights, window, 0) >= ceilings[0])
        if not core.any():
            return tile.keep(("zeros", window), lambda: np.zeros(window.shape, np.float32))
        return np.where(core, tile.read(self.source, window, index), np.float32(0))


class Stages:
    """The stages with one image a year, and their parts in the core: the cells that are
    saturated in the first stage's last year."""

    def __init__(self, stages: Mapping[str, Field]) -> None:
        self.whole = {name: Merged(s) if s.satellites else s for name, s in stages.items()}
        first = next(iter(self.whole.values()))
        last = select(first, [int(np.argmax([year or 0 for year in first.years]))])
        # These keys share a survey with products, whose names hold no space.
        self.fields = {f"stage {name}": source for name, source in self.whole.items()}
        if first.kind == "stable":
            self.fields |= {f"core {name}": Core(s, last) for name, s in self.whole.items()}

    def zone_table(self, zones: Zones, tallies: Tallies) -> pd.DataFrame:
        """The table of zonal statistics, with stages for products."""
        table = zone_table(zones, tallies, {f"stage {n}": s for n, s in self.whole.items()})
        return table.assign(product=table["product"].str.removeprefix("stage "))

    def table(self, zones: Zones, tallies: Tallies) -> pd.DataFrame:
        tables = []
        for name, source in self.whole.items():
            zone = np.repeat(np.arange(len(zones)), len(source))
            sums, core = tallies.sums(f"stage {name}"), tallies.figures.get(f"core {name}")
            in_core = np.nan if core is None else np.where(np.isnan(sums), np.nan, core[..., SUM])
            columns = {
                "zone": zones.ids[zone],
                "year": np.tile(np.array(source.years), len(zones)),
                "stage": name,
                "sum": sums.ravel(),
                "core_sum": np.broadcast_to(in_core, sums.shape).ravel(),
            }
            tables.append(pd.DataFrame(columns, index=zone)[zones.inside[zone] > 0])
        return by_zone(tables)
