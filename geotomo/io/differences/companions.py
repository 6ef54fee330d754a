"""The event list and the station list that go with a file of differential times."""

import glob
import os
from dataclasses import replace
from typing import Any

import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution
from geotomo.io.arrivals import hypodd_key
from geotomo.io.arrivals.catalogue import Event
from geotomo.io.arrivals.catalogue import event_table as catalogue_table
from geotomo.io.arrivals.event_lists import read_event_list
from geotomo.io.arrivals.tomodd import read_origins
from geotomo.io.differences.relocations import is_relocation_file, read_relocations
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, station_table
from geotomo.schema import event_tables
from geotomo.schema.event_tables import AXES
from geotomo.schema.validation import validate

EVENTS_SUFFIX = ".events"


def read_events(source: Source, given: Any, key: hypodd_key.Key) -> pd.DataFrame:
    """The events by their ids, with the names that `key` restores in the column `name`."""
    if hasattr(given, "data_vars"):
        table = event_tables.event_table(validate(given))
        table = table.filter([*AXES, "origin_time", "magnitude", "origin_shift"])
        return table.assign(name=table.index)
    origins = _read_origins(source, given)
    if not origins:
        raise GeotomoError(f"the event list of {source.name} holds no events")
    table = catalogue_table([key.restore_event(replace(event)) for event in origins.values()])
    table = table.rename(columns={"source": "name", **{f"source_{axis}": axis for axis in AXES}})
    table = table[["name", *AXES, "origin_time", "magnitude"]].assign(origin_shift=0.0)
    return table.set_axis(pd.Index(list(origins), dtype=object))


def _read_origins(source: Source, given: Any) -> dict[str, Event]:
    if given is None:
        own = source.beside(_own(source, EVENTS_SUFFIX)) or source.beside("event.sel")
        if own:
            return {str(event.name): event for event in read_event_list(own[0])}
    if isinstance(given, str | os.PathLike):
        file = source.others(given)[0]
        if is_relocation_file(file):
            caution(
                f"relocated events of {file.name}, whose origin times are taken for those that the "
                "differential times count from; the positions are not affected",
                len(events := read_relocations(file)),
            )
            return {str(event.name): event for event in events}
    return read_origins(source, given)


def read_stations(source: Source, given: Any, names: pd.Index, key: hypodd_key.Key) -> pd.DataFrame:
    """A row for each of the names: its `name` in the dataset, and its position or NaN."""
    beside = [_own(source, hypodd_key.STATIONS_SUFFIX), "station.sel", "station.dat", "sta*"]
    listed = key.restore_stations(station_table(given, source, beside))
    wanted = key.restore_stations(pd.DataFrame({"receiver": names.to_numpy(object)}))
    table = placed(wanted, listed, what="stations of differential times")
    return table.rename(columns={"receiver": "name", **{f"receiver_{one}": one for one in AXES}})


def _own(source: Source, suffix: str) -> str:
    """The pattern of the companion that `write_differences` gives a file."""
    return glob.escape(source.name.removesuffix(".gz") + suffix)
