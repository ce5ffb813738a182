"""The command line: arguments, messages and exit codes. It imports the rest only when needed."""

import json
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated, Any

import typer

from lightcorr import notices
from lightcorr._version import __version__
from lightcorr.display import Terminal, for_command_line
from lightcorr.errors import InputError, RunError
from lightcorr.methods.indices import index_names

BAD_INPUT, FAILED = 2, 1

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class LogStyle(StrEnum):
    auto = "auto"
    plain = "plain"
    json = "json"


Log = Annotated[LogStyle, typer.Option(help="A bar on a terminal, or plain or JSON lines.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Threads, or a local cluster's workers.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler's address or file, or 'local'."),
]
Force = Annotated[bool, typer.Option("--force", help="Rebuild what is already up to date.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the plan and write nothing.")]


def _layer(what: str) -> Any:
    return typer.Option(metavar="PATH", help=f"{what}: a file, folder or quoted glob.")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lightcorr {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Calibrate and desaturate DMSP-OLS nighttime lights. Start with: lightcorr demo"""


@app.command()
def demo(
    folder: Annotated[str, typer.Argument(metavar="[DIR]")] = "lightcorr-demo",
    log: Log = LogStyle.auto,
) -> None:
    """Simulate a small scene, run the whole chain on it, and say what was written."""
    with _command(log) as display:
        from lightcorr.demo import run_demo

        display.result(run_demo(folder, display))


@app.command()
def correct(
    lights: Annotated[list[str], typer.Argument(help="Lights: files, folders or globs.")],
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT", help="Where to write.")],
    ndvi: Annotated[list[str] | None, _layer("NDVI")] = None,
    evi: Annotated[list[str] | None, _layer("EVI")] = None,
    lst: Annotated[list[str] | None, _layer("Night temperature")] = None,
    index: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Repeat for several: {', '.join(index_names())}."),
    ] = None,
    calibrate: Annotated[
        str, typer.Option(metavar="METHOD", help="auto, none, overlap, a table's name, or a CSV.")
    ] = "auto",
    series: Annotated[
        str, typer.Option(metavar="RULE", help="none, monotone, three-year or bidirectional.")
    ] = "none",
    region: Annotated[
        str | None, typer.Option(metavar="W,S,E,N|FILE", help="Bounds in degrees, or polygons.")
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    force: Force = False,
    dry_run: DryRun = False,
    log: Log = LogStyle.auto,
) -> None:
    """Calibrate lights and compute indices. The recipe goes to OUT/recipe.toml."""
    with _command(log) as display:
        from lightcorr.engine.flags import recipe_files, recipe_from_flags

        inputs = {"lights": lights, "ndvi": ndvi, "evi": evi, "lst": lst}
        recipe = recipe_from_flags(output, inputs, index or [], calibrate, series, region)
        _run(recipe, display, scheduler, workers, force, dry_run, recipe_files(recipe))


@app.command()
def run(
    recipe: Annotated[str, typer.Argument(metavar="RECIPE.toml")],
    scheduler: Scheduler = None,
    workers: Workers = None,
    force: Force = False,
    dry_run: DryRun = False,
    log: Log = LogStyle.auto,
) -> None:
    """Run a recipe, reusing whatever is already finished."""
    with _command(log) as display:
        _run(recipe, display, scheduler, workers, force, dry_run)


@app.command()
def info(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    verify: Annotated[bool, typer.Option("--verify", help="Read and check every shard.")] = False,
) -> None:
    """Show what lightcorr makes of input files, or of a store."""
    with _command(LogStyle.auto) as display:
        from lightcorr.engine.describing import describe_paths, in_words

        found = describe_paths(paths, verify)
        display.result(json.dumps(found, indent=2) if as_json else "\n".join(in_words(found)))
        for store in found["stores"]:
            if store["faults"]:
                raise InputError(
                    f"{store['path']} has missing or damaged shards ({len(store['faults'])}). Run "
                    "the command that wrote it again, with --force."
                )


@app.command()
def export(
    store: Annotated[str, typer.Argument()],
    folder: Annotated[str, typer.Argument(metavar="DIR")],
    log: Log = LogStyle.auto,
) -> None:
    """Write one cloud-optimised GeoTIFF a year: DIR/<product>_<year>.tif."""
    with _command(log) as display:
        from lightcorr.paths import resolve_path
        from lightcorr.store import export as exporting
        from lightcorr.store.reading import Product

        product = Product(resolve_path(store))
        with display.progress(product.name, len(product)) as advance:
            paths = exporting.export(product, folder, advance)
        more = f" to {os.path.basename(paths[-1])} ({len(paths)} files)" if paths[1:] else ""
        display.result(f"Wrote {paths[0]}{more}.", files=paths)


@app.command()
def report(output: Annotated[str, typer.Argument(metavar="OUT")], log: Log = LogStyle.auto) -> None:
    """Write OUT/report.html: maps, charts and methods of a finished run."""
    with _command(log) as display:
        from lightcorr.engine.reporting import write_report

        display.result(f"Wrote {write_report(output)}.")


def _run(recipe: Any, display: Terminal, *arguments: Any) -> None:
    from lightcorr.engine.running import run_recipe

    done = run_recipe(recipe, display, *arguments)
    display.result(repr(done), status=done.record["status"], products=done.products)


@contextmanager
def _command(log: LogStyle) -> Iterator[Terminal]:
    display = for_command_line(log)
    try:
        with notices.listening(display.notice):
            yield display
    except (InputError, RunError) as error:
        display.notice("error", str(error))
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None
    except KeyboardInterrupt:
        display.notice("error", "Stopped. Run the same command again to go on from here.")
        raise typer.Exit(FAILED) from None
    except Exception:
        if log != LogStyle.json:
            raise
        import traceback

        display.notice("error", traceback.format_exc())
        raise typer.Exit(FAILED) from None


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):  # cron's locale may not spell a file's name
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    app(prog_name="lightcorr")
