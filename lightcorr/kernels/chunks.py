"""An image as a store's chunks, each a Zstandard frame (RFC 8878).

The Zstandard library searches byte by byte, and branches on what it finds. Lights are whole cells,
mostly equal to the one before, so this writer visits only the cells that differ from it, and looks
each up among the latest values without a branch. Any Zstandard reader opens the result.
"""

from typing import Any

import numpy as np

from lightcorr.kernels.intrinsics import GROUP, copy_group, differing, highest_bit, lowest_bit, put
from lightcorr.kernels.jit import kernel, summing_kernel
from lightcorr.kernels.zstd_codes import BLOCK_CELLS, STATE_BITS, STATES, Codes

_HASH_BITS = 11
# Room for a block to outgrow its cells while it is tried: a sequence takes 4 bytes from them, and
# adds at most 10.
_SPARE = 6 * BLOCK_CELLS + 1024
# The magic number; a size of four bytes follows; and no match reaches beyond a block's length.
_FRAME = 0x38_80_FD2FB528
_RAW, _ONE_BYTE, _COMPRESSED = 0, 1, 2  # kinds of block
u64 = np.uint64


@kernel
def _note(found: np.ndarray, sequence: Any, literals: Any, length: Any, distance: Any) -> None:
    at = sequence * u64(4)
    found[at], found[at + u64(1)], found[at + u64(2)] = literals, length, distance


@kernel
def _find_matches(
    cells: np.ndarray, count: int, latest: np.ndarray, found: np.ndarray, literals: np.ndarray
) -> tuple[Any, Any]:
    """The numbers of sequences and of literals in `count` cells.

    `found` gets, from its second place on, the literals up to each match, its length and its
    distance. Whatever may be needed is written, and then counted or not.
    """
    one, places = u64(1), u64(2**_HASH_BITS)
    latest[:places], latest[places:] = cells[0], 0
    literals[0], found[0] = cells[0], 0
    sequence, kept, after = one, one, one
    for start in range(1, count, GROUP):
        first = u64(start)
        changes = differing(u64(cells.ctypes.data) + u64(4) * first)
        if count - start < GROUP:
            changes &= (one << u64(count - start)) - one
        # Where values seldom come again, as in an index, whole stretches are kept without a look.
        while changes and kept > u64(3) * sequence + u64(128):
            at, beyond = lowest_bit(changes), changes + (changes & (u64(0) - changes))
            length, at, changes = lowest_bit(beyond) - at, first + at, changes & beyond
            _note(found, sequence, kept, at - after, one)
            sequence += u64(at != after)
            source = u64(cells.ctypes.data) + u64(4) * at
            copy_group(u64(literals.ctypes.data) + u64(4) * kept, source)
            kept, after = kept + length, at + length
        while changes:
            at = first + lowest_bit(changes)
            changes &= changes - one
            _note(found, sequence, kept, at - after, one)
            sequence += u64(at != after)
            value = cells[at]
            slot = u64(np.uint32(value * np.uint32(0x9E3779B1))) >> u64(32 - _HASH_BITS)
            known = u64(latest[slot] == value)
            _note(found, sequence, kept, one, at - u64(latest[places + slot]))
            latest[slot], latest[places + slot], literals[kept] = value, at, value
            sequence, kept, after = sequence + known, kept + (one ^ known), at + one
    _note(found, sequence, kept, u64(count) - after, one)
    return np.int64(sequence - u64(after == u64(count))), np.int64(kept)


@kernel
def _flushed(at: Any, held: Any, bits: Any) -> tuple[Any, Any, Any]:
    put(at, held)
    return at + (bits >> u64(3)), held >> (bits & u64(56)), bits & u64(7)


@kernel
def _write_sequences(found: np.ndarray, count: int, codes: Codes, at: Any) -> Any:
    """From the address `at`, last sequence first. Gives the address after them."""
    steps, lengths = codes.steps, codes.lengths
    one, two, four, sixteen = u64(1), u64(2), u64(4), u64(16)
    literal_state = match_state = offset_state = held = bits = u64(0)
    place, last = u64(count) * four, True
    while place:
        literal = lengths[two * (u64(found[place]) - u64(found[place - four]))]
        match = lengths[two * u64(found[place + one]) + one]
        offset = u64(found[place + two]) * four + u64(3)
        size = highest_bit(offset)
        moves = (
            size * u64(STATES) + offset_state,
            u64(np.uint16(match)) + match_state,
            u64(np.uint16(literal)) + literal_state,
        )
        offset_state, match_state = u64(steps[four * moves[0]]), u64(steps[four * moves[1]])
        literal_state = u64(steps[four * moves[2]])
        if not last:  # the reader stops there, so nothing leads on from it
            for move in moves:
                held |= u64(steps[four * move + one]) << bits
                bits += u64(steps[four * move + two])
        if (literal | match) >> sixteen:
            for entry in (literal, match):
                at, held, bits = _flushed(at, held, bits)
                held |= entry >> u64(24) << bits
                bits += entry >> sixteen & u64(0xFF)
        at, held, bits = _flushed(at, held | (offset ^ one << size) << bits, bits + size)
        place, last = place - four, False
    for state in (match_state, offset_state, literal_state):
        held, bits = held | state << bits, bits + u64(STATE_BITS)
    return _flushed(at, held | one << bits, bits)[0] + one


@kernel
def _write_block(
    cells: np.ndarray, count: int, last: bool, codes: Codes, work: Any, out: np.ndarray
) -> int:
    """Gives the block's length. It holds the cells as they are, unless matches make it shorter."""
    latest, found = work
    start, kind, size = u64(out.ctypes.data), _RAW, 4 * count
    sequences, kept = _find_matches(cells, count, latest, found, out[6 : 10 + size].view(np.uint32))
    if sequences:
        if sequences < 0x80:
            head, length = sequences, 1
        elif sequences < 0x7F00:
            head, length = 0x80 | sequences >> 8 | (sequences & 0xFF) << 8, 2
        else:
            head, length = 0xFF | (sequences - 0x7F00) << 8, 3
        at = 6 + 4 * kept
        put(start + u64(at), u64(head))
        for i in range(len(codes.description)):
            out[at + length + i] = codes.description[i]
        first = start + u64(at + length + len(codes.description))
        length = int(np.int64(_write_sequences(found, sequences, codes, first) - start)) - 3
        if length < size:
            kind, size = _COMPRESSED, length
    if kind == _RAW:
        for i in range(0, count, GROUP):
            copy_group(start + u64(3 + 4 * i), u64(cells.ctypes.data) + u64(4 * i))
    heads = last | kind << 1 | size << 3 | (0b1100 | 4 * kept << 4) << 24  # and the literals'
    for i in range(3 if kind == _RAW else 6):
        out[i] = heads >> 8 * i & 0xFF
    return 3 + size


@summing_kernel
def _take(image: np.ndarray, top: int, left: int, out: np.ndarray) -> tuple[float, bool, bool]:
    """Copy a chunk, with 0 past the image's edge. Its sum, and whether all is 0, or all NaN."""
    height = max(min(out.shape[0], image.shape[0] - top), 0)
    width = max(min(out.shape[1], image.shape[1] - left), 0)
    bits, seen = image.view(np.uint32), np.uint32(0)
    for row in range(height):
        for col in range(u64(left), u64(left + width)):
            seen |= bits[top + row, col]
        if seen:
            break
    if not seen:
        return 0.0, True, False
    total, any_valid = 0.0, False
    for row in range(height):
        amount = 0.0
        for col in range(u64(width)):
            out[row, col] = value = image[top + row, col + u64(left)]
            amount += np.float64(value if value == value else np.float32(0))
        for col in range(width, out.shape[1]):
            out[row, col] = 0
        total += amount
        for col in range(0 if any_valid else width):
            any_valid |= out[row, col] == out[row, col]
    out[height:] = 0
    return total, False, not any_valid


@kernel
def packed_chunks(
    image: np.ndarray, corners: np.ndarray, shape: tuple[int, int], gaps: bool, codes: Codes
) -> tuple[np.ndarray, np.ndarray, float]:
    """The chunks at `corners` in a row, their lengths, and the sum of their cells.

    Each frame is followed by four bytes for a checksum. With `gaps`, a chunk that is all NaN is
    left out.
    """
    cells = shape[0] * shape[1]
    buffer = np.empty(cells + GROUP, np.float32)  # a group may start at the last cell
    chunk, words = buffer[:cells].reshape(shape), buffer.view(np.uint32)
    out = np.empty(len(corners) * (4 * cells + 3 * (cells // BLOCK_CELLS) + 17) + _SPARE, np.uint8)
    work = np.empty(2 * 2**_HASH_BITS, np.uint32), np.empty(4 * (BLOCK_CELLS + 2), np.uint16)
    lengths, total, at = np.zeros(len(corners), np.int64), 0.0, 0
    for n in range(len(corners)):
        amount, dark, missing = _take(image, corners[n, 0], corners[n, 1], chunk)
        total, start = total + amount, at
        if missing and gaps:
            continue
        put(u64(out.ctypes.data) + u64(at), u64(_FRAME))
        put(u64(out.ctypes.data) + u64(at + 6), u64(4 * cells))
        at += 10
        for first in range(0, cells, BLOCK_CELLS):
            count = min(BLOCK_CELLS, cells - first)
            last = first + count == cells
            if dark:
                put(u64(out.ctypes.data) + u64(at), u64(last | _ONE_BYTE << 1 | 4 * count << 3))
                at += 4
            else:
                at += _write_block(words[first:], count, last, codes, work, out[at:])
        at += 4
        lengths[n] = at - start
    content = np.empty(at, np.uint8)  # since `out` is many times as large
    for i in range(at):
        content[i] = out[i]
    return content, lengths, total
