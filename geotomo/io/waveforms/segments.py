"""What a waveform file holds, described without keeping its samples."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from math import nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geotomo.io.accounting import caution, note
from geotomo.io.arrivals.obspy_catalogues import obspy_module
from geotomo.io.source import Source, afresh
from geotomo.io.stations.codes import StationId

NANOSECONDS = 10**9


class Samples(NamedTuple):
    """Evenly spaced samples from `start`, in nanoseconds since 1970."""

    start: int
    delta: float
    values: np.ndarray


Load = Callable[[int, int], list[Samples]]
"""Gives at least a channel's samples between two times."""


@dataclass
class Segment:
    """A stretch of one channel without gaps. What its file does not say is NaN."""

    file: str
    station: str
    channel: str
    start: int
    delta: float
    count: int
    load: Load
    station_longitude: float = nan
    station_latitude: float = nan
    sensor_azimuth: float = nan
    sensor_dip: float = nan
    event_time: Any = pd.NaT
    event_longitude: float = nan
    event_latitude: float = nan
    event_depth: float = nan
    quantity: str = ""
    """Displacement, velocity or acceleration, if the file says that it is not in counts."""


@dataclass
class Correlation:
    """One correlation from `first_lag` on. `ends` are longitude and latitude of each station.

    They are NaN, and the names and component empty, where the file does not say.
    """

    file: str
    source: str
    receiver: str
    ends: tuple[float, ...]
    component: str
    first_lag: float
    delta: float
    count: int
    load: Callable[[], np.ndarray]
    day: Any = pd.NaT
    day_count: int = 0
    daily: bool = False
    """The day is known to be the day of the records, and is not a stand-in."""
    synthetic: bool = False


def simplify_interval(delta: float) -> float:
    """The simplest fraction that a single-precision interval stands for, so that it cannot
    drift."""
    for denominator in (10, 100, 1000, 10_000, 100_000):
        simple = Fraction(delta).limit_denominator(denominator)
        if abs(simple / delta - 1) < 3e-7:
            return float(simple)
    return delta


@contextmanager
def collect_obspy_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Gather ObsPy's warnings instead of issuing them."""
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        yield remarks


@contextmanager
def relay_obspy_warnings() -> Iterator[None]:
    """Put the warnings that ObsPy gives in the block into the read's account."""
    with collect_obspy_warnings() as remarks:
        yield
    for remark in remarks:
        if issubclass(remark.category, UserWarning) and "Deprecat" not in remark.category.__name__:
            caution(f"warnings of ObsPy ({' '.join(str(remark.message).split())[:200]})")


def station_name(network: str, station: str) -> str:
    return str(StationId(network, station))


def channel_name(location: str, channel: str) -> str:
    return f"{location}.{channel}" if location.strip("- ") else channel


def describe_traces(traces: Any, file: str, loads: Mapping[str, Load]) -> list[Segment]:
    """The segments of ObsPy traces, each loaded by what `loads` holds for its id."""
    note("log channels, left out", sum(not trace.stats.sampling_rate > 0 for trace in traces))
    return [
        Segment(
            file=file,
            station=station_name(trace.stats.network, trace.stats.station),
            channel=channel_name(trace.stats.location, trace.stats.channel),
            start=trace.stats.starttime.ns,
            delta=simplify_interval(trace.stats.delta),
            count=trace.stats.npts,
            load=loads[trace.id],
        )
        for trace in traces
        if trace.stats.sampling_rate > 0  # log channels have no rate
    ]


def load_held(samples: list[Samples], *_: int) -> list[Samples]:
    """A `Load` of samples that are in memory."""
    return samples


def extract_samples(traces: Any, identity: str) -> list[Samples]:
    """One channel of ObsPy traces; masked samples are NaN."""
    return [
        Samples(
            trace.stats.starttime.ns, simplify_interval(trace.stats.delta), _fill_masked(trace.data)
        )
        for trace in traces
        if trace.id == identity and trace.stats.npts
    ]


def _fill_masked(values: np.ndarray) -> np.ndarray:
    return np.ma.filled(values.astype(np.float32), np.nan) if np.ma.isMA(values) else values


def scan_miniseed(source: Source, pristine: Source) -> list[Segment]:
    """The segments of a miniSEED file, from its record headers."""
    with relay_obspy_warnings():
        with collect_obspy_warnings() as remarks:
            traces = obspy_module().read(io.BytesIO(source.content), format="MSEED", headonly=True)
        for remark in remarks:
            if "MSEED" not in remark.category.__name__:
                warnings.warn(remark.message, stacklevel=1)
    if any("MSEED" in remark.category.__name__ for remark in remarks):
        caution(f"files with damaged records, read in part ({source.name})")
    loads = {trace.id: partial(_load_miniseed, pristine, trace.id) for trace in traces}
    return describe_traces(traces, source.name, loads)


def load_whole(source: Source) -> np.ndarray:
    """The samples of a miniSEED file of one trace."""
    return obspy_module().read(io.BytesIO(afresh(source).content), format="MSEED")[0].data


def _load_miniseed(source: Source, identity: str, start: int, stop: int) -> list[Samples]:
    obspy = obspy_module()
    # The margin gives resampling something to hold on to at midnight.
    first, last = obspy.UTCDateTime(ns=start) - 60, obspy.UTCDateTime(ns=stop) + 60
    content = io.BytesIO(afresh(source).content)
    traces = obspy.read(content, format="MSEED", starttime=first, endtime=last, sourcename=identity)
    return extract_samples(traces, identity)
