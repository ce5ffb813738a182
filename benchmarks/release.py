"""An earlier release of lightcorr as a baseline, taken from the git history."""

import compileall
import io
import subprocess
import tarfile
from pathlib import Path
from typing import Any

from benchmarks.harness import ROOT, Bench, python
from benchmarks.scenes import built_once

RELEASE = "e5b6367"
# PYTHONPATH would not do: the current folder, which holds today's lightcorr, comes before it.
_RUN = """import runpy, sys
sys.path.insert(0, sys.argv.pop(1))
runpy.run_module("lightcorr", run_name="__main__")"""


def released(bench: Bench) -> list[Any] | None:
    """The release's `lightcorr` command, or None where there is no history."""
    if bench.quick:  # the release would first compile its kernels, so this code stands in
        return python("-c", _RUN, ROOT)

    def unpack(folder: Path) -> None:
        command = ["git", "archive", RELEASE, "lightcorr"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=1)  # as pip would

    try:
        return python("-c", _RUN, built_once(bench, f"release-{RELEASE}", unpack))
    except (FileNotFoundError, subprocess.CalledProcessError):
        print(f"  no git history with {RELEASE} here, so that comparison is skipped", flush=True)
        return None
