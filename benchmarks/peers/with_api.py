"""The same job through lightcorr's Python functions."""

import sys

import lightcorr as lc


def main(scene, output):
    lights = lc.merge_satellites(lc.calibrate(lc.open_lights(f"{scene}/lights")))
    lights = lc.correct_series(lights, "monotone")
    evi = lc.open_layer(f"{scene}/evi", "evi", like=lights)
    lc.save({"lights": lights, "eantli": lc.eantli(lights, evi)}, output)


if __name__ == "__main__":
    main(*sys.argv[1:])
