"""Lights as bytes and a lookup table, which is how they travel until they must be floats."""

from dataclasses import dataclass

import numpy as np

from lightcorr.geo.grid import framed
from lightcorr.kernels import lights as kernels


@dataclass(frozen=True)
class Coded:
    """`table[codes]` for one uint8 image, or `table[first, second]` for two. Code 0 is dark."""

    codes: tuple[np.ndarray, ...]
    table: np.ndarray

    def values(self) -> np.ndarray:
        out = np.empty(self.codes[0].shape, np.float32)
        self.look_up(None, out.ravel())
        return out

    def padded(self, inside: tuple[slice, slice], shape: tuple[int, int]) -> "Coded | None":
        """As a larger image with no data around it, if the last code stands for that."""
        if not np.isnan(self.table.flat[-1]):
            return None
        return Coded(tuple(framed(each, inside, shape, 255) for each in self.codes), self.table)

    def look_up(self, cells: np.ndarray | None, out: np.ndarray) -> None:
        """Write the values at the flat positions `cells`, or at all, to `out`."""
        second = self.codes[1] if len(self.codes) > 1 else None
        kernels.look_up(self.codes[0], second, self.table.ravel(), cells, out)
