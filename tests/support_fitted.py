"""What the tests of the fitted methods share."""

import rioxarray


def city(data, name, *files):
    """A sample city's lights, and some of its other layers."""
    paths = (data / "cities" / name / f"{file}.tif" for file in ("F182013.stable_lights", *files))
    return [rioxarray.open_rasterio(path, masked=True).squeeze("band").load() for path in paths]
