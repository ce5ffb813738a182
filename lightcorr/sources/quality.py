"""Quality layers, read as the cells that they accept."""

from dataclasses import dataclass

import numpy as np

from lightcorr.grid import Window
from lightcorr.sources.catalogue import Accept
from lightcorr.sources.granule import Pixels


@dataclass(frozen=True)
class Accepted:
    """True where the flags pass. Their nodata tag is ignored: MODIS gives 'good' as the fill."""

    flags: Pixels
    rule: Accept

    def read(self, window: Window) -> np.ndarray:
        flags = self.flags.read(window)
        if self.rule.bits is not None:
            if flags.dtype.kind == "f":  # as Earth Engine exports them; all bits set never passes
                flags = np.where(np.abs(flags) < 2**31, flags, -1).astype(np.int32)
            flags = flags & self.rule.bits
        return (flags >= self.rule.low) & (flags <= self.rule.high)
