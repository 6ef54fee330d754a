"""A station's name and its parts: NETWORK.STATION.LOCATION.CHANNEL."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geotomo.io.text.fields import name_key

_PARTS = ("receiver", "network", "location", "channel")
_MOVED = re.compile(r"@\d+(-\d\d-\d\d)?$")
_SOURCE_ID = re.compile(r"FDSN:(\w*?)_([^_]+)(?:_([^_]*)(?:_(\w*))?)?", re.IGNORECASE)
_LABEL = re.compile(r"[^\W_]{1,2}_[^\W_]+(_[\w-]*)?")
_NETWORK = re.compile(r"\w{0,8}")
_CHANNEL = re.compile(r"[A-Za-z]{2}[\w?*]")
_NO_CODE = ("--", "__", "?", "??", "*")


class StationId(NamedTuple):
    """A part that is not stated is empty, but a location is then None, since "" is a valid one."""

    network: str
    station: str
    location: str | None = None
    channel: str = ""

    def key(self) -> "StationId":
        """The same for all spellings that differ only in case, digits or keyboard."""
        location = self.location and name_key(self.location)
        return StationId(
            name_key(self.network), name_key(self.station), location, name_key(self.channel)
        )

    def __str__(self) -> str:
        if self.channel:
            return f"{self.network}.{self.station}.{self.location or ''}.{self.channel}"
        if self.location:
            return f"{self.network}.{self.station}.{self.location}"
        return f"{self.network}.{self.station}" if self.network else self.station


def parse_name(name: str) -> StationId:
    """The parts of STA, NET.STA, NET.STA.LOC, NET.STA.CHA, NET.STA.LOC.CHA or an FDSN source id.

    A name of any other shape is a station's code as a whole.
    """
    name = _MOVED.sub("", name.strip())
    if match := _SOURCE_ID.fullmatch(name):
        return StationId(match[1], match[2], match[3], (match[4] or "").replace("_", ""))
    network, *rest = name.split(".")
    is_number = re.fullmatch(r"\d*\.\d*", name)
    if not rest or not rest[0] or is_number or " " in rest[0] or not _NETWORK.fullmatch(network):
        return StationId("", name.rstrip(".") or name)
    location = None
    channel = ""
    if len(rest) >= 3:
        channel = rest.pop().rstrip("?*")
        location = _code(rest.pop())
    elif len(rest) == 2 and _CHANNEL.fullmatch(rest[1]):
        channel = rest.pop().rstrip("?*")
    elif len(rest) == 2 and len(rest[1]) <= 2:
        location = _code(rest.pop())
    return StationId(_code(network), ".".join(rest), location, channel)


def parse_label(whole: StationId) -> StationId | None:
    """The parts of NonLinLoc's NET_STA or NET_STA_LOC_CHA, if a bare code could be that."""
    if whole.network or not _LABEL.fullmatch(whole.station):
        return None
    return parse_name(whole.station.replace("_", ".", 3))


def distinct_ids(table: pd.DataFrame) -> tuple[np.ndarray, list[StationId], list[str]]:
    """The number of each row's id, the ids in order of first use, and their names as written.

    An id is the `receiver`, completed by any columns `network`, `location` and `channel`.
    """
    columns = [name for name in _PARTS if name in table]
    numbers = np.zeros(len(table), dtype=np.int64)
    for column in columns:
        codes, values = pd.factorize(table[column])
        numbers = pd.factorize(numbers * (len(values) + 1) + codes + 1)[0]
    first = np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))
    rows = [
        {column: _text(value) for column, value in zip(columns, values, strict=True)}
        for values in table[columns].iloc[first].itertuples(index=False)
    ]
    names = [row.pop("receiver") or "" for row in rows]
    return numbers, [_complete(name, **row) for name, row in zip(names, rows, strict=True)], names


def _complete(
    name: str, network: str | None = None, location: str | None = None, channel: str | None = None
) -> StationId:
    found = parse_name(name)
    network = _code(network or "")
    if network and found.network and name_key(network) != name_key(found.network):
        found = found._replace(network="", station=f"{found.network}.{found.station}")
    if found.location is None and location is not None:
        # A spreadsheet turns the location 00 into the number 0.
        code = location.zfill(2) if location.isdecimal() else _code(location)
        found = found._replace(location=code)
    return found._replace(
        network=found.network or network,
        channel=found.channel or _code(channel or "").rstrip("?*"),
    )


def _text(value: Any) -> str | None:
    if pd.isna(value):
        return None
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _code(text: str) -> str:
    return "" if text.strip() in _NO_CODE else text.strip()
