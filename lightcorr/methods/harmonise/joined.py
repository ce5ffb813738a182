"""What the two directions share: DMSP's years up to the join, and VIIRS's from there on."""

from functools import partial
from typing import Any

import numpy as np

from lightcorr.geo.grid import Window
from lightcorr.lazy.fields import Derived, Survey, Tile, Years, among
from lightcorr.methods.harmonise.blurs import Margin, Rows, on_grid
from lightcorr.methods.harmonise.footprint import Optics, Sight
from lightcorr.methods.harmonise.pair import WHOLE, Pair, dated
from lightcorr.methods.harmonise.response import Response, Responses


class Joined(Derived):
    to: str
    scored_as: str  # what `compared` gives, in words
    ordinary_years: int  # how many of DMSP's yearly changes the step at the join is set beside
    carried_from: Margin = (0, 0)  # how far around a cell the overlap year counts for it

    def __init__(self, pair: Pair, responses: Survey[Responses], viirs_from: int) -> None:
        super().__init__(pair.lights, pair.viirs)
        self.pair, self.surveys, self.viirs_from = pair, (responses,), viirs_from
        self.before = [year for year in dated(pair.lights) if year < viirs_from]
        self.after = [year for year in dated(pair.viirs) if year >= viirs_from]
        self.name, self.years, self.satellites = "harmonised", self.before + self.after, None
        self.optics = Optics(self.grid)
        latest = self.before[-self.ordinary_years - 1 :] if self.after else []
        # A change over a gap is no yearly change.
        unbroken = [
            year for n, year in enumerate(latest, 1) if latest[-1] - year == len(latest) - n
        ]
        self.at_join = unbroken and unbroken + self.after[:1]

    def identity(self) -> Any:
        return self.pair.years, self.viirs_from

    def years_read(self, years: Years) -> Years:
        return frozenset((*(among(self.years, years) or ()), *self.pair.years, None))

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        year, later = self.years[index], index >= len(self.before)
        source, convert = (
            (self.pair.viirs, self.from_viirs) if later else (self.pair.lights, self.from_dmsp)
        )
        image = partial(convert, tile, window, source.years.index(year))
        if year in self.at_join and later == (self.to == "dn"):  # modelled, and wanted as evidence
            return tile.keep((self.token, window, year), image)
        return image()

    def from_dmsp(self, tile: Tile, window: Window, image: int) -> np.ndarray:
        return tile.read(self.pair.lights, window, image)

    def from_viirs(self, tile: Tile, window: Window, image: int) -> np.ndarray:
        return tile.read(self.pair.viirs, window, image)

    def compared(self, tile: Tile, rows: Rows, fit: Response) -> tuple[np.ndarray, np.ndarray]:
        """The overlap year as observed, and as `fit` models it from the other sensor alone."""
        raise NotImplementedError

    def on_scale_of_score(self, values: np.ndarray) -> np.ndarray:
        return values

    def response(self, tile: Tile) -> Response:
        return tile.result(self.surveys[0])[WHOLE]

    def sight(self, tile: Tile, window: Window, image: int) -> Sight:
        """An image of VIIRS. That of the overlap year is read once for all its uses."""
        viirs = self.pair.viirs
        if image != self.pair.images[1]:
            return self.optics.sight(tile, viirs, window, image)
        wider = on_grid(self.grid, window, self.carried_from)
        return tile.keep(
            ("overlap year", self.token, window),
            lambda: self.optics.sight(tile, viirs, wider, image),
        )
