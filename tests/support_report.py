"""A small run with every section of the report, and a way to read the page back."""

import base64
import io
import json
import re
from html import unescape
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from PIL import Image
from support import STEP, write_tif

SHAPE, CITY = (72, 96), (24, 66)
GAINS = {"F152007": 0.8, "F162007": 1.0, "F162008": 1.1, "F182010": 1.3}
NAMES = ["<b>x</b>", "$a_b$", "广东省", "Αττική", "=1+1", "_hidden", "NA", "</script>"]


def radiance():
    rows, cols = np.indices(SHAPE)
    city = 300 * np.exp(-np.hypot(rows - CITY[0], cols - CITY[1]) / 6)
    return city + 40 * np.exp(-np.hypot(rows - 50, cols - 20) / 9)


def dn(image):
    values = np.rint(radiance() * GAINS[image]).clip(0, 63).astype("uint8")
    values[values < 2] = 0
    values[:3, :3] = 255
    return values


def small_recipe(folder, **sections):
    for image in GAINS:
        write_tif(folder / f"dmsp/{image}.tif", dn(image))
    return {
        "output": folder / "out",
        "report": True,
        "inputs": {"lights": folder / "dmsp"},
    } | sections


def full_recipe(folder):
    recipe = small_recipe(folder)
    ndvi = (0.7 - 0.6 * radiance() / (radiance() + 80)).astype("float32")
    write_tif(folder / "ndvi/ndvi_2008.tif", ndvi)
    write_tif(folder / "ndvi/ndvi_2010.tif", ndvi)
    write_tif(folder / "radcal_2010.tif", radiance().astype("float32"))
    write_tif(folder / "urban.tif", (radiance() > 70).astype("uint8"))
    edges = 20 + np.linspace(0, SHAPE[1] * STEP, len(NAMES) + 1)
    boxes = shapely.box(edges[:-1], 40 - SHAPE[0] * STEP, edges[1:], 40)
    ids = [f"Z{number}" for number in range(len(NAMES))]
    gpd.GeoDataFrame({"id": ids, "name": NAMES}, geometry=boxes, crs=4326).to_file(
        folder / "z.gpkg"
    )
    gdp = radiance().reshape(SHAPE[0], len(NAMES), -1).sum(axis=(0, 2))
    pd.DataFrame({"id": ids, "year": 2010, "gdp": gdp}).to_csv(folder / "gdp.csv", index=False)
    recipe["inputs"] |= {"ndvi": folder / "ndvi", "reference": folder / "radcal_2010.tif"}
    return recipe | {
        "series": {"rule": "monotone"},
        "index": [{"name": "vanui"}, {"name": "eantli", "vegetation": "ndvi"}],
        "zones": {"file": folder / "z.gpkg", "id": "id", "name": "name"},
        "statistics": {"file": folder / "gdp.csv", "id": "id"},
        "gdp": {"total": "gdp", "outliers": ["Z0", "Z1"]},
        "evaluate": {"urban": folder / "urban.tif"},
    }


def _content(url):
    return base64.b64decode(url.partition(",")[2])


class Page:
    def __init__(self, html):
        self.html = html
        self.maps = json.loads(re.search(r'id="map-data">(.*?)</script>', html, re.S)[1])
        self.sections = re.findall(r'<section id="(\w+)"', html)
        found = re.findall(r'<img src="(data:image/svg[^"]+)".*?download="(.*?)\.svg"', html, re.S)
        self.figures = {name: ElementTree.fromstring(_content(url)) for url, name in found}
        self.remarks = [
            unescape(each) for each in re.findall(r'\n *<p class="remark">(.*?)<', html)
        ]

    @classmethod
    def of(cls, output):
        return cls((output / "report.html").read_text(encoding="utf-8"))

    def text(self, section):
        inside = re.search(rf'<section id="{section}">(.*?)</section>', self.html, re.S)[1]
        return unescape(re.sub(r"<[^>]+>", "", inside))

    def labels(self, figure):
        return [each.text for each in self.figures[figure].iter("{http://www.w3.org/2000/svg}text")]

    def picture(self, view, product, year):
        url = self.maps[view]["layers"][product]["pictures"][str(year)]
        return Image.open(io.BytesIO(_content(url)))
