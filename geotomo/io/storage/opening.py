"""From a store to a lazy dataset, reading only metadata and labels."""

import numpy as np
import xarray as xr
import zarr

from geotomo.errors import GeotomoError
from geotomo.io.storage.journal import BARRIER, was_interrupted
from geotomo.io.storage.metadata import ROOT, Root, check_codecs, check_format, read_root
from geotomo.io.storage.places import LocalFolder, Place
from geotomo.io.storage.views import Snapshot
from geotomo.schema.registry import VARIABLES
from geotomo.schema.validation import standardise


def open_store(place: Place) -> xr.Dataset:
    root = read_root(place)
    while root is not None:
        try:
            return standardise(_dataset(place, root))
        except GeotomoError:
            # A save may have ended between the reading of the root and that of the labels.
            tried, root = root, read_root(place)
            if root == tried:
                raise
    raise _absence(place)


def _dataset(place: Place, root: Root) -> xr.Dataset:
    check_format(root.attributes, place.shown)
    snapshot = Snapshot(place, root, _documents(place, root))
    consolidated = root.consolidated is not None or ".zmetadata" in snapshot.documents
    try:
        group = zarr.open_group(
            snapshot, mode="r", zarr_format=root.zarr_format, use_consolidated=consolidated
        )
        arrays = dict(group.arrays())
    except (ValueError, LookupError, TypeError) as error:
        raise GeotomoError(f"Zarr cannot read the metadata of {place.shown}: {error}") from error
    # The snapshot's metadata is fixed, so what is checked here is what will be decoded.
    for name, array in arrays.items():
        check_codecs(name, array.metadata.to_dict(), place.shown)

    times = [name for name, array in arrays.items() if _is_column_of_times(name, array)]
    try:
        data = xr.open_zarr(
            snapshot,
            consolidated=consolidated,
            zarr_format=root.zarr_format,
            decode_times=dict.fromkeys(times, False) or True,
        )
    except KeyError as error:
        raise GeotomoError(f"{place.shown} is not a store of a dataset: {error}") from error
    for name in times:
        (data.coords if name in data.coords else data)[name] = _lazy_times(data.variables[name])
    return data.drop_encoding()


def _absence(place: Place) -> Exception:
    if was_interrupted(place):
        return FileNotFoundError(f"there is no store at {place.shown}: its first save did not end")
    if isinstance(place, LocalFolder) and {"snapshots", "transactions"} <= {*place.names()}:
        return GeotomoError(
            f"{place.shown} is an Icechunk repository; open it with icechunk.Repository.open, and "
            'give gt.open its readonly_session("main").store'
        )
    if place.exists():
        return GeotomoError(f"{place.shown} is not a Zarr store; other files are read with gt.read")
    return FileNotFoundError(f"there is no store at {place.shown}")


def _documents(place: Place, root: Root) -> dict[str, bytes]:
    """All the metadata: one file if it is consolidated, and otherwise each array's own."""
    if root.consolidated is not None:
        return root.files
    if root.zarr_format == 2 and (consolidated := place.read(".zmetadata")):
        return root.files | {".zmetadata": consolidated}
    files = (ROOT,) if root.zarr_format == 3 else (".zarray", ".zattrs")
    keys = [f"{name}/{file}" for name in place.names() if name != BARRIER for file in files]
    found = {key: content for key in keys if (content := place.read(key))}
    if not found and not place.names():
        raise GeotomoError(
            f"{place.shown} cannot be listed and has no consolidated metadata; run "
            "zarr.consolidate_metadata on it"
        )
    return root.files | found


def _is_column_of_times(name: str, array: zarr.Array) -> bool:
    return (
        name in VARIABLES
        and VARIABLES[name].dtype == "datetime64[ns]"
        and array.attrs.get("calendar") == "proleptic_gregorian"
        and array.size > 0
        and array.ndim > 0
        and getattr(array.metadata, "dimension_names", (name,)) != (name,)
    )


def _lazy_times(numbers: xr.Variable) -> xr.Variable:
    """xarray would read the first and last chunks, only to learn the type."""
    attrs = dict(numbers.attrs)
    meaning = {key: attrs.pop(key) for key in ("units", "calendar")}
    like = np.empty((0,) * numbers.ndim, "datetime64[ns]")
    return xr.Variable(numbers.dims, numbers.data.map_blocks(_times, meaning, meta=like), attrs)


def _times(block: np.ndarray, meaning: dict[str, str]) -> np.ndarray:
    numbers = xr.Variable("time", block.ravel(), meaning)
    return xr.coders.CFDatetimeCoder(use_cftime=False).decode(numbers).values.reshape(block.shape)
