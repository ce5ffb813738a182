"""join.csv and the report's section on the join, against sums worked out from the stores."""

import json
import re
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from shapely import box
from support_harmonise import STEP, pair, write_pair

import lightcorr as lc
from lightcorr.analysis.evaluation.join import Overlap
from lightcorr.api.bridge.arrays import as_field
from lightcorr.engine.report import write_report
from lightcorr.lazy.runner import in_memory

WIDTH = 40


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The west loses 40% of its light at the join, and VIIRS of 2014 lacks half of the east."""
    folder = tmp_path_factory.mktemp("join")
    lights, viirs = pair((96, 3 * WIDTH))
    viirs[1:, :, :WIDTH] *= 0.6
    viirs[1, :48, 2 * WIDTH :] = np.nan
    dmsp, vnl = write_pair(folder, lights, viirs)
    strips = [box(23 + i * WIDTH * STEP, 37.2, 23 + (i + 1) * WIDTH * STEP, 38) for i in range(3)]
    gpd.GeoDataFrame({"id": [*"wme"]}, geometry=strips, crs=4326).to_file(folder / "zones.gpkg")
    recipe = {
        "output": folder / "out",
        "inputs": {"lights": dmsp, "viirs": vnl},
        "calibrate": {"method": "none"},
        "harmonise": {},
        "series": {"rule": "monotone"},
        "zones": {"file": folder / "zones.gpkg", "id": "id"},
    }
    lc.run(recipe, progress=False)
    return folder


@pytest.fixture(scope="module")
def series(folder):
    lights = lc.merge_satellites(lc.open_lights(folder / "dmsp"))
    return lc.harmonise(lights, lc.open_layer(folder / "vnl", "viirs", lights))


def test_each_zones_step_is_measured_before_the_rule_on_common_cells(folder, series):
    table = pd.read_csv(folder / "out/join.csv").set_index("zone").loc[[*"wme"]]
    images = series.sel(year=slice(2011, 2014)).values
    sums = np.where(np.isnan(images[-1]), 0, images).reshape(4, 96, 3, WIDTH).sum(axis=(1, 3))
    changes = sums[1:] / sums[:-1] - 1
    np.testing.assert_allclose(table[["dmsp_sum", "viirs_sum"]].T, sums[-2:], 1e-4)
    np.testing.assert_allclose(table["step"], changes[-1], atol=1e-4)
    np.testing.assert_allclose(table["ordinary_change"], abs(changes[:2]).mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(table["largest_change"], abs(changes[:2]).max(axis=0), atol=1e-4)
    assert table["step"]["w"] < -0.2
    assert table["nodata_share"].tolist() == pytest.approx([0, 0, 0.5], abs=1e-6)
    described = (folder / "out/README.txt").read_text("utf-8").split("join.csv\n---")[1]
    assert all(re.search(rf"^  {column} +\S", described, re.M) for column in table)


def test_the_overlap_year_is_modelled_from_viirs_alone(folder, series):
    lights = lc.merge_satellites(lc.open_lights(folder / "dmsp"))
    viirs = lc.open_layer(folder / "vnl", "viirs", lights)
    observed, modelled = in_memory(Overlap(as_field(series, "lights")))
    np.testing.assert_array_equal(observed, lights.sel(year=2013))
    alone = lc.harmonise(lights, viirs, viirs_from=2013, carry=False)
    np.testing.assert_array_equal(modelled, alone.sel(year=2013))


def test_the_report_shows_the_join_and_says_what_it_cannot(folder, series):
    def page():
        write_report(str(folder / "out"))
        return (folder / "out/report.html").read_text("utf-8")

    text = page()
    charts = re.findall(r'download="join-(\w+)', text)
    assert charts == ["series", "curve", "observed", "modelled", "zones"]
    assert f"R² of DN is {lc.fitted(series)['harmonise']['held_out']['r2']:.3f}" in text
    assert "2011–2015</span>" in text and "before the series rule" in text
    maps = json.loads(re.search(r'id="map-data">(.*?)</script>', text)[1])
    assert max(maps["region"]["layers"]["harmonised"]["pictures"]) == "2015"
    shutil.move(folder / "vnl", folder / "moved")
    text = page()
    shutil.move(folder / "moved", folder / "vnl")
    assert re.findall(r'download="join-(\w+)', text) == ["series", "curve", "zones"]
    assert "maps of the overlap year are left out" in text and "raw lights are left" not in text


@pytest.mark.parametrize("years", [[2001, 2012, 2013], [2001, 2007, 2013]])
def test_a_change_over_missing_years_is_not_an_ordinary_one(tmp_path, years):
    lights, viirs = pair((96, 120))
    lights[0] = (lights[0] / 3).round()
    dmsp, vnl = write_pair(tmp_path, lights.assign_coords(year=years), viirs)
    whole = gpd.GeoDataFrame({"id": ["a"]}, geometry=[box(23, 37.2, 24, 38)], crs=4326)
    whole.to_file(tmp_path / "zones.gpkg")
    recipe = {
        "output": tmp_path / "out",
        "inputs": {"lights": dmsp, "viirs": vnl},
        "calibrate": {"method": "none"},
        "harmonise": {},
        "zones": {"file": tmp_path / "zones.gpkg", "id": "id"},
        "report": True,
    }
    join = lc.run(recipe, progress=False).record["fitted"]["harmonise"]["join"]
    by_zone = pd.read_csv(tmp_path / "out/join.csv").loc[0, ["ordinary_change", "largest_change"]]
    if 2012 in years:
        change = float(lights[2].sum() / lights[1].sum() - 1)
        assert [join["ordinary_change"], *by_zone] == pytest.approx([change] * 3, rel=1e-3)
    else:
        assert join["ordinary_change"] is None and by_zone.isna().all()
