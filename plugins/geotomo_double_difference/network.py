"""Which data can be used, and the clusters into which they link the events."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from geotomo import GeotomoError
from geotomo.differential import differences
from geotomo.errors import collected_warnings, warn
from geotomo.location import locate
from geotomo.schema import Links, PickStatus, kind_of
from geotomo_double_difference.equations import PairGraph, components

AXES = ["longitude", "latitude", "depth"]

_UNKNOWNS = 4
_LEAST_STATIONS = 3
_MOST_COMPARED = 500_000


@dataclass(frozen=True, eq=False)
class Network:
    """The events that can be moved, and the rows that move them.

    Attributes
    ----------
    given
        Every row and event, with the reason why a row is not used.
    links
        The rows that are, with only their own events.
    events
        The positions of those events among all.
    cluster
        For each of them, from 0 for the largest. An event with only absolute times is one alone.
    is_anchored
        For each cluster, whether it has absolute times.
    """

    given: Links
    links: Links
    events: np.ndarray
    cluster: np.ndarray
    is_anchored: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        """For each event, the size of its cluster."""
        return np.bincount(self.cluster)[self.cluster]


def complete_data(datasets: list[xr.Dataset], start: xr.Dataset) -> list[xr.Dataset]:
    """The datasets, with arrivals located if need be, and their differences if none is given."""
    datasets = [
        _located(one, start) if kind_of(one) == "arrivals" and len(datasets) == 1 else one
        for one in datasets
    ]
    arrivals = [one for one in datasets if kind_of(one) == "arrivals"]
    pairs = [one for one in datasets if kind_of(one) != "arrivals"]
    if not all(one["is_correlation"].all() for one in pairs):
        return datasets
    for one in arrivals:
        try:
            with collected_warnings():  # the unlinked events are reported with the result
                datasets.append(differences(one))
        except GeotomoError as error:
            if not pairs:
                raise GeotomoError(f"{error}, in tomo.differences()") from None
            warn(f"the picks give absolute times only, as {error}")
    return datasets


def _located(arrivals: xr.Dataset, start: xr.Dataset) -> xr.Dataset:
    """An event that is put at a station has only a placeholder for a position."""
    source, receiver = (
        np.column_stack([arrivals[f"{end}_{axis}"].values for axis in AXES])
        for end in ("source", "receiver")
    )
    names = arrivals["source"].values
    lacking = np.isnan(source).any(axis=1) | (source[:, :2] == receiver[:, :2]).all(axis=1)
    count = len(pd.unique(names[lacking]))
    return locate(arrivals, start) if count > len(pd.unique(names)) / 2 else arrivals


def build_network(datasets: list[xr.Dataset], min_links: int, *, anchored: bool) -> Network:
    """Two events are linked by `min_links` distinct rays at three stations or more.

    Unless clusters are to be `anchored`, absolute times serve only the unlinked events.
    """
    given = Links.of(*datasets)
    usable = given.usable
    links = given[usable]
    if not (links.second >= 0).any():
        reasons = {
            PickStatus(one).name.lower() for one in np.unique(given.status[given.second >= 0])
        }
        raise GeotomoError(f"no differential time can be used ({', '.join(sorted(reasons))})")
    _check_signs(links)
    graph = PairGraph(links)
    strong = _are_enough(graph.pair, links, len(graph.lesser), min_links)
    if not strong.any():
        raise GeotomoError(
            f"no two events share {min_links} differential times at {_LEAST_STATIONS} known "
            "stations; see tomo.stations(), or lower min_links"
        )
    label = components(graph.size, graph.lesser[strong], graph.greater[strong])
    is_absolute = links.second < 0
    picked = _are_enough(np.where(is_absolute, links.first, -1), links, graph.size, _UNKNOWNS)
    is_anchored = (np.bincount(label, picked) > 0) & (anchored | (np.bincount(label) == 1))
    movable = (np.bincount(label) > 1)[label] | picked
    kept = movable[links.first] & np.where(
        is_absolute, is_anchored[label[links.first]], label[links.first] == label[links.second]
    )
    status = given.status.copy()
    status[np.flatnonzero(usable)[~kept]] = PickStatus.EVENT_NOT_USED
    events = np.flatnonzero(movable)
    labels, cluster, counts = np.unique(label[events], return_inverse=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    if not (kept.all() and movable.all()):
        links = links[kept].among(links.events.iloc[events])
    return Network(
        given=replace(given, status=status),
        links=links,
        events=events,
        cluster=np.argsort(order).astype(np.int32)[cluster],
        is_anchored=is_anchored[labels[order]],
    )


def _are_enough(owner: np.ndarray, links: Links, count: int, least: int) -> np.ndarray:
    """Whether each owner of rows has `least` distinct rays at three stations. -1 owns none."""
    width = 2 * len(links.stations)
    keys = owner.astype(np.int64) * width + (2 * links.station + links.wave)
    keys = np.sort(keys[owner >= 0])
    rays = keys[np.diff(keys, prepend=-1) > 0]
    stations = rays[np.diff(rays // 2, prepend=-1) > 0]
    counts = [np.bincount(one // width, minlength=count) for one in (rays, stations)]
    return (counts[0] >= least) & (counts[1] >= _LEAST_STATIONS)


def _check_signs(links: Links) -> None:
    """Refuse correlation times that run against the picks' differences of the same rays."""
    from_picks = ~links.is_correlation & (links.second >= 0)
    if not (from_picks.any() and links.is_correlation.any()):
        return
    tables = []
    for rows in (links.is_correlation, from_picks):
        part = links[np.flatnonzero(rows)[:_MOST_COMPARED]]
        columns = {
            "lesser": np.minimum(part.first, part.second),
            "greater": np.maximum(part.first, part.second),
            "channel": 2 * part.station + part.wave,
            "time": np.where(part.first < part.second, part.time, -part.time),
            "dataset": part.dataset,
        }
        tables.append(pd.DataFrame(columns))
    both = tables[0].merge(tables[1], on=["lesser", "greater", "channel"], suffixes=("", "_picks"))
    for number, own in both.groupby("dataset"):
        times = own[["time", "time_picks"]]
        centred = times - times.groupby([own["lesser"], own["greater"]]).transform("mean")
        votes = np.sign(centred.prod(axis=1).groupby([own["lesser"], own["greater"]]).sum())
        voters = min(int(np.count_nonzero(votes)), len(np.union1d(own["lesser"], own["greater"])))
        if voters and votes.sum() / np.count_nonzero(votes) < -3 / np.sqrt(voters):
            raise GeotomoError(
                f"the correlation times of dataset {number} (counted from 0) have the opposite "
                "sign to the picks' differences; read them with the other of sign='12' and '21'"
            )
