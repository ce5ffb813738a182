"""With [harmonise], the series rule, indices, zones, GDP and the report run to the present."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from shapely import box
from support_harmonise import STEP, pair, write, write_pair

import lightcorr as lc
from lightcorr.cli import app
from lightcorr.lazy import tiling
from lightcorr.methods.harmonise.evidence import Evidence

YEARS = [*range(2011, 2016)]


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    folder = tmp_path_factory.mktemp("joined")
    dmsp, vnl = write_pair(folder, *pair((96, 120), later=np.float32(0.7)))
    for year in YEARS:
        write(folder / f"ndvi/ndvi_{year}.tif", np.full((96, 120), 0.25, "float32"))
    strips = [box(23 + i * 30 * STEP, 37.2, 23 + (i + 1) * 30 * STEP, 38) for i in range(4)]
    gpd.GeoDataFrame({"id": [*"abcd"]}, geometry=strips, crs=4326).to_file(folder / "zones.gpkg")
    rows = [(zone, year, 10 + i) for i, zone in enumerate("abcd") for year in (2012, 2015)]
    pd.DataFrame(rows, columns=["id", "year", "gdp"]).to_csv(folder / "gdp.csv", index=False)
    return {
        "inputs": {"lights": dmsp, "viirs": vnl, "ndvi": folder / "ndvi"},
        "calibrate": {"method": "none"},
        "series": {"rule": "bidirectional"},
        "index": "vanui",
        "zones": {"file": folder / "zones.gpkg", "id": "id"},
        "statistics": {"file": folder / "gdp.csv", "id": "id"},
        "report": True,
    }


def opened(recipe):
    lights = lc.merge_satellites(lc.open_lights(recipe["inputs"]["lights"]))
    return lights, lc.open_layer(recipe["inputs"]["viirs"], "viirs", lights)


def test_everything_runs_to_the_present_in_dn(recipe, tmp_path):
    asked = recipe | {"output": tmp_path, "harmonise": {}, "gdp": {}, "compute": {"tile": 64}}
    run = lc.run(asked, progress=False)
    stored = {name: lc.open_product(path) for name, path in run.products.items()}
    lights, viirs = opened(recipe)
    series = lc.correct_series(lc.harmonise(lights, viirs), "bidirectional").values
    np.testing.assert_array_equal(stored["harmonised"], series)
    np.testing.assert_array_equal(stored["lights"], lc.correct_series(lights, "bidirectional"))
    assert stored["harmonised"].sensor.values.tolist() == ["DMSP"] * 3 + ["VIIRS"] * 2
    np.testing.assert_allclose(stored["vanui"], series / 63 * 0.75, rtol=1e-5)
    assert stored["gdp"].year.values.tolist() == [2012, 2015]
    assert float(stored["gdp"].sel(year=2015).sum()) == pytest.approx(46, rel=1e-4)
    sums = pd.read_csv(tmp_path / "zones.csv").groupby(["product", "year"])["sum"].sum()
    np.testing.assert_allclose(sums["harmonised"], series.sum(axis=(1, 2)), rtol=1e-4)
    assert sums["vanui"].index.tolist() == YEARS
    for words in ("blurred by 1.3", "held-out blocks", "from 2013 to 2014, the total steps by -"):
        assert words in repr(run)
    assert "From 2014 on, the series was continued" in (tmp_path / "report.html").read_text("utf-8")
    again = lc.run(asked, progress=False).record
    assert {product["status"] for product in again["products"].values()} == {"reused"}
    assert again["fitted"]["harmonise"] == run.record["fitted"]["harmonise"]


def test_radiance_is_a_product_beside_the_lights(recipe, tmp_path):
    sections = {"harmonise": {"to": "radiance"}, "gdp": {"product": "harmonised"}}
    run = lc.run(recipe | sections | {"output": tmp_path}, progress=False)
    years = {name: product["years"] for name, product in run.record["products"].items()}
    assert years == {
        "lights": YEARS[:3],
        "harmonised": YEARS,
        "vanui": YEARS[:3],
        "gdp": [2012, 2015],
    }
    stored = lc.open_product(run.products["harmonised"])
    np.testing.assert_array_equal(stored, lc.harmonise(*opened(recipe), "radiance"))
    assert "change over time is not validated" in (tmp_path / "report.html").read_text("utf-8")


def test_the_flags(recipe, tmp_path):
    start = ["correct", str(recipe["inputs"]["lights"]), "-o", str(tmp_path), "--dry-run"]
    viirs = ["--viirs", str(recipe["inputs"]["viirs"])]
    for flags, code, words in (
        (viirs, 0, "harmonised  2011-2015"),
        ([*viirs, "--harmonise", "radiance"], 0, "harmonised  2011-2015"),
        (["--harmonise", "dn"], 2, "pass --viirs"),
        ([*viirs, "--harmonise", "radience"], 2, "radiance"),
    ):
        done = CliRunner().invoke(app, start + flags)
        assert (done.exit_code, words in done.output) == (code, True), done.output


def test_a_year_of_viirs_on_another_scale_is_named(tmp_path):
    lights, viirs = pair((96, 120))
    viirs[2] *= 10
    inputs = dict(zip(("lights", "viirs"), write_pair(tmp_path, lights, viirs)))
    with pytest.warns(lc.LightcorrWarning, match="viirs: the level of light breaks.*2015"):
        lc.run({"output": tmp_path / "out", "inputs": inputs, "harmonise": {}}, progress=False)


def test_years_select_among_both_sensors(recipe, tmp_path):
    asked = recipe | {"output": tmp_path, "harmonise": {}}
    products = lc.run(asked | {"years": "2013,2015"}, dry_run=True).record["products"]
    assert (products["lights"]["years"], products["harmonised"]["years"]) == ([2013], [2013, 2015])
    with pytest.raises(lc.InputError, match="the input lights covers"):
        lc.run(asked | {"years": 2014}, dry_run=True)


@pytest.mark.parametrize("rule", ["none", "monotone"])
def test_plain_files_take_one_pass_and_no_composites(recipe, tmp_path, rule):
    asked = {key: recipe[key] for key in ("calibrate", "inputs")}
    asked |= {"output": tmp_path, "harmonise": {}, "series": {"rule": rule}}
    plan = lc.run(asked, dry_run=True, progress=False).record
    assert [each["pass"] for each in plan["products"].values()] == [1, 1]
    assert not plan["intermediates"]["composites"]


@pytest.mark.parametrize("to", ["dn", "radiance"])
def test_the_evidence_is_the_same_whether_or_not_it_is_measured_with_the_store(
    recipe, tmp_path, monkeypatch, to
):
    measure, found, shared = Evidence.measure, [], []
    monkeypatch.setattr(tiling, "_even", lambda length, most, multiple: 48)

    def watched(survey, tile, window):
        shared[-1].append(bool(tile.census))
        return measure(survey, tile, window)

    monkeypatch.setattr(Evidence, "measure", watched)
    for compute in ({}, {"tile": 50}):
        shared.append([])
        asked = {key: recipe[key] for key in ("calibrate", "inputs")}
        asked |= {"output": tmp_path / str(len(found)), "harmonise": {"to": to}, "compute": compute}
        done = lc.run(asked, progress=False)
        found.append((done.record["fitted"], lc.open_product(done.products["harmonised"]).values))
    assert shared == [[True] * 6, [False] * 6]
    assert found[0][0] == found[1][0] and found[0][0]["harmonise"]["join"]["ordinary_change"]
    np.testing.assert_array_equal(found[0][1], found[1][1])


def test_the_step_and_the_ordinary_change_are_those_of_the_series(recipe, tmp_path):
    asked = {key: recipe[key] for key in ("calibrate", "inputs")}
    done = lc.run(asked | {"output": tmp_path, "harmonise": {}}, progress=False)
    sums = lc.open_product(done.products["harmonised"]).values.sum(axis=(1, 2), dtype=float)
    changes, join = sums[1:] / sums[:-1] - 1, done.record["fitted"]["harmonise"]["join"]
    assert join["step"] == pytest.approx(changes[2], rel=1e-5)
    assert join["ordinary_change"] == pytest.approx(np.abs(changes[:2]).mean(), rel=1e-5)
