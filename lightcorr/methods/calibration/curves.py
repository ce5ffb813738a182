"""Calibration curves, and lights with a curve applied to each image."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from lightcorr.geo.grid import Window
from lightcorr.lazy.coded import Coded
from lightcorr.lazy.fields import RAW_CEILING, Derived, Field, Step, Survey, Tile


class Curve(Hashable, Protocol):
    """Raw values to calibrated ones, in float64. Its repr must tell it from other curves."""

    def __call__(self, dn: np.ndarray, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Polynomial:
    """c0 + c1·DN + c2·DN²."""

    c0: float
    c1: float
    c2: float = 0.0

    def __call__(self, dn: np.ndarray) -> np.ndarray:
        return self.c0 + self.c1 * dn + self.c2 * dn**2


@dataclass(frozen=True)
class Power:
    """a·(DN + 1)^b − 1."""

    a: float
    b: float

    def __call__(self, dn: np.ndarray) -> np.ndarray:
        return self.a * (np.maximum(dn, 0) + 1) ** self.b - 1


@dataclass(frozen=True)
class Passes:
    """Curves applied one after another, with a clip to 0..63 between them."""

    curves: tuple[Curve, ...]

    def __call__(self, dn: np.ndarray) -> np.ndarray:
        for curve in self.curves[:-1]:
            dn = np.clip(curve(dn), 0, RAW_CEILING)
        return self.curves[-1](dn)


class FittedCurves(Protocol):
    """The result of a survey that fits a calibration: one curve per image."""

    @property
    def curves(self) -> Sequence[Curve]: ...


def apply_curve(curve: Curve, dn: np.ndarray, upper: float) -> np.ndarray:
    """The curve's values as float32, between 0 and `upper`. Dark stays 0 and NaN stays NaN."""
    values = dn.astype(np.float64)
    return np.where(values <= 0, 0, np.clip(curve(values), 0, upper)).astype(np.float32)


@lru_cache(maxsize=256)
def _calibrated_table(curve: Curve, table: bytes, upper: float) -> np.ndarray:
    """Every tile needs the same few, and working them out holds the GIL."""
    return apply_curve(curve, np.frombuffer(table, np.float32), upper)


class Calibrated(Derived):
    """Each image through its own curve. `curves` may be a survey that has yet to fit them.

    With `clipped`, stable lights stay at or below 63.
    """

    def __init__(
        self, raw: Field, curves: Sequence[Curve] | Survey[Any], step: Step, clipped: bool = True
    ) -> None:
        super().__init__(raw)
        self.step, self.calibration = step, step.method
        self.upper = RAW_CEILING if clipped and raw.kind == "stable" else np.inf
        self.curves = curves
        if isinstance(curves, Survey):
            self.surveys = (curves,)

    def identity(self) -> Any:
        return self.upper, None if self.surveys else self.curves

    def _curve(self, tile: Tile, index: int) -> Curve:
        curves = tile.result(self.curves).curves if isinstance(self.curves, Survey) else self.curves
        return curves[index]

    def _apply(self, tile: Tile, index: int, values: np.ndarray) -> np.ndarray:
        return apply_curve(self._curve(tile, index), values, self.upper)

    def coded(self, tile: Tile, window: Window, index: int) -> Coded | None:
        if (coded := tile.coded(self.source, window, index)) is None:
            return None
        table = _calibrated_table(self._curve(tile, index), coded.table.tobytes(), self.upper)
        return Coded(coded.codes, table.reshape(coded.table.shape))

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        if coded := tile.coded(self, window, index):
            return coded.values()
        return self._apply(tile, index, tile.read(self.source, window, index))

    def ceilings(self, tile: Tile) -> np.ndarray | None:
        raw = super().ceilings(tile)
        if raw is None:
            return None
        return np.concatenate([self._apply(tile, i, raw[i : i + 1]) for i in range(len(self))])
