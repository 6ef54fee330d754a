"""From what a user names to the place that it means."""

import os
import zipfile
from pathlib import Path
from typing import Any, TypeAlias

from fsspec import FSMap
from zarr.abc.store import Store
from zarr.storage import StorePath, ZipStore

from geotomo.errors import GeotomoError
from geotomo.io.source import Location, file_system, without_credentials
from geotomo.io.storage.archives import Archive
from geotomo.io.storage.places import Folder, LocalFolder, RemoteFolder, StoreObject, speaks

StoreLocation: TypeAlias = Location | Store | StorePath | FSMap


def locate(location: StoreLocation, storage_options: dict[str, Any] | None) -> Folder | Archive:
    if isinstance(location, Store | StorePath | FSMap) and storage_options:
        raise GeotomoError("storage_options go with a URL; a store object has its own already")
    if isinstance(location, ZipStore) and _would_be_emptied(location):
        location = location.path
    if isinstance(location, Store):
        return StoreObject(location)
    if isinstance(location, StorePath):
        return StoreObject(location.store, location.path)
    if isinstance(location, FSMap):
        system, path = location.fs, location.root
        shown = without_credentials(system.unstrip_protocol(path))
    elif isinstance(location, str | os.PathLike):
        if not os.fspath(location):
            raise GeotomoError("the name of the store is empty")
        system, path = file_system(location, storage_options)
        shown = without_credentials(location)
    else:
        raise GeotomoError(
            f"expected a path, a URL or a Zarr store object, not {type(location).__name__}"
        )

    named_zip = path.lower().endswith(".zip")
    if speaks(system, "file"):
        zipped = zipfile.is_zipfile(path) if os.path.isfile(path) else False
        if zipped or (named_zip and not os.path.isdir(path)):
            return Archive(system, path, shown)
        return LocalFolder(Path(path), shown)
    folder = RemoteFolder(system, path, shown)
    # The first release made a folder of any name, even one that ends in .zip.
    if named_zip and not (folder.writable and not folder.is_file() and folder.names()):
        return Archive(system, path, shown)
    return folder


def _would_be_emptied(store: ZipStore) -> bool:
    """Opening a ZipStore for writing discards what its file holds, before anyone can look."""
    return not store.read_only and zipfile.is_zipfile(str(store.path))
