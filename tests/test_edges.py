"""Values that lie exactly on a limit, and ties, which random scenes never hit."""

import numpy as np
import pytest
from support import cube, images, write_tif

import lightcorr as lc
from lightcorr.geo.geodesy import transform_points

nan = np.nan


def opened(folder, files, **options):
    """The first row of the NDVI that `files` hold."""
    for name, row in files.items():
        write_tif(folder / "ndvi" / name, np.array([row, row]))
    like = cube(np.ones((2, len(row)), np.float32))
    return lc.open_layer(folder / "ndvi", "ndvi", like, **options).values[0, 0]


@pytest.mark.filterwarnings("ignore:ndvi for 2013 rests on")
@pytest.mark.parametrize("days", [[1], [1, 17]])
def test_both_ends_of_the_valid_range_of_modis_are_valid(tmp_path, days):
    row = np.array([-2001, -2000, -1, 5000, 10000, 10001], np.int16)
    found = opened(tmp_path, {f"MOD13A2.A2013{day:03}.NDVI.tif": row for day in days})
    np.testing.assert_allclose(found, [nan, -0.2, -0.0001, 0.5, 1, nan], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:ndvi for 2013 rests on")
@pytest.mark.parametrize("flags_as", [np.int8, np.float32])
@pytest.mark.parametrize(
    ("quality", "expected"), [("usable", [nan, 0.5, 0.5, nan]), ("best", [nan, 0.5, nan, nan])]
)
def test_the_last_flag_that_passes_and_the_first_that_fails(tmp_path, flags_as, quality, expected):
    files = {
        "MOD13A2.A2013001.NDVI.tif": np.full(4, 5000, np.int16),
        "MOD13A2.A2013001.pixel_reliability.tif": np.array([-1, 0, 1, 2], flags_as),
    }
    np.testing.assert_allclose(opened(tmp_path, files, quality=quality), expected)


def test_an_ndvi_of_zero_is_land():
    found = lc.vanui(cube(np.full((2, 2), 63.0)), cube([[0, -0.001]] * 2))
    np.testing.assert_array_equal(found[0], [1, 0])


def test_of_two_equally_near_years_the_earlier_is_borrowed():
    ndvi = cube([np.full((2, 2), 0.25), np.full((2, 2), 0.5)], [2000, 2002])
    found = lc.vanui(cube(np.full((1, 2, 2), 63.0), [2001]), ndvi, missing_years="nearest")
    np.testing.assert_array_equal(found, 0.75)


def test_a_cell_saturated_in_both_satellites_lies_on_the_merged_ceiling():
    calibrated = lc.calibrate(images(np.full((2, 2, 2), 63.0), ["F101994", "F121994"]), "wu2013")
    first, second = calibrated.values[:, 0, 0]
    merged = lc.merge_satellites(calibrated)
    assert abs(first - second) > 1
    assert merged.ceiling.item() == merged.values[0, 0, 0] == pytest.approx((first + second) / 2)


@pytest.mark.parametrize("shape", [(1,), (1, 1), (2,)])
def test_a_lone_point_keeps_its_shape_in_another_crs(shape):
    lon, lat = transform_points("EPSG:32634", "EPSG:4326", np.full(shape, 5e5), np.zeros(shape))
    assert lon.shape == lat.shape == shape
    np.testing.assert_allclose([lon.max(), lat.max()], [21, 0], atol=1e-9)  # the zone's origin
