"""Waveform files and ObsPy streams to one dataset. A file that fails is named, and skipped."""

import json
import os
import re
from functools import partial
from math import nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, choice, listing, unknown, warn
from geotomo.io.accounting import caution, note
from geotomo.io.arrivals import obspy_catalogues
from geotomo.io.source import Source, afresh, find_sources
from geotomo.io.stations.inventories import is_inventory, read_inventory
from geotomo.io.waveforms import sac, segments, yao
from geotomo.io.waveforms.assembly import describe_error
from geotomo.io.waveforms.correlations import build_correlations
from geotomo.io.waveforms.metadata import load_metadata
from geotomo.io.waveforms.naming import parse_pair_name
from geotomo.io.waveforms.orientation import ORIENTATIONS
from geotomo.io.waveforms.recognition import waveform_format
from geotomo.io.waveforms.records import EVENT, build_records, cut_into_pieces, tabulate_segments
from geotomo.io.waveforms.segments import Correlation, Segment
from geotomo.progress import progress
from geotomo.schema.units import magnitude
from geotomo.schema.validation import validate

_CONTENTS = ("records", "correlations")
_ONLY_FOR_RECORDS = ("events", "channels", "orientation")


class _Hints(NamedTuple):
    stations: Any = None
    events: Any = None
    channels: Any = None
    sampling_rate: Any = None
    content: Any = None
    component: Any = None
    orientation: Any = None


def read_waveforms(given: Any, format: str | None, hints: dict[str, Any]) -> xr.Dataset:
    """The dataset of a list of sources, or of an ObsPy Stream or Trace."""
    options = _check_hints(hints)
    beside = given[0] if isinstance(given, list) else None
    metadata = load_metadata(options.stations, beside)
    events = None if options.events is None else _read_events(options.events, beside)
    failures: dict[str, str] = {}
    if isinstance(given, list):
        found = _scan_files(given, format, options, metadata.inventories, failures)
    else:
        found = _scan_stream([given] if hasattr(given, "stats") else given, options)
    if not found:
        raise GeotomoError(
            f"no waveform can be read: {_list_failures(failures) or 'there are none'}"
        )

    records = [one for one in found if isinstance(one, Segment)]
    correlations = [one for one in found if isinstance(one, Correlation)]
    if records and correlations:
        raise GeotomoError(
            f"{records[0].file} is a record and {correlations[0].file} a correlation; read them "
            "apart, or say what all are with content='records' or 'correlations'"
        )
    if records:
        for one in records:
            if options.component and not one.channel.rpartition(".")[2]:
                one.channel += options.component[0]
        table = tabulate_segments(records, options.channels)
        pieces = cut_into_pieces(table, events, metadata, options.orientation or ORIENTATIONS[0])
        data = build_records(pieces, options.sampling_rate, failures, bool(metadata.inventories))
    elif unused := [name for name in _ONLY_FOR_RECORDS if hints.get(name) is not None]:
        raise GeotomoError(f"these are correlations, which take no {listing(unused)}")
    else:
        if options.component:
            _apply_component(correlations, (2 * options.component)[:2])
        data = build_correlations(correlations, metadata, options.sampling_rate, failures)
    return validate(_report_failures(data, failures))


def _check_hints(hints: dict[str, Any]) -> _Hints:
    for name in hints:
        if name not in _Hints._fields:
            raise unknown("hint for waveforms:", name, _Hints._fields)
    given = _Hints(**hints)
    component = given.component and str(given.component).upper()
    if component and not re.fullmatch("[ZRTNE]{1,2}", component):
        raise GeotomoError(
            f"component must be one or two of Z, R, T, N and E, such as 'ZZ', not {component!r}"
        )
    rate = given.sampling_rate
    return given._replace(
        sampling_rate=None
        if rate is None
        else magnitude(rate, "Hz", "sampling_rate", positive=True),
        content=given.content and choice("content", given.content, _CONTENTS),
        component=component,
        orientation=given.orientation and choice("orientation", given.orientation, ORIENTATIONS),
    )


def _apply_component(correlations: list[Correlation], component: str) -> None:
    others = [one.component for one in correlations if one.component not in ("", component)]
    caution(
        f"correlations that name their own component ({listing(dict.fromkeys(others))}), to which "
        "component= is not applied",
        len(others),
    )
    for one in correlations:
        one.component = one.component or component


def _scan_files(
    sources: list[Source],
    format: str | None,
    hints: _Hints,
    inventories: list[Any],
    failures: dict[str, str],
) -> list[Segment | Correlation]:
    found: list[Segment | Correlation] = []
    with progress("reading headers", len(sources)) as advance, segments.relay_obspy_warnings():
        for given in sources:
            source = afresh(given)
            try:
                # Full SEED holds records as well as metadata.
                if is_inventory(source) and waveform_format(source) is None:
                    inventories.append(read_inventory(source))
                else:
                    found += _scan_file(source, format or _format_of(source), hints)
            except Exception as error:  # ObsPy's decoders raise many kinds
                name = source.name if source.name not in failures else _path_of(source)
                failures[name] = describe_error(error)
            advance()
    return found


def _path_of(source: Source) -> str:
    """The file's name under its two nearest folders, which may name its stations and component."""
    return "/".join(source._path.split("?")[0].split("/")[-3:])


def _scan_file(source: Source, format: str, hints: _Hints) -> list[Any]:
    if format == "sac":
        load = partial(sac.read_samples, afresh(source))
        header = sac.read_header(source)
        return [
            sac.interpret_header(header, _path_of(source), load, hints.content, hints.component)
        ]
    if format != "miniseed":
        return [yao.read_correlation(source)]
    found = segments.scan_miniseed(source, afresh(source))
    named = parse_pair_name(_path_of(source)) if len(found) == 1 else None
    if named is None or not named.source or hints.content == "records":
        return found
    # MSNoise's miniSEED has no channel, starts in 1970, and has zero lag in the middle.
    (one,) = found
    if one.channel.rpartition(".")[2] or one.start or one.count % 2 == 0:
        return found
    return [
        Correlation(
            file=source.name,
            source=named.source,
            receiver=named.receiver,
            ends=(nan, nan, nan, nan),
            component=named.component,
            first_lag=-one.delta * (one.count // 2),
            delta=one.delta,
            count=one.count,
            load=partial(segments.load_whole, afresh(source)),
            day=named.day or pd.Timestamp(0),
            daily=named.day is not None,
        )
    ]


def _format_of(source: Source) -> str:
    if not source.content:
        raise GeotomoError("it is empty")
    if not (format := waveform_format(source)):
        raise GeotomoError("it is not SAC, miniSEED or a text correlation")
    return format


def _scan_stream(traces: Any, hints: _Hints) -> list[Segment | Correlation]:
    found: list[Segment | Correlation] = []
    for trace in traces:
        own = _scan_trace(trace, hints)
        corrected = re.search("remove_response|simulate", str(trace.stats.get("processing", "")))
        if "response" in trace.stats and not corrected and hints.stations is None:
            caution("traces whose attached response is not used; give the Inventory as stations=")
        place = trace.stats.get("coordinates", {})
        for one in own:
            if isinstance(one, Segment):
                one.quantity = one.quantity or ("ground motion" if corrected else "")
                one.station_longitude = place.get("longitude", one.station_longitude)
                one.station_latitude = place.get("latitude", one.station_latitude)
        found += own
    return found


def _scan_trace(trace: Any, hints: _Hints) -> list[Any]:
    if "sac" in trace.stats:
        with segments.relay_obspy_warnings():
            header = obspy_catalogues.obspy_module("io.sac.util").obspy_to_sac_header(trace.stats)
        load = partial(np.array, segments.extract_samples([trace], trace.id)[0].values)
        try:
            return [sac.interpret_header(header, trace.id, load, hints.content, hints.component)]
        except GeotomoError as error:
            raise GeotomoError(f"the trace {trace.id}: {error}") from None
    found = []
    for part in trace.split() if np.ma.is_masked(trace.data) else [trace]:
        held = partial(segments.load_held, segments.extract_samples([part.copy()], part.id))
        found += segments.describe_traces([part], part.id, {part.id: held})
    return found


def _read_events(events: Any, beside: Source | None) -> pd.DataFrame:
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
        rows = [
            (one.time, one.longitude, one.latitude, nan if one.depth is None else one.depth / 1000)
            for one in origins
        ]
        table = pd.DataFrame(rows, columns=["time", "longitude", "latitude", "depth"])
    table = table.add_prefix("event_")
    unused = [name.removeprefix("event_") for name in table if name not in EVENT]
    note(f"columns of events=, not used ({listing(unused)})", len(unused))
    table = table.reindex(columns=EVENT)
    if table.empty or table[EVENT[:3]].isna().any(axis=None):
        raise GeotomoError("events= needs the time, longitude and latitude of each event")
    try:
        times = pd.to_datetime(table["event_time"].astype(str), utc=True, format="ISO8601")
        table = table.astype(dict.fromkeys(EVENT[1:], float))
    except ValueError as error:
        raise GeotomoError(
            f"events= needs numbers, and times such as 2020-01-31T23:59:58: {describe_error(error)}"
        ) from None
    if (table["event_latitude"].abs() > 90).any():
        raise GeotomoError("an event's latitude is beyond 90; are latitude and longitude swapped?")
    return table.assign(event_time=times.dt.tz_localize(None).dt.as_unit("ns"))


def _list_failures(failures: dict[str, str]) -> str:
    causes = (
        cause if cause.startswith(file) else f"{file}: {cause}" for file, cause in failures.items()
    )
    return listing((f"[{cause}]" for cause in causes), 3)


def _report_failures(data: xr.Dataset, failures: dict[str, str]) -> xr.Dataset:
    note("files that cannot be read, left out", len(failures))
    if failures:
        warn(
            f"{len(failures):,} files cannot be read, and are left out: {_list_failures(failures)} "
            "(see attrs['unreadable'])"
        )
        data.attrs["unreadable"] = json.dumps(failures)
    return data.assign_attrs(oddities="{}")
