"""A store in a zip file, local or remote."""

import os
import shutil
import tempfile
import threading
import weakref
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from fsspec import AbstractFileSystem
from zarr.abc.store import ByteRequest

from geotomo.io.source import failures_of
from geotomo.io.storage.metadata import GROUP_KEYS
from geotomo.io.storage.places import LocalFolder, Place, RemoteFolder, locked, span, speaks

# fsspec would read up to 50 MB ahead of each chunk.
_BYTES_AHEAD = 2**16
_EMPTY_SIZE = 22


class Archive(Place):
    """The store is at the top of the zip file, or in its only folder."""

    def __init__(self, system: AbstractFileSystem, path: str, shown: str) -> None:
        self._system, self._path, self.shown = system, path, shown
        self._local = speaks(system, "file")
        self._outside = RemoteFolder(system, path, shown)
        self.writable = self._outside.writable
        self._lock = threading.Lock()
        self._zip: zipfile.ZipFile | None = None
        self._members: dict[str, str] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self._system, self._path, self.shown)

    def read(self, key: str, part: ByteRequest | None = None) -> bytes | None:
        member = self._listed().get(key)
        if member is None or self._zip is None:
            return None
        with self._lock, failures_of(f"read {self.shown}", self._system.storage_options):
            return self._zip.read(member)[span(part)]

    def keys(self) -> list[str]:
        return list(self._listed())

    def exists(self) -> bool:
        return self._outside.is_file()

    def is_file(self) -> bool:
        return self.exists()

    def workshop(self) -> AbstractContextManager[Path]:
        """An empty folder in which to build the next zip file."""
        return workshop(Path(self._path).resolve() if self._local else None)

    def replace_with(self, store: LocalFolder) -> None:
        """Pack a store that was built in the workshop, and put it in this one's place."""
        packed = store.path.with_suffix(".zip")
        with zipfile.ZipFile(packed, "w", strict_timestamps=False) as archive:
            for key in sorted(store.keys()):
                archive.write(store.path / key, key)
                store.delete(key)  # so that the disk need not hold it twice
        if self._local:
            packed.replace(Path(self._path).resolve())
        else:
            with failures_of(f"write {self.shown}", self._system.storage_options):
                self._system.put_file(str(packed), self._path)

    def _listed(self) -> dict[str, str]:
        with self._lock:
            if self._members is None:
                self._zip = self._opened()
                self._members = _by_key(self._zip.namelist() if self._zip else [])
            return self._members

    def _opened(self) -> zipfile.ZipFile | None:
        self._system.invalidate_cache()
        with failures_of(f"read {self.shown}", self._system.storage_options):
            try:
                file = self._system.open(self._path, "rb", block_size=_BYTES_AHEAD)
                weakref.finalize(self, file.close)
                return zipfile.ZipFile(file) if file.seek(0, os.SEEK_END) > _EMPTY_SIZE else None
            except (FileNotFoundError, zipfile.BadZipFile):
                return None


@contextmanager
def workshop(target: Path | None) -> Iterator[Path]:
    """An empty folder in which to build a local file, or for None a remote one."""
    if target is None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            yield Path(folder)
        return
    # Beside the target, so that one rename replaces it and the next save finds the leftovers.
    beside = target.with_name(f".{target.name}.saving")
    with locked(beside):
        for leftover in beside.iterdir():
            shutil.rmtree(leftover, ignore_errors=True)
        try:
            yield Path(tempfile.mkdtemp(dir=beside))
        finally:
            shutil.rmtree(beside, ignore_errors=True)


def _by_key(members: list[str]) -> dict[str, str]:
    files = [member for member in members if not member.endswith("/")]
    folder = files[0].partition("/")[0] + "/" if files else ""
    wrapped = all(file.startswith(folder) for file in files) and any(
        folder + key in files for key in GROUP_KEYS
    )
    return {file.removeprefix(folder) if wrapped else file: file for file in files}
