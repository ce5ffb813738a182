"""An HDF4 file's table of contents: a chain of blocks, often hundreds, all over the file."""

import numpy as np

from lightcorr.kernels.jit import helper, kernel

_FIRST_BLOCK, _HEAD_BYTES, _ENTRY_BYTES = 4, 6, 12


@helper
def _number(content: np.ndarray, at: int, size: int) -> int:
    value = 0
    for i in range(size):
        value = value << 8 | np.int64(content[np.uint64(at + i)]).item()
    return value


@kernel
def table_of_contents(content: np.ndarray) -> tuple[np.ndarray, bool]:
    """Rows of the elements' keys, starts and lengths, and whether the chain is whole.

    It is not if it leaves the file, or holds more than the file can, as one in a circle does.
    """
    entries, done = np.empty((3, 8192), np.int32), 0
    position, room = _FIRST_BLOCK, len(content)
    while position:
        if position + _HEAD_BYTES > len(content):
            return entries, False
        count = _number(content, position, 2)
        size = _HEAD_BYTES + count * _ENTRY_BYTES
        room -= size
        if position + size > len(content) or room < 0:
            return entries, False
        if done + count > entries.shape[1]:
            earlier, entries = entries, np.empty((3, 2 * (done + count)), np.int32)
            for row in range(3):
                for entry in range(done):
                    entries[row, entry] = earlier[row, entry]
        for entry in range(count):
            at = position + _HEAD_BYTES + entry * _ENTRY_BYTES
            for row in range(3):
                number = _number(content, at + 4 * row, 4)
                entries[row, done + entry] = number - (number >> 31 << 32)
        position, done = _number(content, position + 2, 4), done + count
    return entries[:, :done], True


@kernel
def tidied(entries: np.ndarray, unused: int, many: tuple[int, ...]) -> tuple[np.ndarray, int]:
    """Give elements with no content a start and a length of 0, where the file has -1.

    Returns those in use whose tags are not among `many`, and where the last element ends.
    """
    few, count, end = np.empty(entries.shape[1], np.int64), 0, 0
    for entry in range(entries.shape[1]):
        tag = entries[0, entry] >> 16
        if tag == unused or entries[1, entry] < 0 or entries[2, entry] < 0:
            entries[1, entry] = entries[2, entry] = 0
        end = max(end, np.int64(entries[1, entry]) + entries[2, entry])
        few[count] = entry
        count += tag != unused and tag not in many
    return few[:count], end


@kernel
def places(entries: np.ndarray, tag: int, refs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    index = np.zeros(1 << 16, np.int32)
    for entry in range(entries.shape[1]):
        if entries[0, entry] >> 16 == tag:
            index[entries[0, entry] & 0xFFFF] = entry + 1
    starts, lengths = np.zeros(len(refs), np.int64), np.zeros(len(refs), np.int64)
    for i in range(len(refs)):
        entry = index[refs[i] & 0xFFFF]
        if entry:
            starts[i], lengths[i] = entries[1, entry - 1], entries[2, entry - 1]
    return starts, lengths


@kernel
def leading(content: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """A row of `size` bytes from each start."""
    out = np.empty((len(starts), size), np.uint8)
    for row in range(len(starts)):
        own = content[starts[row] : starts[row] + size]
        for i in range(len(own)):
            out[row, i] = own[i]
    return out
