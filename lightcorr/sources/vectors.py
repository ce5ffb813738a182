"""Points, lines and polygons, as a recipe or a Python call gives them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field as Option

from lightcorr import notices
from lightcorr.errors import InputError
from lightcorr.grid import Bounds
from lightcorr.options import Crs, Options, parse_options
from lightcorr.paths import UserPath, is_url
from lightcorr.sources.filters import WHERE_HELP, Where
from lightcorr.sources.text import Encoding
from lightcorr.sources.vector_files import files_behind

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

Geometry = Literal["polygon", "point", "line"]


class VectorInput(Options):
    """A vector file, and what it does not say itself."""

    path: UserPath = Option(description="A vector file, a zip or folder of them, or a table.")
    layer: str | None = Option(None, description="The layer or sheet, where there are several.")
    where: Where | None = Option(None, description=WHERE_HELP)
    crs: Crs | None = Option(None, description="The CRS, for files that state none.")
    encoding: Encoding | None = Option(None, description="The text encoding; found if left out.")
    longitude: str | None = Option(None, description="A table's column of longitudes, or of x.")
    latitude: str | None = Option(None, description="A table's column of latitudes, or of y.")


def vector_input(given: Any, where: str) -> VectorInput:
    """A path, or a table with `path` (or `file`) and options, as an input."""
    if isinstance(given, VectorInput):
        return given
    if isinstance(given, str | os.PathLike):
        given = {"path": given}
    if not isinstance(given, Mapping):
        raise InputError(f"{where}: expected a vector file, or a table with `path`.")
    if "path" not in given:
        given = {"path" if key == "file" else key: value for key, value in given.items()}
    return parse_options(VectorInput, given, where)


def read_features(
    spec: VectorInput,
    geometry: Geometry,
    columns: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    clean: bool = True,
) -> GeoDataFrame:
    """The file's features of one kind: valid, flat, not empty, and in the file's own CRS.

    `columns` are matched whatever their letter case and come back spelt as asked; None gives all.
    Messages name features by the first of them. `bounds`, in degrees, keeps the features whose
    boxes reach into it, and may leave none. From OpenStreetMap, "point" gives the points of
    interest, and "line" the roads, with their class in `highway` (.pbf) or `fclass` (Geofabrik).
    Without `clean`, the geometry is left as the file has it, for `clean_features` later.
    """
    from lightcorr.sources.geometries import clean_features
    from lightcorr.sources.vector_reader import read

    features = read(spec, geometry, columns, bounds)
    label = columns[0] if columns else None
    return clean_features(features, geometry, spec.path, label) if clean else features


def check_features(
    spec: VectorInput, geometry: Geometry, columns: Sequence[str] | None = None
) -> None:
    """Raise whatever `read_features` would that shows in the headers, and give no notices."""
    from lightcorr.sources.vector_reader import check

    with notices.listening(lambda level, text: None):
        check(spec, geometry, columns)


def stamp(spec: VectorInput) -> list[Any]:
    """What changes whenever the features might: the options, and the files' sizes and times."""
    files: list[Any] = []
    for path in files_behind(spec.path):
        status = os.stat(path)
        # A fetched copy's name changes with its object, whereas its time changes with use.
        time = None if is_url(spec.path) else status.st_mtime_ns
        files.append((os.path.basename(path), status.st_size, time))
    return [spec.model_dump(mode="json"), files]
