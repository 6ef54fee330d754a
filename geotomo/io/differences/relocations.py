"""hypoDD's list of relocated events, `.reloc`, and its list of starting events, `event.sel`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, warn
from geotomo.geometry.sphere import positions, to_local, unit_vectors
from geotomo.io.accounting import skippable
from geotomo.io.arrivals.catalogue import Event, Line, read_row
from geotomo.io.arrivals.event_lists import read_id
from geotomo.io.arrivals.hypodd_key import Entry
from geotomo.io.source import Source
from geotomo.io.text.fields import leading_numbers
from geotomo.schema.event_tables import AXES

_CLOCK = ["year", "month", "day", "hour", "minute", "second"]
_COLUMNS = ["id", "latitude", "longitude", "depth", "x", "y", "z", "ex", "ey", "ez", *_CLOCK]
_COLUMNS.append("magnitude")
_COUNTS = [f"{kind}_{wave}_count" for kind in ("correlation", "catalogue") for wave in "ps"]
_ERRORS = ("east_error", "north_error", "depth_error")
_NO_RMS = -9.0
_EVENT_ID = r"0|[1-9][0-9]{0,8}"


def is_relocation_file(file: Source) -> bool:
    """Whether a file's rows have an id and a position, and a year in the eleventh column."""
    rows = map(leading_numbers, file.opening.data_rows[:5])
    return any(len(row) >= len(_COLUMNS) and row[_COLUMNS.index("year")] > 1800 for row in rows)


def read_relocations(file: Source) -> list[Event]:
    """The events of a `.reloc` or `.loc` file, named by their ids."""
    events = []
    for row in file.data_rows:
        with skippable():
            line = Line(file, row.line)
            values = dict(zip(_COLUMNS, read_row(file, row, _COLUMNS, len(_COLUMNS)), strict=True))
            event = Event(
                name=read_id(line, values["id"]),
                time=line.origin_time([values[name] for name in _CLOCK]),
                longitude=values["longitude"],
                latitude=values["latitude"],
                depth=values["depth"],
                magnitude=values["magnitude"],
            )
            events.append(line.checked(event))
    return events


def number_events(names: pd.Index) -> Sequence[str]:
    """hypoDD's ids: the names if they all are such, and otherwise numbers from 1."""
    if names.astype(str).str.fullmatch(_EVENT_ID).all():
        return list(names)
    return [str(number) for number in range(1, len(names) + 1)]


def list_changes(events: pd.DataFrame) -> list[Entry]:
    """The key to events that have a `label`, and a date even where they are `undated`."""
    entries = []
    for event in events.itertuples():
        unknown = {"origin_time": event.undated, "magnitude": pd.isna(event.magnitude)}
        words = " ".join(name for name, is_unknown in unknown.items() if is_unknown)
        if words or event.label != event.Index:
            entries.append(Entry("event", str(event.label), str(event.Index), words))
    return entries


def format_event_list(events: pd.DataFrame) -> bytes:
    """`event.sel`, of events that have a `label`, and origin times in whole hundredths."""
    placed = events.dropna(subset=AXES).fillna({"magnitude": 0.0})
    return "".join(
        f"{one.origin_time:%Y%m%d  %H%M%S}{one.origin_time.microsecond // 10_000:02d} "
        f"{one.latitude:11.7f} {one.longitude:12.7f} {one.depth:10.5f} {one.magnitude:5.2f} "
        f"   0.00    0.00   0.00 {one.label:>10}\n"
        for one in placed.itertuples()
    ).encode()


def format_relocations(events: pd.DataFrame) -> tuple[bytes, list[Entry]]:
    """`.reloc`, with the events that are in a cluster; and the key to any changed names."""
    if "cluster" not in events:
        raise GeotomoError("a .reloc file needs a result of the method 'double_difference'")
    events = events.assign(label=number_events(events.index))
    if unlinked := int((events["cluster"] == 0).sum()):
        warn(f"{unlinked:,} events are in no cluster, and were not written; a CSV file holds all")
    events = events[events["cluster"] > 0].sort_values("cluster", kind="stable")
    key = [entry for entry in list_changes(events) if entry.label != entry.name]
    vectors = unit_vectors(events["longitude"].to_numpy(), events["latitude"].to_numpy())
    by_cluster = pd.DataFrame(np.column_stack([vectors, events["depth"]]))
    centres = by_cluster.groupby(events["cluster"].to_numpy()).transform("mean").to_numpy()
    east, north = to_local(events["longitude"], events["latitude"], positions(centres[:, :3]))
    # hypoDD has 0 for an error that is unknown.
    events = events.assign(**events.reindex(columns=list(_ERRORS)).fillna(0.0))
    events = events.assign(x=east, y=north, z=events["depth"] - centres[:, 3])
    events = events.fillna({"magnitude": 0.0, "correlation_rms": _NO_RMS, "catalogue_rms": _NO_RMS})
    return "".join(map(_format_relocation, events.itertuples())).encode(), key


def _format_relocation(event: pd.Series) -> str:
    time = event.origin_time.round("ms")
    lengths = event.x, event.y, event.z, event.east_error, event.north_error, event.depth_error
    return (
        f"{event.label:>9} {event.latitude:10.6f} {event.longitude:11.6f} {event.depth:9.4f} "
        + " ".join(f"{1000 * length:10.1f}" for length in lengths)
        + f" {time.year:4d} {time.month:2d} {time.day:2d} {time.hour:2d} {time.minute:2d} "
        + f"{time.second + time.microsecond / 1e6:6.3f} {event.magnitude:5.2f} "
        + " ".join(f"{getattr(event, name):5d}" for name in _COUNTS)
        + f" {event.correlation_rms:7.4f} {event.catalogue_rms:7.4f} {event.cluster:3d}\n"
    )
