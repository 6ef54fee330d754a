"""SAC files, whose headers are trusted only as far as they agree with each other."""

import io
import re
from collections.abc import Callable
from functools import partial
from math import isfinite, nan
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution, note
from geotomo.io.arrivals.obspy_catalogues import obspy_module
from geotomo.io.source import Source, afresh
from geotomo.io.stations.codes import parse_name
from geotomo.io.waveforms.naming import PairName, find_station_name, parse_pair_name
from geotomo.io.waveforms.segments import (
    NANOSECONDS,
    Correlation,
    Samples,
    Segment,
    channel_name,
    simplify_interval,
    station_name,
)
from geotomo.schema.measurements import station_names

Header = dict[str, Any]

_HEADER_BYTES = 632
_CORRELATION_NAME = re.compile(r"(?:^|[._-])(COR|CCF|NCF|XCORR)(?=[._-])", re.IGNORECASE)
_WORDS = {"VERT": "Z", "UP": "Z", "NOR": "N", "EAST": "E", "RAD": "R", "TRAN": "T", "TANG": "T"}
# Surface waves have passed within a day of their origin.
_LATEST_ORIGIN = 86400.0
_LONGEST_LAG = 864_000.0
_QUANTITIES = {6: "displacement", 7: "velocity", 8: "acceleration"}

WRITER = "geotomo"
"""In `kuser0`, this says that the headers below hold what SAC's own have no room for."""
NAME_HEADERS = {
    "source": [f"kt{at}" for at in range(5)],
    "receiver": [f"kt{at}" for at in range(5, 10)],
}
"""Each station's whole name, percent-encoded."""
REMAINDER_HEADERS = {"evlo": "user6", "evla": "user7", "stlo": "user8", "stla": "user9"}
"""What single precision rounds off each coordinate, which is up to a metre."""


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


def read_samples(source: Source) -> np.ndarray:
    """The samples of a file."""
    arrayio = obspy_module("io.sac.arrayio")
    return arrayio.read_sac(io.BytesIO(afresh(source).content))[3].astype(np.float32)


def interpret_header(
    header: Header,
    path: str,
    load: Callable[[], np.ndarray],
    content: str | None,
    component: str | None,
) -> Segment | Correlation:
    """What a SAC header describes. `content` and `component` say what the header does not."""
    file = path.rpartition("/")[2]
    junk = [
        key for key in ("kstnm", "knetwk", "khole", "kcmpnm", "kevnm") if _is_junk(header.get(key))
    ]
    note("names in headers that are not text, ignored", len(junk))
    header = {key: value for key, value in header.items() if key not in junk}
    header = {key: _clean_value(value) for key, value in header.items()}
    header = {key: value for key, value in header.items() if value is not None}
    if not header.get("delta", 0) > 0:
        raise GeotomoError("it has no sample interval")
    header["delta"] = simplify_interval(header["delta"])
    if header.get("kuser0") == WRITER:
        for key, remainder in REMAINDER_HEADERS.items():
            if key in header:
                whole = float(np.float32(header[key])) + header.get(remainder, 0)
                header[key] = round(whole, 11)
    if header.get("scale", 1) < 0:
        caution("files with a negative scale, which is not applied; check their polarity")
    elif header.get("scale", 1) not in (0, 1):
        note("files with a scale, which is not applied")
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
    if content == "correlations" or (content is None and _is_correlation(header, path)):
        return _describe_correlation(header, path, load)
    return _describe_segment(header, file, load, component)


def _clean_value(value: Any) -> Any:
    if isinstance(value, str):
        return value.partition("\0")[0].replace("-12345", "").strip() or None
    if isinstance(value, np.floating | float):
        # The shortest decimal of a single-precision number is what was written.
        return float(str(np.float32(value))) if np.isfinite(value) and value != -12345 else None
    return value


def _is_junk(value: Any) -> bool:
    text = value.partition("\0")[0].strip() if isinstance(value, str) else ""
    return not (text.isascii() and text.isprintable())


def _length(header: Header) -> float:
    return (header["npts"] - 1) * header["delta"]


def _pair_of_components(header: Header) -> str | None:
    code = re.sub(r"^UU$", "ZZ", header.get("kcmpnm", "").upper())
    found = re.fullmatch(r"([ZRTNE])-?([ZRTNE])|..([ZRTNE])-?..([ZRTNE])", code)
    return found and "".join(filter(None, found.groups()))


def _is_correlation(header: Header, path: str) -> bool:
    file = path.rpartition("/")[2]
    if not header["event"]:
        # Without coordinates, only lags to both sides of zero tell a correlation from a record.
        centred = abs(2 * _first_lag(header) + _length(header)) < 2 * header["delta"]
        paired = parse_pair_name(path).source or "kevnm" in header or _pair_of_components(header)
        return bool(centred and (paired or _straddles_1970(header)))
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


def _straddles_1970(header: Header) -> bool:
    """MSNoise starts a correlation at its first lag before 1970."""
    if header.get("nzyear") != 1969:
        return False
    start = _reference_time(header).timestamp() + header.get("b", 0)
    return abs(2 * start + _length(header)) < 2 * header["delta"]


def _first_lag(header: Header) -> float:
    before = _reference_time(header).timestamp() if _straddles_1970(header) else 0
    return before + header.get("b", 0.0)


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


def _name_pair(header: Header, named: PairName) -> tuple[str, str]:
    """The two stations by the header, or by the path where the header lacks them."""
    if header.get("kuser0") == WRITER:
        source, receiver = (
            unquote("".join(header.get(key, "") for key in keys)) for keys in NAME_HEADERS.values()
        )
        if source and receiver:
            return source, receiver
    source = header.get("kevnm", "")
    receiver = header.get("kstnm", "")
    # MSNoise puts both names in kstnm, where they are cut to eight letters.
    if named.source and not source and (":" in receiver or not header["event"]):
        return named.source, named.receiver
    if len(both := re.split("[-_]", receiver)) == 2 and source in ("", receiver, both[0]):
        source, receiver = both
    if "." in source and "." not in receiver and receiver:
        receiver = station_name(header.get("knetwk", ""), receiver)
    if source and receiver:
        return source, receiver
    # A name in the header says which way round the path has them.
    for first, second in ((named.source, named.receiver), (named.receiver, named.source)):
        ends = ((source, first), (receiver, second))
        if first and all(not own or _same_code(own, other) for own, other in ends):
            return first, second
    return source, receiver


def _same_code(one: str, other: str) -> bool:
    return parse_name(one).key().station == parse_name(other).key().station


def _describe_correlation(header: Header, path: str, load: Callable[[], np.ndarray]) -> Correlation:
    named = parse_pair_name(path)
    source, receiver = _name_pair(header, named)
    letter = _channel_code(header)[-1:].replace("U", "Z")
    own = _pair_of_components(header) or named.component
    own = own or (2 * letter if letter in [*"ZRTNE"] else "")
    delta = header["delta"]
    first = _first_lag(header)
    # Zero lag is on a sample, though b may have lost that in single precision.
    first = (
        delta * round(first / delta) if abs(first / delta - round(first / delta)) < 0.02 else first
    )
    if max(abs(first), _length(header)) > _LONGEST_LAG:
        raise GeotomoError(
            f"its lags run from {first:g} s, {delta:g} s apart, and so beyond 10 days"
        )
    days = header.get("user0", 0)
    ours = header.get("kuser0") == WRITER
    return Correlation(
        file=path.rpartition("/")[2],
        source=source,
        receiver=receiver,
        ends=(*(header["event"] or (nan, nan)), *(header["station"] or (nan, nan))),
        component=own,
        first_lag=first,
        delta=delta,
        count=int(header["npts"]),
        load=load,
        day=named.day or _reference_time(header).floor("D"),
        day_count=int(days) if 0 < days < 1e6 and days == int(days) else 0,
        daily=named.day is not None or (ours and header.get("kuser1") == "daily"),
        synthetic=ours and header.get("kuser2") == "synth",
    )


def _describe_segment(
    header: Header, file: str, load: Callable[[], np.ndarray], component: str | None
) -> Segment:
    reference = _reference_time(header).value
    start = reference + round(header.get("b", 0) * NANOSECONDS)
    if "nzyear" not in header:
        caution("records without a date, taken to start in 1970")
    longitude, latitude = header["station"] or (nan, nan)
    segment = Segment(
        file=file,
        station=_name_station(header, file),
        channel=channel_name(header.get("khole", ""), _name_channel(header, file, component)),
        start=start,
        delta=header["delta"],
        count=int(header["npts"]),
        load=partial(_load_samples, start, header["delta"], load),
        station_longitude=longitude,
        station_latitude=latitude,
        sensor_azimuth=header.get("cmpaz", nan),
        sensor_dip=header.get("cmpinc", nan) - 90,
        quantity=_QUANTITIES.get(header.get("idep", 0), ""),
    )
    if header["event"]:
        if "o" not in header:
            caution("records without an origin time, taken to be their reference time")
        depth = header.get("evdp", nan)
        if depth > 800:
            caution("event depths in metres")
        segment.event_time = pd.Timestamp(reference + round(header.get("o", 0) * NANOSECONDS))
        segment.event_longitude, segment.event_latitude = header["event"]
        segment.event_depth = depth / 1000 if depth > 800 else depth
    return segment


def _name_station(header: Header, file: str) -> str:
    if "kstnm" in header:
        return station_name(header.get("knetwk", ""), header["kstnm"])
    if name := find_station_name(file):
        note("records that name no station, named after their files")
        return name
    if not header["station"]:
        raise GeotomoError("it names no station; name the file as in NET.STA.LOC.BHZ.SAC")
    caution("records that name no station, named after their positions")
    return station_names(None, *np.array([header["station"]]).T)[0]


def _channel_code(header: Header) -> str:
    code = header.get("kcmpnm", "").upper()
    if len(code) > 3 or code == "UP":  # a word, whose last letter means nothing
        return next((letter for word, letter in _WORDS.items() if code.startswith(word)), "")
    return code


def _name_channel(header: Header, file: str, component: str | None) -> str:
    """The channel by kcmpnm, the file's name, the hint or the angles."""
    if channel := _channel_code(header):
        return channel
    suffix = re.sub(r"\.SAC$", "", file.upper()).rpartition(".")[2]
    if "." in file and re.fullmatch(r"([BHLESMV][HLNP])?[ZNERTU]", suffix):
        return suffix
    if component:
        return component[0]
    if "cmpinc" not in header:
        raise GeotomoError("it names no component, in kcmpnm or by cmpinc; give component='Z'")
    if abs(header["cmpinc"] - 90) > 45:
        return "Z"
    return "N" if abs(np.cos(np.radians(header.get("cmpaz", nan)))) > 0.7 else "E"


def _load_samples(
    start: int, delta: float, load: Callable[[], np.ndarray], *_: int
) -> list[Samples]:
    return [Samples(start, delta, load())]
