"""The CF and GDAL attributes by which xarray and rioxarray find an array's place on Earth."""

from typing import Any

from lightcorr.grid import Grid, parse_crs


def crs_attributes(grid: Grid) -> dict[str, Any]:
    """Attributes of the scalar coordinate `spatial_ref`."""
    assert grid.crs is not None
    wkt = parse_crs(grid.crs).to_wkt()
    header = (grid.west, grid.dx, 0.0, grid.north, 0.0, -grid.dy)
    return {
        "crs_wkt": wkt,
        "spatial_ref": wkt,
        "GeoTransform": " ".join(repr(float(number)) for number in header),
    }
