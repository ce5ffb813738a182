"""Quality layers, read as the cells that they accept."""

from dataclasses import dataclass
from math import ceil, floor

import numpy as np

from lightcorr.geo.grid import Window
from lightcorr.sources.catalogue.products import Accept
from lightcorr.sources.granule import Pixels


@dataclass(frozen=True)
class Accepted:
    """True where the flags pass. Their nodata tag is ignored: MODIS gives 'good' as the fill."""

    flags: Pixels
    rule: Accept
    nights: Pixels | None = None  # counts of cloud-free nights, where the flags are not those

    def read(self, window: Window) -> np.ndarray:
        return self.passing(self.flags.read(window))

    def passing(self, flags: np.ndarray) -> np.ndarray:
        if self.rule.bits is not None:
            if flags.dtype.kind == "f":  # as Earth Engine exports them; all bits set never passes
                flags = np.where(np.abs(flags) < 2**31, flags, -1).astype(np.int32)
            flags = flags & self.rule.bits
        return (flags >= self.rule.low) & (flags <= self.rule.high)


@dataclass(frozen=True)
class _Both:
    first: Pixels
    second: Pixels

    def read(self, window: Window) -> np.ndarray:
        return self.first.read(window) & self.second.read(window)


def with_mask(usable: Pixels | None, mask: Pixels) -> Pixels:
    """The cells that pass a quality layer, if there is one, and that a file's mask leaves."""
    shown = Accepted(mask, Accept(1, np.inf))
    return shown if usable is None else _Both(usable, shown)


def whole_flags(
    usable: Pixels | None, window: Window
) -> tuple[np.ndarray | None, tuple[int, int, int]]:
    """Small whole numbers for a kernel to test: with the lowest and highest that pass, and the
    bits that count."""
    if usable is None:
        return None, (0, 0, 0)
    if not isinstance(usable, Accepted):
        flags, rule = usable.read(window), Accept(1, 1)
    else:
        flags, rule = usable.flags.read(window), usable.rule
        if flags.dtype.kind == "f" or flags.dtype.itemsize > 2:
            flags, rule = usable.passing(flags), Accept(1, 1)
    low, high = (min(max(end, -(2**20)), 2**20) for end in (rule.low, rule.high))
    bits = -1 if rule.bits is None else rule.bits
    return np.require(flags, None, ["C", "W"]), (ceil(low), floor(high), bits)
