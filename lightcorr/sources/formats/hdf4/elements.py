"""An HDF4 file as numbered elements, each known by a tag (its kind) and a reference number.

The layouts are those of the HDF Specification and Developer's Guide, release 4.2.
"""

import mmap
import os
import struct
from functools import lru_cache
from itertools import pairwise
from typing import BinaryIO, NamedTuple

import numpy as np

from lightcorr.kernels import hdf4 as kernels

UNUSED, BLOCK, STREAM, CHUNK, NUMBER_TYPE = 1, 20, 40, 61, 106
SHAPE, CELLS, DATA_GROUP, TABLE_HEAD, TABLE, GROUP = 701, 702, 720, 1962, 1963, 1965
SPECIAL = 0x4000  # added to the tag of an element that only says how its content is stored
LINKED, EXTERNAL, COMPRESSED, CHUNKED = 1, 2, 3, 5  # the first number in such an element

_GAP = 1 << 15  # bytes that cost less to read than to skip


class Damaged(Exception):
    """The file contradicts itself."""


class Unfamiliar(Exception):
    """The file may well be sound, but it takes the HDF4 library to read it."""


class Group(NamedTuple):
    name: str
    role: str
    members: dict[int, tuple[int, ...]]  # reference numbers by tag


class TableHead(NamedTuple):
    name: str
    role: str
    records: int
    record_bytes: int
    types: tuple[int, ...]


class Elements:
    """The table of contents of an open file, checked to point nowhere beyond the file's end."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        size = os.fstat(stream.fileno()).st_size
        self._entries = self._table_of_contents(size)
        # Chunks come by the thousand, and are looked up together.
        few, end = kernels.tidied(self._entries, UNUSED, (CHUNK, CHUNK | SPECIAL, STREAM))
        if end > size:
            raise Damaged(f"it is cut short at {size:,} of {end:,} bytes")
        keys, starts, lengths = self._entries[:, few].tolist()
        self._places = dict(zip(keys, zip(starts, lengths)))

    def _table_of_contents(self, size: int) -> np.ndarray:
        if size:
            # Mapped, since each of hundreds of reads would hand the GIL to another thread.
            mapped = mmap.mmap(self._stream.fileno(), 0, access=mmap.ACCESS_READ)
            entries, whole = kernels.table_of_contents(np.frombuffer(mapped, np.uint8))
            if whole:
                return entries
        raise Damaged("its table of contents is cut short")

    def has(self, tag: int, ref: int) -> bool:
        return tag << 16 | ref in self._places

    def refs(self, tag: int) -> list[int]:
        return [key & 0xFFFF for key in self._places if key >> 16 == tag]

    def place(self, tag: int, ref: int) -> tuple[int, int]:
        """An element's start and length."""
        try:
            return self._places[tag << 16 | ref]
        except KeyError:
            raise Damaged("a part of it is missing") from None

    def places(self, tag: int, refs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The starts and lengths of many elements. One that is absent has a length of 0."""
        return kernels.places(self._entries, tag, refs.astype(np.int64))

    def read(self, tag: int, ref: int) -> bytes:
        place = self._places.get(tag << 16 | ref)
        if place is None:
            return self._linked(self.place(tag | SPECIAL, ref))
        return self._bytes(*place)

    def _bytes(self, start: int, length: int) -> bytes:
        self._stream.seek(start)
        if len(content := self._stream.read(length)) < length:
            raise Damaged("it has changed since it was opened")
        return content

    def read_into(self, start: int, out: np.ndarray) -> None:
        self._stream.seek(start)
        if self._stream.readinto(out) < out.nbytes:  # type: ignore[attr-defined]
            raise Damaged("it has changed since it was opened")

    def _linked(self, place: tuple[int, int]) -> bytes:
        """An element that grew after others were written, and so lies in a chain of blocks."""
        head = self._bytes(*place)
        storage, left, _, count, following = struct.unpack_from(">HIIIH", head)
        if storage in (EXTERNAL, COMPRESSED):
            raise Unfamiliar
        parts, seen = [], set()
        while left:
            links = struct.unpack(f">{count + 1}H", self._bytes(*self.place(BLOCK, following)))
            for ref in (following, *filter(None, links[1:])):
                if ref in seen or storage != LINKED:
                    raise Damaged("its chain of blocks is broken")
                seen.add(ref)
            for ref in links[1:]:
                if left:
                    start, length = self.place(BLOCK, ref)
                    parts.append(self._bytes(start, min(length, left)))
                    left -= len(parts[-1])
            following = links[0]
        return b"".join(parts)

    def gather(self, tag: int, refs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Many elements in few reads: bytes that hold them all, and each one's start and end."""
        starts, lengths = self.places(tag, refs)
        linked = {i: self.read(tag, int(refs[i])) for i in np.flatnonzero(lengths == 0).tolist()}
        order = np.flatnonzero(lengths)
        order = order[np.argsort(starts[order], kind="stable")]
        first, last = starts[order], starts[order] + lengths[order]
        gaps = first[1:] - last[:-1]
        if (gaps < 0).any():
            raise Damaged("two of its chunks overlap")
        edges = [0, *(np.flatnonzero(gaps > _GAP) + 1).tolist(), len(order)] if len(order) else []
        runs = [(a, b, int(first[a]), int(last[b - 1] - first[a])) for a, b in pairwise(edges)]
        content = np.empty(sum(run[3] for run in runs) + sum(map(len, linked.values())), np.uint8)
        filled = 0
        for a, b, start, length in runs:
            self.read_into(start, content[filled : filled + length])
            starts[order[a:b]] += filled - start
            filled += length
        for i, part in linked.items():
            content[filled : filled + len(part)] = np.frombuffer(part, np.uint8)
            starts[i], lengths[i] = filled, len(part)
            filled += len(part)
        return content, starts, starts + lengths

    def group(self, ref: int) -> Group:
        return _group(self.read(GROUP, ref))

    def table_head(self, ref: int) -> TableHead:
        return _table_head(self.read(TABLE_HEAD, ref))

    def table(self, ref: int, head: TableHead) -> bytes:
        written = self.has(TABLE, ref) or self.has(TABLE | SPECIAL, ref)
        content = self.read(TABLE, ref) if written else b""
        if len(content) != head.records * head.record_bytes:
            raise Damaged("one of its tables has the wrong length")
        return content


# Granules of one product repeat these two byte for byte.
@lru_cache(1024)
def _group(content: bytes) -> Group:
    (count,) = struct.unpack_from(">H", content)
    numbers = struct.unpack_from(f">{2 * count}H", content, 2)
    members: dict[int, list[int]] = {}
    for tag, ref in zip(numbers[:count], numbers[count:]):
        members.setdefault(tag, []).append(ref)
    name, role = _texts(content, 2 + 4 * count, 2)
    return Group(name, role, {tag: tuple(refs) for tag, refs in members.items()})


@lru_cache(4096)
def _table_head(content: bytes) -> TableHead:
    _, records, record_bytes, fields = struct.unpack_from(">HIHH", content)
    types = struct.unpack_from(f">{fields}H", content, 10)
    name, role = _texts(content, 10 + 8 * fields, fields + 2)[-2:]
    return TableHead(name, role, records, record_bytes, types)


def _texts(content: bytes, position: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        (length,) = struct.unpack_from(">H", content, position)
        (text,) = struct.unpack_from(f"{length}s", content, position + 2)
        texts.append(text.partition(b"\0")[0].decode(errors="surrogateescape"))
        position += 2 + length
    return texts
