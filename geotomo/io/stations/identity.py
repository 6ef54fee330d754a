"""Which station a name means: network, station, location, channel and epoch.

Picks, station lists and waveforms are all matched here. A station table has the `COLUMNS`, and may
have `network`, `location`, `channel`, `start` and `end`. So may a table of picks, whose time is its
`arrival_time` or `origin_time`. The work is done once for each distinct name and epoch.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geotomo.errors import listing
from geotomo.io.accounting import caution, note
from geotomo.io.stations.codes import StationId, distinct_ids, parse_label, parse_name

COLUMNS = ["receiver", "receiver_longitude", "receiver_latitude", "receiver_depth"]
UNKNOWN = -1
AMBIGUOUS = -2

# In km. Entries of one station within `_SAME_SITE` are two surveys of one place.
_SAME_SITE = 0.1
_SAME_VAULT = 0.02
_ROUNDING = 0.002
_KM_PER_DEGREE = 111.2
# SEED's instrument codes of seismometers and geophones, on which most picks are made.
_SEISMOMETERS = ("H", "L", "P")


class Doubt(Enum):
    """What a match had to assume, or why there is none. The text follows "12 picks at"."""

    NETWORKS = "stations listed in several networks, left without a position ({}); name the network"
    SHARED = (
        "stations of different networks that share one entry of the list, left without a "
        "position ({}); give the list a network column"
    )
    PLACES = "stations with more than one position, left without one ({}); keep one in the list"
    UNDATED = "stations that moved, left without a position ({}); no listed epoch has their date"
    OUTSIDE = "stations with no listed epoch for their date ({}); the one listed position is used"
    LOCATION = "location codes that are not listed ({}); the station's other position is used"
    DEPTHS = "stations with sensors at several depths ({}); the depth of most channels is used"
    SURVEYS = "stations with more than one position within 100 m ({}); the first is used"


class Entry(NamedTuple):
    """A row of a station table. Times are in s since 1970, and infinite where open."""

    row: int
    id: StationId
    key: StationId
    start: float
    end: float
    longitude: float
    latitude: float
    depth: float


class Match(NamedTuple):
    """A row of the station table, or `UNKNOWN` or `AMBIGUOUS`."""

    row: int
    doubt: Doubt | None = None


class Case(NamedTuple):
    """Items that have one id and lie between the same two changes of their station's metadata."""

    id: StationId
    name: str
    time: float
    entries: list[Entry]


def placed(picks: pd.DataFrame, stations: pd.DataFrame, what: str = "picks") -> pd.DataFrame:
    """The picks with their stations' positions; NaN where the station is unknown or ambiguous.

    Afterwards one `receiver` is one station at one place. Its spellings and channels share a name,
    and a station that moved is NAME@DATE after the move. The other parts of the id are dropped.
    """
    stations = stations.dropna(subset=COLUMNS)
    numbers, cases = _split_into_cases(picks, stations)
    rows = _match_cases(cases, numbers, what)
    positions = np.vstack([stations[COLUMNS[1:]].to_numpy(float), np.full((2, 3), np.nan)])[rows]
    names = np.array(_name_cases(cases, rows, _list_entries(stations)), dtype=object)
    columns = (names[numbers], *(column[numbers] for column in positions.T))
    picks = picks.drop(columns=["network", "location", "channel"], errors="ignore")
    return picks.assign(**dict(zip(COLUMNS, columns, strict=True)))


def match_stations(items: pd.DataFrame, stations: pd.DataFrame, what: str = "picks") -> np.ndarray:
    """The position in `stations` of the row that places each item, or `UNKNOWN` or `AMBIGUOUS`.

    Another channel of the same station will do. Every doubt is reported as "12 `what` at ...".
    """
    known = np.flatnonzero(stations[COLUMNS[:3]].notna().all(axis="columns"))
    numbers, cases = _split_into_cases(items, stations.iloc[known])
    rows = _match_cases(cases, numbers, what)
    return np.append(known, [AMBIGUOUS, UNKNOWN])[rows][numbers]


def match_channels(items: pd.DataFrame, channels: pd.DataFrame) -> np.ndarray:
    """The position in `channels` of each item's own channel and epoch, or `UNKNOWN` or `AMBIGUOUS`.

    This is for response and orientation, so no other location, channel or epoch will do. Of epochs
    that overlap, the one that began last is taken. Nothing is reported.
    """
    numbers, cases = _split_into_cases(items, channels)
    return np.array([_match_channel(case) for case in cases], dtype=int)[numbers]


def reconcile_names(picks: pd.DataFrame) -> pd.DataFrame:
    """The picks of files that were placed one by one, named as if they had been one file."""
    if not {*COLUMNS} <= {*picks} or picks["receiver"].isna().any():
        return picks
    numbers = picks.groupby(COLUMNS, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    times = pd.Series(_times(picks)).groupby(numbers).min()
    places = picks[COLUMNS].iloc[np.unique(numbers, return_index=True)[1]]
    entries = _list_entries(places)
    sites: dict[tuple[Any, ...], list[Entry]] = defaultdict(list)
    rows = []
    for entry in entries:
        known = sites[entry.key[:2]]
        known.append(entry)
        near = (
            other.row
            for other in known
            if _distance(entry, other) <= _SAME_SITE
            and abs(entry.depth - other.depth) <= _SAME_VAULT
        )
        rows.append(next(near, UNKNOWN))
    cases = [
        Case(entry.id, str(name), time, [])
        for entry, name, time in zip(entries, places["receiver"], times, strict=True)
    ]
    names = np.array(_name_cases(cases, np.array(rows), entries), dtype=object)
    return picks.assign(receiver=names[numbers])


def _match_channel(case: Case) -> int:
    key = case.id.key()
    found = [
        entry
        for entry in case.entries
        if entry.key.channel == key.channel
        and key.location in (None, entry.key.location or "")
        and (np.isnan(case.time) or entry.start <= case.time < entry.end)
    ]
    if not found:
        return UNKNOWN
    undated = np.isnan(case.time) and len({entry.start for entry in found}) > 1
    if undated or len({entry.key for entry in found}) > 1:
        return AMBIGUOUS
    return max(found, key=lambda entry: entry.start).row


def _seconds(table: pd.DataFrame, column: str, missing: float) -> np.ndarray:
    if column not in table:
        return np.full(len(table), missing)
    times = table[column]
    if not pd.api.types.is_datetime64_dtype(times):
        times = pd.to_datetime(times, utc=True, errors="coerce", format="ISO8601")
        times = times.dt.tz_localize(None)
    stamps = times.to_numpy().astype("datetime64[ms]")
    return np.where(np.isnat(stamps), missing, stamps.astype(np.int64) / 1000)


def _times(items: pd.DataFrame) -> np.ndarray:
    times = _seconds(items, "arrival_time", np.nan)
    return np.where(np.isnan(times), _seconds(items, "origin_time", np.nan), times)


def _list_entries(stations: pd.DataFrame) -> list[Entry]:
    numbers, ids, _ = distinct_ids(stations)
    keys = [one.key() for one in ids]
    start = _seconds(stations, "start", -np.inf)
    end = _seconds(stations, "end", np.inf)
    # An epoch that ends at 23:59:59 includes that second.
    end += np.nan_to_num(end, posinf=0) % 60 == 59
    values = np.column_stack([start, end, stations[COLUMNS[1:]].to_numpy(float)]).tolist()
    return [Entry(row, ids[at], keys[at], *values[row]) for row, at in enumerate(numbers)]


def _split_into_cases(items: pd.DataFrame, stations: pd.DataFrame) -> tuple[np.ndarray, list[Case]]:
    """The number of each item's case, and the cases in order of their ids' first use."""
    by_code = defaultdict(list)
    for entry in _list_entries(stations):
        by_code[entry.key.station].append(entry)
        if label := parse_label(entry.id):
            key = label.key()
            by_code[f"{key.network} {key.station}"].append(entry._replace(id=label, key=key))
    numbers, ids, names = distinct_ids(items)
    cases = [
        Case(one, name, np.nan, _find_station(one, by_code))
        for one, name in zip(ids, names, strict=True)
    ]
    if "start" not in stations and "end" not in stations:
        return numbers, cases
    times = _times(items)
    members = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers)))
    dated: list[Case] = []
    for case, own in zip(cases, members, strict=False):
        changes = sorted({time for entry in case.entries for time in (entry.start, entry.end)})
        interval = np.searchsorted([*changes, np.inf], times[own], side="right")
        _, first, inverse = np.unique(interval, return_index=True, return_inverse=True)
        numbers[own] = len(dated) + inverse
        dated += [case._replace(time=time) for time in times[own[first]]]
    return numbers, dated


def _find_station(wanted: StationId, by_code: dict[str, list[Entry]]) -> list[Entry]:
    """The entries of the same network and code, or else those where one side has no network."""
    key = wanted.key()
    entries = by_code.get(key.station, [])
    if own := [entry for entry in entries if entry.key.network == key.network]:
        return own
    if loose := [entry for entry in entries if not (entry.key.network and key.network)]:
        return loose
    if key.network:
        # Hi-net's codes have a dot of their own. Labels such as NET_STA are under "net sta".
        dotted = by_code.get(f"{key.network}.{key.station}")
        return dotted or by_code.get(f"{key.network} {key.station}", [])
    if label := parse_label(key):
        entries = by_code.get(label.station, [])
        return [entry for entry in entries if entry.key.network == label.network]
    return []


def _match_cases(cases: Sequence[Case], numbers: np.ndarray, what: str) -> np.ndarray:
    matches = [_match_place(case) for case in cases]
    claims = defaultdict(set)
    for case, match in zip(cases, matches, strict=True):
        if match.row >= 0 and case.id.network:
            claims[case.entries[0].row].add(case.id.key()[:2])
    for at, case in enumerate(cases):
        unnamed = case.entries and not case.entries[0].id.network
        if unnamed and case.id.network and len(claims[case.entries[0].row]) > 1:
            matches[at] = Match(AMBIGUOUS, Doubt.SHARED)
    counts = np.bincount(numbers, minlength=len(cases))
    for doubt in Doubt:
        if own := [at for at, match in enumerate(matches) if match.doubt is doubt]:
            names = listing(dict.fromkeys(str(cases[at].id) for at in own))
            caution(f"{what} at {doubt.value.format(names)}", counts[own].sum())
    return np.array([match.row for match in matches], dtype=int)


def _match_place(case: Case) -> Match:
    if not case.entries:
        return Match(UNKNOWN)
    key = case.id.key()
    current = [entry for entry in case.entries if entry.start <= case.time < entry.end]
    entries = _narrow(current or case.entries, case.id)
    first = entries[0]
    apart = max(_distance(first, entry) for entry in entries)
    depths = Counter(entry.depth for entry in entries)
    deep = max(depths) - min(depths) > _SAME_VAULT
    sensors = len({entry.key[2:] for entry in entries}) > 1
    if apart > _SAME_SITE or (deep and not sensors):
        if len({entry.key.network for entry in entries}) > 1:
            return Match(AMBIGUOUS, Doubt.NETWORKS)
        moved = not current and len({entry.start for entry in entries}) > 1
        return Match(AMBIGUOUS, Doubt.UNDATED if moved else Doubt.PLACES)
    if deep:
        usual = depths.most_common(1)[0][0]
        return Match(next(entry.row for entry in entries if entry.depth == usual), Doubt.DEPTHS)
    if not current and not np.isnan(case.time):
        return Match(first.row, Doubt.OUTSIDE)
    if key.location and first.key.location and key.location != first.key.location:
        return Match(first.row, Doubt.LOCATION)
    return Match(
        first.row, Doubt.SURVEYS if apart > (_SAME_VAULT if sensors else _ROUNDING) else None
    )


def _narrow(entries: list[Entry], wanted: StationId) -> list[Entry]:
    """The entries that fit an id best. A test that none passes is skipped."""
    key = wanted.key()

    def tests() -> Iterator[Callable[[Entry], Any]]:
        yield lambda entry: entry.id.station == wanted.station
        if key.location:
            yield lambda entry: entry.key.location == key.location
        if key.channel:
            yield lambda entry: entry.key.channel[:2] == key.channel[:2]
        yield lambda entry: entry.key.location == key.location
        if key.channel:
            yield lambda entry: entry.key.channel == key.channel
        yield lambda entry: entry.key.location is None
        yield lambda entry: not entry.key.channel
        yield lambda entry: entry.id.channel[1:2].upper() in _SEISMOMETERS

    for test in tests() if len(entries) > 1 else ():
        entries = list(filter(test, entries)) or entries
    return entries


def _distance(one: Entry, other: Entry) -> float:
    """The horizontal distance in km, which need be right only if it is short."""
    east = ((one.longitude - other.longitude + 180) % 360 - 180) * np.cos(np.radians(one.latitude))
    return _KM_PER_DEGREE * float(np.hypot(east, one.latitude - other.latitude))


def _name_cases(cases: Sequence[Case], rows: np.ndarray, entries: Sequence[Entry]) -> list[str]:
    """One name for each station and place: the picks' own, made longer only to tell two apart."""
    groups: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for at, (case, row) in enumerate(zip(cases, rows, strict=True)):
        if row >= 0:
            entry = entries[row]
            groups[entry.key[:2], entry.longitude, entry.latitude, entry.depth].append(at)
        else:
            groups[case.id.key()[:2],].append(at)
    # Of a station's places, the earliest keeps the plain name.
    members = sorted(
        groups.values(), key=lambda own: (rows[own[0]] < 0, np.nan_to_num(cases[own[0]].time))
    )
    names = [_shared_name([cases[at] for at in own]) for own in members]
    uses = Counter(names)
    ids = [str(cases[own[0]].id) for own in members]
    ids_of = defaultdict(set)
    for name, full in zip(names, ids, strict=True):
        ids_of[name].add(full)
    result = [""] * len(cases)
    taken: set[str] = set()
    for own, plain, full in zip(members, names, ids, strict=True):
        name = full if uses[plain] > 1 and len(ids_of[plain]) > 1 else plain
        row = rows[own[0]]
        if name in taken:
            began = entries[row].start if row >= 0 else np.nan
            name = _name_later_place(
                name, began if np.isfinite(began) else cases[own[0]].time, taken
            )
        taken.add(name)
        for at in own:
            result[at] = name
    return result


def _name_later_place(name: str, time: float, taken: set[str]) -> str:
    note("later positions of stations that moved, named STATION@DATE")
    dates = [] if np.isnan(time) else [str(np.datetime64(int(time), "s"))[:10]]
    names = (f"{name}@{mark}" for mark in chain(dates, count(2)))
    return next(name for name in names if name not in taken)


def _shared_name(cases: Sequence[Case]) -> str:
    if len({parse_name(case.name).key() for case in cases}) == 1:
        return cases[0].name
    named = next((case.id for case in cases if case.id.network), cases[0].id)
    return str(StationId(named.network, named.station))
