import json
import re
import shutil
import tomllib
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from s3_server import s3  # noqa: F401
from support import write_tif
from support_report import CITY, GAINS, NAMES, SHAPE, Page, dn, full_recipe, small_recipe

import lightcorr as lc
from lightcorr import demo
from lightcorr.base import citations
from lightcorr.charts.reduce import Reduce, View, brightest_cell, side_for
from lightcorr.engine import report as reporting
from lightcorr.engine.report import write_report
from lightcorr.geo.grid import Grid, Window
from lightcorr.lazy.fields import Field, select
from lightcorr.lazy.runner import evaluate
from lightcorr.lazy.tiling import TILE_CELLS, default_tile
from lightcorr.methods.calibration.published import PUBLISHED
from lightcorr.report.material import ALL_PIXELS, LONGEST
from lightcorr.report.methods_paragraph import author_and_year
from lightcorr.report.sections import Chart, Section, _add
from lightcorr.report.viewer import LEVELS

pytestmark = pytest.mark.filterwarnings("ignore::lightcorr.LightcorrWarning")
ALWAYS = ["warnings", "recipe", "methods"]


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    folder = tmp_path_factory.mktemp("full")
    return lc.run(full_recipe(folder)), Page.of(folder / "out")


@pytest.fixture
def plain(tmp_path):
    """The folder of a finished run that has no report yet."""
    lc.run(small_recipe(tmp_path, report=False))
    return tmp_path / "out"


def test_a_full_run_has_every_section(full):
    _, page = full
    charts = ["calibration", "series", "transects", "saturation", "reference", "urban", "zones"]
    assert page.sections == ["maps", *charts, "gdp", *ALWAYS]
    assert not page.remarks
    assert {"urban-errors", "gdp-map", "transect-eantli-west", "ranking-lit"} <= set(page.figures)
    assert "Mean of the reference (DN)" in page.labels("onset-mean")
    assert not re.search(r"""(src|href)=["'](?!data:|#)|url\(""", page.html)


def test_the_maps_show_the_values(full):
    run, page = full
    layers = page.maps["region"]["layers"]
    assert set(layers) == {"raw", "lights", "vanui", "eantli"}
    assert list(layers["raw"]["pictures"]) == ["2007", "2008", "2010"]
    assert list(layers["vanui"]["pictures"]) == ["2008", "2010"]
    assert layers["raw"]["ticks"] == layers["lights"]["ticks"]
    raw = np.where(dn("F152007") == 255, np.nan, dn("F152007") / 2 + dn("F162007") / 2)
    eantli = lc.open_product(run.products["eantli"]).sel(year=2010).values
    for name, year, values in (("raw", 2007, raw), ("eantli", 2010, eantli)):
        # Read the picture as a person does: through the ticks of its colour bar.
        places, labels = zip(*layers[name]["ticks"][1:])
        ticks = [float(label.replace(",", "")) for label in labels]
        line = np.polyfit(np.log(ticks), np.log(places), 1)
        expected = np.minimum(np.exp(line[1]) / 100 * values ** line[0], 1) * (LEVELS - 1)
        levels = np.asarray(page.picture("region", name, year))
        np.testing.assert_allclose(levels, np.nan_to_num(expected, nan=LEVELS), atol=0.51)
    colours = page.picture("region", "raw", 2007).convert("RGB")
    assert sum(colours.getpixel((0, 0))) > 400 > 20 > sum(colours.getpixel((95, 71)))


def test_the_zoom_is_centred_on_the_brightest_city(full):
    city = np.asarray(full[1].picture("city", "raw", 2010))
    row, col = CITY[0] - city.shape[0] // 2, CITY[1] - city.shape[1] // 2
    saturated = dn("F182010")[row : row + city.shape[0], col : col + city.shape[1]] == 63
    assert city.size < np.prod(SHAPE) / 2
    np.testing.assert_array_equal(city == LEVELS - 1, saturated)


def test_zone_names_appear_as_typed(full):
    _, page = full
    assert set(NAMES) <= set(page.labels("zone-ranking"))
    assert {"<b>x</b>", "$a_b$"} <= set(page.labels("gdp-fit"))
    assert {"_hidden", "=1+1"} <= set(page.labels("zone-series"))


def test_the_methods_cite_only_what_was_used(full, plain):
    text = full[1].text("methods")
    for cited in (
        "Elvidge et al. 2014",
        "Cao et al. 2016",
        "Zhang et al. 2013",
        "Zhuo et al. 2015",
    ):
        assert f"({cited})" in text
    assert citations.ZHUO_2015 in text and 'vegetation = "ndvi"' in text
    assert not re.search("Huang et|Letu|PREANTLI", text)
    write_report(str(plain))
    assert re.findall(r"\((\w+) et al", Page.of(plain).text("methods")) == ["Elvidge"]


def test_every_paper_has_a_short_citation():
    papers = [text for name, text in vars(citations).items() if re.fullmatch(r"[A-Z]+_\d+", name)]
    for paper in [*papers, *PUBLISHED.values()]:
        assert re.fullmatch(r"\w+ (et al\.|and \w+) \d{4}", author_and_year(paper))
    assert author_and_year(PUBLISHED["li_zhou2017"]) == "Li and Zhou 2017"
    assert author_and_year(citations.OWN_METHOD) is None


def test_the_page_ends_with_the_warnings_and_a_recipe_that_runs(full):
    run, page = full
    assert run.record["warnings"] and all(
        w in page.text("warnings") for w in run.record["warnings"]
    )
    recipe = tomllib.loads(page.text("recipe").split("Recipe", 1)[1])
    assert lc.run(recipe, dry_run=True).record["recipe"] == run.record["recipe"]


def test_a_moved_run_without_tables_measures_the_satellites(plain, tmp_path, monkeypatch):
    plain.rename(tmp_path / "moved")
    monkeypatch.chdir(tmp_path)
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "#123456"}):
        before = dict(dict.items(matplotlib.rcParams))
        assert write_report("moved/") == str(tmp_path / "moved/report.html")
        assert dict(dict.items(matplotlib.rcParams)) == before
    page = Page.of(tmp_path / "moved")
    assert page.sections == ["maps", "calibration", "transects", *ALWAYS]
    first, second = (dn(image)[dn(image) < 255].sum(dtype=float) for image in list(GAINS)[:2])
    assert f"Raw: SNDI {abs(first - second) / (first + second):.3f}" in page.labels(
        "satellites-raw"
    )


def test_raw_lights_that_were_only_copied_are_still_shown(plain, tmp_path):
    for file in (tmp_path / "dmsp").iterdir():
        file.write_bytes(file.read_bytes())
    write_report(str(plain))
    page = Page.of(plain)
    assert "raw" in page.maps["region"]["layers"] and not page.remarks


@pytest.mark.parametrize("fate", ["gone", "changed"])
def test_raw_lights_that_are_no_longer_the_runs_are_left_out(plain, tmp_path, fate):
    if fate == "gone":
        shutil.rmtree(tmp_path / "dmsp")
    else:
        write_tif(tmp_path / "dmsp/F182010.tif", dn("F152007"), compress="lzw")
    write_report(str(plain))
    page = Page.of(plain)
    assert list(page.maps["region"]["layers"]) == ["lights"] and "calibration" not in page.sections
    assert page.remarks == [reporting.WITHOUT_RAW_LIGHTS]


def test_a_lost_table_costs_only_its_section(tmp_path):
    lc.run(small_recipe(tmp_path, report=False, evaluate={}))
    (tmp_path / "out/consistency.csv").unlink()
    (tmp_path / "out/variation.csv").write_text("year;product\n2010;lights\n")
    write_report(str(tmp_path / "out"))
    page = Page.of(tmp_path / "out")
    assert [text.split()[0] for text in page.remarks] == ["consistency.csv", "variation.csv"]
    assert "transect-lights-west" in page.figures


def test_simulated_lights_are_called_so(plain, tmp_path):
    (tmp_path / demo.NOTICE).touch()
    write_report(str(plain))
    assert "simulated" in Page.of(plain).remarks[0]


def test_no_chart_is_cut_off_by_a_long_legend():
    names = [f"A product with a long name, {number}" for number in range(9)]
    rows = [(name, 5 * step, step * 0.63) for name in names for step in range(20)]
    table = pd.DataFrame(rows, columns=["product", "percent", "deviation_percent"])
    axes = []
    chart = Chart("variation", "", lambda ax: axes.append(lc.plot.variation(table, ax)))
    _add(Section("", ""), chart)
    drawn, sheet = axes[0].figure.get_tightbbox(), axes[0].figure.bbox_inches
    assert sheet.contains(*drawn.min) and sheet.contains(*drawn.max)


def test_only_a_finished_run_has_a_report(plain, tmp_path):
    with pytest.raises(lc.InputError, match=r"holds no run\.json"):
        write_report(str(tmp_path / "dmsp"))
    record = json.loads((plain / "run.json").read_text())
    for status, words in (("failed", "failed"), ("running", "still going")):
        (plain / "run.json").write_text(json.dumps(record | {"status": status}))
        with pytest.raises(lc.InputError, match=words):
            write_report(str(plain))
    (plain / "run.json").write_text(json.dumps(record))
    lc.save(lc.open_product(plain / "lights.zarr").compute() * 2, plain / "lights.zarr")
    with pytest.raises(lc.InputError, match="replaced since the run"):
        write_report(str(plain))
    assert not (plain / "report.html").exists()


def test_a_run_in_a_bucket(s3, tmp_path):  # noqa: F811
    lc.run(small_recipe(tmp_path, output=f"{s3.url}/out", report=False, evaluate={}))
    assert write_report(f"{s3.url}/out") == f"{s3.url}/out/report.html"
    page = Page(s3.client.get_object(Bucket=s3.name, Key="out/report.html")["Body"].read().decode())
    assert {"satellites-calibrated", "variation"} <= set(page.figures) and not page.remarks


@pytest.mark.parametrize(
    ("values", "place", "zoom"),
    [
        (np.zeros((5, 7)), {}, False),
        (np.full((5, 7), 255), {}, False),
        (np.full((1, 1), 63), {}, True),
        (dn("F182010"), {"west": 179.6}, True),
        (dn("F182010"), {"crs": "EPSG:3035", "west": 4e6, "north": 3e6, "step": 1000}, True),
    ],
    ids=["dark", "no data", "one cell", "antimeridian", "projected"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_unusual_rasters(tmp_path, values, place, zoom):
    path = write_tif(tmp_path / "F182010.tif", values.astype("uint8"), **place)
    recipe = {"output": tmp_path / "out", "report": True, "inputs": {"lights": path}}
    lc.run(recipe)
    page = Page.of(tmp_path / "out")
    assert page.picture("region", "lights", 2010).size == values.shape[::-1]
    assert ("city" in page.maps) == zoom and not page.remarks
    labels = [label for _, label in page.maps["region"]["ticks"]["x"]]
    if place:
        assert ("4,050 km" if "crs" in place else "179.75°W") in labels


class Stack(Field):
    def __init__(self, values, shape=None):
        self.values, self.years = values, list(range(2000, 2000 + len(values)))
        self.grid = Grid("EPSG:4326", 0, 60, 1 / 120, 1 / 120, *(shape or values.shape[1:]))

    def identity(self):
        return self.values

    def compute(self, tile, window, index):
        return self.values[index][window.slices]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:Mean of empty slice")
def test_reducing_is_the_mean_of_each_square_whatever_the_tiles(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(
        "lightcorr.lazy.graph.default_tile", lambda *_, **__: rng.integers(3, 30, 2).tolist()
    )
    values = np.where(rng.random((2, 61, 83)) < 0.6, np.nan, rng.random((2, 61, 83))).astype("f4")
    side, window = seed * 2 + 1, Window(5, 9, 50, 71)
    (view,) = evaluate(Reduce({"a": Stack(values)}, window, side))
    cut = values[:, 5:55, 9:80]
    cut = np.pad(cut, [(0, 0), (0, -50 % side), (0, -71 % side)], constant_values=np.nan)
    expected = np.nanmean(cut.reshape(2, cut.shape[1] // side, side, -1, side), axis=(2, 4))
    np.testing.assert_allclose(view.stacks["a"], expected, rtol=1e-6)


def test_a_city_is_found_from_a_coarse_view_and_outshines_a_flare():
    rows, cols = np.indices((400, 500))
    lights = np.minimum(200 * np.exp(-np.hypot(rows - 283, cols - 117) / 12), 63).astype("f4")
    lights[50:54, 400:404] = 63
    source = Stack(lights[None])
    (view,) = evaluate(Reduce({"a": source}, source.grid.window, 25))
    assert brightest_cell(source, view.stacks["a"][0], 25) == (283, 117)


def test_the_globe_is_reduced_in_small_pieces():
    globe = Stack(np.zeros((22, 1, 1)), (16801, 43201))
    globe.prefers_full_rows = True
    side = side_for(globe.grid, LONGEST, ALL_PIXELS / 220)
    survey = Reduce({"lights": select(globe, [0])}, globe.grid.window, side)
    windows = survey.windows(globe.grid.window.tiles(default_tile([survey])))
    assert max(window.cells for window in windows) <= 4 * TILE_CELLS
    assert sum(window.cells for window in windows) == globe.grid.window.cells
    assert 220 * -(-16801 // side) * -(-43201 // side) < 1.02 * ALL_PIXELS


def test_22_years_of_8_indices_stay_under_15_mb_even_as_noise(plain, monkeypatch):
    def continental(*arguments, gather=reporting.gather):
        small = gather(*arguments)
        source = Stack(np.zeros((22, 1, 1)), (6000, 9000))
        layers = dict.fromkeys(["lights", "raw again", *"abcdefgh"], source)

        def noise(grid, side):
            shape = 22, -(-grid.height // side), -(-grid.width // side)
            stack = np.random.default_rng(0).random(shape, np.float32)
            return View(grid, side, dict.fromkeys(layers, stack))

        region = noise(source.grid, side_for(source.grid, LONGEST, ALL_PIXELS / 220))
        city = noise(source.grid.part(Window(0, 0, 96, 240)), 1)
        return replace(small, layers=layers, region=region, city=city, centre=None)

    monkeypatch.setattr(reporting, "gather", continental)
    write_report(str(plain))
    page = Page.of(plain)
    assert len(page.html) < 12.5e6  # the rest is for the charts of a full run
    assert [len(layer["pictures"]) for layer in page.maps["city"]["layers"].values()] == [22] * 10
    assert page.picture("region", "h", 2021).width > 100
