"""The Zarr store, and every one of Zarr's quirks."""

import os
import shutil
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

from geotomo.errors import GeotomoError
from geotomo.io.source import Location, check_folders, file_system, without_credentials
from geotomo.progress import progress
from geotomo.schema.kinds import find_kind
from geotomo.schema.provenance import plain
from geotomo.schema.validation import standardise, validate

FORMAT = 1

_MARKERS = ("zarr.json", ".zgroup")
_AXES = ("wave", "velocity_type", "mode", "period", "depth")
_VALUES_A_CHUNK = 1_000_000


def save(
    data: xr.Dataset,
    target: Location,
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write the dataset as a Zarr store that `gt.open` and plain `xr.open_zarr` both read.

    A local store is written beside the target and moved into place when whole, so a failed save
    changes nothing. It is safe to save over the store that the dataset was opened from; open it
    again afterwards.

    Parameters
    ----------
    target
        A path or an fsspec URL.
    overwrite
        Replace an existing store. Anything that is not a Zarr store is never replaced.
    storage_options
        Passed to fsspec.
    """
    data = _storable(validate(data) if find_kind(data) else standardise(data))
    exists = check_target(target, overwrite, storage_options)
    system, path = file_system(target, storage_options)
    with progress("saving"), _quiet_zarr():
        if isinstance(system, LocalFileSystem):
            _save_locally(data, Path(path).resolve())
        else:
            # The dataset may still be reading from what is about to be removed.
            data = data.persist() if exists else data
            options = storage_options or None
            data.to_zarr(os.fspath(target), mode="w", zarr_format=3, storage_options=options)


def is_store(location: Location, storage_options: dict[str, Any] | None = None) -> bool:
    """Whether a Zarr group is there."""
    system, path = file_system(location, storage_options)
    return any(system.exists(f"{path.rstrip('/')}/{marker}") for marker in _MARKERS)


def check_target(
    target: Location, overwrite: bool, storage_options: dict[str, Any] | None = None
) -> bool:
    """Refuse a target that `save` would refuse; say whether a store is there."""
    check_folders(target, storage_options)
    system, path = file_system(target, storage_options)
    if not system.exists(path) or (system.isdir(path) and not system.ls(path)):
        return False
    shown = without_credentials(target)
    if not is_store(target, storage_options):
        raise GeotomoError(f"{shown} exists and is not a Zarr store, so it is left alone")
    if not overwrite:
        raise GeotomoError(f"{shown} exists; choose another name, or give overwrite=True")
    return True


def open(source: Location, *, storage_options: dict[str, Any] | None = None) -> xr.Dataset:
    """Open a Zarr store lazily: values are read when they are used."""
    system, path = file_system(source, storage_options)
    shown = without_credentials(source)
    if not is_store(source, storage_options):
        if system.exists(path):
            raise GeotomoError(f"{shown} is not a Zarr store; other files are read with gt.read")
        raise FileNotFoundError(f"there is no store at {shown}")
    location = path if isinstance(system, LocalFileSystem) else os.fspath(source)
    with _quiet_zarr():
        data = xr.open_zarr(location, storage_options=storage_options or None)
    version = data.attrs.get("geotomo_format", FORMAT)
    if not isinstance(version, int) or version > FORMAT:
        raise GeotomoError(
            f"{shown} is in format {version!r}, and this geotomo reads up to {FORMAT}; upgrade it"
        )
    return standardise(data.drop_encoding())


def _save_locally(data: xr.Dataset, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    stem = f".{target.name}.{uuid.uuid4().hex[:8]}"
    new, old = target.with_name(f"{stem}.new"), target.with_name(f"{stem}.old")
    try:
        data.to_zarr(new, mode="w-", zarr_format=3)
        if target.exists():
            target.rename(old)
        new.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for leftover in (new, old):
            shutil.rmtree(leftover, ignore_errors=True)


def _storable(data: xr.Dataset) -> xr.Dataset:
    # Encodings remember the chunks of the store that the data came from.
    data = data.drop_encoding()
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind in "OUT":
            # xarray must see strings to know their type.
            variable = xr.Variable(
                variable.dims, np.asarray(variable.values, object), variable.attrs
            )
        elif name not in data.indexes and variable.ndim:
            variable = variable.chunk(_even_chunks(variable))
        else:
            continue
        if name not in data.indexes:
            (data.coords if name in data.coords else data)[name] = variable
    data.attrs = {key: _attribute(value) for key, value in data.attrs.items()}
    return data.assign_attrs(geotomo_format=FORMAT)


def _attribute(value: Any) -> Any:
    return value if isinstance(value, list | dict) else plain(value)


def _even_chunks(variable: xr.Variable) -> dict[Any, int]:
    """Zarr needs even chunks. One map is one chunk; tables are cut along their rays."""
    sizes = {dim: max(1, size) for dim, size in variable.sizes.items()}
    if "ray" in sizes:
        row = int(np.prod([size for dim, size in sizes.items() if dim != "ray"]))
        return sizes | {"ray": max(1, _VALUES_A_CHUNK // row)}
    if "latitude" in sizes and "longitude" in sizes:
        return sizes | {dim: 1 for dim in _AXES if dim in sizes}
    return sizes | {dim: max(1, *chunks) for dim, chunks in variable.chunksizes.items()}


@contextmanager
def _quiet_zarr() -> Iterator[None]:
    with warnings.catch_warnings():
        # Consolidated metadata is an extension that other readers ignore, and it saves requests.
        warnings.filterwarnings("ignore", message="(?s).*[Cc]onsolidated metadata")
        yield
