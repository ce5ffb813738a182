"""A year's dates on one lattice as one image: their mean, their maximum, or the highest month."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import combinations, groupby

import numpy as np

from lightcorr.geo.grid import Window
from lightcorr.kernels import composite as kernels
from lightcorr.kernels.boxes import Screen
from lightcorr.lazy.fields import Composite
from lightcorr.sources.formats.band import BandPixels
from lightcorr.sources.rasters.mosaic import Placed, assemble
from lightcorr.sources.rasters.nights import cleaned
from lightcorr.sources.rasters.values import (
    Quantity,
    add_up_whole,
    add_values,
    lies_ready,
    read_values,
    screen_of,
)
from lightcorr.sources.rasters.warp import Stored

NAN = np.float32("nan")
Date = tuple[int | None, list[Placed]]  # its month, and the granules of its image


@dataclass(frozen=True)
class Composited:
    """Reads physical values. `dates` are in order."""

    dates: Sequence[Date]
    composite: Composite
    quantity: Quantity
    whole: tuple[float, float] | None = None  # the scale and offset, if stored numbers are added

    @classmethod
    def of(cls, dates: Sequence[Date], composite: Composite, quantity: Quantity) -> "Composited":
        """How to add is settled for all cells at once, since the last digit depends on it."""
        granules = [granule for _, placed in dates for granule, _ in placed]
        layouts = {tuple(place for _, place in placed) for _, placed in dates}
        if (
            len(dates) > kernels.MOST_WHOLE
            or not add_up_whole(granules)
            or any(map(_overlap, layouts))
        ):
            return cls(dates, composite, quantity)
        return cls(
            dates, composite, quantity, (float(granules[0].scale), float(granules[0].offset))
        )

    def read(self, window: Window) -> np.ndarray:
        first = next((granule for _, placed in self.dates for granule, _ in placed), None)
        if first and first.cleaning:
            dates, read = [p for _, p in self.dates], partial(read_values, quantity=self.quantity)
            plain = partial(self._mean, self.dates, window)
            return cleaned(dates, window, first.cleaning, read, plain)
        if self.composite == "mean":
            return self._mean(self.dates, window)
        if self.composite == "max":
            return maximum(self._mean([date], window) for date in self.dates)
        months = groupby(self.dates, lambda date: date[0])
        return maximum(self._mean(list(dates), window) for _, dates in months)

    @property
    def is_direct(self) -> bool:
        """Whether it is one image, whose files hold physical values in plain rows."""
        plain = (lies_ready(granule) for _, placed in self.dates for granule, _ in placed)
        return len(self.dates) == 1 and all(plain)

    @contextmanager
    def hand_over(self, window: Window) -> Iterator[Stored | None]:
        """A `Direct`, if it `is_direct`, for where `window` lies in one file."""
        if len(placed := self.within(window).dates[0][1]) != 1:
            yield None
            return
        ((granule, place),) = placed
        assert isinstance(granule.pixels, BandPixels)
        screen = screen_of(granule, self.quantity)

        def stored(band: Window) -> tuple[np.ndarray, tuple[int, int], Screen]:
            assert read
            if not (own := place.overlap(band)):
                return np.empty((0, 0), np.float32), (band.row, band.col), screen
            return read(own.shifted(-place.row, -place.col)), (own.row, place.col), screen

        with granule.pixels.whole_rows() as read:
            yield read and stored

    def within(self, window: Window) -> "Composited":
        """Without the granules that `window` does not reach."""
        dates = [
            (month, [each for each in placed if each[1].overlap(window)])
            for month, placed in self.dates
        ]
        return replace(self, dates=dates)

    def _mean(self, dates: Sequence[Date], window: Window) -> np.ndarray:
        read = partial(read_values, quantity=self.quantity)
        if len(dates) == 1:
            return assemble(dates[0][1], window, read, NAN)
        sums = (
            (np.zeros(window.shape, np.int32),)
            if self.whole
            else (np.zeros(window.shape), np.zeros(window.shape, np.float32))
        )
        for _, placed in dates:
            shares = [(g, place, part) for g, place in placed if (part := place.overlap(window))]
            if _overlap([part for _, _, part in shares]):
                kernels.accumulate(assemble(placed, window, read, NAN), 1.0, *sums)
                continue
            for granule, place, part in shares:
                corner = part.row - window.row, part.col - window.col
                own = part.shifted(-place.row, -place.col)
                add_values(granule, own, self.quantity, corner, sums)
        return kernels.whole_mean(sums[0], *self.whole) if self.whole else kernels.mean(*sums)


def _overlap(windows: Sequence[Window]) -> bool:
    return any(first.overlap(second) for first, second in combinations(windows, 2))


def weighted_mean(images: Iterable[np.ndarray], weights: Sequence[float]) -> np.ndarray:
    total = count = None
    for image, weight in zip(images, weights):
        if len(weights) == 1:
            return image
        if total is None or count is None:
            total, count = np.zeros(image.shape), np.zeros(image.shape, np.float32)
        kernels.accumulate(image, float(weight), total, count)
    assert total is not None and count is not None
    return kernels.mean(total, count)


def maximum(images: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(lambda highest, image: np.fmax(highest, image, out=highest), images)
