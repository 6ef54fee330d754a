"""SAC files, whose headers are trusted only as far as they agree with each other."""

import io
import re
from collections.abc import Callable
from functools import partial
from math import isfinite, nan
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.arrivals.obspy_catalogues import obspy_module
from geotomo.io.source import Source, afresh
from geotomo.io.waveforms.segments import (
    NANOSECONDS,
    Correlation,
    Oddities,
    Samples,
    Segment,
    channel_name,
    exact_interval,
    station_name,
)

Header = dict[str, Any]

_HEADER_BYTES = 632
_PAIR_IN_NAME = re.compile(r"(?:^|[._-])([ZRTNE])-?([ZRTNE])(?=[._-]|$)", re.IGNORECASE)
_CORRELATION_NAME = re.compile(r"(?:^|[._-])(COR|CCF|NCF|XCORR)(?=[._-])", re.IGNORECASE)
_WORDS = {"VERT": "Z", "UP": "Z", "NOR": "N", "EAST": "E", "RAD": "R", "TRAN": "T", "TANG": "T"}
# Surface waves have passed within a day of their origin.
_LATEST_ORIGIN = 86400.0
_LONGEST_LAG = 864_000.0


def read_header(source: Source) -> Header:
    """The headers that are set, checked against the file's length."""
    arrayio = obspy_module("io.sac.arrayio")
    if len(source.content) < _HEADER_BYTES:
        raise GeotomoError("it is cut short within its header")
    floats, integers, strings, _ = arrayio.read_sac(io.BytesIO(source.content), headonly=True)
    header = arrayio.header_arrays_to_dict(floats, integers, strings, encoding="latin-1")
    found = (len(source.content) - _HEADER_BYTES) // 4
    if not 0 < header.get("npts", 0) <= found:
        raise GeotomoError(
            f"its header announces {header.get('npts', 0):,} samples, and it holds {found:,}"
        )
    if header.get("iftype", 1) not in (1, 4, 5) or header.get("leven", 1) == 0:
        raise GeotomoError("it is not an evenly sampled time series")
    return header


def samples(source: Source) -> np.ndarray:
    """The samples of a file."""
    arrayio = obspy_module("io.sac.arrayio")
    return arrayio.read_sac(io.BytesIO(afresh(source).content))[3].astype(np.float32)


def described(
    header: Header,
    file: str,
    load: Callable[[], np.ndarray],
    content: str | None,
    oddities: Oddities,
) -> Segment | Correlation:
    """What a SAC header describes. `content` says which, where the header does not."""
    header = {key: _plain(value) for key, value in header.items()}
    header = {key: value for key, value in header.items() if value is not None}
    if not header.get("delta", 0) > 0:
        raise GeotomoError("it has no sample interval")
    header["delta"] = exact_interval(header["delta"])
    for end, whose in (("st", "station"), ("ev", "event")):
        place = header.get(f"{end}lo", nan), header.get(f"{end}la", nan)
        if abs(place[1]) > 90 or abs(place[0]) > 360:
            raise GeotomoError(f"its {whose} is at longitude {place[0]:g}, latitude {place[1]:g}")
        header[whose] = place if all(map(isfinite, place)) else None
    # One station of a pair may stand at 0°, 0° if it has a name; so may a receiver of a source.
    if header["event"] == (0, 0) and not (
        header.get("kevnm") or header.get("dist") or header.get("evdp")
    ):
        header["event"] = None
    if header["station"] == (0, 0) and not header["event"] and not header.get("stel"):
        header["station"] = None
    if abs(header.get("o", 0) - header.get("b", 0)) > _LATEST_ORIGIN + _length(header):
        header.pop("o", None)
    if content == "correlations" or (content is None and _is_correlation(header, file)):
        return _correlation(header, file, load, oddities)
    return _segment(header, file, load, oddities)


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        return value.partition("\0")[0].replace("-12345", "").strip() or None
    if isinstance(value, np.floating | float):
        # The shortest decimal of a single-precision number is what was written.
        return float(str(np.float32(value))) if np.isfinite(value) and value != -12345 else None
    return value


def _length(header: Header) -> float:
    return (header["npts"] - 1) * header["delta"]


def _pair_of_components(header: Header) -> str | None:
    code = header.get("kcmpnm", "").upper()
    found = re.fullmatch(r"([ZRTNE])-?([ZRTNE])|..([ZRTNE])-?..([ZRTNE])", code)
    return found and "".join(filter(None, found.groups()))


def _is_correlation(header: Header, file: str) -> bool:
    if not header["event"]:
        return False
    marks = {mark.upper() for mark in _CORRELATION_NAME.findall(file)}
    # COR is also the name of a station.
    if _pair_of_components(header) or marks - {header.get("kstnm", "").upper()}:
        return True
    if header.get("evdp"):
        return False
    first = header.get("b", 0)
    two_sided = abs(2 * first + _length(header)) < 2 * header["delta"]
    named = "kevnm" in header or "-" in header.get("kstnm", "")
    return two_sided or (first == 0 and "o" not in header and named)


def _reference_time(header: Header) -> pd.Timestamp:
    if "nzyear" not in header:
        return pd.Timestamp(0)
    year = header["nzyear"] + 1900 * (header["nzyear"] < 100)
    if not 1850 < year < 2200:
        raise GeotomoError(f"its year is {year}")
    units = {"nzhour": "hours", "nzmin": "minutes", "nzsec": "seconds", "nzmsec": "milliseconds"}
    clock = {unit: int(header.get(key, 0)) for key, unit in units.items()}
    return pd.Timestamp(year, 1, 1).as_unit("ns") + pd.Timedelta(
        days=int(header.get("nzjday", 1)) - 1, **clock
    )


def _correlation(
    header: Header, file: str, load: Callable[[], np.ndarray], oddities: Oddities
) -> Correlation:
    if not header["event"] or not header["station"]:
        raise GeotomoError("a correlation needs both stations, in evla, evlo, stla and stlo")
    source, receiver = header.get("kevnm", ""), header.get("kstnm", "")
    if len(both := re.split("[-_]", receiver)) == 2 and source in ("", receiver, both[0]):
        source, receiver = both
    if "." in source:
        receiver = station_name(header.get("knetwk", ""), receiver)
    component, code = _pair_of_components(header), header.get("kcmpnm", "").upper()
    if not component and (found := _PAIR_IN_NAME.search(file)):
        component = "".join(found.groups()).upper()
    if not component and code[-1:] not in [*"ZRTNE"]:
        oddities["correlations that name no component, taken as ZZ"] += 1
        component = "ZZ"
    delta, first = header["delta"], header.get("b", 0.0)
    # Zero lag is on a sample, though b may have lost that in single precision.
    first = (
        delta * round(first / delta) if abs(first / delta - round(first / delta)) < 0.02 else first
    )
    if max(abs(first), _length(header)) > _LONGEST_LAG:
        raise GeotomoError(
            f"its lags run from {first:g} s, {delta:g} s apart, and so beyond 10 days"
        )
    days = header.get("user0", 0)
    return Correlation(
        file,
        source,
        receiver,
        (*header["event"], *header["station"]),
        component or code[-1] * 2,
        first,
        delta,
        int(header["npts"]),
        load,
        _reference_time(header).floor("D"),
        int(days) if 0 < days < 1e6 and days == int(days) else 0,
    )


def _segment(
    header: Header, file: str, load: Callable[[], np.ndarray], oddities: Oddities
) -> Segment:
    reference = _reference_time(header).value
    start = reference + round(header.get("b", 0) * NANOSECONDS)
    channel, azimuth, dip = _orientation(header, file)
    longitude, latitude = header["station"] or (nan, nan)
    segment = Segment(
        file,
        station_name(header.get("knetwk", ""), header.get("kstnm", "")),
        channel_name(header.get("khole", ""), channel),
        start,
        header["delta"],
        int(header["npts"]),
        partial(_loaded, start, header["delta"], load),
        longitude,
        latitude,
        azimuth,
        dip,
    )
    if not segment.station:
        raise GeotomoError("it names no station")
    if header["event"]:
        if "o" not in header:
            oddities["records without an origin time, taken to be their reference time"] += 1
        depth = header.get("evdp", nan)
        if depth > 800:
            oddities["event depths in metres"] += 1
        segment.event_time = pd.Timestamp(reference + round(header.get("o", 0) * NANOSECONDS))
        segment.event_longitude, segment.event_latitude = header["event"]
        segment.event_depth = depth / 1000 if depth > 800 else depth
    return segment


def _orientation(header: Header, file: str) -> tuple[str, float, float]:
    """The channel, azimuth and dip. A horizontal channel that claims to point up was never set."""
    channel, azimuth = header.get("kcmpnm", "").upper(), header.get("cmpaz", nan)
    dip = header.get("cmpinc", nan) - 90
    suffix = file.rpartition(".")[2].upper()
    if len(channel) > 3 or channel == "UP":  # a word, whose last letter means nothing
        channel = next((letter for word, letter in _WORDS.items() if channel.startswith(word)), "")
    if not channel and suffix[-1:] in [*"ZNERT"] and len(suffix) in (1, 3):
        channel = suffix
    if not channel and isfinite(dip):
        channel = "Z" if abs(dip) > 45 else "N" if abs(np.cos(np.radians(azimuth))) > 0.7 else "E"
    if not channel:
        raise GeotomoError("it names no component, in kcmpnm or by cmpinc")
    vertical = channel[-1] in "Z3"
    unset = abs(dip) > 45 or (channel[-1] == "E" and azimuth == 0)
    return (channel, nan, nan) if unset and not vertical else (channel, azimuth, dip)


def _loaded(start: int, delta: float, load: Callable[[], np.ndarray], *_: int) -> list[Samples]:
    return [Samples(start, delta, load())]
