"""From a dataset to Zarr arrays: chunks, strings and attributes."""

import json
import math
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from zarr.codecs import ZstdCodec

from geotomo.errors import GeotomoError
from geotomo.io.storage.metadata import FORMAT, is_array_name
from geotomo.parallel import current_client
from geotomo.schema.provenance import plain
from geotomo.schema.registry import VARIABLES

VALUES_A_CHUNK = 1_000_000

# Users select along these, so one label is one chunk.
_AXES = ("wave", "velocity_type", "component", "mode", "period", "depth")
# A variable that is too large for a chunk is cut along the first of these before its other
# dimensions, and along the second only if that was not enough.
_ROWS = ("ray", "trace")
_WITHIN_ROWS = ("latitude", "longitude", "slot", "point", "lag", "time")
_PERIODS_AT_ONCE = 8


def storable(data: xr.Dataset) -> xr.Dataset:
    """The dataset as Zarr can hold it, in even chunks and still lazy."""
    # Encodings remember the chunks of the store that the data came from.
    data = data.drop_encoding()
    for name, variable in list(data.variables.items()):
        _check_variable(data, name)
        if name not in data.indexes or variable.dtype.kind == "U":
            variable = _stored_values(str(name), variable)
            (data.coords if name in data.coords else data)[name] = variable
    data.attrs = {key: _attribute(key, value) for key, value in data.attrs.items()}
    return data.assign_attrs(geotomo_format=FORMAT)


def encoding_of(variable: xr.Variable, lettered: bool) -> dict[str, Any]:
    """`lettered` chooses between Zarr's two spellings of a chunk's key, "c/0/1" and "0.1"."""
    spelling = (
        {"name": "default", "separator": "/"} if lettered else {"name": "v2", "separator": "."}
    )
    return {
        "chunks": tuple(chunk_sizes(variable).values()),
        "chunk_key_encoding": spelling,
        "compressors": [ZstdCodec(checksum=True)],
    }


def chunk_sizes(variable: xr.Variable) -> dict[Hashable, int]:
    """Even chunks of bounded size. A map or a day is never joined to another in a chunk."""
    sizes = {dim: max(1, size) for dim, size in variable.sizes.items()}
    limit = VALUES_A_CHUNK
    if variable.ndim > 1:
        is_map = {"latitude", "longitude"} <= {*sizes}
        single = ("day", *_AXES) if is_map or variable.size > limit else ("day",)
        if "ray" in sizes and "period" in sizes and "period" in single:
            # A ray's periods are computed together, so their chunks are in memory together.
            limit //= math.ceil(sizes["period"] / _PERIODS_AT_ONCE)
        sizes |= {dim: 1 for dim in single if dim in sizes}
    for dim in sorted(sizes, key=lambda dim: (dim in _WITHIN_ROWS) - (dim in _ROWS)):
        others = math.prod(sizes.values()) // sizes[dim]
        sizes[dim] = min(sizes[dim], max(1, limit // others))
    return sizes


def _check_variable(data: xr.Dataset, name: Hashable) -> None:
    if not is_array_name(name):
        raise GeotomoError(f"a variable cannot be stored under the name {name!r}; rename it")
    if isinstance(data.indexes.get(name), pd.MultiIndex):
        raise GeotomoError(f"{name} has a stacked index; unstack it, or use reset_index, to save")
    for key, value in data.variables[name].attrs.items():
        try:
            json.dumps(value, default=lambda numbers: numbers.tolist())
        except (TypeError, AttributeError):
            raise GeotomoError(
                f"the attribute {key!r} of {name} must be text or numbers to be saved"
            ) from None


def _stored_values(name: str, variable: xr.Variable) -> xr.Variable:
    text = variable.dtype.kind in "UT" or (name in VARIABLES and VARIABLES[name].dtype == "str")
    if variable.chunks and variable.size and (text or variable.dtype != object):
        variable = variable.chunk(chunk_sizes(variable))
        return _lazy_strings(variable, variable.data) if text else variable
    # Values in memory stay out of dask, which would copy them into its graph. But much text is
    # slower to encode than to send, so workers share it.
    if text and variable.size > VALUES_A_CHUNK and current_client():
        sizes = tuple(chunk_sizes(variable).values())
        return _lazy_strings(variable, da.from_array(variable.values, sizes, name=False))
    if variable.dtype.kind in "OUT":
        return xr.Variable(variable.dims, np.asarray(variable.values, object), variable.attrs)
    return variable if variable.size else variable.compute()


def _lazy_strings(variable: xr.Variable, text: da.Array) -> xr.Variable:
    """Told that they are strings, xarray does not load them all to find out."""
    strings = np.empty((0,) * variable.ndim, np.dtypes.StringDType())
    return xr.Variable(variable.dims, text.map_blocks(_as_strings, meta=strings), variable.attrs)


def _as_strings(block: np.ndarray) -> np.ndarray:
    """A missing name is an empty one, as xarray has it."""
    block = block.astype(object)
    return np.where(pd.isna(block), "", block).astype(np.dtypes.StringDType())


def _attribute(name: Hashable, value: Any) -> Any:
    """As `plain`, but that text and arrays of any length are kept whole."""
    if not isinstance(value, str | list | tuple | dict | np.ndarray):
        return plain(value)
    try:
        return json.loads(json.dumps(value, default=_plain_item))
    except (TypeError, ValueError) as error:
        raise GeotomoError(f"the attribute {name!r} cannot be saved: {error}") from None


def _plain_item(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else plain(value)
