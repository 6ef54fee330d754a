"""Tables with a row for each event and station, and columns for each phase, as SeisBench's."""

from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.tables.choosing import read_quantity
from geotomo.io.tables.weights import read_weights
from geotomo.io.text.headings import Column
from geotomo.io.text.table import Table
from geotomo.schema.units import magnitude

_PHASES = ("P", "Pg", "Pn", "Pb", "P1", "PmP", "S", "Sg", "Sn", "Sb", "S1", "SmS")
_TIMES = ("arrival_time", "arrival_sample", "travel_time", "time")
_OF_A_PHASE = {
    "arrival_time": "{}arrivaltime trace{}arrivaltime {}arrival trace{}arrival {}pick {}picktime",
    "arrival_sample": "{}arrivalsample trace{}arrivalsample",
    "travel_time": "{}traveltime path{}travel path{}traveltime {}travel tt{}",
    "time": "{}time t{}",
    "error": "{}error {}uncertainty trace{}uncertainty {}std",
    "weight": "{}weight trace{}weight",
    "probability": "{}probability {}prob {}score",
}
SPELLINGS = {
    word.format(phase.lower()): f"{phase}_{name}"
    for name, words in _OF_A_PHASE.items()
    for word in words.split()
    for phase in _PHASES
} | {
    "tracestarttime": "trace_start_time",
    "tracesamplingrate": "sampling_rate",
    "samplingrate": "sampling_rate",
    "tracedt": "sampling_interval",
    "samplinginterval": "sampling_interval",
}


def phases_in(names: Any) -> list[str]:
    """The phases that have a column of times of their own."""
    return [phase for phase in _PHASES if any(f"{phase}_{time}" in names for time in _TIMES)]


def spread_phases(
    table: Table,
    columns: dict[str, Column],
    rows: pd.DataFrame,
    weights: str | None,
    sampling_rate: Any,
) -> pd.DataFrame:
    """One row for each pick, with the other columns of `rows`. Unread columns leave `columns`."""
    parts = []
    by_sample = False
    for phase in phases_in(columns):
        part = pd.DataFrame({"phase": phase}, index=rows.index)
        name, *spare = (time for time in _TIMES if f"{phase}_{time}" in columns)
        column = columns[f"{phase}_{name}"]
        for other in spare:
            del columns[f"{phase}_{other}"]
        if name == "arrival_sample":
            by_sample = True
            name = "arrival_time"
            part[name] = _time_samples(table, columns, column, sampling_rate)
        elif name == "arrival_time" or (name == "time" and table.holds_times(column)):
            name = "arrival_time"
            part[name] = table.times(column)
        else:
            name = "travel_time"
            part[name] = read_quantity(table, column, "s")
        if error := columns.get(f"{phase}_error"):
            part["travel_time_std"] = read_quantity(table, error, "s")
        if (values := read_weights(table, columns, weights, f"{phase}_")) is not None:
            part["weight"] = values
        parts.append(part[part[name].notna()])
    if not by_sample:
        if sampling_rate is not None:
            raise GeotomoError(f"{table.source.name} counts no samples: it takes no sampling_rate=")
        for name in ("trace_start_time", "sampling_rate", "sampling_interval"):
            columns.pop(name, None)
    if weights not in (None, "ignore") and not any("weight" in part for part in parts):
        raise GeotomoError(f"{table.source.name} has no column for weights={weights!r} to read")
    picks = pd.concat(parts).sort_index(kind="stable")
    note("rows without a pick", len(rows) - picks.index.nunique())
    picks["phase"] = picks["phase"].astype("category")
    others = rows.drop(columns=picks.columns, errors="ignore").loc[picks.index]
    return pd.concat([others, picks], axis=1)


def _time_samples(
    table: Table, columns: dict[str, Column], samples: Column, sampling_rate: Any
) -> pd.Series:
    if "trace_start_time" not in columns:
        raise table.fault(f"{table.heading(samples)} needs a column trace_start_time")
    if sampling_rate is not None:
        rate = np.full(len(table.lines), magnitude(sampling_rate, "Hz", "sampling_rate"))
        for name in ("sampling_rate", "sampling_interval"):
            columns.pop(name, None)
    elif "sampling_rate" in columns:
        rate = read_quantity(table, columns["sampling_rate"], "Hz")
    elif "sampling_interval" in columns:
        interval = read_quantity(table, columns["sampling_interval"], "s")
        rate = 1 / np.where(interval > 0, interval, np.nan)
    else:
        raise table.fault(
            f"{table.heading(samples)} counts samples, but no column has their rate; give "
            "sampling_rate= (in Hz)"
        )
    count = table.numbers(samples)
    start = table.times(columns["trace_start_time"])
    seconds = count / np.where(rate > 0, rate, np.nan)
    wrong = ~np.isnan(count) & (~(np.abs(seconds) < 1e7) | start.isna().to_numpy())
    table.reject(wrong, lambda at: f"sample {count[at]:g} has no sound rate and start time")
    return start + pd.to_timedelta(np.where(wrong, np.nan, np.round(seconds * 1e6)), "us")
