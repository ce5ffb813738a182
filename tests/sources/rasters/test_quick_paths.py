"""The quick ways to read a layer give what plain NumPy does, and what the usual way does."""

import numpy as np
import pytest
import rasterio
from support import STEP, cube, write_tif

import lightcorr as lc
from lightcorr.files.tiff import read_layout
from lightcorr.kernels.composite import MOST_WHOLE
from lightcorr.sources.rasters import warp

SHAPE = (9, 70)
LIGHTS = cube(np.zeros((1, *SHAPE)), [2013])


@pytest.fixture
def handed_over(monkeypatch):
    answers, real = [], warp.box_average

    def box_average(image, corner, rows, cols, top, screen, out):
        answers.append(screen is not warp.UNSCREENED)
        return real(image, corner, rows, cols, top, screen, out)

    monkeypatch.setattr(warp, "box_average", box_average)
    return answers


def write_viirs(folder, radiance, inset=0.0, **profile):
    west, north = 20 - inset * STEP / 2, 40 + inset * STEP / 2
    write_tif(folder / "viirs_2014.tif", radiance, west=west, north=north, step=STEP / 2, **profile)
    return lc.open_layer(folder, "viirs", LIGHTS)


@pytest.mark.parametrize("inset", [0, 0.5, -3])
@pytest.mark.parametrize("pixels_at_once", [2**21, 600, 50])
def test_plain_rows_of_viirs_are_averaged_where_they_lie(
    tmp_path, monkeypatch, handed_over, inset, pixels_at_once
):
    monkeypatch.setattr(warp, "PIECE_PIXELS", pixels_at_once)
    monkeypatch.setattr(warp, "DIRECT_PIXELS", pixels_at_once // 2)
    radiance = np.random.default_rng(0).lognormal(-0.5, 1, (19, 141)).astype("f4")
    radiance[4:6, 10:14], radiance[9, 50], radiance[12, ::7] = np.nan, 3e38, -1.5
    direct = write_viirs(tmp_path / "plain", radiance, inset, nodata=-1.5).values
    assert handed_over and all(handed_over)
    del handed_over[:]
    usual = write_viirs(tmp_path / "packed", radiance, inset, nodata=-1.5, compress="lzw").values
    assert not any(handed_over)
    np.testing.assert_array_equal(direct, usual)

    def overlaps(cells, pixels):
        edges, pixels = inset + 2 * np.arange(cells + 1)[:, None], np.arange(pixels)
        return (np.minimum(edges[1:], pixels + 1) - np.maximum(edges[:-1], pixels)).clip(0)

    known = (radiance > -1) & (radiance < 1e30)
    down, across = overlaps(SHAPE[0], 19), overlaps(SHAPE[1], 141)
    areas = down @ known @ across.T
    expected = down @ np.where(known & (radiance >= 0.5), radiance, 0) @ across.T
    np.testing.assert_allclose(direct[0], expected / np.where(areas, areas, np.nan), 1e-6)


def test_an_impossible_radiance_in_plain_rows_is_named_and_a_flare_is_kept(tmp_path):
    radiance = np.ones((18, 140), "f4")
    radiance[5, 101] = 80_001
    assert write_viirs(tmp_path / "flare", radiance).values.max() == 20_001
    radiance[5, 101] = -9999
    with pytest.raises(lc.InputError, match=r"viirs_2014.tif holds the value -9999"):
        write_viirs(tmp_path / "fill", radiance).compute()


def write_dates(folder, stored, scales, nodata):
    for day, (image, scale) in enumerate(zip(stored, scales)):
        date = np.datetime64("2013-01-01") + day * (365 // len(stored))
        write_tif(folder / f"ndvi_{date}.tif", image, nodata=nodata, scale=scale)
    return lc.open_layer(folder, "ndvi", LIGHTS)


@pytest.mark.parametrize(
    ("dtype", "low", "high", "scales"),
    [
        ("int16", -32767, 32767, [3e-5] * 12),
        ("int16", -5000, 5000, [1e-4, 2e-4] * 6),
        ("int16", -32767, -32760, [3e-5] * MOST_WHOLE),
        ("uint16", 65530, 65535, [1.5e-5] * MOST_WHOLE),
        ("uint16", 65530, 65535, [1.5e-5] * (MOST_WHOLE + 3)),
        ("uint8", 0, 250, [0.004] * 12),
    ],
)
def test_whole_numbers_of_any_size_and_count_have_their_mean(tmp_path, dtype, low, high, scales):
    stored = np.random.default_rng(1).integers(low, high + 1, (len(scales), *SHAPE)).astype(dtype)
    stored[:, 2, 3] = stored[::2, 5] = low
    stored[:, 7, 7] = high
    values = np.ma.masked_equal(stored, low) * np.array(scales)[:, None, None]
    layer = write_dates(tmp_path, stored, scales, low)
    np.testing.assert_allclose(layer[0], values.mean(axis=0).filled(np.nan), 1e-6, 1e-8)


def test_an_impossible_whole_number_is_named(tmp_path):
    stored = np.full((12, *SHAPE), 10_009, "int16")
    assert write_dates(tmp_path / "high", stored, [1e-4] * 12, -3000).max() == np.float32(1.0009)
    stored[7, 4, 4] = 10_011
    with pytest.raises(lc.InputError, match=r"holds the value 1.0011 \(stored as 10011\)"):
        write_dates(tmp_path / "higher", stored, [1e-4] * 12, -3000).compute()


@pytest.mark.parametrize("spare", [0, 400])
def test_viirs_is_averaged_from_rows_in_any_order_and_files_of_any_width(
    tmp_path, monkeypatch, handed_over, spare
):
    monkeypatch.setattr(warp, "DIRECT_PIXELS", 600)
    radiance = np.random.default_rng(0).uniform(1, 9, (18, 140 + spare)).astype("f4")
    place = "EPSG:4326", rasterio.Affine(STEP / 2, 0, 20, 0, -STEP / 2, 40), "float32"
    path = tmp_path / "viirs_2014.tif"
    with rasterio.open(
        path, "w", "GTiff", 140 + spare, 18, 1, *place, blockysize=1, sparse_ok=True
    ) as file:
        file.write(radiance[7:], 1, window=((7, 18), (0, 140 + spare)))
    with rasterio.open(path, "r+") as file:
        file.write(radiance[:7], 1, window=((0, 7), (0, 140 + spare)))
    with open(path, "rb") as stream:
        assert read_layout(stream).runs.shape[1] > 1
    found = lc.open_layer(path, "viirs", LIGHTS).values[0]
    np.testing.assert_allclose(found, radiance[:, :140].reshape(9, 2, 70, 2).mean((1, 3)), 1e-6)
    assert len(handed_over) > 3 and all(handed_over)
