"""Differential times as `to_csv` writes them: a row for each, with every position."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import listing
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.headings import spellings
from geotomo.io.text.table import Table, find_table
from geotomo.schema.differential_times import differential_dataset
from geotomo.schema.event_tables import AXES
from geotomo.schema.registry import VARIABLES
from geotomo.schema.units import conversion

_EVENTS = ("source", "second_source")
_NAMES = (*_EVENTS, "receiver", "phase")
_PLACES = [f"{end}_{axis}" for end in (*_EVENTS, "receiver") for axis in AXES]
_TIMES = [f"{end}_origin_time" for end in _EVENTS]
_TRUTHS = ("is_correlation", "is_outlier", "synthetic")
_NEEDED = [*_NAMES, "differential_time", "is_correlation", *_PLACES]
_OPTIONAL = ["differential_time_std", "weight", "correlation_coefficient", "first_travel_time"]
_HEADINGS = spellings(dict.fromkeys([*_NEEDED, *_OPTIONAL, *_TIMES, *_TRUTHS, "ray"], ""))


def _recognise(source: Source) -> bool:
    return any("differential_time" in row.fields for row in source.opening.rows[:20])


@reader(recognise=_recognise)
def read(source: Source) -> xr.Dataset:
    table = find_table(source, _HEADINGS, text=_NAMES)
    found = [column.name for column in table.columns] if table else []
    if table is None or {*_NEEDED} - {*found}:
        lacking = listing([name for name in _NEEDED if name not in found], len(_NEEDED))
        raise source.fault(source.rows[0], f"a table of differential times needs {lacking}")
    table.report_unused(table.columns)
    rows = pd.DataFrame({column.name: _values(table, column) for column in table.columns})
    for name in _NAMES:
        table.reject(rows[name].isna(), f"{name} is missing")
    rows = rows[table.kept].reindex(columns=rows.columns.union(_TIMES))
    events = _distinct(table, pd.concat([_of_end(rows, end) for end in _EVENTS]))
    events["origin_time"] = pd.to_datetime(events["origin_time"]).dt.as_unit("ns")
    kept = rows.columns.difference([*_PLACES, *_TIMES, "synthetic"])
    data = differential_dataset(
        {name: np.array(rows[name]) for name in kept},
        events,
        _distinct(table, _of_end(rows, "receiver")),
    )
    is_synthetic = "synthetic" in rows and rows["synthetic"].any()
    return data.assign_attrs(synthetic=1) if is_synthetic else data


def _values(table: Table, column: Any) -> np.ndarray:
    if column.name in _NAMES:
        return np.asarray(table.words(column), object)
    if column.name in _TRUTHS:
        return table.truths(column)
    if column.name in _TIMES:
        return table.times(column).dt.tz_localize(None).to_numpy()
    units = VARIABLES[column.name.removeprefix("second_")].units
    factor = conversion(column.units, units, column.name) if column.units and units else 1
    return factor * table.numbers(column)


def _of_end(rows: pd.DataFrame, end: str) -> pd.DataFrame:
    own = rows.filter(regex=f"^{end}_").rename(columns=lambda name: name.removeprefix(f"{end}_"))
    return own.assign(name=rows[end].astype(object))


def _distinct(table: Table, places: pd.DataFrame) -> pd.DataFrame:
    places = places.drop_duplicates().set_index("name")
    if len(twice := places.index[places.index.duplicated()].unique()):
        raise table.fault(f"{listing(twice)} is given with two positions or origin times")
    return places
