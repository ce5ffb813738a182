"""More workers, and more area."""

from dataclasses import replace

from benchmarks.agreement import require_equal, tasks
from benchmarks.harness import Bench, Claim, Command, Result, lightcorr, remove, run_once
from benchmarks.scenes import continent


def run(bench: Bench) -> Result:
    scene, large = continent(bench), continent(bench, area=10)

    def command(name: str, on: object, *flags: object) -> Command:
        output = bench.folder / f"out-{name}"
        return Command(lightcorr("run", on.recipe(output), *flags), output)

    commands = {
        "one thread": command("one", scene, "--workers", 1),
        "two threads": command("two", scene, "--workers", 2),
        "local cluster": command("cluster", scene, "--workers", 2, "--scheduler", "local"),
        "ten times the area": replace(command("large", large, "--workers", 2), repeats=1),
    }
    run_once(commands["two threads"])
    timings = bench.race(commands)
    for name in ("two threads", "local cluster"):
        require_equal(commands["one thread"].output, commands[name].output, rtol=0)
    counts = {name: tasks(each.output) for name, each in commands.items()}
    for path in (large.folder, commands["ten times the area"].output):
        remove(path)
    one, two, cluster, ten = timings.values()
    claims = [
        Claim("Two threads: speed against one", one.seconds / two.seconds, at_least=1.7),
        Claim("Local cluster of two: time against two threads", cluster.seconds / two.seconds),
        Claim("10× the area: time", ten.seconds / two.seconds, at_most=11),
        Claim("10× the area: peak memory", ten.peak_bytes / max(two.peak_bytes, 1), at_most=1.2),
    ]
    return Result(claims, timings, {"tasks": counts})
