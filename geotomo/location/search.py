"""First hypocentres by a global search, with no need of a starting location."""

from functools import partial

import numpy as np
import pandas as pd

from geotomo.forward.body.earth import Earth
from geotomo.forward.body.layered_rays import first_arrivals
from geotomo.geometry.sphere import from_local, to_local
from geotomo.location.goal import Event, Table, search_events
from geotomo.location.picks import Noise, Picks
from geotomo.location.surface import Surface
from geotomo.parallel import run_all

_DEPTHS, _DISTANCES = 48, 64
_FARTHEST = 1500.0
_EVENTS_A_TASK = 500


def search(
    earth: Earth, picks: Picks, noise: Noise, surface: Surface, max_depth: float
) -> np.ndarray:
    """Each event's (longitude, latitude, depth, origin shift) in the 1-D part of a model."""
    partner = _partners(picks)
    # The search is centred on the station that heard the event first, blunders aside.
    typical = pd.Series(picks.time).groupby(picks.event).transform("median").to_numpy()
    doubtful = (picks.weight == 0) | (picks.time < typical - 3 * picks.spread)
    centre = picks.receiver[np.lexsort((picks.time, doubtful, picks.event))[picks.first[:-1]]]
    east, north = to_local(
        picks.receiver[:, 0], picks.receiver[:, 1], (centre[picks.event, 0], centre[picks.event, 1])
    )

    aperture = np.maximum.reduceat(np.hypot(east, north), picks.first[:-1])
    vp, vs = earth.reference(np.array([30.0]))[:, 0]
    lag = np.where(
        partner >= 0, picks.time - picks.time[picks.first[picks.event] + partner], np.nan
    )
    by_lag = (pd.Series(lag).groupby(picks.event).median() / (1 / vs - 1 / vp)).to_numpy()
    radius = np.clip(np.fmax(1.2 * aperture, 1.3 * by_lag), 1e-3, _FARTHEST)

    top = surface.highest
    bottom = max(min(max_depth, top + 3 * float(np.quantile(radius, 0.99))), top + 1e-3)
    table = _table(
        earth, picks.receiver[:, 2], (top, bottom), 2.5 * float(np.quantile(radius, 0.99))
    )
    stations = np.stack([east, north, picks.receiver[:, 2]], axis=1)
    event = Event(
        stations, picks.wave, picks.time, picks.weight, partner, *np.zeros((2, len(picks)))
    )
    given = np.stack(
        [
            *to_local(picks.catalogue[:, 0], picks.catalogue[:, 1], (centre[:, 0], centre[:, 1])),
            picks.catalogue[:, 2],
        ],
        axis=1,
    )
    calls = [
        partial(
            _search,
            table,
            picks.first[at : at + _EVENTS_A_TASK + 1],
            event,
            radius[at:],
            given[at:],
            noise.limit,
        )
        for at in range(0, len(radius), _EVENTS_A_TASK)
    ]
    found = np.concatenate(
        run_all(calls, "searching for hypocentres") if calls[1:] else [calls[0]()]
    )
    found[:, 0], found[:, 1] = from_local(found[:, 0], found[:, 1], (centre[:, 0], centre[:, 1]))
    if picks.known is not None:
        found[picks.is_placed] = _at_known_places(earth, picks.of_events(picks.is_placed))
    return found


def _at_known_places(earth: Earth, picks: Picks) -> np.ndarray:
    """Shots and blasts; a blast's origin time is the median that its picks imply."""
    assert picks.known is not None
    implied = pd.Series(picks.time - earth.trace(picks.rays(picks.known)).time)
    origin = implied.where(picks.weight > 0).groupby(picks.event).median().to_numpy()
    return np.where(picks.free, origin[:, None], picks.known)


def _search(
    table: Table,
    first: np.ndarray,
    picks: Event,
    radius: np.ndarray,
    given: np.ndarray,
    limits: np.ndarray,
) -> np.ndarray:
    own = Event(*(np.array(values[first[0] : first[-1]]) for values in picks))
    count = len(first) - 1
    table = table._replace(slowness=np.array(table.slowness))
    return search_events(
        table, first - first[0], own, radius[:count].copy(), given[:count].copy(), np.array(limits)
    )


def _partners(picks: Picks) -> np.ndarray:
    """For each S, the place within its event of a P at the same station; else -1."""
    keys = picks.event * (picks.station.max() + 1) + picks.station
    is_p = (picks.wave == 0) & (picks.weight > 0)
    known, first = np.unique(keys[is_p], return_index=True)
    found = np.where(picks.wave == 1, pd.Index(known).get_indexer(keys), -1)
    rows = np.append(np.flatnonzero(is_p)[first], 0)[found]
    return np.where(found >= 0, rows - picks.first[picks.event], -1)


def _table(
    earth: Earth, stations: np.ndarray, depths: tuple[float, float], farthest: float
) -> Table:
    levels = float(stations.min()), float(stations.max()) + 1e-3
    axes = (
        np.array(levels),
        depths[0] + (depths[1] - depths[0]) * np.linspace(0, 1, _DEPTHS) ** 2,
        farthest * np.linspace(1e-3, 1, _DISTANCES) ** 2,
    )
    receiver, source, distance = (axis.flatten() for axis in np.meshgrid(*axes, indexing="ij"))
    times = np.array(
        [first_arrivals(profile, source, receiver, distance)[:, 0] for profile in earth.profiles]
    )
    slowness = (times / np.hypot(distance, source - receiver)).reshape(2, 2, _DEPTHS, _DISTANCES)
    return Table(slowness, levels, (float(depths[0]), float(depths[1])), farthest)
