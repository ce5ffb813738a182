"""How long someone waits for one city, and for the help."""

import lightcorr as lc
from benchmarks.harness import Bench, Claim, Command, Result, lightcorr, run_once
from benchmarks.scenes import real_lights


def run(bench: Bench) -> Result:
    if real := real_lights(bench):
        athens = bench.data / "athens"
        inputs = [real[-1], "--region", "23.2,37.6,24.1,38.3"]
        inputs += ["--ndvi", athens / "MOD13Q1*", "--lst", athens / "lst"]
    else:
        demo = lc.simulate(bench.folder / "demo")
        inputs = [demo / "dmsp/F182013*", "--ndvi", demo / "ndvi", "--lst", demo / "lst"]
    output = bench.folder / "out-city"
    indices = [part for name in ("vanui", "hsi", "vtli") for part in ("--index", name)]
    commands = {
        "city": Command(lightcorr("correct", *inputs, *indices, "-o", output), output),
        "help": Command(lightcorr("--help")),
    }
    run_once(commands["city"])
    timings = bench.race(commands)
    claims = [
        Claim(
            "A city with three indices: the whole command", timings["city"].seconds, "s", at_most=3
        ),
        Claim("`lightcorr --help`", timings["help"].seconds, "s", at_most=0.5),
    ]
    return Result(claims, timings)
