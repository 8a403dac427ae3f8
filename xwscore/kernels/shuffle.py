"""Put values together from the planes of their bytes, which is how compressed chunks hold them."""

from __future__ import annotations

from functools import partial

import numpy as np

from xwscore.kernels.engine import Twin, run_faster
from xwscore.options import current_execution

# Values at a time, so that NumPy's temporaries stay in the processor's cache.
_SLAB = 2**18
# Fewer values cost less in NumPy than the call of a twin does.
_FEWEST_COMPILED = 2**10
# In seconds, as `Twin` has them: the saving on each byte, and the time to compile.
_SAVING, _COMPILING = 0.3e-9, 0.2


def interleave(planes: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out`` with little-endian unsigned integers, whose lowest bytes are the first plane.

    Both arrays are contiguous, and there are 2, 4 or 8 planes.
    """
    twin = None
    if out.size >= _FEWEST_COMPILED and out.flags.aligned:
        twin = Twin(
            code=("interleave", out.itemsize),
            saving=_SAVING * out.nbytes,
            compiling=_COMPILING,
            values=out.size,
            exact=True,
        )
    run_faster(partial(_interleave, planes, out), twin, current_execution())


def _interleave(planes: np.ndarray, out: np.ndarray, compiled: bool) -> None:
    if compiled:
        from xwscore.kernels.compiled import decoding

        decoding.interleave(planes, tuple(range(len(planes))), out)
        return
    for first in range(0, out.size, _SLAB):
        _joined(planes[:, first : first + _SLAB], out[first : first + _SLAB])


def _joined(planes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Strided writes go byte by byte. Widening and OR use vector instructions, in half the time."""
    if len(planes) == 1:
        return planes[0]
    half, count = len(planes) // 2, planes.shape[1]
    wide = np.dtype(f"<u{2 * half}")
    out = np.empty(count, wide) if out is None else out
    out[...] = _joined(planes[:half])
    # Seen from half a value earlier, widened values lie in the upper halves: a shift for free.
    high = np.empty(count + 1, wide)
    high[0], high[1:] = 0, _joined(planes[half:])
    np.bitwise_or(out.view(np.uint8), high.view(np.uint8)[half:-half], out=out.view(np.uint8))
    return out
