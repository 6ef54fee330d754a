"""Where a catalog or its data are, and copying from there without showing credentials."""

import logging
import os
import posixpath
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote, urlsplit

from geotomo.errors import GeotomoError, listing
from geotomo.io.source import Location, file_system, login_apart, without_credentials

# fsspec knows other schemes, and chains of them, that run templates or programs.
SCHEMES = ("https", "http", "s3", "gs", "gcs")

# These log whole URLs.
_TALKATIVE = ("urllib3.connectionpool", "fsspec.http")


@dataclass(frozen=True, repr=False)
class Place:
    """A path or URL with its storage options. As text it shows no credentials."""

    location: str
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, location: Location, options: dict[str, Any] | None) -> "Place":
        """The place that a user names. A password in the URL becomes a header."""
        if not isinstance(location, str | os.PathLike):
            raise GeotomoError(f"a catalog is a path or a URL, not {type(location).__name__}")
        text = os.fspath(location)
        options = dict(options or {})
        if "://" not in text or text.startswith("file://"):
            return cls(str(Path(text.removeprefix("file://")).expanduser().absolute()), options)
        return cls(*login_apart(text, options))

    def __repr__(self) -> str:
        return without_credentials(self.location)

    @property
    def scheme(self) -> str:
        """Empty for a local path."""
        return self.location.partition("://")[0].lower() if "://" in self.location else ""

    @property
    def is_web(self) -> bool:
        return self.scheme in ("http", "https")

    def resolve(self, url: str) -> "Place":
        """The place that a URL in this catalog names, with the options that may go there.

        Options for a remote catalog may hold its credentials, so they stay with its own service.
        """
        if "::" in url or ("://" in url and urlsplit(url).scheme not in SCHEMES):
            raise GeotomoError(f"url must be a path or start with one of {listing(SCHEMES)}")
        if "://" in url:
            if "@" in urlsplit(url).netloc:
                raise GeotomoError("url holds a login; give credentials as storage_options=")
            shared = not self.scheme or Place(url)._service() == self._service()
            return Place(url, self.options if shared else {})
        if not self.scheme:
            return Place(os.path.normpath(Path(self.location).parent / url))
        if url.startswith("/"):
            raise GeotomoError("a remote catalog cannot name a local path; make the url relative")
        parts = urlsplit(self.location)
        path = posixpath.normpath(posixpath.join(posixpath.dirname(parts.path) or "/", url))
        return Place(f"{parts.scheme}://{parts.netloc}{path}", self.options)

    def child(self, path: str) -> "Place":
        """A file in this folder."""
        folder, mark, query = (
            self.location.partition("?") if self.is_web else (self.location, "", "")
        )
        path = quote(path) if self.is_web else path
        return Place(f"{folder.rstrip('/')}/{path}{mark}{query}", self.options)

    def copy_to(self, file: IO[bytes]) -> None:
        """Write what is here to an open file."""
        import pooch

        try:
            with hushed():
                if self.is_web and self.options.keys() <= {"headers"}:
                    pooch.HTTPDownloader(timeout=60, **self.options)(self.location, file, None)
                else:
                    system, path = file_system(self.location, self.options if self.scheme else {})
                    with system.open(path, "rb") as source:
                        shutil.copyfileobj(source, file)
        except GeotomoError:
            raise
        except Exception as error:  # each client has its own, and quotes the whole URL in it
            response: Any = getattr(error, "response", None)
            if hasattr(response, "close"):
                response.close()  # pooch leaves a refused download's connection open
            raise GeotomoError(f"cannot read {self}: {_cause(error)}") from None

    def _service(self) -> tuple[str, str]:
        """Buckets share their credentials; web servers do not."""
        return self.scheme, urlsplit(self.location).netloc.lower() if self.is_web else ""


@contextmanager
def hushed() -> Iterator[None]:
    """Keep the clients from logging URLs, and pooch from printing."""
    import pooch

    loggers = [pooch.get_logger(), *map(logging.getLogger, _TALKATIVE)]

    def drop(record: logging.LogRecord) -> bool:
        return False

    for logger in loggers:
        logger.addFilter(drop)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(drop)


def _cause(error: Exception) -> str:
    if (response := getattr(error, "response", None)) is not None and hasattr(response, "reason"):
        return f"the server answered {response.status_code} {response.reason}"
    if isinstance(error, FileNotFoundError):
        return "there is no such file"
    number = getattr(error, "errno", None)
    return os.strerror(number) if isinstance(number, int) else type(error).__name__
