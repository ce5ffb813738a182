"""One tile of a product as one Zarr 3 shard: compressed chunks, then their index.

Shards are put together here rather than by zarr, a year at a time as images are computed. That
is about twice as fast, holds no second copy of the tile, and changes no global zarr setting.
"""

import struct
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
import zstandard

from lightcorr.geo.grid import Window
from lightcorr.kernels.chunks import packed_chunks
from lightcorr.kernels.zstd_codes import codes
from lightcorr.lazy.coded import Coded

CHUNK_CELLS = 2**16
STATED_LEVEL = 1  # Zarr asks for one, and no reader needs it
ABSENT = 2**64 - 1  # Zarr's mark for a chunk that holds only the fill value, NaN
_CRC = struct.Struct("<I")
_local = threading.local()


@dataclass(frozen=True)
class Layout:
    """A product's shape, and the height and width of its shards and of the chunks in them."""

    shape: tuple[int, int, int]
    shard: tuple[int, int]
    chunk: tuple[int, int]
    dtype: str = field(default="float32", repr=False)

    @classmethod
    def of(cls, shape: tuple[int, int, int], tile: tuple[int, int]) -> "Layout":
        shard_height, chunk_height = _cut(shape[1], tile[0], 256)
        shard_width, chunk_width = _cut(shape[2], tile[1], CHUNK_CELLS // chunk_height)
        return cls(shape, (shard_height, shard_width), (chunk_height, chunk_width))

    @property
    def tiles(self) -> dict[str, Window]:
        """Each shard's file name and cells."""
        return {self.name(w): w for w in Window(0, 0, *self.shape[1:]).tiles(self.shard)}

    def name(self, window: Window) -> str:
        return f"c.0.{window.row // self.shard[0]}.{window.col // self.shard[1]}"

    @cached_property
    def chunks(self) -> list[Window]:
        """The chunks of one year, from a shard's corner, in the order of its index."""
        return Window(0, 0, *self.shard).tiles(self.chunk)

    @cached_property
    def corners(self) -> np.ndarray:
        return np.array([(each.row, each.col) for each in self.chunks])

    def shards_under(self, window: Window) -> list[Window]:
        return _cells_under(window, self.shard)

    def chunks_under(self, window: Window, shard: Window) -> Iterator[tuple[int, Window, Window]]:
        """A shard's chunks in `window`: each one's number, its cells, and those in the window."""
        height, width = self.chunk
        for chunk in _cells_under(window.overlap(shard) or window, self.chunk):
            row, col = (chunk.row - shard.row) // height, (chunk.col - shard.col) // width
            yield row * (self.shard[1] // width) + col, chunk, chunk.overlap(window) or chunk

    @property
    def index_bytes(self) -> int:
        return self.shape[0] * len(self.chunks) * 16 + 4

    def codecs(self) -> list[dict[str, Any]]:
        plain = {"name": "bytes", "configuration": {"endian": "little"}}
        zstd = {"name": "zstd", "configuration": {"level": STATED_LEVEL, "checksum": False}}
        sharding = {
            "chunk_shape": [1, *self.chunk],
            "codecs": [plain, zstd, {"name": "crc32c"}],
            "index_codecs": [plain, {"name": "crc32c"}],
            "index_location": "end",
        }
        return [{"name": "sharding_indexed", "configuration": sharding}]


def _cells_under(window: Window, shape: tuple[int, int]) -> list[Window]:
    """The cells of a regular grid of `shape` that `window` reaches into."""
    (rows, cols), (height, width) = window.slices, shape
    return [
        Window(row, col, height, width)
        for row in range(rows.start // height * height, rows.stop, height)
        for col in range(cols.start // width * width, cols.stop, width)
    ]


def _cut(length: int, tile: int, most: int) -> tuple[int, int]:
    """A shard's and a chunk's length along one axis; the second must divide the first."""
    if tile >= length:  # a lone shard may reach past the edge
        parts = -(-length // most)
        chunk = -(-length // parts)
        return chunk * parts, chunk
    return tile, next((n for n in range(min(most, tile), most // 8, -1) if tile % n == 0), tile)


class Packed(NamedTuple):
    """An image's chunks in a row; their sizes, with 0 for no data; and the sum of its values."""

    content: bytes | memoryview
    sizes: list[int]
    total: float


def pack_image(image: np.ndarray | Coded, layout: Layout) -> Packed:
    """For the cells of one shard. Those of another type than float32 have no sum."""
    if isinstance(image, Coded):
        coded = (image.codes[0], image.codes[-1]), image.table.ravel()
        return _sealed(*packed_chunks(None, coded, layout.corners, layout.chunk, True, codes()))
    floats, size = layout.dtype == "float32", image.itemsize
    if not floats:  # four bytes at a time, which a chunk's width must allow
        spare = -image.shape[1] * size % 4 // size
        image = (np.pad(image, ((0, 0), (0, spare))) if spare else image).view(np.float32)
    corners, shape = layout.corners * (4, size) // 4, (layout.chunk[0], layout.chunk[1] * size // 4)
    return _sealed(*packed_chunks(image, None, corners, shape, floats, codes()))


def _sealed(content: np.ndarray, sizes: np.ndarray, total: float) -> Packed:
    own = sizes.tolist()
    for size, end in zip(own, accumulate(own)):
        if size:
            _CRC.pack_into(
                content.data, end - 4, google_crc32c.value(content[end - size : end - 4])
            )
    return Packed(content.data, own, total)


def shard_of(images: Sequence[Packed]) -> list[bytes | memoryview]:
    """The file's pieces."""
    sizes = np.array([image.sizes for image in images], "<u8").ravel()
    index = np.column_stack([np.cumsum(sizes) - sizes, sizes])
    index[sizes == 0] = ABSENT
    return [*(image.content for image in images), with_crc(index.tobytes())]


def with_crc(content: bytes) -> bytes:
    return content + _CRC.pack(google_crc32c.value(content))


def unsealed(content: bytes | np.ndarray) -> np.ndarray:
    """The bytes before the checksum; ValueError if it does not match them."""
    whole = np.frombuffer(content, np.uint8)
    if whole[-4:].tobytes() != _CRC.pack(google_crc32c.value(body := whole[:-4])):
        raise ValueError("its checksum does not match")
    return body


def parse_index(content: bytes, layout: Layout) -> np.ndarray:
    """`[year, chunk, (offset, size)]` from the last `layout.index_bytes` of a shard."""
    return np.frombuffer(unsealed(content), "<u8").reshape(layout.shape[0], -1, 2)


def _unpack(content: np.ndarray, layout: Layout) -> np.ndarray:
    if not hasattr(_local, "decompressor"):
        _local.decompressor = zstandard.ZstdDecompressor()
    plain = _local.decompressor.decompress(unsealed(content))
    return np.frombuffer(plain, np.dtype(layout.dtype).newbyteorder("<")).reshape(layout.chunk)


def fill(
    image: np.ndarray,
    window: Window,
    layout: Layout,
    shard: Window,
    index: np.ndarray,
    read: Callable[[int, int], bytes],
) -> None:
    """Put a shard's cells into `image`, which is `window`. `index` is that of one year, and
    `read(start, size)` gives the shard's bytes."""
    wanted = []
    for number, chunk, shared in layout.chunks_under(window, shard):
        offset, size = index[number].tolist()
        if offset == ABSENT:
            image[shared.within(window)] = np.nan
        else:
            wanted.append((offset, offset + size, chunk, shared))
    if not wanted:
        return
    # A year's chunks lie in order, so one request brings them all.
    first = wanted[0][0]
    content = np.frombuffer(read(first, wanted[-1][1] - first), np.uint8)
    for begin, end, chunk, shared in wanted:
        values = _unpack(content[begin - first : end - first], layout)
        image[shared.within(window)] = values[shared.within(chunk)]
