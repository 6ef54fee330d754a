"""From a catalog's entry to the thing that it names."""

from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from geotomo import io
from geotomo.catalog.entries import Entry, entries, find, shipped_entries
from geotomo.catalog.files import local_folder, read_files
from geotomo.catalog.places import Place, hushed
from geotomo.errors import GeotomoError, unknown, whole_number
from geotomo.io.source import Location
from geotomo.schema.gridding import grid
from geotomo.schema.provenance import record
from geotomo.schema.volumes import model_1d

_STATION_COLUMNS = {"longitude": 360, "latitude": 90, "elevation": 12_000}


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
    return _opened(find(name, entries(catalog, storage_options)), download, options)


def fetch(
    name: str, *, catalog: Location | None = None, storage_options: dict[str, Any] | None = None
) -> Path:
    """The folder that holds a data set's files, which are downloaded if they are not on disk."""
    entry = find(name, entries(catalog, storage_options))
    with entry.blamed():
        if entry.type != "files":
            raise GeotomoError("it has no files to fetch; use gt.catalog.open")
        return local_folder(entry, download=True)


def shipped(name: str) -> Any:
    """One of geotomo's own entries, whatever a group's catalog calls by that name."""
    return _opened(shipped_entries()[name], False, {})


def _opened(entry: Entry, download: bool, options: dict[str, Any]) -> Any:
    values = entry.values
    with entry.blamed():
        allowed = ["seed"] if entry.type == "synthetic" else []
        if entry.type != "files" and (strange := options.keys() - {*allowed}):
            raise unknown("option", min(strange), [*allowed, "catalog", "storage_options"])
        match entry.type:
            case "region":
                return _region(values["region"])
            case "stations":
                return _stations(values["stations"])
            case "1-D model":
                columns = values.keys() & {"depth", "vp", "vs", "density"}
                data = model_1d(**{column: values[column] for column in columns})
            case "synthetic":
                data = _synthetic(values["recipe"], **options)
            case "files":
                data = read_files(entry, download, options)
            case _:
                data = _store(entry)
    credit = {"credit": values["credit"]} if "credit" in values else {}
    return record(data.assign_attrs(credit), "catalog", name=entry.name)


def _region(edges: list[Any]) -> tuple[float, ...]:
    if len(edges) != 4 or not all(type(edge) in (int, float) for edge in edges):
        raise GeotomoError("region must be [west, east, south, north] in degrees")
    grid(edges, 10)  # refuses what is no region
    return tuple(map(float, edges))


def _stations(stations: dict[str, Any]) -> pd.DataFrame:
    for name, station in stations.items():
        if not isinstance(station, dict) or not {"longitude", "latitude"} <= station.keys():
            raise GeotomoError(
                f"the station {name!r} needs a longitude and a latitude; "
                "quote a name with a dot in it"
            )
        for key, value in station.items():
            if key not in _STATION_COLUMNS:
                raise unknown(f"key of the station {name!r}:", key, _STATION_COLUMNS)
            limit = _STATION_COLUMNS[key]
            if not (type(value) in (int, float) and abs(value) <= limit):
                raise GeotomoError(f"the {key} of {name!r} must be a number within ±{limit}")
    index = pd.Index(list(stations), name="station")
    table = pd.DataFrame(list(stations.values()), index, list(_STATION_COLUMNS), dtype=float)
    return table.fillna({"elevation": 0})


def _synthetic(recipe: str, seed: int = 0) -> xr.Dataset:
    # The studies take their regions and stations from the catalog, so they stand above it.
    recipes = import_module("geotomo.studies.recipes").RECIPES
    if recipe not in recipes:
        raise unknown("recipe", recipe, recipes)
    return recipes[recipe](whole_number("seed", seed))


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
