"""What Zarr is given in place of a store, so that every chunk passes through geotomo.

Each chunk ends in a stamp that names the save which wrote it. The stamp is a skippable frame of
Zstandard (RFC 8878), which decoders pass over, so a reader can tell whose chunk it has without a
further request, and other readers notice nothing.
"""

import asyncio
import builtins
import os
import struct
import uuid
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.buffer import default_buffer_prototype

from geotomo.errors import GeotomoError
from geotomo.io.storage.metadata import ROOT, ZARR_2_KEYS, Root, read_root
from geotomo.io.storage.places import Place, span

Result = TypeVar("Result")

REQUESTS_AT_ONCE = 16

_SAVE_LENGTH = 32
_STAMP_START = struct.pack("<II", 0x184D2A57, _SAVE_LENGTH)


def new_save() -> str:
    """A name that no other save has."""
    return uuid.uuid4().hex


def replaced_error(shown: str) -> GeotomoError:
    return GeotomoError(f"{shown} was replaced or removed since it was opened; open it again")


class View(Store):
    """Metadata is in `documents`; chunks are the subclass's business.

    Not a `WrapperStore`, which hands any shortcut that Zarr gains straight to what it wraps.
    """

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, documents: dict[str, Any], read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self.documents = documents
        self._identity = uuid.uuid4().hex

    def __eq__(self, other: object) -> bool:
        return isinstance(other, View) and other._identity == self._identity

    def __dask_tokenize__(self) -> str:
        return self._identity

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> builtins.list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self.get(key, default_buffer_prototype()) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        self.documents[key] = value.to_bytes()

    async def delete(self, key: str) -> None:
        self._check_writable()
        self.documents.pop(key, None)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key, content in [*self.documents.items()]:
            if key.startswith(prefix) and content is not None:
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = f"{prefix.rstrip('/')}/".lstrip("/")
        below = [key.removeprefix(folder) async for key in self.list_prefix(folder)]
        for name in dict.fromkeys(key.split("/")[0] for key in below):
            yield name


class Snapshot(View):
    """A store as it was when opened: a chunk is that store's, or reading it is an error."""

    def __init__(self, place: Place, root: Root, documents: dict[str, bytes]) -> None:
        super().__init__(documents, read_only=True)
        self._place, self._root = place, Root(root.files)
        self._save = root.save

    def __repr__(self) -> str:
        return f"<snapshot of {self._place.shown}>"

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if _is_document(key):
            content = self.documents.get(key)
        else:
            content = await _in_thread(_shared_threads(), self._chunk, key, byte_range)
        return None if content is None else prototype.buffer.from_bytes(content)

    def _chunk(self, key: str, part: ByteRequest | None) -> bytes | None:
        content = self._place.read(key, part)
        stamp = None if content is None else _stamp_of(content)
        if content is not None and stamp == self._save:
            return content
        shown = self._place.shown
        if read_root(self._place) != self._root:
            raise replaced_error(shown)
        # Without a save's promise, a chunk that is not there is one of fill values. Where arrays
        # change without the root, as in Icechunk, the promise may be out of date.
        if self._save is not None and content is None and self._place.consolidates:
            raise GeotomoError(f"{shown} is incomplete: its chunk {key} is missing")
        if self._save is not None and stamp is not None:
            raise GeotomoError(f"{shown} is damaged: its chunk {key} belongs to another save")
        return content


class Detached(View):
    """An array whose store was replaced: a copy of its chunks, or None if they were not kept."""

    def __init__(self, chunks: dict[str, bytes | None] | None, shown: str) -> None:
        super().__init__({}, read_only=True)
        self._chunks = chunks
        self._shown = shown

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if self._chunks is None:
            raise replaced_error(self._shown)
        content = self._chunks.get(key)
        return None if content is None else prototype.buffer.from_bytes(content[span(byte_range)])


class Draft(View):
    """A store being written: chunks go out stamped, and metadata is held back for the commit."""

    def __init__(self, save: str, write: Callable[[str, bytes], None]) -> None:
        super().__init__({}, read_only=False)
        self._stamp, self._write = _STAMP_START + save.encode(), write
        self._threads: ThreadPoolExecutor | None = ThreadPoolExecutor(REQUESTS_AT_ONCE)

    def __getstate__(self) -> dict[str, Any]:
        """Workers write only chunks."""
        return vars(self) | {"documents": {}, "_threads": None}

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = self.documents.get(key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def set(self, key: str, value: Buffer) -> None:
        if _is_document(key):
            await super().set(key, value)
        else:
            threads = self._threads or _shared_threads()
            await _in_thread(threads, self._write, key, value.to_bytes() + self._stamp)

    def stop(self) -> None:
        """Wait for this process's writes and refuse more; dask's tasks outlive a failure."""
        if self._threads:
            self._threads.shutdown()


def _is_document(key: str) -> bool:
    return key.rpartition("/")[2] in (ROOT, *ZARR_2_KEYS)


def _stamp_of(chunk: bytes) -> str | None:
    stamp = chunk[-len(_STAMP_START) - _SAVE_LENGTH :]
    return stamp[-_SAVE_LENGTH:].decode("latin-1") if stamp.startswith(_STAMP_START) else None


async def _in_thread(
    threads: ThreadPoolExecutor, function: Callable[..., Result], *arguments: Any
) -> Result:
    return await asyncio.wrap_future(threads.submit(function, *arguments))


@cache
def _shared_threads() -> ThreadPoolExecutor:
    """Not the event loop's own: a store object needs those to answer these."""
    return ThreadPoolExecutor(REQUESTS_AT_ONCE)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared_threads.cache_clear)
