"""Shortcuts through the imports, which are most of a small job's time."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

_on_command_line = False


def start_quickly() -> None:
    """For the command line only: in someone's notebook this would change other work."""
    global _on_command_line
    _on_command_line = True
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its own would spin beside dask's
    _keep_freed_memory()
    # rasterio probes for boto3 by importing it, and GDAL never reads a URL for us. Should a release
    # need boto3 after all, rasterio is imported in the usual way later.
    with _hidden("boto3"), suppress(ImportError):
        import_module("rasterio")


def _keep_freed_memory() -> None:
    """glibc would hand each tile's images back to the system, which must then clear them anew."""
    if sys.platform == "linux":
        import ctypes

        top_pad, mmap_threshold = -2, -3
        if tune := getattr(ctypes.CDLL(None), "mallopt", None):
            tune(mmap_threshold, 32 << 20)
            tune(top_pad, 64 << 20)


def load_engine_quickly(with_dask: bool) -> None:
    """numba would import SciPy to see its version, and dask jinja2 for its notebook displays. What
    the imports make lasts to the end, so the garbage collector need never look at it."""
    if _on_command_line:
        with _hidden("scipy"), _hidden("jinja2"):
            for name in ("numba", "dask")[: 1 + with_dask]:
                import_module(name)
        gc.freeze()


def load_matplotlib_quickly() -> None:
    """Half of its import goes to composing help texts, which nobody can read from a command.
    Should a release rename the method, the import merely takes its usual time."""
    if _on_command_line and "matplotlib" not in sys.modules:
        artist = import_module("matplotlib.artist").Artist
        artist._update_set_signature_and_docstring = classmethod(lambda cls: None)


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
