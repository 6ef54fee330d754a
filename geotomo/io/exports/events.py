"""Located events written for other programs."""

import io
import os
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, choice, warn
from geotomo.geometry.sphere import KM_PER_DEGREE
from geotomo.io.source import Location, file_to_write
from geotomo.io.text.spreadsheets import guarded
from geotomo.schema.catalogue import events
from geotomo.schema.registry import PickStatus
from geotomo.schema.validation import validate

_SUFFIXES = {
    ".csv": "csv",
    ".xml": "quakeml",
    ".qml": "quakeml",
    ".quakeml": "quakeml",
    ".pha": "hypodd",
    ".dat": "hypodd",
}
_UNDATED = pd.Timestamp("1970-01-01")


def write_events(
    data: xr.Dataset,
    path: Location,
    *,
    format: str | None = None,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write the events of arrivals, or of a result, as "csv", "quakeml" or "hypodd".

    The format follows from the suffix (.csv; .xml; .pha or .dat) unless it is given. CSV holds
    `tomo.events()`. The other two hold the picks as well, and leave out events that have no
    position. They need dates, so events without one are put an hour apart from 1970-01-01.
    """
    format = events_format(path, format)
    data = validate(data)
    table = events(data)
    if format == "csv":
        table.index = pd.Index(guarded(table.index.to_series(), of_events=True))
        content = (
            table.assign(**({"synthetic": True} if data.attrs.get("synthetic") else {}))
            .to_csv(lineterminator="\n")
            .encode()
        )
    else:
        table, picks = _dated(table), _picks(data)
        content = _quakeml(table, picks) if format == "quakeml" else _hypodd(table, picks)
    system, name = file_to_write(path, storage_options)
    system.pipe_file(name, content)


def events_format(path: Location, format: str | None = None) -> str:
    """The format that `write_events` would write."""
    suffix = os.path.splitext(path)[1].lower()
    if format is None and suffix not in _SUFFIXES:
        raise GeotomoError(
            f"cannot tell the format from {suffix!r}; give format= (csv, quakeml, hypodd)"
        )
    return choice("format", format or _SUFFIXES[suffix], ("csv", "quakeml", "hypodd"))


def _dated(table: pd.DataFrame) -> pd.DataFrame:
    placed = table[["longitude", "latitude", "depth"]].notna().all(axis=1)
    if not placed.all():
        warn(f"{(~placed).sum():,} events without a position were not written")
    extra = [
        "origin_time",
        "magnitude",
        "horizontal_error",
        "depth_error",
        "origin_time_error",
        "rms_residual",
    ]
    table = table[placed].reindex(columns=table.columns.union(extra))
    if undated := table["origin_time"].isna().sum():
        warn(f"{undated:,} events have no date, and were put an hour apart from {_UNDATED.date()}")
    invented = pd.Series(_UNDATED + pd.to_timedelta(np.arange(len(table)), "h"), table.index)
    return table.assign(origin_time=pd.to_datetime(table["origin_time"]).fillna(invented))


def _picks(data: xr.Dataset) -> dict[Any, pd.DataFrame]:
    if "travel_time" not in data.variables or "phase" not in data.variables:
        raise GeotomoError("QuakeML and hypoDD files need arrivals, with their times and phases")
    names = [
        name
        for name in ("source", "receiver", "phase", "travel_time", "residual", "weight")
        if name in data.variables
    ]
    picks = pd.DataFrame({name: data[name].values for name in names}).reindex(
        columns=[*dict.fromkeys([*names, "residual", "weight"])]
    )
    status = data["pick_status"].values if "pick_status" in data.variables else PickStatus.USED
    unfit = np.isin(status, [PickStatus.REJECTED, PickStatus.DUPLICATE, PickStatus.LATER_ARRIVAL])
    picks["weight"] = picks["weight"].fillna(1) * ~unfit
    return dict(iter(picks.dropna(subset="travel_time").groupby("source")))


def _hypodd(table: pd.DataFrame, picks: dict[Any, pd.DataFrame]) -> bytes:
    """hypoDD's ids are integers: the events' own if they all are, else their numbers from 1."""
    ids = table.index if table.index.str.isdecimal().all() else range(1, len(table) + 1)
    lines, numbers = [], table.fillna(dict.fromkeys(table.select_dtypes("number"), 0))
    for identifier, event in zip(ids, numbers.itertuples(), strict=True):
        time = event.origin_time.round("100us")
        lines.append(
            f"# {time:%Y %m %d %H %M} {time.second + time.microsecond / 1e6:7.4f} "
            f"{event.latitude:.6f} "
            f"{event.longitude:.6f} {event.depth:.4f} {event.magnitude:.2f} "
            f"{event.horizontal_error:.3f} "
            f"{event.depth_error:.3f} {event.rms_residual:.3f} {identifier}"
        )
        own = picks.get(event.Index, pd.DataFrame()).itertuples()
        lines += [
            f"{'_'.join(pick.receiver.split()):7} {pick.travel_time:9.4f} "
            f"{min(pick.weight, 1) ** 0.5:.3f} {pick.phase}"
            for pick in own
        ]
    return "\n".join([*lines, ""]).encode()


def _quakeml(table: pd.DataFrame, picks: dict[Any, pd.DataFrame]) -> bytes:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from obspy import UTCDateTime
        from obspy.core import event as quakeml

    def known(value: float, scale: float = 1) -> float | None:
        return float(value) * scale if np.isfinite(value) else None

    catalog = quakeml.Catalog()
    for row in table.itertuples():
        time = UTCDateTime(ns=row.origin_time.value)
        origin = quakeml.Origin(
            time=time, longitude=row.longitude, latitude=row.latitude, depth=1000 * row.depth
        )
        origin.depth_errors.uncertainty = known(row.depth_error, 1000)
        origin.time_errors.uncertainty = known(row.origin_time_error)
        origin.latitude_errors.uncertainty = known(row.horizontal_error, 1 / KM_PER_DEGREE)
        origin.origin_uncertainty = quakeml.OriginUncertainty(
            max_horizontal_uncertainty=known(row.horizontal_error, 1000)
        )
        origin.quality = quakeml.OriginQuality(
            used_phase_count=row.pick_count,
            standard_error=known(row.rms_residual),
            azimuthal_gap=known(row.gap),
        )
        name = "".join(
            letter if letter.isalnum() or letter in "-._" else "_" for letter in row.Index
        )
        event = quakeml.Event(
            resource_id=f"smi:local/{name}",
            origins=[origin],
            preferred_origin_id=origin.resource_id,
        )
        if np.isfinite(row.magnitude):
            event.magnitudes.append(quakeml.Magnitude(mag=row.magnitude))
        for one in picks.get(row.Index, pd.DataFrame()).itertuples():
            network, _, station = (
                one.receiver.rpartition(".")
                if one.receiver.count(".") == 1
                else ("", "", one.receiver)
            )
            pick = quakeml.Pick(
                time=time + one.travel_time,
                phase_hint=one.phase,
                waveform_id=quakeml.WaveformStreamID(network, station),
            )
            pick.evaluation_status = None if one.weight else "rejected"
            event.picks.append(pick)
            origin.arrivals.append(
                quakeml.Arrival(
                    pick_id=pick.resource_id,
                    phase=one.phase,
                    time_residual=known(one.residual),
                    time_weight=one.weight,
                )
            )
        catalog.append(event)
    buffer = io.BytesIO()
    catalog.write(buffer, format="QUAKEML")
    return buffer.getvalue()
