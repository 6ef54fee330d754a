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
from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem

from geotomo.errors import GeotomoError
from geotomo.io.text import fields as text
from geotomo.io.text.decoding import decoded, decompressed
from geotomo.io.text.fields import Row
from geotomo.schema.provenance import redacted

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
        with failures_of(f"read {self.name}", self._system.storage_options):
            content = self._system.cat_file(self._path)
        return decompressed(content, self.name)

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
            with failures_of(f"look beside {self.name}", self._system.storage_options):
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
            raise GeotomoError(
                f"{without_credentials(location)} must name one file, not {len(found)}"
            )
        return found[0]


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
