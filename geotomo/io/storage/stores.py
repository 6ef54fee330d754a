"""Saving a dataset as a Zarr store or a netCDF file, and opening it."""

import os
from functools import partial
from typing import Any

import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.source import check_folders
from geotomo.io.storage.encoding import storable
from geotomo.io.storage.handles import check_blanks, check_sources, find_sources
from geotomo.io.storage.locating import Located, StoreLocation, check_suffix, locate
from geotomo.io.storage.metadata import read_root
from geotomo.io.storage.netcdf import CONTENTS, NetcdfFile, load_for_netcdf
from geotomo.io.storage.opening import open_store
from geotomo.io.storage.writing import store_to_replace, write_store
from geotomo.parallel import carrying_data
from geotomo.progress import progress
from geotomo.schema.kinds import find_kind
from geotomo.schema.validation import standardise, validate


def save(
    data: xr.Dataset,
    target: StoreLocation,
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write the dataset as a Zarr store that `gt.open` and plain `xr.open_zarr` both read.

    Lazy values are written chunk by chunk. However a save ends, the target holds the old dataset
    or the new one, whole. It is safe to save over the store that the dataset was opened from; open
    it again afterwards.

    Parameters
    ----------
    target
        A path or an fsspec URL, of a folder or a .zip file; or a Zarr store object, such as an
        Icechunk session's. A name that ends in .nc gives a netCDF-4 file, which must fit in memory.
        The suffix of another format, such as .csv, is refused. With a slash at its end, such a
        name gives a Zarr folder.
    overwrite
        Replace an existing Zarr store, or a netCDF file that `save` wrote. Nothing else is ever
        replaced.
    storage_options
        Passed to fsspec.
    """
    place = _place_to_write(target, storage_options)
    check = partial(check_sources, find_sources(data))
    check()
    check_blanks(data)
    data = storable(validate(data) if find_kind(data) else standardise(data))
    data.attrs.pop(CONTENTS, None)  # it describes the netCDF file that the data were read from
    with progress("saving"), carrying_data():
        if isinstance(place, NetcdfFile):
            place.check_target(overwrite)
            data = load_for_netcdf(data)
            check()
            place.write(data, overwrite)
        else:
            write_store(data, place, overwrite, check)


def open(source: StoreLocation, *, storage_options: dict[str, Any] | None = None) -> xr.Dataset:
    """Open a Zarr store lazily: values are read when they are used.

    If a chunk is missing, or the store has been replaced since, using them is an error.

    Parameters
    ----------
    source
        A path or an fsspec URL, of a folder or a .zip file; or a Zarr store object. A netCDF file
        that `save` wrote is read into memory at once.
    storage_options
        Passed to fsspec.
    """
    place = locate(source, storage_options)
    return place.open() if isinstance(place, NetcdfFile) else open_store(place)


def is_store(location: StoreLocation, storage_options: dict[str, Any] | None = None) -> bool:
    """Whether a Zarr group, or a netCDF file that `save` wrote, can be read there."""
    place = locate(location, storage_options)
    try:
        return place.is_saved() if isinstance(place, NetcdfFile) else read_root(place) is not None
    except (GeotomoError, OSError):
        return False


def check_target(
    target: StoreLocation, overwrite: bool, storage_options: dict[str, Any] | None = None
) -> bool:
    """Refuse a target that `save` would refuse; say whether a store is there."""
    place = _place_to_write(target, storage_options)
    if isinstance(place, NetcdfFile):
        return place.check_target(overwrite)
    return store_to_replace(place, overwrite) is not None


def _place_to_write(target: StoreLocation, storage_options: dict[str, Any] | None) -> Located:
    if isinstance(target, str | os.PathLike):
        check_folders(target, storage_options)
    place = locate(target, storage_options)
    if not isinstance(place, NetcdfFile):
        check_suffix(target, place)
    return place
