"""A catalog's entries as a table."""

from typing import Any

import pandas as pd

from geotomo.catalog.entries import Entry, entries
from geotomo.catalog.files import is_on_disk
from geotomo.io.source import Location

_COLUMNS = ["name", "type", "description", "credit", "url", "on_disk"]


def list(
    catalog: Location | None = None, *, storage_options: dict[str, Any] | None = None
) -> pd.DataFrame:
    """One row for each entry, by name: `type`, `description`, `credit`, `url` and `on_disk`.

    `on_disk` says whether the entry opens without the network. See `open` for the arguments.
    """
    rows = [_row(entry) for entry in entries(catalog, storage_options).values()]
    return pd.DataFrame(rows, columns=_COLUMNS).set_index("name")


def _row(entry: Entry) -> tuple[Any, ...]:
    place = entry.place
    with entry.blamed():
        on_disk = is_on_disk(entry) if entry.type == "files" else not (place and place.scheme)
    words = (entry.values.get(key, "") for key in ("description", "credit"))
    return entry.name, entry.type, *words, str(place or ""), on_disk
