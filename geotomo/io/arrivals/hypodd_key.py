"""The key beside a hypoDD file that geotomo wrote: the names that had to be changed to fit it,
and the values that it had to be given although they are unknown."""

import csv
import glob
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.arrivals.catalogue import Event
from geotomo.io.source import Source
from geotomo.io.text.spreadsheets import guarded, unguarded

KEY_SUFFIX = ".key.csv"
STATIONS_SUFFIX = ".stations"


class Entry(NamedTuple):
    """`kind` is "event" or "station". `unknown` may hold "origin_time" and "magnitude"."""

    kind: str
    label: str
    name: str
    unknown: str = ""


@dataclass
class Key:
    events: dict[str, Entry] = field(default_factory=dict)
    stations: dict[str, str] = field(default_factory=dict)

    def restore_event(self, event: Event) -> Event:
        if entry := self.events.get(str(event.name)):
            event.name = entry.name
            if "origin_time" in entry.unknown:
                event.time = None
            if "magnitude" in entry.unknown and event.magnitude == 0:
                event.magnitude = math.nan
        return event

    def restore_stations(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self.stations:
            return table
        labels = table["receiver"].astype(object)
        return table.assign(receiver=labels.map(self.stations).fillna(labels))


def format_key(entries: Iterable[Entry]) -> bytes:
    table = pd.DataFrame(list(entries), columns=list(Entry._fields), dtype=object)
    for column in ("label", "name"):
        table[column] = guarded(table[column], of_events=True)
    return table.to_csv(index=False, lineterminator="\n").encode()


def read_key(source: Source) -> Key:
    """The key beside a phase file; an empty one if there is none."""
    key = Key()
    for file in source.beside(glob.escape(source.name.removesuffix(".gz") + KEY_SUFFIX)):
        header, *rows = list(csv.reader(io.StringIO("\n".join(file.lines)))) or [[""]]
        if tuple(header) != Entry._fields or {len(row) for row in rows} - {0, len(header)}:
            raise GeotomoError(
                f"{file.name} is not a key as write_events writes it; restore it, or move it away"
            )
        for entry in (Entry(*map(unguarded, row)) for row in rows if row):
            if entry.kind == "event":
                key.events[entry.label] = entry
            else:
                key.stations[entry.label] = entry.name
            note(f"names restored from {file.name}", entry.label != entry.name)
    return key
