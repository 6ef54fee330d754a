"""What holds a store's files: a local folder, a URL or a Zarr store object."""

import os
import sys
import uuid
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from http import HTTPStatus
from pathlib import Path

from fsspec import AbstractFileSystem
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.buffer import default_buffer_prototype

# Private, but a store's connections belong to Zarr's event loop, which has no public door.
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath, WrapperStore

from geotomo.errors import GeotomoError
from geotomo.io.source import failures_of, without_credentials

PARTIAL = ".partial"

_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_CONFLICTS = (HTTPStatus.PRECONDITION_FAILED, HTTPStatus.CONFLICT)


class Place(ABC):
    """Files by key, such as "velocity/c/0/0".

    Attributes
    ----------
    shown
        Its name in messages, free of credentials.
    shared
        Whether other processes can write to it.
    consolidates
        Whether a root's copy of the arrays' metadata is to be believed.
    """

    shown: str
    writable = True
    shared = True
    consolidates = True

    @abstractmethod
    def read(self, key: str, part: ByteRequest | None = None) -> bytes | None:
        """A file's content; None only if it is known not to be there."""

    @abstractmethod
    def keys(self) -> list[str]:
        """Every file, at any depth."""

    def names(self) -> list[str]:
        """The files and folders at the top."""
        return sorted({key.split("/")[0] for key in self.keys()})

    def exists(self) -> bool:
        return bool(self.names())

    def is_file(self) -> bool:
        """Whether a single file stands where a store's folder would."""
        return False

    def check_writable(self) -> None:
        if not self.writable:
            raise GeotomoError(
                f"{self.shown} is read-only; save to a folder, a .zip file, a bucket or a "
                "writable store object instead"
            )


class Folder(Place):
    """A place whose files change one at a time, each wholly or not at all."""

    # Whether `write_if` keeps its condition.
    conditional = False

    @abstractmethod
    def write(self, key: str, content: bytes) -> None: ...

    @abstractmethod
    def delete(self, key: str) -> None: ...

    def write_if(self, key: str, content: bytes, expected: bytes | None) -> bool:
        """Write a file only if it holds `expected`, or is absent for None; say whether it was.

        Storage without conditional writes just writes.
        """
        self.write(key, content)
        return True

    def prune(self, name: str) -> None:
        """Remove the empty folders of an array, where folders outlive their files."""

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other saves waiting, where there is a lock that dies with its process."""
        yield


class LocalFolder(Folder):
    def __init__(self, path: Path, shown: str | None = None) -> None:
        self.path, self.shown = path.resolve(), shown or str(path)

    def read(self, key: str, part: ByteRequest | None = None) -> bytes | None:
        with suppress(*_ABSENT), (self.path / key).open("rb") as file:
            start, end, _ = span(part).indices(os.fstat(file.fileno()).st_size)
            file.seek(start)
            return file.read(end - start)
        return None

    def keys(self) -> list[str]:
        return [
            Path(folder, name).relative_to(self.path).as_posix()
            for folder, _, names in os.walk(self.path)
            for name in names
        ]

    def names(self) -> list[str]:
        return sorted(os.listdir(self.path)) if self.path.is_dir() else []

    def exists(self) -> bool:
        return self.path.exists()

    def is_file(self) -> bool:
        return self.exists() and not self.path.is_dir()

    def write(self, key: str, content: bytes) -> None:
        file = self.path / key
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_name(f"{file.name}.{uuid.uuid4().hex}{PARTIAL}")
        try:
            partial.write_bytes(content)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)

    def delete(self, key: str) -> None:
        (self.path / key).unlink(missing_ok=True)

    def prune(self, name: str) -> None:
        for folder, _, _ in os.walk(self.path / name, topdown=False):
            with suppress(OSError):
                os.rmdir(folder)

    @contextmanager
    def held(self) -> Iterator[None]:
        made = not self.exists()
        with locked(self.path):
            try:
                yield
            finally:
                if made and not self.names():
                    self.path.rmdir()


class RemoteFolder(Folder):
    def __init__(self, system: AbstractFileSystem, path: str, shown: str) -> None:
        self.system, self.path, self.shown = system, path.rstrip("/"), shown
        self.writable = not speaks(system, "http", "zip", "tar")
        self.shared = not speaks(system, "memory")
        self.conditional = speaks(system, "s3")

    def read(self, key: str, part: ByteRequest | None = None) -> bytes | None:
        start, end = span(part).start, span(part).stop
        if start is None and speaks(self.system, "s3"):
            start = 0  # without a range, s3fs asks for the size first, which doubles the requests
        with self._failures("read"), suppress(*_ABSENT):
            return self.system.cat_file(f"{self.path}/{key}", start=start, end=end)
        return None

    def keys(self) -> list[str]:
        self.system.invalidate_cache()
        with self._failures("list"):
            return self._relative(self.system.find(self.path))

    def names(self) -> list[str]:
        self.system.invalidate_cache()
        with self._failures("list"), suppress(*_ABSENT):
            found = self._relative(self.system.ls(self.path, detail=False))
            return sorted({name.rstrip("/") for name in found})
        return []

    def exists(self) -> bool:
        with self._failures("read"):
            return self.system.exists(self.path)

    def is_file(self) -> bool:
        self.system.invalidate_cache()
        # `isfile` would take a failing server for an absent file.
        with self._failures("read"), suppress(*_ABSENT):
            return self.system.info(self.path)["type"] == "file"
        return False

    def write(self, key: str, content: bytes) -> None:
        path = f"{self.path}/{key}"
        with self._failures("write"):
            # Buckets have no folders, and making one would try to make the bucket.
            if not self.system.async_impl:
                self.system.makedirs(path.rpartition("/")[0], exist_ok=True)
            self.system.pipe_file(path, content)

    def write_if(self, key: str, content: bytes, expected: bytes | None) -> bool:
        if not self.conditional:
            return super().write_if(key, content, expected)
        path = f"{self.path}/{key}"
        condition = {"IfNoneMatch": "*"}
        if expected is not None:
            # The tag first: if the file changes after this, either its content or the tag differs.
            with self._failures("read"), suppress(*_ABSENT):
                condition = {"IfMatch": self.system.info(path, refresh=True)["ETag"]}
            if self.read(key) != expected:
                return False
        with self._failures("write"):
            try:
                self.system.pipe_file(path, content, **condition)
            except OSError as error:
                status = _http_status(error)
                # The client may have repeated a request that had in fact succeeded.
                if (found := self.read(key)) != expected or status in _CONFLICTS:
                    return found == content
                if status != HTTPStatus.NOT_IMPLEMENTED:
                    raise
                self.system.pipe_file(path, content)
        return True

    def delete(self, key: str) -> None:
        # Not `rm`, which takes brackets in a store's name for a pattern.
        with self._failures("delete from"), suppress(FileNotFoundError):
            self.system.rm_file(f"{self.path}/{key}")

    def prune(self, name: str) -> None:
        if not self.system.async_impl:
            for folder, _, _ in self.system.walk(f"{self.path}/{name}", topdown=False):
                with suppress(OSError):
                    self.system.rmdir(folder)

    def _relative(self, paths: list[str]) -> list[str]:
        prefix = f"{self.path}/" if self.path else ""
        inside = (path.removeprefix(prefix) for path in paths if path.startswith(prefix))
        return [key for key in inside if key]

    def _failures(self, action: str) -> AbstractContextManager[None]:
        return failures_of(f"{action} {self.shown}", self.system.storage_options)


class StoreObject(Folder):
    def __init__(self, store: Store, path: str = "") -> None:
        self.store, self.prefix = store, f"{path}/" if path else ""
        inner = store
        while isinstance(inner, WrapperStore):
            inner = inner._store  # private, but a wrapper has no other way to say what it wraps
        self._local = LocalFolder(inner.root / path) if isinstance(inner, LocalStore) else None
        self.writable = store.supports_writes and not store.read_only
        self.shared = not isinstance(inner, MemoryStore)
        self.consolidates = store.supports_consolidated_metadata
        self.is_remote = isinstance(inner, FsspecStore) and not speaks(inner.fs, "file")
        self.conditional = isinstance(store, FsspecStore) and speaks(store.fs, "s3")
        # A store's own words for itself may hold its keys.
        self.shown = self._local.shown if self._local else f"the {type(store).__name__}"
        if isinstance(inner, FsspecStore):
            self.shown = without_credentials(inner.fs.unstrip_protocol(inner.path))

    def read(self, key: str, part: ByteRequest | None = None) -> bytes | None:
        found = sync(self._opened().get(self.prefix + key, default_buffer_prototype(), part))
        return None if found is None else found.to_bytes()

    def keys(self) -> list[str]:
        found = sync(_gathered(self._opened().list_prefix(self.prefix)))
        return [key.lstrip("/").removeprefix(self.prefix) for key in found]

    def names(self) -> list[str]:
        found = sync(_gathered(self._opened().list_dir(self.prefix.rstrip("/"))))
        return sorted(filter(None, found))

    def exists(self) -> bool:
        return self.store.supports_listing and super().exists()

    def write(self, key: str, content: bytes) -> None:
        value = default_buffer_prototype().buffer.from_bytes(content)
        sync(self._opened().set(self.prefix + key, value))

    def write_if(self, key: str, content: bytes, expected: bytes | None) -> bool:
        if not (self.conditional and isinstance(self.store, FsspecStore)):
            return super().write_if(key, content, expected)
        # Zarr has no conditional write, and its own file system serves only its event loop.
        options = self.store.fs.storage_options | {"asynchronous": False}
        bucket = RemoteFolder(type(self.store.fs)(**options), self.store.path, self.shown)
        written = bucket.write_if(self.prefix + key, content, expected)
        self.store.fs.invalidate_cache()
        return written

    def delete(self, key: str) -> None:
        sync(self._opened().delete(self.prefix + key))

    def prune(self, name: str) -> None:
        if self._local:
            self._local.prune(name)

    def _opened(self) -> Store:
        return sync(StorePath.open(self.store, "")).store


def speaks(system: AbstractFileSystem, *protocols: str) -> bool:
    """Whether a file system is of one of the protocols."""
    own = [system.protocol] if isinstance(system.protocol, str) else system.protocol
    return any(protocol in own for protocol in protocols)


def span(part: ByteRequest | None) -> slice:
    """The bytes that Zarr asks for, as a slice of a file."""
    if part is None:
        return slice(None)
    if isinstance(part, RangeByteRequest):
        return slice(part.start, part.end)
    return slice(part.offset if isinstance(part, OffsetByteRequest) else -part.suffix, None)


def _http_status(error: OSError) -> int | None:
    """The status of the server's answer that s3fs turned into this error."""
    response = getattr(error.__cause__, "response", None) or {}
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode")


async def _gathered(names: AsyncIterator[str]) -> list[str]:
    return [name async for name in names]


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make a folder and lock it. Windows and some cluster file systems give no lock."""
    if sys.platform == "win32":
        folder.mkdir(parents=True, exist_ok=True)
        yield
        return
    import fcntl

    while True:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            descriptor = os.open(folder, os.O_RDONLY)
        except FileNotFoundError:
            continue
        try:
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            # The save that held the lock may have removed the folder.
            if folder.exists() and os.path.samestat(os.fstat(descriptor), folder.stat()):
                yield
                return
        finally:
            # A forked child would otherwise keep the lock.
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_UN)
            os.close(descriptor)
