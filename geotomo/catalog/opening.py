"""From a catalog's entry to the thing that it names."""

from pathlib import Path
from typing import Any

import xarray as xr

from geotomo import io
from geotomo.catalog.entries import Entry, entries, find
from geotomo.catalog.files import local_folder, read_files
from geotomo.catalog.places import Place, hushed
from geotomo.catalog.references import REFERENCE_TYPES, add_credit, build_reference
from geotomo.errors import GeotomoError, unknown, whole_number
from geotomo.io.source import Location


def open(
    name: str,
    *,
    catalog: Location | None = None,
    download: bool = False,
    storage_options: dict[str, Any] | None = None,
    **options: Any,
) -> Any:
    """The dataset, station table or (west, east, south, north) that a catalog names.

    Files are looked for in `GEOTOMO_DATA`, then in the cache, and held to their checksums. Stores
    are opened lazily where they are.

    Parameters
    ----------
    catalog
        The path or URL of a catalog to use alone. By default geotomo's own are used, with the one
        that `GEOTOMO_CATALOG` names.
    download
        Fetch files that are not on disk into the cache.
    storage_options
        Passed to fsspec: for a remote catalog and whatever is on the same service, or for the
        entry of a local one.
    options
        Hints of `gt.read` for files; `seed` for synthetic data.

    Examples
    --------
    >>> import geotomo as gt
    >>> gt.catalog.open("alborz-region")
    (48.5, 54.5, 34.5, 38.0)
    """
    return _open_entry(find(name, entries(catalog, storage_options)), download, options)


def fetch(
    name: str, *, catalog: Location | None = None, storage_options: dict[str, Any] | None = None
) -> Path:
    """The folder that holds a data set's files, which are downloaded if they are not on disk."""
    entry = find(name, entries(catalog, storage_options))
    with entry.blamed():
        if entry.type != "files":
            raise GeotomoError("it has no files to fetch; use gt.catalog.open")
        return local_folder(entry, download=True)


def _open_entry(entry: Entry, download: bool, options: dict[str, Any]) -> Any:
    values = entry.values
    with entry.blamed():
        allowed = ["seed"] if entry.type == "synthetic" else []
        if entry.type != "files" and (strange := options.keys() - {*allowed}):
            raise unknown("option", min(strange), [*allowed, "catalog", "storage_options"])
        if entry.type in REFERENCE_TYPES:
            return build_reference(entry)
        match entry.type:
            case "synthetic":
                data = _synthetic(values["recipe"], **options)
            case "files":
                data = read_files(entry, download, options)
            case _:
                data = _store(entry)
    return add_credit(data, entry)


def _synthetic(recipe: str, seed: int = 0) -> xr.Dataset:
    from geotomo.catalog.recipes import RECIPES  # which loads the forward models

    if recipe not in RECIPES:
        raise unknown("recipe", recipe, RECIPES)
    return RECIPES[recipe](whole_number("seed", seed))


def _store(entry: Entry) -> xr.Dataset:
    place = entry.catalog.resolve(entry.values["url"])
    options = _access(entry, place) | place.options
    try:
        with hushed():
            return io.open(place.location, storage_options=options or None)
    except FileNotFoundError:
        raise GeotomoError(f"there is no store at {place}, or no access to it") from None


def _access(entry: Entry, place: Place) -> dict[str, Any]:
    """The only storage options that a catalog can set."""
    options: dict[str, Any] = {}
    if entry.values.get("anonymous") and place.scheme and not place.is_web:
        options = {"anon": True} if place.scheme == "s3" else {"token": "anon"}
    if endpoint := entry.values.get("endpoint"):
        # S3 requests are signed, whereas other services would be sent the user's token itself.
        if place.scheme != "s3" or not Place(endpoint).is_web or {*"@?"} & {*endpoint}:
            raise GeotomoError(
                "endpoint is the plain http(s) address of the server of an s3:// url"
            )
        if "endpoint_url" not in place.options.get("client_kwargs", {}):
            options["endpoint_url"] = endpoint
    return options
