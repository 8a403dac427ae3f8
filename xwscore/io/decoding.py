"""The codecs of HDF5 and Zarr chunks. They check what they are given, and release the GIL."""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xwscore.io import buffers
from xwscore.io.storage import as_bytes
from xwscore.kernels.shuffle import interleave

Codec = Callable[[np.ndarray, int | None, np.ndarray | None], np.ndarray]
"""Decodes bytes into bytes. It is told how many should come out, where that is known, and may be
offered just so much memory to put them in."""


def decoded(
    data: np.ndarray,
    codecs: Sequence[Codec],
    shape: tuple[int, ...],
    dtype: np.dtype,
    out: np.ndarray | None,
) -> np.ndarray:
    """A chunk from its stored bytes, through each codec in turn, and into ``out`` if that helps."""
    size = math.prod(shape) * dtype.itemsize
    for step, codec in enumerate(codecs, start=1):
        later = codecs[step:]
        known = all(getattr(one, "func", None) is unshuffle for one in later)
        memory = None if later or out is None else as_bytes(out)
        data = codec(data, size if known else None, memory)
    _check_size(data.size, size)
    return data.view(dtype).reshape(shape)


def codec_named(config: dict[str, Any]) -> Codec:
    """The codec for a configuration in the form that numcodecs and Zarr 2 use."""
    name = config["id"]
    if name == "shuffle":
        return functools.partial(unshuffle, itemsize=config.get("elementsize", 4))
    if name in ("zlib", "gzip"):
        return functools.partial(_inflate, wrapper=name)
    if name == "pickle":
        raise ValueError("unpickling would run whatever code the file holds")
    import numcodecs

    read_size = {"blosc": blosc_size, "zstd": _zstd_size}.get(name)
    return functools.partial(_by_numcodecs, codec=numcodecs.get_codec(config), read_size=read_size)


def _check_size(found: int, expected: int | None) -> None:
    if expected is not None and found != expected:
        raise ValueError(f"it holds {found:,} bytes in place of {expected:,}")


def _inflate(
    data: np.ndarray, size: int | None, out: np.ndarray | None, *, wrapper: str
) -> np.ndarray:
    import deflate

    if size is None:  # libdeflate takes half the time of zlib, but must be told the size.
        return np.frombuffer(zlib.decompress(data.data, zlib.MAX_WBITS | 32), np.uint8)
    decompress = deflate.zlib_decompress if wrapper == "zlib" else deflate.gzip_decompress
    return np.frombuffer(decompress(data.data, size), np.uint8)


def _by_numcodecs(
    data: np.ndarray,
    size: int | None,
    out: np.ndarray | None,
    *,
    codec: Any,
    read_size: Callable[[np.ndarray], int | None] | None,
) -> np.ndarray:
    from numcodecs.compat import ensure_contiguous_ndarray

    # numcodecs does not say how much it wrote, so it gets memory only if the header tells.
    stated = read_size(data) if read_size else None
    if stated is None:
        return ensure_contiguous_ndarray(codec.decode(data)).view(np.uint8)
    _check_size(stated, size)
    out = buffers.empty((stated,), np.uint8) if out is None else out
    codec.decode(data, out)
    return out


def blosc_size(data: np.ndarray) -> int:
    """The decoded size in Blosc's header. Blosc would read past the end of a truncated chunk."""
    if data.size < 16:
        raise ValueError("it ends within its header")
    size, _, stored = data[4:16].view("<u4").tolist()
    if data.size < stored:
        raise ValueError(f"it has {data.size:,} of its {stored:,} bytes")
    return size


def _zstd_size(data: np.ndarray) -> int | None:
    """The decoded size in the header of a Zstandard frame, if it states one (RFC 8878, 3.1.1.1)."""
    head = data[:18].tobytes()
    if len(head) < 18 or not head.startswith(b"\x28\xb5\x2f\xfd"):
        return None
    single_segment = head[4] >> 5 & 1
    width = (single_segment, 2, 4, 8)[head[4] >> 6]
    first = 6 - single_segment + (0, 1, 2, 4)[head[4] & 3]  # After the window and the dictionary.
    size = int.from_bytes(head[first : first + width], "little")
    return {0: None, 2: size + 256}.get(width, size)


def unshuffle(
    data: np.ndarray, size: int | None, out: np.ndarray | None, *, itemsize: int
) -> np.ndarray:
    """Undo the shuffle, which stores the first byte of every value, then the second, and so on."""
    _check_size(data.size, size)
    if itemsize < 2:
        return data
    out = buffers.empty(data.shape, np.uint8) if out is None else out
    count = data.size // itemsize
    whole = count * itemsize
    planes = data[:whole].reshape(itemsize, count)
    out[whole:] = data[whole:]  # What is left over, such as a checksum, was not shuffled.
    if itemsize in (2, 4, 8):
        interleave(np.ascontiguousarray(planes), out[:whole].view(f"<u{itemsize}"))
    else:
        out[:whole].reshape(count, itemsize)[...] = planes.T
    return out
