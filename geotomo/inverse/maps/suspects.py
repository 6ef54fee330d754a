"""Stations whose times cannot be trusted, and what is likely to be wrong with them."""

from dataclasses import dataclass

import numpy as np

from geotomo.geometry.sphere import positions, to_local, unit_vectors
from geotomo.inverse.maps.measurements import Measurements
from geotomo.inverse.maps.sites import RECEIVER, SOURCE, Sites, headings
from geotomo.robust import MEDIAN_TO_SIGMA

FAR = "far from the rest"

# A station is astray beyond this many times the radius of the others.
_ASTRAY = 10.0
# A term is gross beyond these multiples of its paths' noise and of the other stations' terms,
# and beyond this share of its paths' times, which the grid's own error does not reach.
_TIMES_NOISE, _TIMES_OTHERS, _SHARE_OF_TIME = 3.0, 5.0, 0.015
# Or its residuals are, on average, this many standard deviations.
_SCATTER = 3.0
_LEAST_FOR_SCATTER = 6
_MOST_EXAMINED = 200
# A cause must leave less than this share of the station's errors.
_EXPLAINED = 0.5


@dataclass(frozen=True)
class Errors:
    """What a solution leaves at its stations: residuals, their usual size, and terms, in s."""

    residual: np.ndarray
    sigma: np.ndarray
    delay: np.ndarray
    clock: np.ndarray


def find_suspects(picks: Measurements, sites: Sites, errors: Errors) -> np.ndarray:
    """For each site its likely fault, or an empty text."""
    paths = sites.counts.sum(axis=0)

    def mean(values: np.ndarray) -> np.ndarray:
        return sum(np.bincount(end, values, len(sites)) for end in sites.ends) / paths

    least = _SHARE_OF_TIME * mean(picks.time)
    noise = mean(errors.sigma)
    # Clipped, so that one blunder does not make a suspect.
    scatter = mean(np.minimum(np.abs(errors.residual), 2 * _SCATTER * errors.sigma))
    excess = (paths >= _LEAST_FOR_SCATTER) * scatter / np.maximum(_SCATTER * noise, least / 6)
    for term in (errors.delay, errors.clock):
        others = MEDIAN_TO_SIGMA * np.median(np.abs(term[sites.is_station]))
        limit = np.maximum(np.maximum(_TIMES_NOISE * noise, _TIMES_OTHERS * others), least)
        excess = np.maximum(excess, np.abs(term) / limit)
    flagged = np.flatnonzero((excess > 1) & sites.is_station)
    faults = np.full(len(sites), "", object)
    faults[flagged] = "large errors"
    for site in flagged[np.argsort(-excess[flagged])][:_MOST_EXAMINED]:
        faults[site] = _cause(picks, sites, errors, site)
    faults[astray(sites)] = FAR
    return faults


def astray(sites: Sites) -> np.ndarray:
    """The few stations that lie far beyond all the others, as by a mistyped coordinate."""
    stations = np.flatnonzero(sites.is_station)
    if len(stations) < 4:
        return stations[:0]
    places = sites.longitude[stations], sites.latitude[stations]
    middle = positions(np.median(unit_vectors(*places), axis=0))
    radius = np.hypot(*to_local(*places, middle))
    order = np.argsort(radius)[::-1]
    few = radius[order[: max(len(stations) // 10, 1) + 1]]
    gaps = np.flatnonzero(few[:-1] > _ASTRAY * few[1:])
    return stations[order[: gaps[-1] + 1 if gaps.size else 0]]


def _cause(picks: Measurements, sites: Sites, errors: Errors, site: int) -> str:
    """The fault that best explains the station's errors, its own terms among them."""
    rows = [np.flatnonzero(sites.ends[end] == site) for end in (SOURCE, RECEIVER)]
    sign = np.repeat([-1.0, 1.0], [len(own) for own in rows])
    error = errors.residual[np.concatenate(rows)] + errors.delay[site] + sign * errors.clock[site]

    def left_by(*columns: np.ndarray) -> float:
        design = np.column_stack(columns)
        left = error - design @ np.linalg.lstsq(design, error)[0]
        freedom = max(len(error) - design.shape[1], 1e-9)
        return float(np.abs(left).sum() / freedom)

    late = "late" if np.median(error) > 0 else "early"
    # Every arrival of an earthquake shares the station's clock error.
    delay = f"{late} on every path" if rows[SOURCE].size or sites.is_station.all() else "clock"
    left = {delay: left_by(np.ones(len(error)))}
    if all(own.size for own in rows):
        left["clock"] = left_by(sign)
    if len(error) >= _LEAST_FOR_SCATTER:
        away = np.vstack([headings(picks.arcs[own], end) for end, own in enumerate(rows)])
        # From the edge of a network all paths lead one way, and a shift looks like a delay.
        left["wrong position"] = 1.5 * left_by(away)
    cause = min(left, key=left.__getitem__)
    # Under more noise, any large error is near half a period.
    is_sharp = np.median(errors.sigma[np.concatenate(rows)]) < picks.period / 10
    if picks.velocity_type == "phase" and is_sharp:
        # Half a period, early or late as the 2π ambiguity was resolved.
        off = float(np.abs(np.abs(error) - picks.period / 2).mean())
        if off < picks.period / 8 and off < 2 * left[cause] + picks.period / 20:
            return "reversed polarity"
    return cause if left[cause] < _EXPLAINED * np.abs(error).mean() else "large errors"
