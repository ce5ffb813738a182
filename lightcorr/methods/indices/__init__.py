"""The saturation indices. Each is the module of its name here, with a `DECLARATION`."""

import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING

from lightcorr.errors import InputError, suggest

if TYPE_CHECKING:
    from lightcorr.methods.declarations import Index


def index_names() -> list[str]:
    """Found without importing them, so that `lightcorr --help` stays quick."""
    return [m.name for m in pkgutil.iter_modules(__path__) if not m.name.startswith("_")]


def find_index(name: str) -> "Index":
    if name not in index_names():
        raise InputError(f"There is no index '{name}'. {suggest(name, index_names())}")
    return import_module(f"{__name__}.{name}").DECLARATION
