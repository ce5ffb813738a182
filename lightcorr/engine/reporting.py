"""From a run's folder to its report."""

from html import escape
from typing import Any

from lightcorr.engine.summary import summarise
from lightcorr.errors import InputError
from lightcorr.paths import resolve_path
from lightcorr.store.files import read_json, storage


def write_report(output: str, record: dict[str, Any] | None = None) -> str:
    """Write `output`/report.html and return its path."""
    output = resolve_path(output).rstrip("/")
    record = record or read_json(f"{output}/run.json")
    if not record:
        raise InputError(f"{output} holds no run.json. Give the output folder of a run.")
    text = summarise(record | {"timings": {"total": 0.0} | record["timings"]})
    path = f"{output}/report.html"
    storage(path).write(
        path, [f"<!doctype html><meta charset=utf-8><pre>{escape(text)}</pre>".encode()]
    )
    return path
