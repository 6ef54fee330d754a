"""Mix-ups of columns, units and signs that the data hint at, and only the user can confirm."""

import numpy as np
import pandas as pd

from geotomo.errors import listing, warn
from geotomo.geometry.sphere import EARTH_RADIUS, Arcs, unit_vectors
from geotomo.schema.registry import END_POINTS

_DEEPEST_EARTHQUAKE = 800.0
_LOWEST_LAND = 0.45
_HIGHEST_LAND = 9.0
# Times are judged only if there are this many, and by no more than that many.
_LEAST_TIMES, _MOST_TIMES = 30, 20_000
_SLOWEST_BODY_WAVE = 0.5  # km/s, along a whole ray
_CLOCK_SLACK = 10.0  # s by which a rough origin time may be early
_HOUR = 3600.0
_MISSING_MARKS = (-99.0, -999.0, -9999.0, -12345.0)
_SWAPPED = "latitude and longitude swapped?"


def doubts_of_arrivals(picks: pd.DataFrame) -> dict[str, int]:
    """Each doubt in words, with the number of stations, events or picks that raise it.

    `picks` has the variables of arrivals, with names as categories, and each pick's `wave`.
    """
    stations = picks.groupby("receiver", observed=True)["receiver_depth"].first().dropna()
    deep = stations[stations > _LOWEST_LAND]
    events = picks.groupby("source", observed=True)[[*END_POINTS[:2], "source_depth"]]
    depths = events.first()["source_depth"].dropna()
    aloft = int((depths < min(stations.min(), 0) - 1).sum())
    causes = "boreholes, ocean floor, or heights of the wrong sign"
    return {
        f"stations over 450 m below sea level ({listing(sorted(deep.index))}): {causes}": len(deep),
        "events deeper than 800 km: are depths in metres?": (depths > _DEEPEST_EARTHQUAKE).sum(),
        "events over 1 km above every station: depths of the wrong sign?": (
            aloft if aloft > max(len(depths) / 2, 4) else 0
        ),
        "events with more than one location: do their names repeat?": (
            (events.max() - events.min() > 0.01).any(axis=1).sum()
        ),
        **_doubts_of_times(picks),
        **_doubts_of_positions(picks),
    }


def _doubts_of_times(picks: pd.DataFrame) -> dict[str, int]:
    time = picks["travel_time"]
    is_direct = picks["wave"] >= 0
    length = np.hypot(picks["distance"], picks["source_depth"].fillna(0))
    slow = is_direct & (time > _CLOCK_SLACK + length / _SLOWEST_BODY_WAVE)
    judged = is_direct & time.notna() & length.notna()
    marks = time.isin(_MISSING_MARKS) | ((time == 0) & (picks["wave"] == 1) & (length > 1))
    # One wrong clock makes one or two picks late, and a second event under one name makes many.
    events = picks["source"].cat.codes.to_numpy()
    late = (time - time.where(~marks).groupby(events).transform("min") > _HOUR).to_numpy()
    apart = np.minimum(np.bincount(events, late), np.bincount(events, ~late))
    phases = listing(picks["phase"].cat.categories)
    return {
        "picks far too late for their distance: are they clock times, and not travel times?": (
            slow.sum() if slow.sum() > judged.sum() / 2 else 0
        ),
        "times such as 0 or -999, kept: if they mark missing picks, leave the cells empty": (
            marks.sum()
        ),
        "events with picks over an hour apart: do their names repeat?": (apart >= 4).sum(),
        f"picks, of which none is a first P or S ({phases}): write the phases as P and S": (
            0 if is_direct.any() else len(picks)
        ),
    }


def _doubts_of_positions(picks: pd.DataFrame) -> dict[str, int]:
    if not (known := picks["distance"].notna()).any():
        return {}
    picks = picks if known.all() else picks[known]
    sample = picks[:: len(picks) // _MOST_TIMES + 1]
    # Small networks do record mostly regional events, so the bar is higher than for a remark.
    reach = max(10 * aperture(*sample[list(END_POINTS[2:])].to_numpy().T), 100)

    def remote(*swapped: str) -> pd.Series:
        distances = _distances(picks, *swapped) if swapped else picks["distance"]
        return distances.groupby(picks["source"], observed=True).min() > reach

    if (far := remote()).mean() > 0.5:
        mended = any(remote(end).mean() < 0.5 for end in ("source", "receiver"))
        cause = f"are theirs or the stations' {_SWAPPED}" if mended else None
        return {
            f"events very far from every station: {cause or 'are these the right stations?'}": (
                far.sum()
            )
        }
    timed = np.flatnonzero(
        (picks["wave"] >= 0) & picks["travel_time"].notna() & picks["source_depth"].notna()
    )
    swapped = _fits_better_swapped(picks.iloc[timed[:_MOST_TIMES]], ["wave"], ["source"])
    return {f"picks whose times fit far better with {_SWAPPED[:-1]}": len(timed) * swapped}


def check_surface_times(rows: pd.DataFrame) -> None:
    """Warn if surface-wave travel times show that their end points are the wrong way round."""
    if "travel_time" not in rows or END_POINTS[0] not in rows:
        return
    timed = rows[
        rows["travel_time"].notna() & ~rows.get("major_arc", pd.Series(False, rows.index)).eq(True)
    ]
    kinds = [name for name in ("period", "wave", "velocity_type", "mode") if name in rows]
    if _fits_better_swapped(timed, kinds, []):
        warn(
            f"{listing(rows['file'].unique(), 2)}: the travel times fit their distances far better "
            f"the other way round; are {_SWAPPED}"
        )


def _fits_better_swapped(picks: pd.DataFrame, kinds: list[str], clocks: list[str]) -> bool:
    """Whether times follow distance twice as closely once longitude and latitude change places.

    Each of `kinds` has a velocity of its own, and each of `clocks` an unknown origin time.
    """
    picks = picks.iloc[:_MOST_TIMES].reset_index(drop=True)
    kind, clock = (
        picks.groupby(keys, dropna=False, observed=True).ngroup()
        for keys in (kinds, [*kinds, *clocks])
    )
    telling = clock.groupby(clock).transform("size") >= 5
    if telling.sum() < _LEAST_TIMES:
        return False
    depth = picks["source_depth"] - picks["receiver_depth"] if "source_depth" in picks else 0

    def scatter(distance: pd.Series) -> float:
        pair = pd.DataFrame({"length": np.hypot(distance, depth), "time": picks["travel_time"]})
        pair = (pair - pair.groupby(clock).transform("mean"))[telling]
        slowness = (pair["time"] / pair["length"]).groupby(kind).transform("median")
        return float((pair["time"] - slowness * pair["length"]).abs().median())

    given, swapped = scatter(_distances(picks)), scatter(_distances(picks, "source", "receiver"))
    return swapped < given / 2 and given > 1e-6


def _distances(picks: pd.DataFrame, *swapped: str) -> pd.Series:
    """Km along each ray, with the coordinates of some ends swapped; infinite if they cannot be."""
    places = []
    for end in ("source", "receiver"):
        place = picks[[f"{end}_longitude", f"{end}_latitude"]].to_numpy(float).T
        places.append(place[::-1] if end in swapped else place)
    (a, b), (c, d) = places
    if max(np.abs(b).max(), np.abs(d).max()) > 90:
        return pd.Series(np.inf, picks.index)
    return pd.Series(Arcs(a, b, c, d, np.zeros(len(picks), dtype=bool)).length, picks.index)


def aperture(longitude: np.ndarray, latitude: np.ndarray) -> float:
    """About the width of a network, in km."""
    stations = unit_vectors(longitude, latitude)
    if not np.isfinite(stations).any():
        return np.inf
    return float(2 * EARTH_RADIUS * np.linalg.norm(np.nanstd(stations, axis=0)))


def check_metres(name: str, heights: np.ndarray) -> None:
    """Warn if heights that were read as metres, and are now km, look as if they had been km."""
    if are_kilometres(heights):
        warn(
            f"{name}: every elevation is under 9 m; they are read as metres, but are they km? If "
            "so, call their column 'elevation (km)', in the file or in columns="
        )


def are_kilometres(heights: np.ndarray) -> bool:
    """The test of `check_metres`."""
    metres = 1000 * np.abs(heights[np.isfinite(heights)])
    fractions = np.abs(metres - metres.round()) > 1e-6
    return bool(metres.size > 2 and metres.max() < _HIGHEST_LAND and fractions.mean() > 0.5)


def check_model_depths(name: str, depth: np.ndarray, vp: np.ndarray) -> None:
    """Warn if a 1-D model is still a crust far below any Moho. One last row may only extend it."""
    crustal = (depth > 200) & (vp < 7) & (np.diff(vp, prepend=vp[0]) != 0)
    if crustal.sum() > 1:
        warn(
            f"{name}: Vp is only {vp[crustal][-1]:g} km/s at {depth[crustal][-1]:g} km; "
            "are its depths in metres?"
        )
