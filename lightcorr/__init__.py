"""Calibrate and desaturate DMSP-OLS nighttime lights."""

from lightcorr._version import __version__

__all__ = ["__version__"]
