"""CRC-32 of bytes, files and small JSON records."""

import json
from collections.abc import Sequence
from typing import Any

from isal import isal_zlib

Content = bytes | Sequence[bytes | memoryview]  # a file, whole or in pieces
_PIECE_BYTES = 1 << 20
_SEAL = "crc"


def pieces_of(content: Content) -> Sequence[bytes | memoryview]:
    return [content] if isinstance(content, bytes) else content


def checksum(content: Content) -> str:
    """Not CRC-32C, which the chunks of a shard end in: it is blind to such blocks."""
    crc = 0
    for piece in pieces_of(content):
        crc = isal_zlib.crc32(piece, crc)
    return f"{crc:08x}"


def checksum_on_disk(path: str) -> str | None:
    """None where there is no such file to read."""
    try:
        crc = 0
        with open(path, "rb", buffering=0) as file:
            while piece := file.read(_PIECE_BYTES):
                crc = isal_zlib.crc32(piece, crc)
    except OSError:
        return None
    return f"{crc:08x}"


def json_bytes(content: Any, indent: int | None = None) -> bytes:
    text = json.dumps(_finite(content), indent=indent, ensure_ascii=False, default=str)
    return text.encode("utf-8", "backslashreplace")


def _finite(value: Any) -> Any:
    """JSON has no NaN, and strict readers refuse the word."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and value - value != 0 else value


def sealed(record: dict[str, Any]) -> dict[str, Any]:
    """The record with its own checksum, since a changed digit leaves valid JSON."""
    return record | {_SEAL: checksum(json_bytes(json.loads(json_bytes(record))))}


def seal_holds(record: Any) -> bool:
    if not isinstance(record, dict):
        return False
    content = {key: value for key, value in record.items() if key != _SEAL}
    return record.get(_SEAL) == checksum(json_bytes(content))
