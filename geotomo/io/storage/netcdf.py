"""A whole dataset, side tables included, in one netCDF-4 file."""

import importlib
import json
import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from fsspec import AbstractFileSystem

from geotomo.errors import GeotomoError, listing
from geotomo.io.source import failures_of
from geotomo.io.storage.archives import workshop
from geotomo.io.storage.metadata import check_format
from geotomo.io.storage.places import RemoteFolder, speaks
from geotomo.limits import check_memory
from geotomo.parallel import compute
from geotomo.schema.validation import standardise

SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")

# Marks a file as a save's. For the dataset ("") and each variable, it holds as JSON the attributes
# that netCDF has no type for.
CONTENTS = "geotomo_contents"

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_USE_ZARR = "save it under a name that ends in .zarr"


class NetcdfFile:
    """A local or remote file, which is read and replaced whole."""

    def __init__(self, system: AbstractFileSystem, path: str, shown: str) -> None:
        self.shown = shown
        self._system = system
        self._path = path
        self._outside = RemoteFolder(system, path, shown)
        self._local = Path(path).resolve() if speaks(system, "file") else None

    def is_saved(self) -> bool:
        """Whether a file that `save` wrote is there."""
        with suppress(FileNotFoundError), self._opened() as stored:
            return stored is not None
        return False

    def check_target(self, overwrite: bool) -> bool:
        """Refuse what a save may not replace; say whether a file is there."""
        self._outside.check_writable()
        if not self._outside.is_file():
            return False
        with self._opened() as stored:
            if stored is None:
                raise GeotomoError(
                    f"{self.shown} exists and was not written by save, so it is left alone"
                )
            if not overwrite:
                raise GeotomoError(
                    f"{self.shown} exists; choose another name, or give overwrite=True"
                )
            check_format(_plain_attributes(stored.attrs), self.shown)
        return True

    def open(self) -> xr.Dataset:
        """The dataset in memory, where a later save cannot change it."""
        with self._opened() as stored:
            if stored is None:
                raise GeotomoError(
                    f"{self.shown} is not a Zarr store, nor a whole netCDF file that save wrote; "
                    "other files are read with gt.read"
                )
            check_format(_plain_attributes(stored.attrs), self.shown)
            check_memory(self.shown, stored.nbytes, "open it with xr.open_dataset(chunks={})")
            with failures_of(f"read {self.shown}", {}):
                return standardise(restore_dataset(stored.load()))

    def write(self, data: xr.Dataset, overwrite: bool) -> None:
        """Write a dataset that `load_for_netcdf` has prepared."""
        with workshop(self._local) as folder:
            built = folder / "dataset.nc"
            _write_checked(data, built)
            self.check_target(overwrite)
            if self._local:
                built.replace(self._local)
            else:
                with failures_of(f"write {self.shown}", self._system.storage_options):
                    self._system.put_file(str(built), self._path)

    @contextmanager
    def _opened(self) -> Iterator[xr.Dataset | None]:
        if not self._outside.is_file():
            raise FileNotFoundError(f"there is no store at {self.shown}")
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            path = self._local or Path(folder, "dataset.nc")
            if not self._local:
                with failures_of(f"read {self.shown}", self._system.storage_options):
                    self._system.get_file(self._path, str(path))
            stored = _open_saved(path)
            try:
                yield stored
            finally:
                if stored is not None:
                    stored.close()


def has_signature(path: str | os.PathLike[str]) -> bool:
    """Whether a local file begins as netCDF-4 does."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def load_for_netcdf(data: xr.Dataset) -> xr.Dataset:
    """A dataset that `storable` has prepared, in memory and with text as netCDF takes it."""
    check_memory("saving as netCDF", 2 * data.nbytes, _USE_ZARR)
    (data,) = compute(data)
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind in "OT" and name not in data.indexes:
            values = variable.values.astype(object)
            text = np.where(variable.isnull().values, "", values)
            (data.coords if name in data.coords else data)[name] = variable.copy(data=text)
    return data


def _open_saved(path: Path) -> xr.Dataset | None:
    if not has_signature(path):
        return None
    _import_library()
    try:
        stored = xr.open_dataset(path, engine="netcdf4")
    except (OSError, ValueError):
        return None
    # An export of a part of the dataset may have inherited the attribute.
    with suppress(KeyError, TypeError, ValueError):
        if {*json.loads(stored.attrs[CONTENTS])} <= {"", *stored.variables}:
            return stored
    stored.close()
    return None


def _write_checked(data: xr.Dataset, path: Path) -> None:
    _import_library()
    encoding = {
        name: {"zlib": True, "complevel": 1, "fletcher32": True}
        for name, variable in data.variables.items()
        if variable.dtype.kind in "fiub" and variable.ndim and variable.size
    }
    try:
        _encode(data).to_netcdf(path, engine="netcdf4", format="NETCDF4", encoding=encoding)
        back = xr.load_dataset(path, engine="netcdf4")
    except (ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise GeotomoError(f"this cannot be written as netCDF ({error}); {_USE_ZARR}") from None
    changed = [
        name
        for name, variable in data.variables.items()
        if name not in back.variables or not variable.equals(back.variables[name])
    ]
    if changed:
        raise GeotomoError(f"netCDF would change {listing(changed)}; {_USE_ZARR}")


def _encode(data: xr.Dataset) -> xr.Dataset:
    data = data.copy()
    contents = {}
    for name, owner in _attribute_owners(data).items():
        attrs = _plain_attributes(owner.attrs)
        contents[name] = {key: value for key, value in attrs.items() if not _is_simple(value)}
        owner.attrs = {key: _netcdf_attribute(value) for key, value in attrs.items()}
    return data.assign_attrs({CONTENTS: json.dumps(contents)})


def restore_dataset(stored: xr.Dataset) -> xr.Dataset:
    """What xarray read from a netCDF file, with the attributes and text that were saved."""
    data = stored.drop_encoding()
    contents = json.loads(data.attrs.pop(CONTENTS, "{}"))
    for name, owner in _attribute_owners(data).items():
        owner.attrs = _plain_attributes(owner.attrs) | contents.get(name, {})
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind == "U":  # text of a fixed width is cut short on assignment
            text = variable.to_base_variable().astype(object)
            (data.coords if name in data.coords else data)[name] = text
    return data


def _attribute_owners(data: xr.Dataset) -> dict[Any, xr.Dataset | xr.Variable]:
    return {"": data, **data.variables}


def _plain_attributes(attrs: dict[Any, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(attrs, default=lambda numbers: numbers.tolist()))


def _is_simple(value: Any) -> bool:
    return isinstance(value, str) or _is_number(value)


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def _netcdf_attribute(value: Any) -> Any:
    """The nearest thing that other programs can read."""
    if _is_simple(value) or (isinstance(value, list) and value and all(map(_is_number, value))):
        return value
    return int(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)


def _import_library() -> None:
    with warnings.catch_warnings():
        # Any extension built against an older numpy gives this, which numpy calls harmless.
        warnings.filterwarnings("ignore", "numpy.* size changed", RuntimeWarning)
        importlib.import_module("netCDF4")
