"""The size that a NetCDF 3 file must have, from the header of its classic format."""

from __future__ import annotations

import math
from typing import BinaryIO

_ITEM_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def declared_size(file: BinaryIO) -> int:
    """The offset at which the last value of the file ends."""
    header = _Header(file)
    records = header.count()
    if records == 256**header.count_size - 1:  # A streamed file does not know its length.
        records = 0
    lengths = []
    for _ in header.items():
        header.skip_name()
        lengths.append(header.count())
    header.skip_attributes()

    ends, in_records = [0], []
    for _ in header.items():
        header.skip_name()
        shape = [lengths[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        size = header.item_size() * math.prod(length for length in shape if length)
        header.count()  # The stated size overflows for large variables.
        begin = header.integer(header.offset_size)
        if shape[:1] == [0]:
            in_records.append((begin, size))
        else:
            ends.append(begin + size)
    if records:
        sizes = [size for _, size in in_records]
        stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
        ends += [begin + (records - 1) * stride + size for begin, size in in_records]
    return max(ends)


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        file.seek(3)
        version = self.integer(1)
        self.count_size = 8 if version == 5 else 4
        self.offset_size = 4 if version == 1 else 8

    def integer(self, size: int) -> int:
        data = self.file.read(size)
        if len(data) < size:
            raise EOFError("it is truncated, within its header")
        return int.from_bytes(data, "big")

    def count(self) -> int:
        return self.integer(self.count_size)

    def items(self) -> range:
        self.integer(4)
        return range(self.count())

    def item_size(self) -> int:
        code = self.integer(4)
        if code not in _ITEM_SIZES:
            raise ValueError("its header is damaged")
        return _ITEM_SIZES[code]

    def skip_name(self) -> None:
        self.file.seek(_padded(self.count()), 1)

    def skip_attributes(self) -> None:
        for _ in self.items():
            self.skip_name()
            item_size = self.item_size()
            self.file.seek(_padded(item_size * self.count()), 1)
