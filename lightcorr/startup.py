"""Shortcuts through the imports, which are most of a small job's time."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module


@contextmanager
def collector_paused() -> Iterator[None]:
    """Imports make millions of lasting objects, which the collector would keep walking through."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def start_quickly() -> None:
    """For the command line only: in someone's notebook this would change other work."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # These probe for a library by importing it. No kernel uses BLAS, and GDAL never reads a URL.
    for module, probed in (
        ("numba.np.arraymath", "scipy.linalg.cython_blas"),
        ("rasterio", "boto3"),
    ):
        # Should a release need that library after all, it is imported in the usual way later.
        with _hidden(probed), suppress(ImportError):
            import_module(module)


@contextmanager
def _hidden(module: str) -> Iterator[None]:
    hide = module not in sys.modules
    if hide:
        sys.modules[module] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        if hide:
            del sys.modules[module]
