"""One input file, local or remote, as readers see it."""

import base64
import copy
import os
import posixpath
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import numpy as np
import pandas as pd
from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem

from geotomo.errors import GeotomoError
from geotomo.io.accounting import skippable
from geotomo.io.text import fields as text
from geotomo.io.text import frames
from geotomo.io.text.decoding import decoded, decompressed
from geotomo.io.text.fields import Row
from geotomo.io.text.renaming import Renaming
from geotomo.schema.provenance import redacted

Location = str | os.PathLike[str]

_OPENING_BYTES = 65_536
_OPENING_ROWS = 200


class Source:
    """A file, unpacked, decoded and split into fields on demand.

    An Excel sheet, a Parquet file or a DataFrame has the same rows as its text would.

    Attributes
    ----------
    name
        The file's name without its folder, for messages.
    content
        Its bytes, unpacked if gzip.
    lines
        Its decoded lines, for formats of fixed width.
    rows
        Each line that is not blank, as (line, fields, comment).
    data_rows
        The rows less comments and any titles above the first numbers.
    """

    def __init__(self, system: AbstractFileSystem, path: str, encoding: str | None = None) -> None:
        self._system = system
        self._path = path
        self.encoding = encoding
        self.name: str = posixpath.basename(path.split("?")[0])
        self.sheet: str | None = None
        self.renaming: Renaming | None = None
        self.is_companion = False

    @cached_property
    def content(self) -> bytes:
        with failures_of(f"read {self.name}", self._system.storage_options):
            content = self._system.cat_file(self._path)
        return decompressed(content, self.name)

    @cached_property
    def frame(self) -> pd.DataFrame | None:
        """The typed columns of a Parquet file or a DataFrame."""
        if not frames.is_parquet(self.content):
            return None
        return frames.index_as_columns(frames.read_parquet(self.content, self.name))

    @cached_property
    def is_text(self) -> bool:
        """Whether this is no workbook, Parquet file or DataFrame."""
        return self.frame is None and not frames.is_workbook(self.content)

    @property
    def opening(self) -> "Source":
        """The first rows of a large table, to judge it by; a small one is its own opening."""
        return self._opening or self

    @cached_property
    def _opening(self) -> "Source | None":
        part = afresh(self)
        if self.frame is not None and len(self.frame) > _OPENING_ROWS:
            vars(part).update(content=self.content, frame=self.frame.head(_OPENING_ROWS))
            return part
        if self.is_text and len(self.content) > 2 * _OPENING_BYTES:
            head = self.content[: self.content.rfind(b"\n", 0, _OPENING_BYTES) + 1]
            vars(part).update(content=head, frame=None)
            return part if head and b"\0" not in head else None
        return None

    @cached_property
    def _text(self) -> tuple[str, bool]:
        if self.is_text:
            return decoded(self.content, self.name, self.encoding)
        by_line = {row.line: "# " * row.comment + "\t".join(row.fields) for row in self.raw_rows}
        lines = range(min([1, *by_line]), max(by_line, default=0) + 1)
        return "\n".join(by_line.get(line, "") for line in lines), False

    @cached_property
    def lines(self) -> list[str]:
        return self._text[0].split("\n")

    @cached_property
    def raw_rows(self) -> list[Row]:
        """The rows before `columns=` is applied."""
        if self.frame is not None:
            return frames.frame_rows(self.frame)
        if self.is_text:
            return text.split_rows(self._text[0])
        rows = frames.read_workbook(self.content, self.name, self.sheet)
        if any(len(row.fields) > 1 for row in rows):
            return rows
        # Text that was pasted into a sheet's first column.
        by_line = {row.line: "# " * row.comment + row.fields[0] for row in rows}
        lines = range(1, max(by_line, default=0) + 1)
        return text.split_rows("\n".join(by_line.get(line, "") for line in lines))

    @cached_property
    def _renamed(self) -> tuple[list[Row], dict[int, str]]:
        if self.renaming is None:
            return self.raw_rows, {}
        return self.renaming.apply(self.raw_rows, is_main=not self.is_companion)

    @property
    def rows(self) -> list[Row]:
        return self._renamed[0]

    @property
    def renamed(self) -> dict[int, str]:
        """The positions of the columns that `columns=` named, with their names."""
        return self._renamed[1]

    @cached_property
    def data_rows(self) -> list[Row]:
        return text.without_titles(self.rows)

    def numbers(
        self, rows: Sequence[Row], columns: Sequence[str], least: int | None = None
    ) -> np.ndarray:
        """The first fields of `rows` as a (row, column) array, naming the line of any fault.

        Columns after the first `least` are optional, and NaN where absent.
        """
        return text.numbers(self.fault, rows, columns, len(columns) if least is None else least)

    def readable(
        self, rows: Sequence[Row], columns: Sequence[str], least: int | None = None, start: int = 0
    ) -> list[Row]:
        """The rows that `numbers` can read, from the field `start` on.

        Any other is an error, unless the user gave `bad_rows="skip"`. Use it only where leaving a
        row out does not change what the others mean.
        """
        least = len(columns) if least is None else least
        cells = [Row(row.line, row.fields[start:]) for row in rows] if start else rows
        if text.plain_table(cells, len(columns), least) is not None:
            return list(rows)
        sound = []
        for row, numeric in zip(rows, cells, strict=True):
            with skippable():
                text.row_numbers(self.fault, numeric, columns, least)
                sound.append(row)
        return sound

    def word(self, row: Row, field: str) -> str:
        """A field that is a name, refused if it depends on a code page that was only guessed."""
        if not field.isascii() and self.is_text and self._text[1]:
            raise self.fault(
                row,
                f"{field!r} is in a legacy code page; save the file as UTF-8, or give encoding=, "
                "such as 'cp1252' (Western) or 'cp1256' (Persian, Arabic)",
            )
        return field

    def fault(self, row: Row, message: str) -> GeotomoError:
        """An error that names this file and a row's line."""
        return GeotomoError(f"{self.place(row.line)}: {message}")

    def place(self, line: int) -> str:
        """Words for a line. The rows of a DataFrame or a Parquet file count from 0."""
        if self.frame is None:
            return f"{self.name}, line {line}"
        return f"{self.name}, row {line}" if line >= 0 else self.name

    def beside(self, pattern: str) -> list["Source"]:
        """The files in the same folder whose names match a pattern, in any letter case."""
        if self.is_in_memory:
            return []
        try:
            with failures_of(f"look beside {self.name}", self._system.storage_options):
                paths = self._system.ls(posixpath.dirname(self._path), detail=False)
        except OSError:
            return []
        return [
            self.adopt(Source(self._system, path, self.encoding))
            for path in sorted(paths)
            if fnmatchcase(posixpath.basename(path).lower().removesuffix(".gz"), pattern.lower())
        ]

    def others(self, location: Location) -> list["Source"]:
        """The files that a hint names, looked for beside this one if they are not where it says."""
        try:
            return [self.adopt(file) for file in find_sources(location, self.encoding, None)]
        except FileNotFoundError:
            if found := self.beside(os.fspath(location)):
                return found
            raise

    def other(self, location: Location) -> "Source":
        """The one file that a hint names."""
        found = self.others(location)
        if len(found) > 1:
            raise GeotomoError(
                f"{without_credentials(location)} must name one file, not {len(found)}"
            )
        return found[0]

    @property
    def is_in_memory(self) -> bool:
        """Whether this is a DataFrame, and no file."""
        return not self._path

    def rename_columns(self, renaming: Renaming) -> None:
        """Apply `columns=` to the rows from now on."""
        self.renaming = renaming
        for name in ("_renamed", "data_rows", "_opening"):
            vars(self).pop(name, None)

    def release(self) -> None:
        """Free the text of a file that has been read."""
        if self.is_text:
            for name in ("content", "_text", "lines", "raw_rows", "_renamed", "data_rows"):
                vars(self).pop(name, None)

    def adopt(self, companion: "Source") -> "Source":
        """Another file of the same read, such as the station list, which `columns=` reaches too."""
        companion.renaming = self.renaming
        companion.is_companion = True
        return companion


def frame_source(frame: pd.DataFrame, name: str, beside: Source | None = None) -> Source:
    """A DataFrame as readers see a file. `beside` is the file that it is a hint for."""
    source = Source(LocalFileSystem(), "")
    source.name = name
    vars(source).update(content=b"", frame=frames.index_as_columns(frame))
    return beside.adopt(source) if beside else source


def afresh(source: Source) -> Source:
    """A file to read once, so that the original neither holds nor pickles its content."""
    fresh = copy.copy(source)
    for name, member in vars(Source).items():
        if isinstance(member, cached_property):
            vars(fresh).pop(name, None)
    return fresh


def find_sources(
    location: Any, encoding: str | None, storage_options: dict[str, Any] | None
) -> list[Source]:
    """The files that a path, URL or glob names, in order of name."""
    if not isinstance(location, str | os.PathLike):
        raise GeotomoError(f"expected a path, URL or glob, not {type(location).__name__}")
    system, path = file_system(location, storage_options)
    shown = without_credentials(location)
    with failures_of(f"read {shown}", system.storage_options):
        if system.isfile(path):
            return [Source(system, path, encoding)]
        if system.isdir(path):
            raise GeotomoError(
                f"{shown} is a folder; name its files with a glob such as "
                f"{shown.rstrip('/')}/*.dat, or open a Zarr store with gt.open"
            )
        paths = sorted(filter(system.isfile, system.glob(path))) if {*"*?["} & {*path} else []
    if not paths:
        raise FileNotFoundError(f"no file matches {shown}")
    return [Source(system, match, encoding) for match in paths]


def file_system(
    location: Location, storage_options: dict[str, Any] | None
) -> tuple[AbstractFileSystem, str]:
    """The file system of a path or URL, and the path within it."""
    shown = without_credentials(location)
    url, options = _credentials_apart(os.fspath(location), storage_options or {})
    with failures_of(f"reach {shown}", options):
        try:
            return url_to_fs(url, **options)
        except ImportError as error:
            raise GeotomoError(f"{shown} needs a geotomo extra (s3, gcs, http): {error}") from error
        except (ValueError, TypeError) as error:
            raise GeotomoError(f"cannot reach {shown}: {_scrubbed(error, options)}") from None


@contextmanager
def failures_of(action: str, storage_options: dict[str, Any]) -> Iterator[None]:
    """Turn a file system's errors into an OSError that names the action and no credential."""
    try:
        yield
    except GeotomoError:
        raise
    except Exception as error:  # each server's client has errors of its own
        kind = type(error) if type(error).__module__ == "builtins" else OSError
        failure = (kind if issubclass(kind, OSError) else OSError)(
            f"cannot {action}: {_scrubbed(error, storage_options)}"
        )
        failure.errno = getattr(error, "errno", None)
        raise failure from None


def check_folders(location: Location, storage_options: dict[str, Any] | None) -> None:
    """Refuse a local path that has a file where it needs a folder."""
    system, path = file_system(location, storage_options)
    if isinstance(system, LocalFileSystem):
        for folder in Path(path).parents:
            if folder.is_file():
                raise GeotomoError(
                    f"cannot write {location}: {folder.name} is a file, not a folder"
                )


def file_to_write(
    location: Location, storage_options: dict[str, Any] | None
) -> tuple[AbstractFileSystem, str]:
    """As `file_system`, with the folders of a local file made."""
    check_folders(location, storage_options)
    system, path = file_system(location, storage_options)
    if isinstance(system, LocalFileSystem):
        if system.isdir(path):
            raise GeotomoError(f"cannot write {location}: it is a folder")
        Path(path).parent.mkdir(parents=True, exist_ok=True)
    return system, path


def without_credentials(location: Location) -> str:
    """A location fit for messages: a URL loses its user, password and query."""
    return redacted(os.fspath(location))


def login_apart(url: str, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """An HTTP URL without its user and password, and the options with those as a header."""
    parts = urlsplit(url)
    login, _, host = parts.netloc.rpartition("@")
    if not login or parts.scheme not in ("http", "https"):
        return url, options
    token = base64.b64encode(unquote(login if ":" in login else f"{login}:").encode()).decode()
    headers = {"Authorization": f"Basic {token}", **options.get("headers", {})}
    return parts._replace(netloc=host).geturl(), {**options, "headers": headers}


def _credentials_apart(url: str, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """An HTTP URL's password and query as options, since fsspec logs URLs and extends them."""
    if not url.startswith(("http://", "https://")):
        return url, options
    url, options = login_apart(url, dict(options))
    parts = urlsplit(url)
    if all("=" in pair for pair in parts.query.split("&")) and "params" not in options:
        options["params"] = parse_qsl(parts.query, keep_blank_values=True)
        parts = parts._replace(query="")
    return parts.geturl(), options


def _scrubbed(error: Exception, options: dict[str, Any]) -> str:
    message = redacted(str(error) or type(error).__name__)
    for secret in _long_words(options):
        message = message.replace(secret, "…")
    return message


def _long_words(value: Any) -> Iterator[str]:
    """The strings among storage options that could be keys."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _long_words(item)
    elif isinstance(value, str) and len(value) >= 8 and "://" not in value:
        yield value
