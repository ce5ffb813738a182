"""The fixed codes in which `chunks` writes Zstandard's sequences (RFC 8878, 3.1.1.3.2 and 4.1).

A sequence is some literal cells, then a match with earlier cells. Each of its two lengths and its
offset is a symbol, coded by a finite-state machine, and some extra bits. The symbols' shares suit
lights; any image can be written with them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

BLOCK_CELLS = 2**15  # the format's largest block
FAR, LITERALS = BLOCK_CELLS, 2 * BLOCK_CELLS
STEPS = 8 * (LITERALS + BLOCK_CELLS)
STATE_BITS = 8
STATES = 2**STATE_BITS
# How many extra bits each symbol has. Their ranges follow each other, from 0 and from 3 bytes.
_LITERAL_BITS = [0] * 16 + [1, 1, 1, 1, 2, 2, 3, 3, 4, *range(6, 17)]
_MATCH_BITS = [0] * 32 + [1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, *range(7, 17)]
# By symbol. An offset's symbol is the logarithm of its bytes.
_OFFSET_SHARES = [0, 0, 44, 20, 16, 16, 16, 16, 16, 16, 16, 28, 20, 14, 10, 5, 2, 1]


class Codes(NamedTuple):
    """`table` is bytes. It is all one, because a writer has few registers to spare.

    It starts with entries of eight bytes: for a match of so many cells that equal the one before;
    from `FAR` on, for one cell that lies so many further back; and from `LITERALS` on, for so many
    literal cells. Each has its symbols times `STATES` as two uint16, the offset's first; a byte for
    the number of extra bits; and those bits.

    From the byte `STEPS` on, there are four for each `symbol * STATES + state`: the next state, the
    bits to write, and their number.
    """

    description: np.ndarray
    table: np.ndarray


@cache
def codes() -> Codes:
    sizes, first = 4 * np.arange(BLOCK_CELLS), len(_OFFSET_SHARES)
    literals, literal_shares = _lengths(_LITERAL_BITS, 0, sizes, first)
    runs, match_shares = _lengths(_MATCH_BITS, 3, sizes.clip(4), first + len(literal_shares))
    lengths = np.append(runs, np.full(FAR, runs[1]))
    offsets = np.append(np.full(FAR, 4), sizes) + 3  # the first three stand for earlier offsets
    symbols = np.frexp(offsets)[1].astype(np.int64) - 1
    extras = (offsets - 2**symbols) << (lengths >> 16 & 0xFF) << 24 | symbols << 16
    # 0xA8: all three machines are described in the block, in this order.
    described = b"".join(map(_described, (literal_shares, _OFFSET_SHARES, match_shares)))
    steps = [_steps(each) for each in (_OFFSET_SHARES, literal_shares, match_shares)]
    matches = (lengths + extras) << 16 | symbols * STATES
    entries = np.append(matches, literals >> 16 << 32 | literals & 0xFFFF).astype("<u8")
    table = np.concatenate([each.view(np.uint8) for each in (entries, *steps)])
    return Codes(np.frombuffer(b"\xa8" + described, np.uint8), table)


def _lengths(
    extra_bits: list[int], least: int, lengths: np.ndarray, first_row: int
) -> tuple[np.ndarray, list[int]]:
    """For each of `lengths`, `symbol * STATES`, the number of extra bits from bit 16 on, and those
    bits from bit 24. And the symbols' shares: most go to the shortest."""
    bits = np.array(extra_bits)
    starts = least + np.cumsum(2**bits) - 2**bits
    symbols = np.searchsorted(starts, lengths, "right") - 1
    shares = np.minimum(np.bincount(symbols), 1)
    used = np.flatnonzero(shares)
    shares[used[1:4]] = 16, 6, 3
    shares[used[0]] += STATES - shares.sum()
    entries = (first_row + symbols) * STATES | bits[symbols] << 16
    return entries | (lengths - starts[symbols]) << 24, shares.tolist()


def _steps(shares: list[int]) -> np.ndarray:
    """The decoder's table, turned round: a writer goes from the last sequence to the first."""
    spread = np.arange(STATES) * (STATES // 2 + STATES // 8 + 3) % STATES
    steps, targets = np.zeros((len(shares), STATES), "<u4"), np.arange(STATES, 2 * STATES)
    for symbol, (share, end) in enumerate(zip(shares, np.cumsum(shares))):
        if share:
            bits = STATE_BITS + 1 - share.bit_length()
            dropped = bits - (targets >> bits < share)
            states = np.sort(spread[end - share : end])[(targets >> dropped) - share]
            steps[symbol] = states | targets % 2**dropped << 8 | dropped << 16
    return steps.ravel()


def _described(shares: list[int]) -> bytes:
    fields, left, symbol = [(STATE_BITS - 5, 4)], STATES, 0
    while left:
        value, bits = shares[symbol] + 1, (left + 1).bit_length()
        spare = 2**bits - 2 - left  # so many of the smallest values take one bit less
        if value < spare:
            fields.append((value, bits - 1))
        else:
            fields.append((value + spare * (value >> (bits - 1)), bits))
        left, symbol = left - shares[symbol], symbol + 1
        if not shares[symbol - 1]:
            unused = next(n for n, share in enumerate(shares[symbol:]) if share)
            fields += [(3, 2)] * (unused // 3) + [(unused % 3, 2)]
            symbol += unused
    number = length = 0
    for value, bits in fields:
        number, length = number | value << length, length + bits
    return number.to_bytes(-(-length // 8), "little")
