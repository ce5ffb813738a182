"""Fitted values and other small results as files: arrays beside a tree of JSON.

Not pickles, because an output folder may come from anyone and must not be able to run code.
"""

import io
import json
import zipfile
from importlib import import_module
from typing import Any

import numpy as np

_HOMES = (
    "lightcorr.methods.",
    "lightcorr.analysis.",
    "lightcorr.sources.",
    "lightcorr.geo.",
    "lightcorr.files.file",
)
_PLAIN = {type(None), bool, int, float, str}


def to_bytes(result: Any) -> bytes:
    """Raises TypeError for what is not made of plain values, arrays and lightcorr's records."""
    arrays: list[np.ndarray] = []
    tree = json.dumps(_flattened(result, arrays)).encode()
    content = io.BytesIO()
    np.savez(content, *arrays, np.frombuffer(tree, np.uint8))
    return content.getvalue()


def from_bytes(content: bytes) -> Any:
    """Raises ValueError for a damaged file: the archive has a checksum for each array."""
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            *arrays, tree = (stored[f"arr_{number}"] for number in range(len(stored)))
        return _restored(json.loads(tree.tobytes()), arrays)
    except (zipfile.BadZipFile, EOFError, LookupError, TypeError, AttributeError) as error:
        raise ValueError(str(error)) from None


def _flattened(value: Any, arrays: list[np.ndarray]) -> Any:
    """Plain values as they are, and anything else as `[what it is, its content, ...]`."""

    def each_of(items: Any) -> list[Any]:
        return [item if type(item) in _PLAIN else _flattened(item, arrays) for item in items]

    kind = type(value)
    if kind in _PLAIN:
        return value
    if kind is dict:
        return ["dict", each_of(value.values()), each_of(value)]
    if kind is list or kind is tuple:
        return [kind.__name__, each_of(value)]
    if isinstance(value, np.ndarray) and value.dtype == object:
        if not (value.size and all(hasattr(item, "geom_type") for item in value)):
            return ["objects", each_of(value)]
        import shapely

        shapes = shapely.to_wkb(value)
        ends = np.cumsum([len(shape) for shape in shapes])
        return ["shapes", each_of([np.frombuffer(b"".join(shapes), np.uint8), ends])]
    if isinstance(value, np.ndarray | np.generic):
        arrays.append(np.asarray(value))
        return ["array" if isinstance(value, np.ndarray) else "scalar", len(arrays) - 1]
    if not kind.__module__.startswith(_HOMES):
        raise TypeError(f"a {kind.__name__} cannot be stored")
    items = each_of(value) if isinstance(value, list | tuple) else []
    state = _flattened(getattr(value, "__dict__", {}), arrays)
    return ["record", items, kind.__module__, kind.__name__, state]


def _restored(tree: Any, arrays: list[np.ndarray]) -> Any:
    if not isinstance(tree, list):
        return tree
    what, content, *rest = tree
    if what in ("array", "scalar"):
        return arrays[content] if what == "array" else arrays[content][()]
    items = [_restored(item, arrays) if type(item) is list else item for item in content]
    if what == "dict":
        return dict(zip(_restored(["list", *rest], arrays), items, strict=True))
    if what == "objects":
        return np.fromiter(items, object, len(items))
    if what == "shapes":
        import shapely

        return shapely.from_wkb([each.tobytes() for each in np.split(items[0], items[1][:-1])])
    if what != "record":
        return {"list": list, "tuple": tuple}[what](items)
    module, name, state = rest
    kind: Any = getattr(import_module(module), name) if module.startswith(_HOMES) else None
    if not isinstance(kind, type) or kind.__module__ != module:
        raise ValueError(f"{module}.{name} is not one of lightcorr's records")
    if issubclass(kind, tuple):
        return tuple.__new__(kind, items)
    record: Any = list.__new__(kind) if issubclass(kind, list) else object.__new__(kind)
    if items:
        list.extend(record, items)
    vars(record).update(_restored(state, arrays))
    return record
