"""Read a job file, and take checked values out of its tables. Nothing is ever evaluated."""

from __future__ import annotations

import codecs
import numbers
import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xwscore.io.files import PathLike
from xwscore.io.index import suggestion

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BACKSLASHES = "Write a path with forward slashes, or between single quotes."
_KINDS: dict[type, str] = {str: "text in quotes", bool: "true or false", float: "a number"}


@dataclass(frozen=True)
class InFile:
    """A variable of a file, which stands where a number could."""

    file: str
    variable: str | None = None
    method: str | None = None


def read_toml(path: PathLike) -> dict[str, Any]:
    """The contents of a job file, in whichever Unicode form it was saved."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"Cannot read the job file {path}: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    try:
        text = re.sub("\r+\n?", "\n", raw.decode(encoding))
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ValueError(
            f"Line {line} of the job file {path} is not UTF-8 text. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise ValueError(f"The job file {path} is not UTF-8 text. Save it as UTF-8.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        culprit = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        advice = f" {_BACKSLASHES}" if "\\" in culprit else ""
        shown = f": {culprit!r}" if culprit else ""
        raise ValueError(f"{path} is not valid TOML: {error}{shown}.{advice}") from None


class JobTable:
    """One table of a job. ``where`` names it in errors, and paths start from ``folder``."""

    def __init__(self, values: Any, where: str, folder: str) -> None:
        if not isinstance(values, Mapping):
            raise ValueError(f"In the job, {where} is {values!r}; expected a table of keys.")
        self.values = {key: value for key, value in values.items() if value is not None}
        self.where, self.folder = where, folder

    def allow(self, keys: Collection[str]) -> JobTable:
        """Raise for a key that is not among ``keys``."""
        for key in self.values:
            if key not in keys:
                raise self.error(f"has the unknown key {key!r}. {suggestion(key, keys)}")
        return self

    def require(self, *keys: str) -> JobTable:
        """Raise for a key that is absent."""
        for key in keys:
            if key not in self.values:
                raise self.error(f"lacks the key {key!r}. Add it.")
        return self

    def error(self, text: str) -> ValueError:
        """An error whose sentence starts with the table's name."""
        return ValueError(f"In the job, {self.where} {text}")

    def wrong(self, key: str, expected: str) -> ValueError:
        """The error for a value of the wrong kind."""
        return self.error(f"has {key} = {self.values[key]!r}; expected {expected}.")

    def get(self, key: str, kind: type, default: Any = None) -> Any:
        """A text, a truth value or a number."""
        if key not in self.values:
            return default
        value = self.values[key]
        if not (is_number(value) if kind is float else isinstance(value, kind)):
            raise self.wrong(key, _KINDS[kind])
        return kind(value)

    def choice(self, key: str, known: Collection[str]) -> Any:
        """One of some texts."""
        value = self.get(key, str)
        if value is not None and value not in known:
            raise self.error(f"has the unknown {key} {value!r}. {suggestion(value, known)}")
        return value

    def several(self, key: str) -> list[Any]:
        """A list, for which its only item may stand."""
        value = self.values.get(key, [])
        return list(value) if isinstance(value, list | tuple) else [value]

    def texts(self, key: str) -> tuple[str, ...]:
        """One text or several, each once."""
        if not all(isinstance(one, str) for one in self.several(key)):
            raise self.wrong(key, "text in quotes, or a list of it")
        return tuple(dict.fromkeys(self.several(key)))

    def paths(self, key: str) -> tuple[str, ...]:
        """One path or pattern or several, made absolute."""
        given = self.several(key)
        if not given or not all(isinstance(one, str | os.PathLike) and one for one in given):
            raise self.wrong(key, "a path in quotes")
        return tuple(self._absolute(key, os.fspath(one)) for one in given)

    def path(self, key: str) -> str:
        """One path, made absolute."""
        if len(paths := self.paths(key)) > 1:
            raise self.wrong(key, "a single path")
        return paths[0]

    def _absolute(self, key: str, path: str) -> str:
        if re.search("[\x00-\x1f]", path):
            raise self.error(f"has {key} = {path!r}, with a control character. {_BACKSLASHES}")
        if not os.path.lexists(os.path.join(self.folder, path)):
            path = path.replace("\\", "/")
        return str(Path(self.folder, os.path.expanduser(path)))

    def table(self, key: str) -> JobTable:
        """The table under a key, which is empty if the key is absent."""
        where = key if self.where == "the top level" else f"{key} of {self.where}"
        return JobTable(self.values.get(key, {}), where, self.folder)

    def in_file(self, key: str, also: Collection[str] = ()) -> InFile:
        """A table that names a file and its variable."""
        table = self.table(key).allow(["file", "variable", "method", *also]).require("file")
        method = table.choice("method", ("nearest", "linear"))
        return InFile(table.path("file"), table.get("variable", str), method)

    def numbers(self, key: str) -> Any:
        """A number, nested lists of numbers, or a variable in a file."""
        value = self.values[key]
        if isinstance(value, Mapping):
            return self.in_file(key)
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if not _all_numbers(value):
            raise self.wrong(key, 'a number, a list of numbers, or { file = "…", variable = "…" }')
        return value


def is_number(value: Any) -> bool:
    """Whether it is one real number, and no truth value or NaN."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value


def _all_numbers(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_all_numbers, value))
    return is_number(value)


def replace_files(value: Any, function: Callable[[InFile], Any]) -> Any:
    """Nested settings, with what ``function`` gives in place of each variable in a file."""
    if isinstance(value, Mapping):
        return {key: replace_files(one, function) for key, one in value.items()}
    return function(value) if isinstance(value, InFile) else value


def files_in(value: Any) -> list[InFile]:
    """The variables in files that nested settings name."""
    found: list[InFile] = []
    replace_files(value, found.append)
    return found
