"""Both ways to inflate many short streams give what zlib was given, and refuse the same faults."""

import ctypes
import sys
import zlib

import numpy as np
import pytest
from deflate import DeflateError
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import xwscore as xw
from xwscore.kernels import inflate
from xwscore.kernels.inflate import inflate_all

ROWS = np.random.default_rng(0).integers(0, 9, (3, 200), np.uint8)


def packed(streams, gap=0):
    """The streams in reverse order and ``gap`` bytes apart, with their starts and sizes."""
    sizes = np.array([len(stream) for stream in streams])
    data = b"".join(stream + bytes(gap) for stream in reversed(streams))
    return np.frombuffer(data, np.uint8), len(data) - (sizes + gap).cumsum(), sizes


@settings(
    max_examples=60,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    shape=st.tuples(st.integers(1, 9), st.integers(1, 3000)),
    dtype=st.sampled_from(["u1", "<i2", ">f4", "<f8"]),
    distinct=st.sampled_from([1, 4, 256]),
    level=st.integers(0, 9),
    gap=st.integers(0, 5),
)
def test_streams_come_out_as_they_went_in(engine, shape, dtype, distinct, level, gap):
    out = np.empty(shape, dtype)
    rows = np.random.default_rng(level).integers(0, distinct, out.view(np.uint8).shape, np.uint8)
    inflate_all(*packed([zlib.compress(row, level) for row in rows], gap), out)
    assert out.tobytes() == rows.tobytes()


@pytest.mark.parametrize(
    "middle",
    [
        pytest.param(zlib.compress(ROWS[1])[:-1], id="truncated"),
        pytest.param(zlib.compress(ROWS[1])[:-4] + bytes(4), id="wrong checksum"),
        pytest.param(zlib.compress(ROWS[1, :-1]), id="too short"),
        pytest.param(zlib.compress(ROWS[1:]), id="too long"),
        pytest.param(b"", id="empty"),
    ],
)
def test_one_bad_stream_is_an_error(engine, middle):
    streams = [zlib.compress(ROWS[0]), middle, zlib.compress(ROWS[2])]
    with pytest.raises((ValueError, DeflateError)):
        inflate_all(*packed(streams), np.empty_like(ROWS))


@pytest.mark.parametrize(("start", "size"), [(-1, 5), (0, -1), (1, 0), (2**62, 2**62)])
def test_a_stream_outside_the_bytes_is_refused(engine, start, size):
    nothing = np.empty(0, np.uint8)
    with pytest.raises(ValueError, match="outside"):
        inflate_all(nothing, np.array([start]), np.array([size]), np.empty_like(ROWS[:1]))


@pytest.mark.skipif(sys.platform != "linux", reason="other builds may hide libdeflate's functions")
def test_the_compiled_loop_needs_no_help(monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.delattr(inflate, "_one_by_one")
    out = np.empty_like(ROWS)
    with xw.set_options(engine="numba"):
        inflate_all(*packed([zlib.compress(row) for row in ROWS]), out)
    np.testing.assert_array_equal(out, ROWS)


def test_a_build_that_hides_libdeflate_still_serves(engine, monkeypatch):
    monkeypatch.setattr(ctypes, "CDLL", lambda path: object())
    monkeypatch.setattr(inflate, "_library", inflate._library.__wrapped__)
    out = np.empty_like(ROWS)
    inflate_all(*packed([zlib.compress(row) for row in ROWS]), out)
    np.testing.assert_array_equal(out, ROWS)
