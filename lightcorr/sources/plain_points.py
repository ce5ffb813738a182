"""The coordinates in a plain CSV file, without a geometry object for each point.

Tables of POIs run to millions of rows, and making those objects takes most of the time and memory.
Anything out of the ordinary is left to the full reader, which knows what to say about it.
"""

import numpy as np
import pyarrow as pa
from pyarrow import csv

from lightcorr.grid import LONLAT, Bounds, parse_crs
from lightcorr.sources.geometries import search_boxes
from lightcorr.sources.point_table import open_point_table
from lightcorr.sources.text import local_path
from lightcorr.sources.vectors import VectorInput


def read_plain_points(spec: VectorInput, bounds: Bounds | None) -> np.ndarray | None:
    """The (x, y) within `bounds`, in the input's CRS; None if the file needs the full reader."""
    if spec.where or not spec.path.lower().endswith(".csv"):
        return None
    _, *headers = open_point_table(spec, header_only=True)
    crs = spec.crs or LONLAT
    limits = (360, 90) if parse_crs(crs).is_geographic else (1e30, 1e30)
    boxes = search_boxes(bounds, crs) if bounds else [(-1e30, -1e30, 1e30, 1e30)]
    numbers = csv.ConvertOptions(
        include_columns=headers, column_types=dict.fromkeys(headers, pa.float64())
    )
    kept = []
    try:
        with csv.open_csv(
            local_path(spec.path), None, csv.ParseOptions(newlines_in_values=True), numbers
        ) as batches:
            for batch in batches:
                x, y = (column.to_numpy(zero_copy_only=False) for column in batch.columns)
                if not ((np.abs(x) <= limits[0]) & (np.abs(y) <= limits[1])).all():  # or empty
                    return None
                near = np.zeros(len(x), bool)
                for west, south, east, north in boxes:
                    near |= (x >= west) & (x <= east) & (y >= south) & (y <= north)
                kept.append(np.stack([x[near], y[near]], axis=1))
    except (pa.ArrowException, UnicodeError):
        return None
    return np.concatenate(kept) if kept else None
