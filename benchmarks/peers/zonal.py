"""python -m benchmarks.peers.zonal TOOL ZONES OUTPUT FILE...: a table by zone and year."""

import json
import sys
import time
from pathlib import Path


def with_lightcorr(coverage, zones, output, files):
    import lightcorr as lc

    lc.save_table(lc.zonal_stats(lc.open_lights(files), zones, "id", coverage=coverage), output)


def year_by_year(tool, zones, output, files):
    import geopandas as gpd
    import pandas as pd
    import rasterio

    features, statistics = gpd.read_file(zones), ["sum", "mean", "max", "count"]
    if tool == "exactextract":
        from exactextract import exact_extract
        from exactextract.raster import NumPyRasterSource
    else:
        from rasterstats import zonal_stats
    tables, started = [], time.perf_counter()
    for path in files:
        # Both are faster on an image in memory than on windows of a file in strips.
        with rasterio.open(path) as file:
            image, bounds, transform = file.read(1), file.bounds, file.transform
        if tool == "exactextract":
            raster = NumPyRasterSource(image, *bounds, nodata=255, srs_wkt=features.crs.to_wkt())
            table = exact_extract(raster, features, statistics, output="pandas")
        else:
            rows = zonal_stats(features, image, affine=transform, nodata=255, stats=statistics)
            table = pd.DataFrame(rows)
        tables.append(table.assign(zone=features["id"], year=int(Path(path).name[3:7])))
    print(json.dumps({"loop_seconds": time.perf_counter() - started}))
    pd.concat(tables).to_csv(output, index=False)


if __name__ == "__main__":
    tool, zones, output, *files = sys.argv[1:]
    (with_lightcorr if tool in ("fraction", "centre") else year_by_year)(tool, zones, output, files)
