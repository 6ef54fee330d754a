"""Keeping datasets from plain `xr.open_zarr` from giving NaN after their store is replaced.

Such a dataset remembers its chunks' keys, and Zarr reads a chunk that is gone as fill values.
Zarr has no setting against that, and keeps no list of open arrays. So a save asks the garbage
collector for them, and gives those that read the old store a copy of it, or an error.
"""

import gc
import io
import itertools
import json
import math
import pickle
import types
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from fsspec.implementations.local import LocalFileSystem
from zarr import AsyncArray
from zarr.abc.store import Store
from zarr.storage import ZipStore

from geotomo.errors import GeotomoError
from geotomo.io.storage.archives import Archive
from geotomo.io.storage.metadata import ROOT, Document, Root, read_root
from geotomo.io.storage.places import LocalFolder, Place, StoreObject
from geotomo.io.storage.views import Detached, View, replaced_error

BYTES_KEPT = 256_000_000


@dataclass(frozen=True)
class Handle:
    """An array that Zarr has open for reading, and the group that it reads from."""

    array: AsyncArray[Any]
    group: StoreObject

    @property
    def name(self) -> str:
        return self.array.basename

    @property
    def zip_path(self) -> str | None:
        store = self.group.store
        return str(store.path) if isinstance(store, ZipStore) and not self.group.prefix else None

    def read_present_root(self) -> Root | None:
        # An open zip file goes on giving what it held, but a copy of the array opens it afresh.
        if self.zip_path is None:
            return read_root(self.group)
        return read_root(Archive(LocalFileSystem(), self.zip_path, self.zip_path))

    def is_current(self, root: Root | None) -> bool:
        """Whether its chunks are still where it looks for them. Appending does not move them."""
        opened = json.loads(json.dumps(self.array.metadata.to_dict(), default=str))
        document = ((root and root.consolidated) or {}).get(self.name)
        if document and _holds(document, opened):
            return True
        if document and root and root.save and not self.zip_path:
            return False
        file = ROOT if self.array.metadata.zarr_format == 3 else ".zarray"
        content = self.group.read(f"{self.name}/{file}")
        return content is not None and _holds(json.loads(content), opened)

    def read_chunks(self) -> dict[str, bytes | None]:
        array = self.array
        sizes = zip(array.shape, array.shards or array.chunks, strict=True)
        indexes = itertools.product(*(range(math.ceil(size / step)) for size, step in sizes))
        keys = (f"{self.name}/{array.metadata.encode_chunk_key(index)}" for index in indexes)
        return {self.group.prefix + key: self.group.read(key) for key in keys}


def find_sources(data: xr.Dataset) -> list[Handle]:
    """The plain Zarr arrays that a dataset's lazy values will be read from."""
    finder = _ArrayFinder()
    try:
        finder.dump(list(data.variables.values()))
    except Exception:  # a task holds something that cannot be pickled
        return [handle for handle in _open_handles() if handle.name in data.variables]
    return _plain_handles(finder.found.values())


def check_sources(sources: list[Handle]) -> None:
    """Refuse arrays whose store another process, or another library, has replaced."""
    for handle, root in _with_roots(sources):
        if not handle.is_current(root):
            raise replaced_error(handle.group.shown)


def check_blanks(data: xr.Dataset) -> None:
    """Refuse a variable of nothing but NaN that seems to have been read from a replaced store."""
    for handle, root in _with_roots(_suspects(data)):
        with suppress(OSError):
            if root is not None and not handle.is_current(root):
                raise GeotomoError(
                    f"{handle.name} holds only NaN, so it is not saved: {handle.group.shown} was "
                    "replaced since xr.open_zarr opened it; open it again, or delete that dataset"
                )


@contextmanager
def protect_readers(place: Place, old: Root | None, names: Collection[str]) -> Iterator[None]:
    """Detach the open arrays of a store, if the block replaces it."""
    handles = [handle for handle in _open_handles() if handle.name in names] if names else []
    if isinstance(place, LocalFolder):
        handles = [handle for handle in handles if not handle.group.is_remote]
    readers = [handle for handle, root in _with_roots(handles) if root == old]
    readers.sort(key=lambda handle: handle.array.nbytes)
    sizes = itertools.accumulate(handle.array.nbytes for handle in readers)
    copies = [
        _copy_chunks(handle, old) if size <= BYTES_KEPT else None
        for handle, size in zip(readers, sizes, strict=True)
    ]
    if readers and read_root(place) != old:  # another process replaced it during the copying
        copies = [None] * len(readers)
    try:
        yield
    finally:
        # A copy of the store in another place has the same root, until now.
        unchanged = {id(handle) for handle, root in _with_roots(readers) if root == old}
        for handle, chunks in zip(readers, copies, strict=True):
            if id(handle) not in unchanged and not (chunks is None and handle.zip_path):
                handle.array.store_path.store = Detached(chunks, place.shown)


def _copy_chunks(handle: Handle, root: Root | None) -> dict[str, bytes | None] | None:
    # A store that cannot be read must still be replaceable.
    with suppress(Exception):
        return handle.read_chunks() if handle.is_current(root) else None
    return None


def _open_handles() -> list[Handle]:
    return _plain_handles(gc.get_referrers(AsyncArray))


def _plain_handles(objects: Iterable[Any]) -> list[Handle]:
    handles = []
    for array in objects:
        # Another thread may be in the middle of making one.
        path = getattr(array, "store_path", None) if type(array) is AsyncArray else None
        if path is not None and path.path and path.read_only and not isinstance(path.store, View):
            group = StoreObject(path.store, path.path.rpartition("/")[0])
            handles.append(Handle(array, group))
    return handles


def _with_roots(handles: list[Handle]) -> Iterator[tuple[Handle, Root | None]]:
    """Each handle with its group's present root; left out if that cannot be read."""
    roots: dict[tuple[int, str], list[Root | None]] = {}
    for handle in handles:
        key = (id(handle.group.store), handle.group.prefix)
        if key not in roots:
            roots[key] = []
            # A closed file or a lost server gives its own error to whoever reads from it.
            with suppress(Exception):
                roots[key].append(handle.read_present_root())
        for root in roots[key]:
            yield handle, root


def _suspects(data: xr.Dataset) -> list[Handle]:
    """The open arrays that have the name of a variable in memory that is all NaN."""
    blank = {name for name, variable in data.variables.items() if _is_blank(variable)}
    if not blank or not any(handle.name in blank for handle in _open_handles()):
        return []
    gc.collect()  # a dataset that nobody holds any more is no evidence
    return [handle for handle in _open_handles() if handle.name in blank]


def _is_blank(variable: xr.Variable) -> bool:
    if variable.chunks or variable.dtype.kind != "f" or not variable.size:
        return False
    first = variable[(0,) * variable.ndim].to_numpy()  # which also takes quantities
    return bool(np.isnan(first) and np.isnan(variable.to_numpy()).all())


def _holds(document: Document, opened: Document) -> bool:
    return _layout(document) == _layout(opened) and all(
        now >= then for now, then in zip(document["shape"], opened["shape"], strict=True)
    )


def _layout(document: Document) -> tuple[Any, ...]:
    return (
        len(document.get("shape", ())),
        document.get("chunks") or document.get("chunk_grid"),
        document.get("chunk_key_encoding", {}).get("name"),
    )


class _ArrayFinder(pickle.Pickler):
    """Pickling is the public way to visit all that a lazy value holds, with or without dask."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.found: dict[int, AsyncArray[Any]] = {}

    def persistent_id(self, value: Any) -> str | None:
        if isinstance(value, AsyncArray):
            self.found[id(value)] = value
        skipped = (AsyncArray, Store, np.ndarray, type, types.FunctionType, types.CodeType)
        return "skipped" if isinstance(value, skipped) else None
