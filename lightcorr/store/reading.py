"""A finished store as a field, and the check that it is whole."""

import os
from functools import partial
from typing import Any

import numpy as np

from lightcorr.base.paths import is_url
from lightcorr.errors import InputError
from lightcorr.files.checksums import seal_holds
from lightcorr.files.file import stamp_of
from lightcorr.files.storage import file_checksum, read_json, storage
from lightcorr.geo.grid import Grid, Window
from lightcorr.lazy.fields import Field, Tile
from lightcorr.lazy.provenance import units_in
from lightcorr.store.metadata import FORMAT_KEY, FORMAT_VERSION, RECORD
from lightcorr.store.shards import Layout, fill, parse_index


def staging_folder(path: str) -> str:
    """Where the successor of the store at `path` is built."""
    folder, _, name = path.replace("\\", "/").rpartition("/")
    return f"{folder}/.{name}.partial"


def root_attributes(path: str) -> dict[str, Any] | None:
    """The attributes of a store that lightcorr wrote, or None for anything else."""
    root = read_json(f"{path}/zarr.json")
    attributes = root.get("attributes", {}) if isinstance(root, dict) else {}
    return attributes if isinstance(attributes, dict) and FORMAT_KEY in attributes else None


class Product(Field):
    """A finished store. Opening one reads its record, and none of its shards."""

    def __init__(self, path: str) -> None:
        self.path = path = path.rstrip("/")
        self.attributes = _finished_attributes(path)
        try:
            self._read_record()
        except InputError:
            raise
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{path} is damaged: its description is not as it was written. Run the command "
                "that writes it again."
            ) from None

    def _read_record(self) -> None:
        path, self.name = self.path, self.attributes["product"]
        self._stamp = self._record_stamp()
        record = read_json(self._file(RECORD))
        if record is None:
            raise InputError(
                f"{path} is unfinished, or was copied only in part: it has no completion record. "
                "Run the command that writes it again."
            )
        # The first release kept no checksums of the record and the small files.
        if ("crc" in record or "metadata" in record) and not seal_holds(record):
            raise ValueError("the record's checksum does not match")
        self.metadata: dict[str, str] = record.get("metadata", {})
        self.grid, self.years = Grid(**record["grid"]), record["years"]
        shape = (len(self.years), *self.grid.shape)
        self.layout = Layout(shape, tuple(record["shard"]), tuple(record["chunk"]))
        self.levels, self.fingerprint = record["ceilings"], record["fingerprint"]
        self.counts, self.warnings = record["counts"], record["warnings"]
        self.shards: dict[str, list[Any]] = record["shards"]
        self.kind, self.units = self.attributes["kind"], units_in(self.attributes)
        if self.attributes["calibration"] != "none":
            self.calibration = self.attributes["calibration"]
        self.paths = [path]
        flat = self.layout.shard[1] > 16 * self.layout.shard[0]
        self.file_layout = "rows" if flat else "blocks"

    def identity(self) -> Any:
        return self.path, self.fingerprint, self.shards

    @property
    def size(self) -> int:
        return sum(size for size, _ in self.shards.values())

    def ceilings(self, tile: Tile) -> np.ndarray | None:
        return None if self.levels is None else np.array(self.levels, np.float32)

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        image = np.empty(window.shape, np.float32)
        for shard in self.layout.shards_under(window):
            try:
                self._fill(image, tile, window, index, shard)
                self._require_same()
            except (OSError, ValueError):
                raise InputError(
                    f"{self._file(self.layout.name(shard))} is missing or damaged, or the store "
                    "was replaced after it was opened. Open it again; if that does not help, "
                    "rebuild it with --force."
                ) from None
        return image

    def _record_stamp(self) -> str:
        try:
            return "" if is_url(self.path) else stamp_of(os.stat(self._file(RECORD)))
        except OSError:
            return ""

    def _require_same(self) -> None:
        """A successor's shard of the very same size would pass its own checksums."""
        if (stamp := self._record_stamp()) != self._stamp:
            if Product(self.path).shards != self.shards:
                raise ValueError("it was replaced")
            self._stamp = stamp

    def _fill(
        self, image: np.ndarray, tile: Tile, window: Window, year: int, shard: Window
    ) -> None:
        name = self.layout.name(shard)
        path, files = self._file(name), storage(self.path)
        # Found from the recorded size, so that a successor's shard fails its checksum.
        start = self.shards[name][0] - self.layout.index_bytes
        index = tile.keep(
            ("shard", path), lambda: parse_index(files.read(path, start), self.layout)
        )
        fill(image, window, self.layout, shard, index[year], partial(files.read, path))

    def _file(self, shard: str) -> str:
        return f"{self.path}/{self.name}/{shard}"

    def require_whole(self) -> None:
        for path, fault in self.faults(thorough=False).items():
            raise InputError(f"{path} is {fault}. Run the command that wrote the store again.")

    def faults(self, thorough: bool) -> dict[str, str]:
        """What is missing or damaged, by file. `thorough` reads all; else shards' sizes tell."""
        files = storage(self.path)
        sizes = files.sizes(f"{self.path}/{self.name}")
        faults = {}
        for name, (size, crc) in self.shards.items():
            if name not in sizes:
                faults[self._file(name)] = "missing"
            elif sizes[name] != size or (thorough and file_checksum(self._file(name)) != crc):
                faults[self._file(name)] = "damaged"
        for name, crc in self.metadata.items() if thorough else ():
            if (found := file_checksum(f"{self.path}/{name}")) != crc:
                faults[f"{self.path}/{name}"] = "damaged" if found else "missing"
        return faults


def _finished_attributes(path: str) -> dict[str, Any]:
    files = storage(path)
    attributes = root_attributes(path)
    if attributes is None:
        if files.exists(staging_folder(path)):
            raise InputError(
                f"{path} is unfinished: the run that writes it is still going, or was stopped. "
                "Run the same command again to finish it."
            )
        if not files.exists(path):
            raise InputError(f"{path} does not exist. Give a store such as out/lights.zarr.")
        raise InputError(
            f"{path} is not a finished lightcorr store. Give a store such as out/lights.zarr; "
            "open other Zarr data with xarray."
        )
    if not isinstance(attributes[FORMAT_KEY], int) or attributes[FORMAT_KEY] > FORMAT_VERSION:
        raise InputError(
            f"{path} has store format {attributes[FORMAT_KEY]}, and this lightcorr reads up to "
            f"{FORMAT_VERSION}. Upgrade lightcorr."
        )
    return attributes
