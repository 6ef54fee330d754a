"""Waveform files and ObsPy streams to one dataset. A file that fails is named, and skipped."""

import json
import os
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, choice, listing, unknown, warn
from geotomo.io.arrivals import obspy_catalogues
from geotomo.io.source import Source, afresh, find_sources
from geotomo.io.waveforms import instruments, sac, segments, yao
from geotomo.io.waveforms.assembly import cause_of
from geotomo.io.waveforms.correlations import correlations_dataset
from geotomo.io.waveforms.recognition import waveform_format
from geotomo.io.waveforms.records import EVENT, records_dataset, segment_table
from geotomo.io.waveforms.segments import Correlation, Oddities, Segment
from geotomo.progress import progress
from geotomo.schema.units import magnitude
from geotomo.schema.validation import validate

_HINTS = ("stations", "events", "channels", "sampling_rate", "content")
_CONTENTS = ("records", "correlations")


def read_waveforms(given: Any, format: str | None, hints: dict[str, Any]) -> xr.Dataset:
    """The dataset of a list of sources, or of an ObsPy Stream or Trace."""
    for name in hints:
        if name not in _HINTS:
            raise unknown("hint for waveforms:", name, _HINTS)
    stations, events, channels, rate, content = map(hints.get, _HINTS)
    rate = rate if rate is None else magnitude(rate, "Hz", "sampling_rate", positive=True)
    content = content and choice("content", content, _CONTENTS)
    beside = given[0] if isinstance(given, list) else None
    inventories, places = instruments.metadata(stations, beside)
    events = events if events is None else _event_table(events, beside)
    oddities: Oddities = Counter()
    failures: dict[str, str] = {}
    if isinstance(given, list):
        found = _scanned(given, format, content, inventories, oddities, failures)
    else:
        found = _of_stream([given] if hasattr(given, "stats") else given, content, oddities)
    if not found:
        raise GeotomoError(f"no waveform can be read: {_failures(failures) or 'there are none'}")

    records = [one for one in found if isinstance(one, Segment)]
    correlations = [one for one in found if isinstance(one, Correlation)]
    if records and correlations:
        raise GeotomoError(
            f"{records[0].file} is a record and {correlations[0].file} a correlation; read them "
            "apart, or say what all are with content='records' or 'correlations'"
        )
    if records:
        table = instruments.equipped(
            segment_table(records, channels, oddities), inventories, places
        )
        data = records_dataset(table, events, rate, oddities, failures)
    elif unused := [name for name in _HINTS[:3] if hints.get(name) is not None]:
        raise GeotomoError(f"these are correlations, which take no {listing(unused)}")
    else:
        data = correlations_dataset(correlations, rate, oddities, failures)
    return validate(_reported(data, +oddities, failures))


def _scanned(
    sources: list[Source],
    format: str | None,
    content: str | None,
    inventories: list[Any],
    oddities: Oddities,
    failures: dict[str, str],
) -> list[Segment | Correlation]:
    found: list[Segment | Correlation] = []
    with progress("reading headers", len(sources)) as advance, segments.obspy_remarks():
        for given in sources:
            pristine, source = afresh(given), afresh(given)
            try:
                kind = (
                    None if obspy_catalogues.is_inventory(source) else format or _format_of(source)
                )
                if kind is None:
                    inventories.append(obspy_catalogues.parsed(source, "STATIONXML"))
                elif kind == "sac":
                    header, load = sac.read_header(source), partial(sac.samples, pristine)
                    found.append(sac.described(header, source.name, load, content, oddities))
                elif kind == "miniseed":
                    found += segments.miniseed_segments(source, pristine, oddities)
                else:
                    found.append(yao.correlation(source, oddities))
            except Exception as error:  # ObsPy's decoders raise many kinds
                failures[source.name] = cause_of(error)
            advance()
    return found


def _format_of(source: Source) -> str:
    if not source.content:
        raise GeotomoError("it is empty")
    if not (format := waveform_format(source)):
        raise GeotomoError("it is not SAC, miniSEED or a text correlation")
    return format


def _of_stream(traces: Any, content: str | None, oddities: Oddities) -> list[Segment | Correlation]:
    found: list[Segment | Correlation] = []
    for trace in traces:
        if "sac" in trace.stats:
            with segments.obspy_remarks():
                header = obspy_catalogues.obspy_module("io.sac.util").obspy_to_sac_header(
                    trace.stats
                )
            load = partial(np.array, segments.samples_of([trace], trace.id)[0].values)
            try:
                found.append(sac.described(header, trace.id, load, content, oddities))
            except GeotomoError as error:
                raise GeotomoError(f"the trace {trace.id}: {error}") from None
            continue
        for part in trace.split() if np.ma.is_masked(trace.data) else [trace]:
            load = partial(segments.held, segments.samples_of([part.copy()], part.id))
            found += segments.stream_segments([part], part.id, {part.id: load})
    return found


def _event_table(events: Any, beside: Source | None) -> pd.DataFrame:
    """Origins from QuakeML, an ObsPy Catalog or Event, or a table of them."""
    if isinstance(events, str | os.PathLike):
        files = beside.others(events) if beside else find_sources(events, None, None)
        if not all(b"quakeml" in file.content[:2000].lower() for file in files):
            raise GeotomoError("a file of events= must be QuakeML; give a table as a DataFrame")
        events = [event for file in files for event in obspy_catalogues.parsed(file, "QUAKEML")]
    if isinstance(events, dict | pd.DataFrame):
        table = pd.DataFrame({name: np.ravel(events[name]) for name in events})
        table = table.rename(
            columns=lambda name: str(name).lower().removeprefix("origin_").removeprefix("source_")
        )
    else:
        listed = [events] if hasattr(events, "origins") else list(events)
        if not all(getattr(event, "origins", None) for event in listed):
            raise GeotomoError("events= takes QuakeML, ObsPy events with origins, or a table")
        origins = [event.preferred_origin() or event.origins[0] for event in listed]
        rows = [(one.time, one.longitude, one.latitude, (one.depth or 0) / 1000) for one in origins]
        table = pd.DataFrame(rows, columns=["time", "longitude", "latitude", "depth"])
    table = table.add_prefix("event_").reindex(columns=EVENT)
    if table.empty or table[EVENT[:3]].isna().any(axis=None):
        raise GeotomoError("events= needs the time, longitude and latitude of each event")
    try:
        times = pd.to_datetime(table["event_time"].astype(str), utc=True, format="ISO8601")
        table = table.astype(dict.fromkeys(EVENT[1:], float))
    except ValueError as error:
        raise GeotomoError(
            f"events= needs numbers, and times such as 2020-01-31T23:59:58: {cause_of(error)}"
        ) from None
    if (table["event_latitude"].abs() > 90).any():
        raise GeotomoError("an event's latitude is beyond 90; are latitude and longitude swapped?")
    return table.assign(event_time=times.dt.tz_localize(None).dt.as_unit("ns"))


def _failures(failures: dict[str, str]) -> str:
    causes = (
        cause if cause.startswith(file) else f"{file}: {cause}" for file, cause in failures.items()
    )
    return listing((f"[{cause}]" for cause in causes), 3)


def _reported(data: xr.Dataset, oddities: Oddities, failures: dict[str, str]) -> xr.Dataset:
    if failures:
        warn(
            f"{len(failures):,} files cannot be read, and are left out: {_failures(failures)} "
            "(see attrs['unreadable'])"
        )
        data.attrs["unreadable"] = json.dumps(failures)
    if oddities:
        reports = "; ".join(f"{count:,} {text}" for text, count in oddities.items())
        warn(f"{reports} (see attrs['oddities'])")
    oddities["files that cannot be read, left out"] = len(failures)
    return data.assign_attrs(oddities=json.dumps(+oddities))
