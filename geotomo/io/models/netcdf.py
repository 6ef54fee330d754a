"""netCDF bytes to plain datasets and back."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.models.labels import LABELS
from geotomo.limits import check_memory
from geotomo.schema.validation import labelled

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")

# Double precision, and the copies that unpacking and sorting make.
_BYTES_A_VALUE = 24
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")


def from_netcdf(content: bytes) -> xr.Dataset:
    """Every variable of a file in memory, unpacked, with NaN for the gaps that it declares."""
    with _opened(content) as file:
        # Its masking also obeys ranges, which are often wrong.
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        variables = {}
        for name, one in file.variables.items():
            kind = np.dtype(one.dtype).kind
            if kind in "fiu":
                variables[name] = _unpacked(xr.Variable(one.dimensions, one[...], one.__dict__))
            elif name in LABELS and kind in "SU":
                words = _library().chartostring(one[...]) if kind == "S" else one[...]
                variables[name] = labelled(name, words, one.dimensions[: np.ndim(words)])
            else:
                note(f"variable that holds no numbers, left out ({name})")
        note("groups within the file, left out", len(file.groups))
        return xr.Dataset(variables, attrs=file.__dict__)


def from_own_netcdf(content: bytes) -> xr.Dataset | None:
    """A dataset that geotomo made and xarray's `to_netcdf` wrote, whole; None for other files."""
    from geotomo.io.storage.netcdf import restore_dataset  # it loads Zarr

    with _opened(content) as file:
        # Exports state their conventions.
        if "geotomo" not in str(file.__dict__.get("versions")) or "Conventions" in file.__dict__:
            return None
        store = xr.backends.NetCDF4DataStore(file)
        data = xr.open_dataset(store, decode_timedelta=False).load().drop_encoding()
        data.set_close(None)
        return restore_dataset(data)


@contextmanager
def _opened(content: bytes) -> Iterator[Any]:
    if not content.startswith(SIGNATURES):
        raise GeotomoError("it is not a netCDF file")
    try:
        with _library().Dataset("in memory", memory=content) as file:
            # A small file can declare any size, as values that were never written take no room.
            count = sum(prod(one.shape) for one in file.variables.values())
            check_memory(f"its {count:,} values", _BYTES_A_VALUE * count, "cut out a region first")
            yield file
    except GeotomoError:
        raise
    except (OSError, RuntimeError, ValueError, IndexError, AttributeError) as error:
        raise GeotomoError(f"the netCDF data are cut short or damaged ({error})") from None


def to_netcdf(data: xr.Dataset) -> bytes:
    """The dataset in the NetCDF-4 Classic format, compressed."""
    _library()
    encoding: dict[Any, dict[str, Any]] = {name: {"zlib": True} for name in data.data_vars}
    encoding |= {name: {"_FillValue": None} for name in data.coords}
    # A file that the library builds in memory cannot be edited by other programs afterwards.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.nc")
        try:
            data.to_netcdf(path, engine="netcdf4", format="NETCDF4_CLASSIC", encoding=encoding)
        except (ValueError, TypeError, AttributeError) as error:
            raise GeotomoError(f"netCDF cannot hold this dataset: {error}") from None
        return path.read_bytes()


def _unpacked(variable: xr.Variable) -> xr.Variable:
    packing = {key: variable.attrs.pop(key) for key in _PACKING if key in variable.attrs}
    if not packing:
        return variable
    stored = variable.values
    gaps = np.zeros(stored.shape, dtype=bool)
    for key in ("_FillValue", "missing_value"):
        # The mark may be text, or a double beside single-precision values.
        for mark in np.ravel(packing.get(key, [])).astype(float):
            gaps |= np.isclose(stored, mark, rtol=1e-7 * (stored.dtype.kind == "f"), atol=0)
    values = stored * float(packing.get("scale_factor", 1)) + float(packing.get("add_offset", 0))
    return variable.copy(data=np.where(gaps, np.nan, values))


def _library() -> Any:
    with warnings.catch_warnings():
        # Raised by any extension built against an older numpy; harmless, says numpy itself.
        warnings.filterwarnings("ignore", "numpy.* size changed", RuntimeWarning)
        import netCDF4
    return netCDF4
