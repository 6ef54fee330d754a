"""Station lists in every form, as the one table that `identity` describes."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import once
from geotomo.io.source import Source, find_sources, frame_source
from geotomo.io.stations import fixed_width, inventories, nonlinloc, plain, tables
from geotomo.io.stations.checks import fill_heights, report_corrections
from geotomo.io.stations.fixed_width import signed
from geotomo.io.stations.identity import COLUMNS, placed
from geotomo.io.text.renaming import Renaming

__all__ = ["COLUMNS", "placed", "signed", "station_table"]

# Each gives None for a file that is not its own.
_READERS = (tables.read_json, nonlinloc.read, fixed_width.read, tables.read)


def station_table(
    given: Any, source: Source | None, beside: Sequence[str] = (), *, heights: bool = True
) -> pd.DataFrame:
    """The stations that a hint gives: files, ObsPy inventories or DataFrames.

    Without a hint, the first of the patterns `beside` that matches files next to `source` does.
    Give `heights=False` if only longitude and latitude are used, so that missing heights and
    station delays raise no warning.
    """
    parts = []
    for at, item in enumerate(_find_lists(given, source, beside)):
        # Many files of picks share one list, which is parsed and reported once.
        is_file = isinstance(item, Source) and item.content
        key = (item.name, item.content) if is_file else (id(given), at)
        table, _ = once(("stations", key, heights), partial(_load, item, heights, given))
        parts.append(table.copy())
    if not parts:
        raise GeotomoError(
            f"{source.name if source else 'the table'} needs its stations; give stations="
        )
    if len(parts) == 1:
        return parts[0]
    # A column that is empty in one list must not decide the type of all.
    filled = [part.dropna(axis="columns", how="all") for part in parts]
    return pd.concat(filled, ignore_index=True).drop_duplicates(ignore_index=True)


def _find_lists(given: Any, source: Source | None, beside: Sequence[str]) -> list[Any]:
    if given is None:
        return next(
            (found for pattern in beside if source and (found := source.beside(pattern))), []
        )
    if isinstance(given, pd.DataFrame):
        if given.index.names == [None] and given.index.inferred_type == "string":
            given = given.rename_axis("id")
        return [frame_source(given, "the station table", source)]
    if isinstance(given, Source) or hasattr(given, "networks"):
        return [given]
    if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable):
        return source.others(given) if source else find_sources(given, None, None)
    return [item for part in given for item in _find_lists(part, source, ())]


def _load(item: Any, heights: bool, given: Any) -> tuple[pd.DataFrame, Any]:
    """One list's table, and `given`, whose id must not be reused while the table is kept."""
    is_source = isinstance(item, Source)
    name = item.name if is_source else "the inventory"
    table = _read(item) if is_source else inventories.station_rows(item)
    if table["receiver_longitude"].isna().all():
        raise GeotomoError(f"{name} lists no stations with a position")
    return fill_heights(report_corrections(table, name, heights), name, heights), given


def _read(file: Source) -> pd.DataFrame:
    if file.is_text and inventories.is_inventory(file):
        return inventories.station_rows(inventories.read_inventory(file, responses=False))
    if file.renaming and file.renaming.of_stations:
        file.is_companion = False  # a list of names is otherwise for the file of picks
        file.rename_columns(Renaming(file.renaming.of_stations))
    if file.frame is not None or file.renamed:
        found = tables.read(file)
        return plain.read(file) if found is None else found
    for read in _READERS:
        if (found := read(file)) is not None:
            return found
    return plain.read(file)
