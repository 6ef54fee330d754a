"""One input file, local or remote, as readers see it."""

import os
import posixpath
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem

from geotomo.errors import GeotomoError
from geotomo.io import text
from geotomo.io.decoding import decoded, decompressed
from geotomo.io.text import Row

Location = str | os.PathLike[str]


class Source:
    """A file, unpacked, decoded and split into fields on demand.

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
        self._system, self._path, self._encoding = system, path, encoding
        self.name: str = posixpath.basename(path.split("?")[0])

    @cached_property
    def content(self) -> bytes:
        return decompressed(self._system.cat_file(self._path), self.name)

    @cached_property
    def _text(self) -> tuple[str, bool]:
        return decoded(self.content, self.name, self._encoding)

    @cached_property
    def lines(self) -> list[str]:
        return self._text[0].split("\n")

    @cached_property
    def rows(self) -> list[Row]:
        return text.split_rows(self._text[0])

    @cached_property
    def data_rows(self) -> list[Row]:
        return text.without_titles(self.rows)

    def numbers(
        self, rows: Sequence[Row], columns: Sequence[str], least: int | None = None
    ) -> np.ndarray:
        """The first fields of `rows` as a (row, column) array, naming the line of any fault.

        Columns after the first `least` are optional, and NaN where absent.
        """
        return text.numbers(self.name, rows, columns, len(columns) if least is None else least)

    def word(self, row: Row, field: str) -> str:
        """A field that is a name, refused if it depends on a code page that was only guessed."""
        if self._text[1] and not field.isascii():
            raise self.fault(
                row,
                f"{field!r} is in a legacy code page; save the file as UTF-8, or give encoding=, "
                "such as 'cp1252' (Western) or 'cp1256' (Persian, Arabic)",
            )
        return field

    def fault(self, row: Row, message: str) -> GeotomoError:
        """An error that names this file and a row's line."""
        return text.fault(self.name, row, message)

    def beside(self, pattern: str) -> list["Source"]:
        """The files in the same folder whose names match a pattern, in any letter case."""
        try:
            paths = self._system.ls(posixpath.dirname(self._path), detail=False)
        except OSError:
            return []
        return [
            Source(self._system, path, self._encoding)
            for path in sorted(paths)
            if fnmatchcase(posixpath.basename(path).lower().removesuffix(".gz"), pattern.lower())
        ]

    def others(self, location: Location) -> list["Source"]:
        """The files that a hint names, looked for beside this one if they are not where it says."""
        try:
            return find_sources(location, self._encoding, None)
        except FileNotFoundError:
            if found := self.beside(os.fspath(location)):
                return found
            raise

    def other(self, location: Location) -> "Source":
        """The one file that a hint names."""
        found = self.others(location)
        if len(found) > 1:
            raise GeotomoError(f"{location} must name one file, not {len(found)}")
        return found[0]


def find_sources(
    location: Any, encoding: str | None, storage_options: dict[str, Any] | None
) -> list[Source]:
    """The files that a path, URL or glob names, in order of name."""
    if not isinstance(location, str | os.PathLike):
        raise GeotomoError(f"expected a path, URL or glob, not {type(location).__name__}")
    system, path = file_system(location, storage_options)
    shown = without_credentials(location)
    if system.isfile(path):
        return [Source(system, path, encoding)]
    if system.isdir(path):
        raise GeotomoError(
            f"{shown} is a folder; name its files with a glob such as {shown.rstrip('/')}/*.dat, "
            "or open a Zarr store with gt.open"
        )
    paths = sorted(filter(system.isfile, system.glob(path))) if {*"*?["} & {*path} else []
    if not paths:
        raise FileNotFoundError(f"no file matches {shown}")
    return [Source(system, match, encoding) for match in paths]


def file_system(
    location: Location, storage_options: dict[str, Any] | None
) -> tuple[AbstractFileSystem, str]:
    """The file system of a path or URL, and the path within it."""
    try:
        return url_to_fs(os.fspath(location), **(storage_options or {}))
    except ImportError as error:
        raise GeotomoError(
            f"{without_credentials(location)} needs a geotomo extra (s3, gcs, http): {error}"
        ) from error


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
    scheme, separator, rest = os.fspath(location).partition("://")
    if not separator:
        return scheme
    host, slash, path = rest.split("?")[0].partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{path}"
