"""One image as a small Zarr array of any type, which one task writes from top to bottom."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from lightcorr.files.storage import storage, write_json
from lightcorr.geo.grid import Window
from lightcorr.store.metadata import array_metadata
from lightcorr.store.shards import Layout, fill, pack_image, parse_index, shard_of

CHUNK_ROWS = 128
CHUNK_ROW_BYTES = 1024
SHARD_CELLS = 2**23


@dataclass(frozen=True)
class PartStore:
    """Its metadata is written last, so a store that has it is whole."""

    path: str
    shape: tuple[int, int]
    dtype: str

    @property
    def layout(self) -> Layout:
        return _layout(self.shape, self.dtype)

    def exists(self) -> bool:
        return storage(self.path).exists(f"{self.path}/zarr.json")

    def write(self, read: Callable[[Window], np.ndarray]) -> None:
        """Store what `read` gives for each shard's window."""
        files, layout = storage(self.path), self.layout
        files.make_folder(self.path)
        files.clear_unfinished(self.path)
        for name, window in layout.tiles.items():
            image = np.require(read(window), self.dtype, ["C", "W"])
            files.write(f"{self.path}/{name}", shard_of([pack_image(image, layout)]))
        described = array_metadata(
            layout.shape, (1, *layout.shard), self.dtype, ["image", "y", "x"]
        )
        write_json(f"{self.path}/zarr.json", described | {"codecs": layout.codecs()})

    def read(self, window: Window) -> np.ndarray:
        """Raises OSError or ValueError where the store is absent or damaged."""
        files, layout = storage(self.path), self.layout
        image = np.empty(window.shape, self.dtype)
        for shard in layout.shards_under(window):
            path = f"{self.path}/{layout.name(shard)}"
            (index,) = parse_index(files.read(path, -layout.index_bytes), layout)
            fill(image, window, layout, shard, index, partial(files.read, path))
        return image


@lru_cache(maxsize=256)
def _layout(shape: tuple[int, int], dtype: str) -> Layout:
    height, width = shape
    packable = -(-width // 4) * 4
    chunk = min(height, CHUNK_ROWS), min(packable, CHUNK_ROW_BYTES // np.dtype(dtype).itemsize)
    across = -(-width // chunk[1]) * chunk[1]
    down = min(max(SHARD_CELLS // across // chunk[0], 1), -(-height // chunk[0])) * chunk[0]
    return Layout((1, height, width), (down, across), chunk, dtype)
