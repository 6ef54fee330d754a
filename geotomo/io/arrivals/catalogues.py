"""The catalogues that ObsPy parses: QuakeML, Nordic and NonLinLoc's `.hyp`."""

from typing import Any

import pandas as pd

from geotomo.io.arrivals import obspy_catalogues
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, station_table


def _is_nordic(source: Source) -> bool:
    return any(line.startswith((" STAT SP IPHASW", " STAT COM NTLO")) for line in source.lines[:60])


@reader(recognise=lambda source: b"quakeml.org" in source.content[:2000].replace(b"\0", b""))
def quakeml(source: Source, *, stations: Any = None) -> pd.DataFrame:
    return _picks(source, obspy_catalogues.parsed(source, "QUAKEML"), stations)


@reader(recognise=_is_nordic)
def nordic(source: Source, *, stations: Any = None) -> pd.DataFrame:
    return _picks(source, obspy_catalogues.parsed(source, "NORDIC"), stations, numbered=True)


@reader(recognise=lambda source: any(line.startswith('NLLOC "') for line in source.lines[:20]))
def nonlinloc(source: Source, *, stations: Any = None) -> pd.DataFrame:
    catalog = obspy_catalogues.parsed(source, "NLLOC_HYP")
    outcomes = (line.split('"') for line in source.lines if line.startswith('NLLOC "'))
    for event, words in zip(catalog, outcomes, strict=False):
        event.resource_id = words[1].rpartition("/")[2].removesuffix(".grid0")
        if words[3:4] != ["LOCATED"]:
            event.origins[0].evaluation_status = "rejected"
    return _picks(source, catalog, stations)


def _picks(source: Source, catalog: Any, stations: Any, numbered: bool = False) -> pd.DataFrame:
    if numbered:  # ObsPy's own names would be random
        for number, event in enumerate(catalog, 1):
            event.resource_id = str(number)
    table = obspy_catalogues.pick_rows(catalog)
    return placed(table, station_table(stations, source, ["inventory*.xml", "station*"]))
