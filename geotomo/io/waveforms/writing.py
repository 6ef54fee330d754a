"""Correlations as SAC files."""

import io
import re
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing, warn
from geotomo.io.arrivals.obspy_catalogues import obspy_module
from geotomo.io.source import Location, file_to_write, without_credentials
from geotomo.io.stations.codes import parse_name
from geotomo.io.waveforms.sac import NAME_HEADERS, REMAINDER_HEADERS, WRITER
from geotomo.io.waveforms.segments import station_name
from geotomo.progress import progress
from geotomo.schema.registry import END_POINTS
from geotomo.waveforms.datasets import (
    PAIR,
    as_correlations,
    spacing,
)
from geotomo.waveforms.path_geometry import geodesics
from geotomo.waveforms.signal_processing import find_runs


def to_sac(
    correlations: xr.Dataset,
    folder: Location,
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write each correlation as COR_<source>_<receiver>_<component>[_<day>].SAC in a folder.

    The source is in `kevnm`, `evla` and `evlo`, and the days stacked in `user0`. Empty
    correlations are skipped, with a warning. Files that exist are refused unless `overwrite`.
    Whole names and the coordinates' last digits go in spare headers, where `gt.read` finds them.
    """
    data = as_correlations(correlations, "to_sac")
    data = data if "day" in data.dims else data.expand_dims("day")
    system, path = file_to_write(f"{str(folder).rstrip('/')}/COR.SAC", storage_options)
    names = _name_files(data)
    path = path.rpartition("/")[0]
    there = (
        {one.rpartition("/")[2] for one in system.ls(path, detail=False)}
        if system.exists(path)
        else set()
    )
    if not overwrite and (taken := sorted(there & {*names.ravel()})):
        raise GeotomoError(
            f"{without_credentials(folder)} already holds {listing(taken, 2)}; choose another "
            "folder, or give overwrite=True"
        )
    headers = _build_headers(data)
    lag = data["lag"].values
    delta = spacing(data, "lag")
    empty = 0
    gapped = 0
    marks = {"kuser0": WRITER, "iztype": "iunkn"}
    marks |= {"kuser1": "daily"} if "day" in data.coords else {}
    marks |= {"kuser2": "synth"} if data.attrs.get("synthetic") else {}
    counts = data.coords.get("day_count", xr.DataArray(0)).broadcast_like(
        data["cross_correlation"][..., 0]
    )
    with progress("writing", names.size) as advance:
        for day in range(data.sizes["day"]):
            date = pd.Timestamp(data["day"].values[day] if "day" in data.coords else "2000-01-01")
            values = data["cross_correlation"][day].values
            for (component, ray), days in np.ndenumerate(counts[day].values):
                advance()
                pieces = find_runs(np.isfinite(values[component, ray]))
                if not len(pieces):
                    empty += 1
                    continue
                gapped += len(pieces) > 1
                first, stop = pieces[0, 0], pieces[-1, 1]
                header = (
                    headers[ray] | marks | {"delta": delta, "b": lag[first], "nzyear": date.year}
                )
                header |= {
                    "nzjday": date.day_of_year,
                    "kcmpnm": data["component"].values[component],
                }
                content = _encode(
                    values[component, ray, first:stop], header | ({"user0": days} if days else {})
                )
                system.pipe_file(f"{path}/{names[day, component, ray]}", content)
    if gapped:
        warn(f"{gapped:,} correlations have gaps, which SAC cannot hold; they are written as 0")
    if empty:
        warn(f"{empty:,} of {names.size:,} correlations are empty, and were not written")


def _name_files(data: xr.Dataset) -> np.ndarray:
    ends = (data[end].values for end in PAIR[:2])
    pairs = pd.Series([re.sub(r"[^\w.-]", "-", f"{a}_{b}") for a, b in zip(*ends, strict=True)])
    # Names that differ only in case are one file on some systems.
    pairs = pairs.mask(
        pairs.str.lower().duplicated(keep=False), pairs + "_" + pairs.index.astype(str)
    )
    days = data["day"].dt.strftime("_%Y-%m-%d").values if "day" in data.coords else [""]
    components = data["component"].values
    return np.array(
        [[[f"COR_{pair}_{one}{day}.SAC" for pair in pairs] for one in components] for day in days]
    )


def _build_headers(data: xr.Dataset) -> list[dict[str, Any]]:
    table = pd.DataFrame(
        {
            key: data[name].values
            for key, name in zip(("evlo", "evla", "stlo", "stla"), END_POINTS, strict=True)
        }
    )
    distance, leaving, arriving = geodesics(table.values.T[:2], table.values.T[2:])
    table = table.assign(dist=distance, az=leaving % 360, baz=(arriving + 180) % 360)
    for key, remainder in REMAINDER_HEADERS.items():
        table[remainder] = table[key] - table[key].astype(np.float32).astype(float)
    headers = table.to_dict("records")
    dropped = []
    for header, source, receiver in zip(
        headers, *(data[end].values for end in PAIR[:2]), strict=True
    ):
        header |= _spell_out(source, NAME_HEADERS["source"])
        header |= _spell_out(receiver, NAME_HEADERS["receiver"])
        code = parse_name(receiver)
        network, station = code.network, code.station
        if "." not in source or station_name(network, station) != receiver:
            network = ""
            station = receiver
        for key, name, room in (
            ("kevnm", source, 16),
            ("knetwk", network, 8),
            ("kstnm", station, 8),
        ):
            if not (name.isascii() and len(name) <= room):
                dropped.append(source if key == "kevnm" else receiver)
            elif name:
                header[key] = name
    if dropped:
        warn(
            f"the names {listing(dict.fromkeys(dropped))} do not fit SAC's header, so other "
            "programs find them only in the files' names"
        )
    return headers


def _spell_out(name: str, keys: list[str]) -> dict[str, str]:
    """A name over several headers of eight letters; nothing if even those are too few."""
    parts = re.findall(".{1,8}", quote(name, safe="@").replace("-", "%2D"))
    return dict(zip(keys, parts, strict=False)) if len(parts) <= len(keys) else {}


def _encode(samples: np.ndarray, header: dict[str, Any]) -> bytes:
    content = io.BytesIO()
    obspy_module("io.sac").SACTrace(data=np.nan_to_num(samples).astype(np.float32), **header).write(
        content, byteorder="little"
    )
    return content.getvalue()
