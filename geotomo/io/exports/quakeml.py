"""QuakeML 1.2, through ObsPy.

What its schema has no place for (long names, stations' positions, statuses) is kept in comments,
which other programs pass over and geotomo reads back.
"""

import io
import json
import re
from typing import Any

import numpy as np
import pandas as pd

from geotomo.geometry.sphere import KM_PER_DEGREE
from geotomo.io.arrivals.obspy_catalogues import COMMENT_MARK, obspy_module
from geotomo.io.exports.labels import fit_station_names
from geotomo.io.stations.codes import StationId, parse_name
from geotomo.io.stations.identity import COLUMNS
from geotomo.schema.registry import EventStatus, PickStatus

_CODE_WIDTH = 8
_UNFIT = (PickStatus.REJECTED, PickStatus.DUPLICATE, PickStatus.LATER_ARRIVAL)
# Other statuses follow again from the picks themselves.
_OF_A_FIT = (*_UNFIT, PickStatus.DOWNWEIGHTED, PickStatus.EVENT_NOT_USED)


def format_quakeml(events: pd.DataFrame, picks: pd.DataFrame) -> bytes:
    """The document. An event without an epicentre has picks and no origin."""
    quakeml = obspy_module("core.event")
    streams = _fit_streams(list(picks["receiver"].unique()))
    by_event = dict(iter(picks.groupby("source")))
    catalog = quakeml.Catalog(resource_id="smi:local/catalog")
    for row, label in zip(events.itertuples(), _fit_event_names(list(events.index)), strict=True):
        event = _build_event(row, f"smi:local/{label}")
        origin = next(iter(event.origins), None)
        for at, one in enumerate(by_event.get(row.Index, picks[:0]).itertuples(), 1):
            weight = 0.0 if one.pick_status in _UNFIT else one.weight
            pick = quakeml.Pick(
                resource_id=f"{event.resource_id}/pick/{at}",
                time=_to_utc(row.origin_time) + one.travel_time,
                phase_hint=one.phase,
                waveform_id=quakeml.WaveformStreamID(*streams[one.receiver]),
                evaluation_status=None if weight else "rejected",
                comments=_describe_pick(one, has_weight=origin is not None and weight > 0),
            )
            pick.time_errors.uncertainty = _known(one.travel_time_std)
            event.picks.append(pick)
            if origin is not None:
                arrival = quakeml.Arrival(
                    resource_id=f"{event.resource_id}/arrival/{at}",
                    pick_id=pick.resource_id,
                    phase=one.phase,
                    time_residual=_known(one.residual),
                    time_weight=weight,
                )
                origin.arrivals.append(arrival)
        catalog.append(event)
    buffer = io.BytesIO()
    catalog.write(buffer, format="QUAKEML")
    return buffer.getvalue()


def _known(value: float, scale: float = 1) -> float | None:
    return float(value) * scale if np.isfinite(value) else None


def _to_utc(time: pd.Timestamp) -> Any:
    return obspy_module().UTCDateTime(ns=time.value)


def _comments(kept: dict[str, Any]) -> list[Any]:
    text = COMMENT_MARK + json.dumps(kept)
    return [obspy_module("core.event").Comment(text=text, force_resource_id=False)] if kept else []


def _fit_event_names(names: list[str]) -> list[str]:
    """Distinct names of the characters that a resource identifier may hold."""
    plain = [re.sub(r"[^A-Za-z0-9._-]", "_", name) or "_" for name in names]
    is_repeated = pd.Index(plain).duplicated(keep=False)
    return [f"{name}~{at + 1}" if is_repeated[at] else name for at, name in enumerate(plain)]


def _fit_streams(names: list[str]) -> dict[str, tuple[str, str, str | None, str | None]]:
    """Each station's network, station, location and channel codes."""
    ids = [parse_name(name) for name in names]

    def fits(one: StationId) -> bool:
        return all(len(code or "") <= _CODE_WIDTH and (code or "").isprintable() for code in one)

    # The names that fit are offered too, so that no new code is one of theirs.
    codes = [one.station if fits(one) else name for one, name in zip(ids, names, strict=True)]
    labels = fit_station_names(codes, _CODE_WIDTH)
    streams = {}
    for name, one, label in zip(names, ids, labels, strict=True):
        if not fits(one):
            network = one.network if fits(StationId(one.network, "")) else ""
            one = StationId(network, parse_name(label).station)
        streams[name] = (one.network, one.station, one.location, one.channel or None)
    return streams


def _build_event(row: Any, identifier: str) -> Any:
    quakeml = obspy_module("core.event")
    event = quakeml.Event(resource_id=identifier)
    kept: dict[str, Any] = {"name": row.Index}
    if np.isfinite(row.longitude + row.latitude):
        event.origins.append(_build_origin(row, f"{identifier}/origin"))
        event.preferred_origin_id = event.origins[0].resource_id
    else:
        kept["origin_time"] = row.origin_time.isoformat()
    if np.isfinite(row.magnitude):
        size = quakeml.Magnitude(resource_id=f"{identifier}/magnitude", mag=row.magnitude)
        event.magnitudes.append(size)
        event.preferred_magnitude_id = size.resource_id
    if row.undated:
        kept["undated"] = True
    if isinstance(row.status, str):
        kept["event_status"] = int(EventStatus[row.status.upper()])
    event.comments = _comments(kept)
    return event


def _build_origin(row: Any, identifier: str) -> Any:
    quakeml = obspy_module("core.event")
    origin = quakeml.Origin(
        resource_id=identifier,
        time=_to_utc(row.origin_time),
        longitude=row.longitude,
        latitude=row.latitude,
        depth=_known(row.depth, 1000),
    )
    origin.depth_errors.uncertainty = _known(row.depth_error, 1000)
    origin.time_errors.uncertainty = _known(row.origin_time_error)
    origin.latitude_errors.uncertainty = _known(row.horizontal_error, 1 / KM_PER_DEGREE)
    if (axis := _known(row.horizontal_error, 1000)) is not None:
        origin.origin_uncertainty = quakeml.OriginUncertainty(max_horizontal_uncertainty=axis)
    origin.quality = quakeml.OriginQuality(
        used_phase_count=row.pick_count,
        standard_error=_known(row.rms_residual),
        azimuthal_gap=_known(row.gap),
    )
    return origin


def _describe_pick(pick: Any, has_weight: bool) -> list[Any]:
    """`has_weight` says whether the pick's arrival holds its weight."""
    kept = {"receiver": pick.receiver}
    position = {name: getattr(pick, name) for name in COLUMNS[1:]}
    kept |= {name: value for name, value in position.items() if np.isfinite(value)}
    if pick.pick_status in _OF_A_FIT:
        kept["pick_status"] = int(pick.pick_status)
    if not has_weight:
        kept["weight"] = pick.weight
    return _comments(kept)
