"""`tomo.differences`: differential times of neighbouring events, from their arrivals."""

import json
import logging
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.differential.neighbours import EventPicks, common_picks, link_events
from geotomo.errors import GeotomoError, warn, whole_number
from geotomo.schema.differential_times import Links, differential_dataset
from geotomo.schema.event_tables import AXES, cartesian
from geotomo.schema.provenance import inherited, record
from geotomo.schema.registry import PickStatus
from geotomo.schema.units import magnitude
from geotomo.schema.validation import validate

logger = logging.getLogger(__name__)

_USUAL_LINKS = 8
_LEAST_LINKS = 4
# For the test of outliers: slow P and S waves in s/km, and what picks may err by in s.
_SLOWNESS = np.array([1 / 4.0, 1 / 2.3])
_SLACK = 0.5


def differences(
    data: xr.Dataset,
    waveforms: xr.Dataset | None = None,
    *,
    neighbours: int = 10,
    max_separation: Any = None,
    min_links: int | None = None,
    max_links: int = 50,
    max_distance: Any = None,
    window: Any = None,
    band: Any = None,
    max_lag: Any = None,
    min_coefficient: float | None = None,
) -> xr.Dataset:
    """Differential times of each event and its nearest neighbours, at the stations of both.

    They are the differences of the picks. Given `waveforms`, they are measured instead by
    correlating the two records about the picks, to a fraction of a sample, and have a
    `differential_time_std` and a `correlation_coefficient`. What is left out is counted in
    `attrs["oddities"]`. Events that find no neighbour stay in the table of events.

    Parameters
    ----------
    data
        Arrivals whose events have a position.
    waveforms
        Records, as `gt.read` gives them. P is measured on the vertical component, and S on the
        horizontal ones if both events have them.
    neighbours
        How many of its nearest events each is linked to. Others may choose it too.
    max_separation
        Of two linked events, in km. By default, a third of the median ray.
    min_links, max_links
        The least picks that two events must share, and the most that are kept, from the nearest
        stations. The least is 8 by default, or down to 4 if events have few picks.
    max_distance
        From an event to a station, in km.
    window
        The seconds before and after a pick that are correlated; by default 30 and 70 samples for
        P, and half as many again for S. A P window ends before the S wave.
    band
        The corners of the band-pass filter, in Hz; by default 2% and 15% of the sampling rate.
    max_lag
        How far the picks' difference may be wrong, in s; by default 30 samples.
    min_coefficient
        Less similar waveforms give no time; 0.7 by default.

    Examples
    --------
    >>> import geotomo as gt
    >>> arrivals = gt.arrivals(
    ...     source=["a"] * 4 + ["b"] * 4, receiver=list("NESW") * 2, phase="P",
    ...     source_longitude=0, source_latitude=[0] * 4 + [0.005] * 4, source_depth=5,
    ...     receiver_longitude=[0, 0.2, 0, -0.2] * 2, receiver_latitude=[0.2, 0, -0.2, 0] * 2,
    ...     receiver_depth=0, travel_time=[3.8, 3.8, 3.8, 3.8, 3.71, 3.8, 3.89, 3.8],
    ... )
    >>> arrivals.tomo.differences().tomo.to_dataframe()["differential_time"].round(2).tolist()
    [0.09, 0.0, 0.0, -0.09]
    """
    data = validate(data, "arrivals")
    measuring = {"window": window, "band": band, "max_lag": max_lag}
    measuring["min_coefficient"] = min_coefficient
    measuring = {name: value for name, value in measuring.items() if value is not None}
    if measuring and waveforms is None:
        raise GeotomoError(f"{next(iter(measuring))} is for correlation; give waveforms too")
    links = Links.of(data)
    places = cartesian(links.events[AXES].to_numpy(float))
    rows, picks, counts = _usable_picks(data, links, places, max_distance)
    if max_separation is None:
        max_separation = float(f"{np.median(picks.distance) / 3:.2g}")
    if min_links is None:
        typical = np.median(np.diff(picks.start)[np.diff(picks.start) > 0])
        min_links = int(np.clip(2 * typical // 3, _LEAST_LINKS, min(_USUAL_LINKS, max_links)))
    settings: dict[str, Any] = {
        "neighbours": whole_number("neighbours", neighbours, 1),
        "min_links": whole_number("min_links", min_links, 1),
        "max_separation": magnitude(max_separation, "km", "max_separation", positive=True),
    }
    whole_number("max_links", max_links, min_links)
    logger.info(
        "linking events within %g km that share %d picks", settings["max_separation"], min_links
    )
    pairs = link_events(picks, places, **settings)
    if not len(pairs):
        raise GeotomoError(
            f"no two events within {settings['max_separation']:g} km share {min_links} picks; "
            "raise max_separation or lower min_links"
        )
    separation = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
    common, outliers = common_picks(picks, pairs, separation, max_links, _SLACK)
    counts["differences too large for their events' separation, left out"] = outliers
    first, second = rows[common[:, 0]], rows[common[:, 1]]
    if waveforms is None:
        measured = _subtract_picks(data, first, second)
    else:
        from geotomo.differential.correlation import correlate_picks

        kept, measured, losses = correlate_picks(waveforms, links, first, second, **measuring)
        first, second = first[kept], second[kept]
        counts |= losses
    columns = {name: data[name].values[first] for name in ("source", "receiver", "phase")}
    columns["second_source"] = data["source"].values[second]
    columns["is_correlation"] = np.full(len(first), waveforms is not None)
    result = differential_dataset(columns | measured, links.events, links.stations)

    linked = np.zeros(len(places), bool)
    linked[links.first[first]] = linked[links.first[second]] = True
    if lonely := int((~linked).sum()):
        counts["events without a neighbour"] = lonely
        warn(
            f"{lonely:,} of {len(linked):,} events are linked to no other, with max_separation="
            f"{settings['max_separation']:g} km and min_links={min_links} (see attrs['oddities'])"
        )
    oddities = {text: int(count) for text, count in counts.items() if count}
    result = result.assign_attrs(inherited(data), oddities=json.dumps(oddities))
    if waveforms is not None and waveforms.attrs.get("synthetic"):
        result.attrs["synthetic"] = 1
    settings |= {"max_links": max_links, "max_distance": max_distance, "waveforms": waveforms}
    return record(result, "differences", **settings, **measuring)


def _usable_picks(
    data: xr.Dataset, links: Links, places: np.ndarray, max_distance: Any
) -> tuple[np.ndarray, EventPicks, dict[str, int]]:
    """The best pick of each event, station and phase; their rows; and counts of the others."""
    if np.isnan(places).any(axis=1).all():
        raise GeotomoError("the events have no positions; run tomo.locate(model) first")
    stations = cartesian(links.stations[AXES].to_numpy(float))
    distance = np.linalg.norm(places[links.first] - stations[links.station], axis=1)
    usable = links.usable
    if "pick_status" in data.coords:
        usable &= data["pick_status"].values != PickStatus.REJECTED
    counts = {"picks that are unusable or rejected, left out": int((~usable).sum())}
    if max_distance is not None:
        usable &= distance <= magnitude(max_distance, "km", "max_distance", positive=True)
    rows = np.flatnonzero(usable)
    if not len(rows):
        raise GeotomoError("no pick is usable; see tomo.stations() and max_distance")
    ray = links.rays.first[rows]
    rows = rows[np.lexsort((-links.weight[rows], links.crustal[rows], ray))]
    is_best = np.diff(links.rays.first[rows], prepend=-1) > 0
    counts["second picks of one wave at one station, left out"] = int((~is_best).sum())
    rows = rows[is_best]
    codes, labels = pd.factorize(data["phase"].values[rows])
    refracted = np.array([str(label).strip().lower().endswith("n") for label in labels])[codes]
    channel = 2 * links.station[rows].astype(np.int64) + links.wave[rows]
    # At a station that has Pg picks, a Pn is paired only with another Pn.
    mixed = np.isin(channel, channel[links.crustal[rows]])
    channel = 2 * channel + (refracted & mixed)
    picks = EventPicks(
        start=np.searchsorted(links.first[rows], np.arange(len(places) + 1)),
        channel=channel,
        time=links.time[rows],
        distance=distance[rows],
        slowness=_SLOWNESS[links.wave[rows]],
    )
    return rows, picks, counts


def _subtract_picks(
    data: xr.Dataset, first: np.ndarray, second: np.ndarray
) -> dict[str, np.ndarray]:
    time = data["travel_time"].values
    columns = {"differential_time": time[first] - time[second], "first_travel_time": time[first]}
    if "weight" in data:
        variance = 1 / np.where(data["weight"].values > 0, data["weight"].values, 1)
        columns["weight"] = 2 / (variance[first] + variance[second])
    if "travel_time_std" in data:
        error = data["travel_time_std"].values
        columns["differential_time_std"] = np.hypot(error[first], error[second])
    return columns
