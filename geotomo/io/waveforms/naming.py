"""What a file's name and folders say, where its header does not.

NoisePy writes NET.A_NET.B_ZZ.SAC. MSNoise writes ZZ/NET_A_NET_B.SAC for a reference stack, and
ZZ/NET_A_NET_B/2020-01-31.SAC for a day; its later versions write NET.A.LOC for NET_A.
"""

import re
from typing import NamedTuple

import pandas as pd

from geotomo.io.stations.codes import StationId, parse_name

_EXTENSION = re.compile(r"(\.(sac\w*|m?seed|miniseed|ms|dat|txt|gz))+$", re.IGNORECASE)
_COMPONENT = re.compile(r"(?:^|[._-])([ZRTNE])[-_]?([ZRTNE])(?=[._-]|$)", re.IGNORECASE)
_MARK = re.compile(r"^(?:.*[._-])??(?:COR|CCF|NCF|XCORR)[._-]", re.IGNORECASE)
_DATE = re.compile(r"(?:^|[._-])((?:19|20)\d\d-\d\d-\d\d)$")
_NAME = r"[A-Za-z0-9][A-Za-z0-9.-]*"
_PAIRS = (
    re.compile(rf"({_NAME})_({_NAME})"),
    re.compile(r"([A-Za-z0-9]{1,2}_[A-Za-z0-9]+)_([A-Za-z0-9]{1,2}_[A-Za-z0-9]+)"),
    re.compile(r"([A-Za-z0-9.]+)-([A-Za-z0-9.]+)"),
)
_SEED_ID = re.compile(
    r"(?:^|[._])([A-Z0-9]{1,2}\.[A-Z0-9]{2,5})\.[A-Z0-9-]{0,2}\.[A-Z]{2}[A-Z0-9]\b"
)


class PairName(NamedTuple):
    """A correlation as its path describes it. What the path does not say is empty."""

    source: str
    receiver: str
    component: str
    day: pd.Timestamp | None


def parse_pair_name(path: str) -> PairName:
    """The stations, component and day in the path of a correlation."""
    *folders, name = path.split("/")
    stem = _EXTENSION.sub("", name)
    day = None
    if dated := _DATE.search(stem):
        day = pd.to_datetime(dated[1], errors="coerce")
        stem = stem[: dated.start()] or "".join(folders[-1:])
    stem = _MARK.sub("", stem, count=1) if _find_pair(stem) is None else stem
    # A network may be called NE or ZT, so between two whole names there is no component.
    pair = _find_pair(stem)
    whole = pair is not None and all("." in name for name in pair)
    found = [one for one in _COMPONENT.finditer(stem) if not whole or one.end() == len(stem)]
    component = ""
    if found:
        component = "".join(found[-1].groups())
        pair = _find_pair((stem[: found[-1].start()] + stem[found[-1].end() :]).strip("._-"))
    if not component:
        component = next((one for one in folders[:-3:-1] if _COMPONENT.fullmatch(one)), "")
    source, receiver = pair or ("", "")
    letters = re.sub("[^A-Z]", "", component.upper())
    return PairName(source, receiver, letters, None if pd.isna(day) else day)


def _find_pair(stem: str) -> tuple[str, str] | None:
    for pattern in _PAIRS:
        if found := pattern.fullmatch(stem):
            return _station_of(found[1]), _station_of(found[2])
    return None


def _station_of(name: str) -> str:
    found = parse_name(name.replace("_", "."))
    return str(StationId(found.network, found.station))


def find_station_name(file: str) -> str:
    """NET.STA from a name that holds NET.STA.LOC.CHA, or nothing."""
    found = _SEED_ID.search(file)
    return found[1] if found else ""
