"""The catalogues that ObsPy parses. They are recognised without it, by their signatures."""

import re
from typing import Any

import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.arrivals import catalogue
from geotomo.io.arrivals.obspy_catalogues import parsed, pick_rows
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.text.decoding import opening

_OPENING_BYTES = 20_000
# ObsPy's names for its other formats that hold picks, with a line that marks each.
_SIGNATURES = {
    "GSE2": re.compile(r"^DATA_TYPE +BULLETIN( +GSE2\.\d)?\s*$", re.MULTILINE | re.IGNORECASE),
    "EVT": re.compile(r"^Event ID +:.*\n(.*\n){0,5}Station code +:", re.MULTILINE),
    "MCHEDR": re.compile(r"\AHY\d{8} [ \d]{6}\.\d\d [ \d]\d\.\d{3}[NS]"),
}
_CSZ_END = b"obspy_no_uncompress"


def _start(source: Source) -> str:
    return opening(source.content, _OPENING_BYTES)


def _is_seiscomp(source: Source) -> bool:
    return bool(re.search(r"<(\w+:)?seiscomp[\s>]", _start(source)))


def _is_quakeml(source: Source) -> bool:
    start = source.content[:_OPENING_BYTES].replace(b"\0", b"")
    return b"quakeml.org" in start and b"<" in start and not _is_seiscomp(source)


def _other_format(source: Source) -> str | None:
    if source.content.endswith(_CSZ_END):
        return "CSZ"
    start = _start(source)
    return next((name for name, mark in _SIGNATURES.items() if mark.search(start)), None)


@reader(recognise=_is_quakeml)
def quakeml(source: Source, *, stations: Any = None, arrival_weights: str = "use") -> pd.DataFrame:
    return _read(source, "QUAKEML", stations, arrival_weights)


@reader(recognise=_is_seiscomp)
def seiscomp(source: Source, *, stations: Any = None, arrival_weights: str = "use") -> pd.DataFrame:
    return _read(source, "SEISCOMP", stations, arrival_weights)


@reader(recognise=lambda source: _other_format(source) is not None)
def other(source: Source, *, stations: Any = None, arrival_weights: str = "use") -> pd.DataFrame:
    """With `format=`, any other file that ObsPy or one of its plugins recognises."""
    return _read(source, _other_format(source), stations, arrival_weights)


def _read(source: Source, format: str | None, stations: Any, arrival_weights: str) -> pd.DataFrame:
    catalog = parsed(source, format)
    table = pick_rows(catalog, arrival_weights=arrival_weights)
    if table.empty:
        raise GeotomoError(
            f"{source.name} holds {len(catalog):,} events and no picks; ask its agency or program "
            "to include the arrivals"
        )
    if stations is None and "receiver_longitude" in table:  # geotomo wrote the file
        return table.drop(columns=["location", "channel"], errors="ignore")
    return placed(table, station_table(stations, source, catalogue.STATIONS_BESIDE))
