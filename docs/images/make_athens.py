"""Draw athens.png: python docs/images/make_athens.py FOLDER

FOLDER holds crop_ols4326.tif (DMSP-OLS stable lights F182013, NOAA NGDC) and a MOD13Q1 NDVI
composite of May 2013 (NASA LP DAAC), as in github.com/kokkytos/rasterRfosscomm2017.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import lightcorr as lc

ATHENS = (23.42, 37.76, 24.04, 38.2)


def main(folder: Path) -> None:
    lights = lc.open_lights(folder / "crop_ols4326.tif", ATHENS, satellite="F18", year=2013)
    lights = lc.merge_satellites(lights)
    ndvi = lc.open_layer(folder / "MOD13Q1*NDVI.tif", "ndvi", like=lights)
    eantli = lc.eantli(lights, ndvi, vegetation="ndvi")

    figure = Figure(figsize=(10, 3.9), layout="constrained")
    before, after = figure.subplots(1, 2, sharey=True)
    lc.plot.image(lights, before).set_title("Athens, 2013: saturated lights")
    lc.plot.image(eantli, after, vmax=900, gamma=1).set_title("Corrected with EANTLI")
    figure.savefig(Path(__file__).with_name("athens.png"), dpi=150, bbox_inches="tight")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
