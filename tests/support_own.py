"""Simulated scenes for lightcorr's own methods, and the scripts that score them on real files."""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np

TRAINING = Path(__file__).resolve().parents[1] / "training"
SPANS = {
    "F10": (1992, 1994),
    "F12": (1994, 1999),
    "F14": (1997, 2003),
    "F15": (2000, 2007),
    "F16": (2004, 2009),
    "F18": (2010, 2013),
}
NAMES = [f"{name}{year}" for name, (a, b) in SPANS.items() for year in range(a, b + 1)]


def script(name):
    sys.path.insert(0, str(TRAINING))
    try:
        return import_module(name)
    finally:
        sys.path.remove(str(TRAINING))


def towns(seed, shape, count, south=0.0, east=0.0):
    """Unsaturated light of round towns, `[town, y, x]`, drawn `south` and `east` of home."""
    rng = np.random.default_rng(seed)
    y, x = (rng.uniform(0, size, (count, 1, 1)) for size in shape)
    radius = rng.uniform(1.2, 4, (count, 1, 1))
    peak = radius * rng.lognormal(2.3, 0.6, (count, 1, 1))
    rows, cols = np.ogrid[: shape[0], : shape[1]]
    down, across = (np.exp(-(d**2) / (2 * radius**2)) for d in (rows - y - south, cols - x - east))
    return peak * down * across


def observe(light, rng=None):
    """As the sensor would: noisy if `rng` is given, rounded, blind below DN 3, and capped at 63."""
    if rng is not None:
        light = light * rng.normal(1, 0.05, light.shape)
    return np.where(light < 2.5, 0, np.minimum(np.rint(light), 63)).astype("float32")
