"""Differential times written for hypoDD, tomoDD and GrowClust."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, choice, warn
from geotomo.io.arrivals.hypodd_key import KEY_SUFFIX, STATIONS_SUFFIX, Entry, format_key
from geotomo.io.differences.companions import EVENTS_SUFFIX
from geotomo.io.differences.relocations import format_event_list, list_changes, number_events
from geotomo.io.exports.events import fill_dates
from geotomo.io.exports.labels import fit_station_names
from geotomo.io.source import Location, file_to_write
from geotomo.schema.differential_times import KIND, Links
from geotomo.schema.event_tables import AXES
from geotomo.schema.validation import validate

_FORMATS = {".cc": "dt.cc", ".ct": "dt.ct"}
_NAME_WIDTH = 7
_ROWS_AT_ONCE = 200_000


def write_differences(
    data: xr.Dataset,
    path: Location,
    *,
    format: str | None = None,
    sign: Any = "12",
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write correlation times as hypoDD's "dt.cc", or differences of picks as its "dt.ct".

    The format follows from the suffix (.cc or .ct) unless it is given, and a further ".gz"
    compresses. The events go to PATH.events and the stations to PATH.stations, where `gt.read`
    finds them. Names that hypoDD cannot take are changed, with a key in PATH.key.csv. Origin times
    are rounded to hundredths of a second, and the times are counted from these. Standard errors
    are written as weights.

    Parameters
    ----------
    sign
        For dt.cc: "12" is the first event's time less the second's, and "21" the opposite.

    Examples
    --------
    >>> import tempfile
    >>> import geotomo as gt
    >>> from geotomo.studies.fault_zone import synthetic_arrivals
    >>> pairs = synthetic_arrivals(events=20).tomo.differences()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pairs.tomo.write_differences(f"{folder}/dt.ct")
    ...     gt.read(f"{folder}/dt.ct").sizes["ray"] == pairs.sizes["ray"]
    True
    """
    suffix = os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1]
    if format is None and suffix not in _FORMATS:
        raise GeotomoError(f"cannot tell the format from {suffix!r}; give format= (dt.cc, dt.ct)")
    as_correlations = choice("format", format or _FORMATS[suffix], [*_FORMATS.values()]) == "dt.cc"
    is_reversed = choice("sign", sign, ("12", "21")) == "21"
    if is_reversed and not as_correlations:
        raise GeotomoError("sign is for dt.cc; dt.ct holds both events' times")
    data = validate(data, KIND)
    links = Links.of(data)
    rows = _select(links, as_correlations)
    events = fill_dates(links.events).assign(label=number_events(links.events.index))
    rounded = events["origin_time"].dt.round("10ms")
    offsets = (rounded - events["origin_time"]).dt.total_seconds().to_numpy()
    links = links.with_origins(events.assign(origin_time=rounded), offsets)[rows]
    if as_correlations:
        times = [-links.time if is_reversed else links.time]
    else:
        first = _first_times(data, rows, links) - offsets[links.first]
        times = [first, first - links.time]
    labels = fit_station_names(list(links.stations.index), _NAME_WIDTH)
    stations = links.stations.assign(label=labels).dropna(subset=AXES)
    key = list_changes(events)
    key += [Entry("station", new, old) for old, new in stations["label"].items() if new != old]
    places = "".join(
        f"{one.label:7} {one.latitude:11.7f} {one.longitude:12.7f} {0 - 1000 * one.depth:9.2f}\n"
        for one in stations.itertuples()
    )

    system, name = file_to_write(path, storage_options)
    stem = name.removesuffix(".gz")
    system.pipe_file(stem + EVENTS_SUFFIX, format_event_list(links.events))
    system.pipe_file(stem + STATIONS_SUFFIX, places.encode())
    if key or system.exists(stem + KEY_SUFFIX):
        system.pipe_file(stem + KEY_SUFFIX, format_key(key))
    with system.open(name, "wb", compression="infer") as file:
        for text in _format_blocks(links, np.array(labels, object), times):
            file.write(text.encode())


def _select(links: Links, as_correlations: bool) -> np.ndarray:
    """The rows to write, with those of a pair together."""
    is_wanted = links.is_correlation == as_correlations
    others = ("differences of picks", "dt.ct") if as_correlations else ("correlations", "dt.cc")
    if not is_wanted.any():
        raise GeotomoError("these are {}; write them to {}".format(*others))
    if not is_wanted.all():
        warn("{:,} {} were not written; write them to {}".format((~is_wanted).sum(), *others))
    if unusable := int((is_wanted & ~links.usable).sum()):
        warn(
            f"{unusable:,} times that are missing, of weight 0, of later phases or without a "
            "position were not written"
        )
    rows = np.flatnonzero(is_wanted & links.usable)
    if not len(rows):
        raise GeotomoError("none of the differential times can be used")
    pair = links.first[rows].astype(np.int64) * len(links.events) + links.second[rows]
    _, start, number = np.unique(pair, return_index=True, return_inverse=True)
    return rows[np.argsort(start[number], kind="stable")]


def _first_times(data: xr.Dataset, rows: np.ndarray, links: Links) -> np.ndarray:
    """hypoDD uses only the difference of the two times, so one that is not known can be 0."""
    if "first_travel_time" not in data.variables:
        return np.zeros(len(links))
    return np.nan_to_num(data["first_travel_time"].values[rows])


def _format_blocks(links: Links, stations: np.ndarray, times: list[np.ndarray]) -> Iterator[str]:
    ids = links.events["label"].to_numpy(object)
    correction = " 0.0" if len(times) == 1 else ""
    starts = (np.diff(links.first, prepend=-1) != 0) | (np.diff(links.second, prepend=-1) != 0)
    # hypoDD's weights multiply residuals, and run from 0 to 1.
    weight = np.sqrt(links.weight / max(links.weight.max(), 1)).clip(min=1e-6)
    template = "{:7} " + "{:11.6f} " * len(times) + "{:.6f} {}\n"
    waves = np.array(["P", "S"], object)
    for first in range(0, len(links), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        columns = (
            stations[links.station[part]],
            *(time[part] for time in times),
            weight[part],
            waves[links.wave[part]],
        )
        lines = list(map(template.format, *(column.tolist() for column in columns)))
        for at in np.flatnonzero(starts[part]):
            one, other = ids[links.first[first + at]], ids[links.second[first + at]]
            lines[at] = f"# {one:>9} {other:>9}{correction}\n{lines[at]}"
        yield "".join(lines)
