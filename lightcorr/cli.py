"""The command line: arguments, messages and exit codes. It imports the rest only when needed."""

import json
import os
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from typing import Any, get_args

import click

from lightcorr._version import __version__
from lightcorr.base import notices
from lightcorr.base.commands import Command, Commands, one_of, path_argument, path_option
from lightcorr.base.declared import declared
from lightcorr.base.formats import FORMATS
from lightcorr.base.layers import LAYERS, roles
from lightcorr.base.notices import printable
from lightcorr.base.progress import Terminal, for_command_line
from lightcorr.base.startup import load_engine_quickly, start_quickly
from lightcorr.base.strays import strays_shown_on, warnings_shown_on
from lightcorr.errors import InputError, RunError
from lightcorr.methods.calibration import CeilingRule
from lightcorr.methods.indices import index_names
from lightcorr.methods.series import SeriesRule

BAD_INPUT, FAILED = 2, 1


def _calibrations() -> Iterable[str]:
    from lightcorr.methods.calibration.choose import METHODS

    return METHODS


def _papers() -> dict[str, str]:
    from lightcorr.recipe.papers import paper_titles

    return paper_titles()


log_option = click.option(
    "--log",
    type=click.Choice(["auto", "plain", "json"]),
    default="auto",
    help="Lines of text or JSON; by default a bar on a terminal.",
)


def run_options(command: Command) -> Command:
    for option in (
        log_option,
        click.option("--dry-run", is_flag=True, help="Print the plan and write nothing."),
        click.option("--force", is_flag=True, help="Rebuild what is already up to date."),
        click.option(
            "--workers", type=int, metavar="N", help="Threads, or a local cluster's size."
        ),
        click.option(
            "--scheduler", metavar="ADDRESS", help="A Dask scheduler, its file, or 'local'."
        ),
    ):
        command = option(command)
    return command


def layer_options(command: Command) -> Command:
    for role in reversed([role for role in LAYERS if LAYERS[role].flag]):
        forms = "a file or folder" if role in roles("vectors") else "a file, folder or quoted glob"
        words = f"{LAYERS[role].help}: {forms}."
        command = path_option(f"--{role}", multiple=True, metavar="PATH", help=words)(command)
    return command


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, message="lightcorr %(version)s")
def app() -> None:
    """Calibrate and desaturate DMSP-OLS nighttime lights. Start with: lightcorr demo"""


@app.command()
@path_argument("folder", metavar="[DIR]", default="lightcorr-demo")
@log_option
def demo(folder: str, log: str) -> None:
    """Simulate a small scene, and run the whole chain on it."""
    with _command(log) as display:
        from lightcorr.demo import run_demo

        display.result(run_demo(folder, display))


@app.command()
@path_argument("folder", metavar="DIR", required=False)
@click.option("--country", metavar="ISO3|NAME", help="Such as GRC or Greece.")
@click.option("--region", metavar="W,S,E,N", help="Bounds in degrees, in place of a country.")
@click.option("--years", metavar="YEARS", help="Such as 1992-2024, or 2000,2010.")
@click.option(
    "--get",
    multiple=True,
    metavar="WHAT,...",
    help="harmonised, lights, viirs, ndvi, evi, lst, landcover, zones, statistics, osm; by default "
    "harmonised,zones. MODIS and Black Marble need EARTHDATA_TOKEN.",
)
@click.option(
    "--level", type=int, metavar="N", help="Of the zones: 1 by default, or 0 with statistics."
)
@click.option("--indicator", metavar="CODE", help="The World Bank's; by default real GDP.")
@click.option("--dry-run", is_flag=True, help="Count and size the files, and write nothing.")
@click.option("--check", is_flag=True, help="Only try each service, and print a table.")
@log_option
def fetch(check: bool, dry_run: bool, log: str, **asked: Any) -> None:
    """Download a place's data into DIR, with a recipe that runs.

    Run it again to go on after a break. It has never met the live services: only recorded responses
    (the catalogues of geoBoundaries and Geofabrik; CMR, figshare and Zenodo for other data sets)
    and simulated ones (all the rest, and every file). Try --check first.
    """
    with _command(log) as display:
        from lightcorr.engine.fetch import check_services, fetch_into
        from lightcorr.recipe.fetch_request import fetch_request

        done = check_services() if check else fetch_into(fetch_request(**asked), display, dry_run)
        display.result(repr(done), sources=done.sources, recipes=done.recipes)
        done.require_success()


@app.command()
@path_argument("lights", nargs=-1, required=True)
@path_option("-o", "--output", required=True, metavar="OUT", help="The folder to write to.")
@layer_options
@click.option(
    "--index",
    multiple=True,
    metavar="NAME",
    shell_complete=one_of(index_names),
    help=f"Repeat for several: {', '.join(index_names())}.",
)
@click.option(
    "--calibrate",
    default="auto",
    metavar="METHOD",
    shell_complete=one_of(_calibrations, or_file=True),
    help=f"auto, none, {', '.join(declared('FittedCalibration'))}, a table's name, or a CSV.",
)
@click.option(
    "--ceiling",
    type=click.Choice(get_args(CeilingRule)),
    default="own",
    help="Each year keeps its own ceiling, or all share the lowest, so that cores stay level.",
)
@click.option(
    "--series",
    default="none",
    metavar="RULE",
    shell_complete=one_of(lambda: get_args(SeriesRule)),
    help=f"{', '.join(get_args(SeriesRule))}.",
)
@click.option(
    "--harmonise",
    metavar="dn|radiance",
    shell_complete=one_of(lambda: ("dn", "radiance")),
    help="Join the lights to --viirs in one series, in these units; by default dn.",
)
@path_option("--region", metavar="W,S,E,N|FILE", help="Bounds in degrees, or a file of polygons.")
@click.option("--years", metavar="YEARS", help="Only these, such as 2000-2013 or 2000,2010.")
@path_option("--zones", metavar="FILE", help="Polygons to sum the lights over.")
@click.option("--id", metavar="COLUMN", help="The column that identifies a zone.")
@click.option(
    "--where", metavar="SQL", help="Select polygons of --zones or --region: \"ISO = 'GRC'\"."
)
@path_option("--statistics", metavar="FILE", help="A table by zone, to join to the sums.")
@click.option(
    "--statistics-id", metavar="COLUMN", help="Its column of ids; by default named like --id."
)
@click.option(
    "--format",
    "formats",
    multiple=True,
    type=click.Choice(FORMATS, case_sensitive=False),
    help="Also write the products into OUT/geotiff or OUT/netcdf; repeat for both.",
)
@click.option("--report", is_flag=True, help="Also write OUT/report.html.")
@run_options
def correct(log: str, **flags: Any) -> None:
    """Calibrate lights and compute indices.

    LIGHTS are files, folders or globs. The recipe that was used goes to OUT/recipe.toml.
    """
    with _command(log) as display:
        from lightcorr.recipe.flags import recipe_files, recipe_from_flags

        how = {key: flags.pop(key) for key in ("scheduler", "workers", "force", "dry_run")}
        recipe = recipe_from_flags(flags)
        _run(recipe, display, files=recipe_files(recipe), **how)


@app.command()
@path_argument("recipe", metavar="RECIPE.toml")
@run_options
def run(recipe: str, log: str, **flags: Any) -> None:
    """Run a recipe, reusing whatever is already finished."""
    with _command(log) as display:
        _run(recipe, display, **flags)


@app.command()
@path_argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option(
    "--verify", is_flag=True, help="Read and check a store's every shard, and a run's formats."
)
def info(paths: tuple[str, ...], as_json: bool, verify: bool) -> None:
    """Show what lightcorr makes of input files, or of a store."""
    with _command("auto", answers=True) as display:
        from lightcorr.engine.info import describe_paths, faults_in_words

        found = describe_paths(paths, verify)
        display.result(json.dumps(found, indent=2) if as_json else repr(found))
        for text in faults_in_words(found):
            raise InputError(text)


@app.command()
@path_argument("store")
@path_argument("target")
@log_option
def export(store: str, target: str, log: str) -> None:
    """Write a store as GeoTIFF or NetCDF.

    A TARGET that ends in .nc or .tif becomes one file with all years. Any other is a folder, which
    gets a cloud-optimised GeoTIFF a year, such as lights_2013.tif. A GeoTIFF that is already
    there, whole and from the same store, is kept.
    """
    with _command(log) as display:
        from lightcorr.base.paths import resolve_path
        from lightcorr.store import export as exporting
        from lightcorr.store.reading import Product

        product = Product(resolve_path(store))
        with display.progress(product.name, len(product)) as advance:
            files = exporting.export(product, target, advance)
        written = [path for path, kept in files.items() if not kept]
        kept = len(files) - len(written)
        what = target if target in files else f"{kept} finished file{'s' * (kept > 1)} in {target}"
        said = [f"Kept {what}."] if kept else []
        if written:
            last = f" to {os.path.basename(written[-1])} ({len(written)} files)"
            said.insert(0, f"Wrote {written[0]}{last if written[1:] else ''}.")
        display.result(printable(" ".join(said)), files=list(files), kept=kept)


@app.command()
@path_argument("output", metavar="OUT")
@log_option
def report(output: str, log: str) -> None:
    """Write OUT/report.html for a finished run."""
    with _command(log) as display:
        from lightcorr.engine.report import write_report

        display.result(printable(f"Wrote {write_report(output)}."))


@app.command()
@click.argument("name", required=False, shell_complete=one_of(_papers))
@path_argument("folder", metavar="[DIR]", default=".")
def papers(name: str | None, folder: str) -> None:
    """List the five papers, or write one's recipe.

    The recipe goes to DIR/NAME.toml. A file of that name is never overwritten.
    """
    with _command("auto", answers=name is None) as display:
        from shlex import quote

        from lightcorr.recipe.papers import write_paper

        if name is None:
            lines = [f"{each:<11}{title}" for each, title in _papers().items()]
            display.result("\n".join([*lines, "", "Write one with: lightcorr papers NAME [DIR]"]))
        else:
            path = printable(quote(write_paper(name, folder)))
            display.result(f"Set the inputs in {path}, then: lightcorr run {path}")


def _run(recipe: Any, display: Terminal, **flags: Any) -> None:
    load_engine_quickly(with_dask=not flags["dry_run"])
    from lightcorr.engine.run import run_recipe

    done = run_recipe(recipe, display, **flags)
    display.result(repr(done), status=done.record["status"], products=done.products)


@contextmanager
def _command(log: str, answers: bool = False) -> Iterator[Terminal]:
    """With `answers`, what the command prints is its purpose, and so outlasts --quiet."""
    from lightcorr.files.disk import explained

    context = click.get_current_context()
    quiet, own_process = context.meta["quiet"], context.obj
    answers = answers or context.params.get("dry_run") or context.params.get("check") or False
    display = for_command_line(log, quiet, mute_result=quiet and not answers)
    try:
        with ExitStack() as stack:
            if own_process:
                if log == "json":
                    stack.enter_context(strays_shown_on(display))
                stack.enter_context(warnings_shown_on(display))
                start_quickly()
            stack.enter_context(notices.listening(display.notice))
            stack.enter_context(explained())
            yield display
    except (InputError, RunError) as error:
        display.notice("error", str(error))
        raise SystemExit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None
    except KeyboardInterrupt:
        display.notice("error", "Stopped. Run the same command again to go on from here.")
        if own_process:
            os._exit(FAILED)  # an orderly exit would wait for the tiles that are under way
        raise SystemExit(FAILED) from None
    except Exception:
        if log != "json":
            raise
        import traceback

        display.notice("error", traceback.format_exc())
        raise SystemExit(FAILED) from None


def main() -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):  # cron's locale may not spell a file's name
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    if "--log=json" not in sys.argv and ("--log", "json") not in pairwise(sys.argv):
        app(prog_name="lightcorr", obj=True)
    try:
        app(prog_name="lightcorr", obj=True, standalone_mode=False)
    except click.UsageError as error:
        for_command_line("json").notice("error", error.format_message())
        raise SystemExit(BAD_INPUT) from None
