"""Linking each event to its nearest neighbours that were picked at the same stations."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geotomo.compiled import compiled, inner

# An event whose nearest thousand share too few stations with it is given up.
_MOST_CANDIDATES = 1024
_CANDIDATES_AT_ONCE = 2_000_000


class EventPicks(NamedTuple):
    """Picks in order of event, and within it of `channel`: a number for a station and a phase.

    `start` says where each event's picks start, and where the last one's end.
    """

    start: np.ndarray
    channel: np.ndarray
    time: np.ndarray
    distance: np.ndarray
    slowness: np.ndarray


def link_events(
    picks: EventPicks, places: np.ndarray, *, neighbours: int, min_links: int, max_separation: float
) -> np.ndarray:
    """Rows of two event numbers, the lesser first. `places` are Earth-centred km."""
    eligible = np.flatnonzero(np.diff(picks.start) >= min_links)
    if len(eligible) < 2:
        return np.empty((0, 2), np.int64)
    tree = KDTree(places[eligible])
    numbers = np.append(eligible, -1)
    chosen = np.full((len(places), min(neighbours, len(eligible) - 1)), -1)
    wanting = eligible
    count = 2 * neighbours + 1
    while len(wanting):
        count = min(count, len(eligible))
        unfinished = []
        for part in np.array_split(wanting, len(wanting) * count // _CANDIDATES_AT_ONCE + 1):
            nearest = tree.query(places[part], count, distance_upper_bound=max_separation)[1]
            _choose(picks, part, numbers[nearest], min_links, chosen)
            unfinished.append(part[(chosen[part, -1] < 0) & (nearest[:, -1] < len(eligible))])
        if count >= min(_MOST_CANDIDATES, len(eligible)):
            break
        wanting = np.concatenate(unfinished)
        count *= 4
    event, slot = np.nonzero(chosen >= 0)
    other = chosen[event, slot]
    keys = np.unique(np.minimum(event, other) * len(places) + np.maximum(event, other))
    return np.column_stack(np.divmod(keys, len(places)))


@inner
def _find_common(picks: EventPicks, first: int, second: int, found: np.ndarray) -> int:
    """Put two events' picks of the same channels in the rows of `found`, and count them."""
    one = picks.start[first]
    other = picks.start[second]
    count = 0
    while one < picks.start[first + 1] and other < picks.start[second + 1]:
        gap = picks.channel[one] - picks.channel[other]
        if gap == 0:
            found[count, 0] = one
            found[count, 1] = other
            count += 1
        one += gap <= 0
        other += gap >= 0
    return count


@compiled
def _choose(
    picks: EventPicks,
    events: np.ndarray,
    candidates: np.ndarray,
    min_links: int,
    chosen: np.ndarray,
) -> None:
    found = np.empty((np.diff(picks.start).max(), 2), np.int32)
    for row, event in enumerate(events):
        count = 0
        for other in candidates[row]:
            if other < 0 or count == chosen.shape[1]:
                break
            if other != event and _find_common(picks, event, other, found) >= min_links:
                chosen[event, count] = other
                count += 1


@compiled
def common_picks(
    picks: EventPicks, pairs: np.ndarray, separation: np.ndarray, max_links: int, slack: float
) -> tuple[np.ndarray, int]:
    """Rows of the two picks of each difference, and the number of outliers left out.

    An outlier differs from its pair's median by more than `slack` s and twice the time that a
    wave takes between the events. Of the others, the `max_links` nearest stations are kept.
    """
    found = np.empty((np.diff(picks.start).max(), 2), np.int32)
    room = 0
    for first, second in pairs:
        room += min(_find_common(picks, first, second, found), max_links)
    rows = np.empty((room, 2), np.int32)
    filled = 0
    outliers = 0
    for pair in range(len(pairs)):
        count = _find_common(picks, pairs[pair, 0], pairs[pair, 1], found)
        one = found[:count, 0]
        other = found[:count, 1]
        difference = picks.time[one] - picks.time[other]
        middle = np.median(difference)
        last = filled + max_links
        for link in np.argsort(picks.distance[one] + picks.distance[other], kind="mergesort"):
            if abs(difference[link] - middle) > (
                slack + 2 * separation[pair] * picks.slowness[one[link]]
            ):
                outliers += 1
            elif filled < last:
                rows[filled, 0] = one[link]
                rows[filled, 1] = other[link]
                filled += 1
    return rows[:filled], outliers
