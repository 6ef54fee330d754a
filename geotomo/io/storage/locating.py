"""From what a user names to the place that it means."""

import os
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from fsspec import FSMap
from zarr.abc.store import Store
from zarr.storage import StorePath, ZipStore

from geotomo.errors import GeotomoError
from geotomo.io.source import Location, file_system, without_credentials
from geotomo.io.storage import netcdf
from geotomo.io.storage.archives import Archive
from geotomo.io.storage.metadata import GROUP_KEYS
from geotomo.io.storage.places import Folder, LocalFolder, RemoteFolder, StoreObject, speaks

StoreLocation: TypeAlias = Location | Store | StorePath | FSMap
Located: TypeAlias = Folder | Archive | netcdf.NetcdfFile

# Suffixes that promise another format, by what to do instead.
_OTHER_FORMATS = {
    "write a table with tomo.to_csv": ".csv .tsv .tab .txt .dat .xls .xlsx .ods .parquet .feather",
    "draw a figure with tomo.plot or --figure": ".png .jpg .jpeg .gif .svg .pdf .eps .ps",
    "write a grid with tomo.export": ".grd .xyz .vts .vtk .vtu .tif .tiff .asc",
    "write events with tomo.write_events": ".xml .qml .quakeml .pha .cnv",
    "write correlations with tomo.to_sac": ".sac .mseed .miniseed",
    "save does not write that format": ".h5 .hdf .hdf5 .mat .npy .npz .pkl .pickle .json .geojson "
    ".yaml .yml .html .kml .kmz .shp .gpkg .sgy .segy .gz .bz2 .xz .tar .tgz .7z",
}


def locate(location: StoreLocation, storage_options: dict[str, Any] | None) -> Located:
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
        from_icechunk = type(location).__module__.startswith("icechunk")
        raise GeotomoError(
            f"expected a path, a URL or a Zarr store object, not {type(location).__name__}"
            + ("; give a session's store, as in session.store" if from_icechunk else "")
        )

    named_zip = path.lower().endswith(".zip")
    named_netcdf = _suffix(location) in netcdf.SUFFIXES
    if speaks(system, "file"):
        if netcdf.has_signature(path):
            return netcdf.NetcdfFile(system, path, shown)
        zipped = zipfile.is_zipfile(path) if os.path.isfile(path) else False
        if zipped or (named_zip and not os.path.isdir(path)):
            return Archive(system, path, shown)
        if named_netcdf and not os.path.isdir(path):
            return netcdf.NetcdfFile(system, path, shown)
        return LocalFolder(Path(path), shown)
    folder = RemoteFolder(system, path, shown)
    # The first release made a folder of any name, even one that ends in .zip.
    if named_zip and not (folder.writable and not folder.is_file() and folder.names()):
        return Archive(system, path, shown)
    if named_netcdf and not _is_folder(folder):
        return netcdf.NetcdfFile(system, path, shown)
    return folder


def check_suffix(location: StoreLocation, place: Folder | Archive) -> None:
    """Refuse to make a Zarr store under a name that promises another format."""
    suffix = _suffix(location)
    for advice, suffixes in _OTHER_FORMATS.items():
        if suffix in suffixes.split() and place.writable and not place.exists():
            raise GeotomoError(
                f"{place.shown} would be a Zarr store, not a {suffix} file; end the name in .zarr, "
                f".zip or .nc ({advice})"
            )


def _suffix(location: StoreLocation) -> str:
    """That of a path or URL; none if it ends in a slash, which asks for a folder."""
    if not isinstance(location, str | os.PathLike):
        return ""
    return os.path.splitext(without_credentials(location))[1].lower()


def _is_folder(folder: RemoteFolder) -> bool:
    if folder.writable:
        return not folder.is_file() and bool(folder.names())
    # A web server cannot be listed, and may answer anything for a path below a file.
    with suppress(OSError):
        return any((folder.read(key) or b"").lstrip().startswith(b"{") for key in GROUP_KEYS)
    return False


def _would_be_emptied(store: ZipStore) -> bool:
    """Opening a ZipStore for writing discards what its file holds, before anyone can look."""
    return not store.read_only and zipfile.is_zipfile(str(store.path))
