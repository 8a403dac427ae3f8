"""Remember what the last files had, since the next are likely to have the same."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    """A cache by a key that is not the argument of the work, which needs an open file.

    When it is full it starts afresh. That needs no lock: at worst two threads do the same work.
    """

    def __init__(self, most: int) -> None:
        self._most = most
        self._values: dict[Hashable, T] = {}

    def get(self, key: Hashable) -> T | None:
        """The value of a key, if it is remembered."""
        return self._values.get(key)

    def of(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value of a key, made if it is not remembered."""
        value = self._values.get(key)
        if value is None:
            if len(self._values) >= self._most:
                self._values.clear()
            value = self._values[key] = make()
        return value
