"""Carrying out a plan, and keeping its record in `run.json`."""

import os
import platform
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from lightcorr._version import __version__
from lightcorr.base import notices
from lightcorr.base.code import CODE
from lightcorr.base.digest import digest
from lightcorr.base.paths import is_url, paths_relative_to
from lightcorr.base.progress import Display, timestamp
from lightcorr.base.startup import load_matplotlib_quickly
from lightcorr.engine.formats import write_formats
from lightcorr.engine.intermediates import removing
from lightcorr.engine.outputs import (
    LOCK,
    RECIPE,
    REPORT,
    Outputs,
    earlier_record,
    recipe_token,
    report_token,
)
from lightcorr.engine.plan import Plan, make_plan
from lightcorr.engine.readme import write_readme
from lightcorr.engine.schedulers import Scheduler, default_workers, open_scheduler
from lightcorr.engine.summary import summarise, summary_html
from lightcorr.errors import InputError, RunError
from lightcorr.files.changes import require_watched_unchanged, watch, watching
from lightcorr.files.lock import locked
from lightcorr.files.storage import file_checksum, storage
from lightcorr.lazy.fields import Field
from lightcorr.lazy.provenance import decode
from lightcorr.lazy.runner import Runner, current_runner, running_on
from lightcorr.recipe.schema import load_recipe
from lightcorr.store.reading import Product
from lightcorr.store.writing import clear_stopped, tidy, write_stores

LIBRARIES = ("numpy", "numba", "dask", "distributed", "rasterio", "pyproj", "zstandard", "xarray")


@dataclass(frozen=True, repr=False)
class Run:
    """What a run did: its `output` folder, and its `record`, which is the content of run.json."""

    output: str
    record: dict[str, Any]

    @property
    def products(self) -> dict[str, str]:
        """The path of each store, by product."""
        return {name: product["path"] for name, product in self.record["products"].items()}

    def __repr__(self) -> str:
        return summarise(self.record)

    def _repr_html_(self) -> str:
        return summary_html(self.record)


def run_recipe(
    given: str | os.PathLike[str] | Mapping[str, Any],
    display: Display,
    scheduler: Any = None,
    workers: int | None = None,
    force: bool = False,
    dry_run: bool = False,
    files: Mapping[str, bytes] | None = None,
) -> Run:
    """Run a recipe. Nothing is written until all of it has been checked; then `files` are too."""
    started = time.perf_counter()
    record: dict[str, Any] = {
        "status": "running",
        "started": timestamp(),
        "notes": [],
        "warnings": [],
    }

    def hear(level: str, text: str) -> None:
        if text not in record[f"{level}s"]:
            record[f"{level}s"].append(text)
            display.notice(level, text)

    recipe, folder, name = load_recipe(given)
    if workers is not None and workers < 1:
        raise InputError(f"{workers} workers cannot do the work. Ask for at least 1.")
    workers, output = workers or recipe.compute.workers, recipe.output
    with notices.listening(hear), ExitStack() as stack:
        stack.enter_context(paths_relative_to(folder))
        stack.enter_context(watching())
        plan = make_plan(recipe, name, force)
        watch(path for path in plan.input_paths if not is_url(path))
        record |= {
            "output": output,
            "recipe": recipe.model_dump(mode="json", exclude_none=True),
            "recipe_folder": folder,
            "grid": str(plan.chain.grid),
            "inputs": plan.input_paths,
            "products": {},
            "fitted": {},
            "tables": {"files": []},
            "timings": {"plan": time.perf_counter() - started},
        }
        if dry_run:
            outlook = plan.outlook(force, workers or default_workers())
            return Run(output, record | outlook | {"status": "planned"})
        where = scheduler or recipe.compute.scheduler
        with paths_relative_to(folder if scheduler is None else ""):
            pool = stack.enter_context(open_scheduler(where, workers, display.progress))
        storage(output).make_folder(output)
        stack.enter_context(locked(f"{output}/{LOCK}", output))
        record |= {"scheduler": pool.description, "files": {}}
        outputs = Outputs(output, record, force)
        outputs.take_over(earlier := earlier_record(output))
        with _recorded(outputs, [f"{target.name}.zarr" for target in plan.targets], started):
            pool.check(plan.input_paths, f"{output}/run.json")
            _keep_recipe(outputs, name, files or {})
            formats = partial(write_formats, recipe.formats, outputs, display.progress, workers)
            _carry_out(plan, pool, outputs, earlier, formats)
            write_readme(outputs)
            clear_stopped(output)
            outputs.name_outdated()
    return Run(output, record)


def _keep_recipe(outputs: Outputs, source: str, files: Mapping[str, bytes]) -> None:
    """Write the recipe that flags stood for, or see whether the folder's still tells the truth."""
    token, path = recipe_token(outputs.record), outputs.path(RECIPE)
    for name, content in files.items():
        if name == RECIPE:
            outputs.write({name: content}, token)
        else:  # the user's own text, which is no output
            outputs.storage.write(outputs.path(name), content, durable=True)
    if RECIPE in outputs.files and RECIPE not in files:
        if os.path.realpath(source) == os.path.realpath(path):
            outputs.enter(RECIPE, token, file_checksum(path), "reused")
        else:
            outputs.confirm(RECIPE, token)


@contextmanager
def _recorded(outputs: Outputs, stores: list[str], started: float) -> Iterator[None]:
    """Keep run.json true: it says "running" until the run has ended one way or another."""
    record = outputs.record

    def close(status: str) -> None:
        record["timings"]["total"] = time.perf_counter() - started
        record.update(status=status, finished=timestamp(), versions=_versions())
        outputs.save()

    if not outputs.announce(stores):
        outputs.save()
    try:
        yield
    except BaseException as error:
        stopped = isinstance(error, KeyboardInterrupt)
        explained = isinstance(error, InputError | RunError)
        record["error"] = str(error) if explained else f"{type(error).__name__}: {error}"
        try:
            close("interrupted" if stopped else "failed")
        except (RunError, InputError):
            raise error from None  # the disk is full, say; the first failure is the one to tell
        raise
    close("complete")


def _carry_out(
    plan: Plan,
    pool: Scheduler,
    outputs: Outputs,
    earlier: Mapping[str, Any],
    formats: Callable[[], None],
) -> None:
    record, runner, reusable = outputs.record, Runner(pool.execute), plan.reusable(outputs)
    require_watched_unchanged()  # before anything that was read of them is kept
    plan.intermediates.begin()
    plan.intermediates.take_up(runner)
    with running_on(runner):
        for targets in plan.passes:
            for target in targets:
                if product := reusable.get(target.name):
                    runner.stored[target.source.token] = product
                    _enter(outputs, product, "reused", 0)
                    tidy(target.path)
            if to_do := [target for target in targets if target.name not in reusable]:
                spent = _make_intermediates(plan, record, [target.source for target in to_do])
                with _timed(record, ", ".join(target.name for target in to_do)), removing(spent):
                    written = write_stores(to_do, afresh=outputs.afresh)
                for target, (product, tiles) in zip(to_do, written):
                    runner.stored[target.source.token] = product
                    _enter(outputs, product, "built", tiles)
        require_watched_unchanged()
        if plan.recipe.formats:
            with _timed(record, "formats"):
                formats()
        _write_tables(plan, outputs, earlier.get("tables", {}))
        if plan.recipe.report:
            _write_report(outputs)
        else:  # `lightcorr report` may have made one
            outputs.confirm(REPORT, report_token(record))
    require_watched_unchanged()
    record["intermediates"] = plan.intermediates.finish(runner)


def _make_intermediates(plan: Plan, record: dict[str, Any], fields: Sequence[Field]) -> list[str]:
    with _timed(record, "intermediates"):
        return plan.intermediates.make(fields, current_runner())


def _enter(outputs: Outputs, product: Product, status: str, tiles: int) -> None:
    record = outputs.record
    outputs.enter_store(product, status)
    record["products"][product.name] = {
        "status": status,
        "path": product.path,
        "fingerprint": product.fingerprint,
        "years": product.years,
        "bytes": product.size,
        "tiles": len(product.shards),
        "tiles_computed": tiles,
        "method": product.attributes["method"],
        "history": decode(product.attributes, "history", []),
        "fitted": (fitted := decode(product.attributes, "fitted", {})),
        "counts": product.counts,
    }
    record["fitted"] = fitted | record["fitted"]
    for text in product.warnings:
        notices.warn(text)


def _write_tables(plan: Plan, outputs: Outputs, earlier: Mapping[str, Any]) -> None:
    record = outputs.record
    fitted = record["fitted"].get("calibration", {})
    token = digest(plan.analysis and plan.analysis.token, fitted, CODE)
    current = earlier.get("token") == token and not outputs.afresh
    if current and all(outputs.keep(name, token) for name in earlier["files"]):
        record["tables"] = {**earlier, "status": "reused"}
        for text in earlier["notes"]:
            notices.note(text)
        for text in earlier["warnings"]:
            notices.warn(text)
        return
    sheets = {"coefficients.csv": "coefficients", "calibration_fits.csv": "fits"}
    rows = {name: fitted[key] for name, key in sheets.items() if fitted.get(key)}
    tables = {name: _csv(each) for name, each in rows.items()}
    columns = {name: list({key: 0 for row in each for key in row}) for name, each in rows.items()}
    said: dict[str, Any] = {"findings": {}}
    noted, warned = len(record["notes"]), len(record["warnings"])
    if plan.analysis:
        _make_intermediates(plan, record, plan.analysis.layers)
        with _timed(record, "tables"):
            more, said = plan.analysis.tables()
        tables |= more
    outputs.write(tables, token)
    record["tables"] = {
        "status": "built",
        "token": token,
        "files": list(tables),
        **said,
        "columns": columns | said.get("columns", {}),
        "notes": record["notes"][noted:],
        "warnings": record["warnings"][warned:],
    }


def _write_report(outputs: Outputs) -> None:
    record = outputs.record
    token = report_token(record)
    if not (reused := outputs.keep(REPORT, token)):
        load_matplotlib_quickly()
        from lightcorr.engine.report import report_page

        with _timed(record, "report"):
            outputs.write({REPORT: report_page(outputs.folder, record)}, token)
    status = "reused" if reused else "built"
    record["report"] = {"status": status, "token": token, "path": outputs.path(REPORT)}


def _csv(rows: list[dict[str, Any]]) -> bytes:
    import pandas as pd

    from lightcorr.store.tables import csv_bytes

    return csv_bytes(pd.DataFrame(rows))


@contextmanager
def _timed(record: dict[str, Any], name: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    record["timings"][name] = record["timings"].get(name, 0) + time.perf_counter() - started


def _versions() -> dict[str, str]:
    """Of the libraries that this run loaded."""
    loaded = {name: sys.modules[name].__version__ for name in LIBRARIES if name in sys.modules}
    return {"lightcorr": __version__, "code": CODE, "python": platform.python_version(), **loaded}
