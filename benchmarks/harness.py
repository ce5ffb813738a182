"""Timing whole processes against each other.

A case is a module `case_<name>.py` with `run(bench) -> Result`. It builds its scene, calls
`bench.race` on commands, checks that their outputs agree, and states ratios as `Claim`s.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[1]
POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Command:
    """A process to time. `output` is removed before each run and measured after it."""

    arguments: Sequence[Any]
    output: Path | None = None
    repeats: int | None = None  # fewer than the bench's, for a slow baseline
    environment: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Timing:
    seconds: float  # the median
    runs: list[float]
    peak_bytes: int  # summed over the process and its children
    output_bytes: int
    printed: str = field(default="", repr=False)


@dataclass(frozen=True)
class Claim:
    """A measured figure, with its target where it has one."""

    what: str
    value: float
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        if self.at_least is None and self.at_most is None:
            return None
        return (self.at_least or 0) <= self.value <= (self.at_most or float("inf"))


@dataclass
class Result:
    claims: list[Claim]
    timings: dict[str, Timing]
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Bench:
    """`quick` shrinks every scene, to check that the suite works; its figures mean nothing."""

    folder: Path
    quick: bool
    repeats: int = 5
    data: Path = ROOT.parent / "shared" / "data"

    def race(self, commands: Mapping[str, Command]) -> dict[str, Timing]:
        """Run the commands in turn, round after round, so that drift hits them alike."""
        runs: dict[str, list[tuple[float, int, str]]] = {name: [] for name in commands}
        for lap in range(self.repeats):
            for name, command in commands.items():
                if lap < (command.repeats or self.repeats):
                    runs[name].append(run_once(command))
                    seconds, peak, _ = runs[name][-1]
                    print(f"  {name}: {seconds:.2f} s, {peak / 1e9:.2f} GB", flush=True)
        return {
            name: Timing(
                statistics.median(run[0] for run in runs[name]),
                [run[0] for run in runs[name]],
                max(run[1] for run in runs[name]),
                size_of(command.output) if command.output else 0,
                runs[name][-1][2],
            )
            for name, command in commands.items()
        }


def python(*arguments: Any) -> list[Any]:
    return [sys.executable, *arguments]


def lightcorr(*arguments: Any) -> list[Any]:
    """The installed command, as users have it: -P keeps the checkout off the path."""
    return python("-P", "-m", "lightcorr", *arguments)


def run_once(command: Command) -> tuple[float, int, str]:
    """Seconds, peak bytes and standard output of one run."""
    if command.output:
        remove(command.output)
    if hasattr(os, "sync"):
        os.sync()  # or this run would pay for flushing the previous one's files
    peak = 0
    with tempfile.TemporaryFile() as printed, tempfile.TemporaryFile() as complaints:
        started = time.perf_counter()
        arguments = [str(each) for each in command.arguments]
        process = subprocess.Popen(
            arguments,
            stdout=printed,
            stderr=complaints,
            cwd=ROOT,
            env={**os.environ, **command.environment},
        )
        with ThreadPoolExecutor(1) as pool:
            ended = pool.submit(lambda: (process.wait(), time.perf_counter()))
            while not wait([ended], POLL_SECONDS).done:
                peak = max(peak, _memory(process.pid))
        status, finished = ended.result()
        printed.seek(0)
        complaints.seek(0)
        if status:
            raise RuntimeError(f"{' '.join(arguments)} failed:\n{complaints.read().decode()}")
        return finished - started, peak, printed.read().decode()


def _memory(pid: int) -> int:
    """The high-water marks of a process and its living children, added up."""
    with suppress(psutil.Error, OSError, IndexError):
        parent = psutil.Process(pid)
        return sum(_high_water(each) for each in (parent, *parent.children(recursive=True)))
    return 0


def _high_water(process: psutil.Process) -> int:
    if sys.platform != "linux":
        return process.memory_info().rss
    return 1024 * int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0])


def size_of(path: Path) -> int:
    if path.is_file():
        return path.stat().st_size
    return sum(os.path.getsize(each) for each in path.rglob("*") if each.is_file())


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
