"""Decode the two commonest packings, simple and CCSDS, to the very bits that ecCodes gives.

ecCodes spends a millisecond on a message before it decodes a value, and goes through float64 and
memory of its own. All other packings are left to it. Octets are counted from 0.
"""

from __future__ import annotations

import ctypes
import functools
import struct
from typing import Any, NamedTuple

import numpy as np

from xwscore.io.grib.codes import library_path
from xwscore.io.grib.messages import signed

_SIMPLE, _CCSDS = 0, 42
_OWN_BITMAP, _NO_BITMAP = 0, 255
_WIDEST = 24
"""Wider integers are rare, and float32 cannot hold them all."""
_THREE_BYTES, _BIG_ENDIAN = 2, 4
"""libaec's flags for the form of its output, which a message stores beside those of its coding."""


class Packed(NamedTuple):
    """A field's values as integers: each stands for (reference + integer 2^binary) / 10^decimal."""

    integers: np.ndarray
    present: np.ndarray | None
    """Which points have an integer, unless all do."""
    reference: float
    binary: int
    decimal: int

    def scale(self, integers: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write the values of some of the integers to ``out``, rounded once, to float32."""
        if self.decimal == 0 and abs(self.binary) < 100 and out.dtype == np.float32:
            # The product is exact, and so is the reference, which has 24 bits in both editions.
            np.multiply(integers, np.float32(2.0**self.binary), out=out, dtype=np.float32)
            out += np.float32(self.reference)
            return out
        factor = 1.0
        for _ in range(abs(self.decimal)):  # As ecCodes does: 10.0**-n may differ in the last bit.
            factor = factor / 10 if self.decimal > 0 else factor * 10
        out[...] = ((integers * 2.0**self.binary + self.reference) * factor).astype(np.float32)
        return out


def packed(message: bytes, size: int) -> Packed | None:
    """The integers of a message of one field on ``size`` points, or None to leave it to ecCodes."""
    read = _edition_1 if message[7] == 1 else _edition_2
    return read(memoryview(message)[:-4], size)


def _edition_1(message: memoryview, size: int) -> Packed | None:
    product = message[8:]
    rest = product[int.from_bytes(product[:3]) :]
    if product[7] & 0x80:  # The grid.
        rest = rest[int.from_bytes(rest[:3]) :]
    present = None
    if product[7] & 0x40:
        if any(rest[4:6]):  # A bitmap that the centre knows by its number.
            return None
        length = int.from_bytes(rest[:3])
        present, rest = _bitmap(rest[6:length], size), rest[length:]
    if rest[3] & 0xD0 or not 0 < rest[10] <= _WIDEST:  # Harmonics, or second-order packing.
        return None
    # An IBM float: a sign, a power of 16 that is offset by 64, and a fraction of 24 bits.
    reference = int.from_bytes(rest[7:10]) * 16.0 ** ((rest[6] & 0x7F) - 70)
    count = size if present is None else int(np.count_nonzero(present))
    return Packed(
        integers=_simple(rest[11:], rest[10], count),
        present=present,
        reference=-reference if rest[6] & 0x80 else reference,
        binary=signed(rest[4:6]),
        decimal=signed(product[26:28]),
    )


def _edition_2(message: memoryview, size: int) -> Packed | None:
    sections, rest = {}, message[16:]
    while rest:
        length = max(int.from_bytes(rest[:4]), 5)
        sections[rest[4]], rest = rest[:length], rest[length:]
    packing, bitmap, data = sections[5], sections[6], sections[7][5:]
    template = int.from_bytes(packing[9:11])
    if template not in (_SIMPLE, _CCSDS) or bitmap[5] not in (_OWN_BITMAP, _NO_BITMAP):
        return None
    present = _bitmap(bitmap[6:], size) if bitmap[5] == _OWN_BITMAP else None
    count, bits = int.from_bytes(packing[5:9]), packing[19]
    if not 0 < bits <= _WIDEST or count != (size if present is None else present.sum()):
        return None
    integers = _simple(data, bits, count) if template == _SIMPLE else _ccsds(data, packing, count)
    if integers is None:
        return None
    [reference] = struct.unpack(">f", packing[11:15])
    return Packed(integers, present, reference, signed(packing[15:17]), signed(packing[17:19]))


def _bitmap(bits: memoryview, size: int) -> np.ndarray:
    if 8 * len(bits) < size:
        raise ValueError("a message is damaged: its bitmap is shorter than its grid")
    return np.unpackbits(np.frombuffer(bits, np.uint8), count=size).view(bool)


def _too_few() -> ValueError:
    return ValueError("a message is damaged: it has fewer values than its grid has points")


def _simple(data: memoryview, bits: int, count: int) -> np.ndarray:
    if 8 * len(data) < bits * count:
        raise _too_few()
    if bits in (8, 16):
        return np.frombuffer(data, f">u{bits // 8}", count)
    # Every eight integers take a whole number of bytes, so each of the eight is at a fixed shift
    # within a word of four bytes that recurs at a fixed stride.
    groups = -(-count // 8)
    padded = bytes(data) + bytes(bits + 4)
    integers = np.empty((groups, 8), np.uint32)
    for index in range(8):
        offset, shift = divmod(index * bits, 8)
        words = np.ndarray((groups,), ">u4", padded, offset, (bits,))
        integers[:, index] = (words >> (32 - bits - shift)) & (2**bits - 1)
    return integers.reshape(-1)[:count]


class _Stream(ctypes.Structure):
    """libaec's ``struct aec_stream``."""

    _fields_ = (
        ("next_in", ctypes.c_void_p),
        ("avail_in", ctypes.c_size_t),
        ("total_in", ctypes.c_size_t),
        ("next_out", ctypes.c_void_p),
        ("avail_out", ctypes.c_size_t),
        ("total_out", ctypes.c_size_t),
        ("bits_per_sample", ctypes.c_uint),
        ("block_size", ctypes.c_uint),
        ("rsi", ctypes.c_uint),
        ("flags", ctypes.c_uint),
        ("state", ctypes.c_void_p),
    )


@functools.cache
def _aec_decoder() -> Any:
    """The decoder of the libaec that ecCodes itself uses, or None where it cannot be reached."""
    try:
        return ctypes.CDLL(library_path()).aec_buffer_decode
    except (OSError, AttributeError):  # Windows does not search a library's dependencies.
        return None


def _ccsds(data: memoryview, packing: memoryview, count: int) -> np.ndarray | None:
    if (decode := _aec_decoder()) is None or not np.little_endian:
        return None
    bits = packing[19]
    coded = np.frombuffer(data, np.uint8)
    integers = np.empty(count, np.min_scalar_type(2**bits - 1))
    stream = _Stream(
        next_in=coded.ctypes.data,
        avail_in=coded.size,
        next_out=integers.ctypes.data,
        avail_out=integers.nbytes,
        bits_per_sample=bits,
        block_size=packing[22],
        rsi=int.from_bytes(packing[23:25]),
        flags=packing[21] & ~(_THREE_BYTES | _BIG_ENDIAN),
    )
    if not stream.block_size or not stream.rsi:  # Some releases of libaec would divide by them.
        raise _too_few()
    if decode(ctypes.byref(stream)) != 0 or stream.avail_out:
        raise _too_few()
    return integers
