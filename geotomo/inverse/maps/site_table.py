"""The table of a map's stations and events, and what its status says of them."""

import numpy as np

from geotomo.errors import listing
from geotomo.inverse.maps.measurements import Measurements
from geotomo.inverse.maps.sites import RECEIVER, SOURCE
from geotomo.inverse.maps.suspects import Errors, find_suspects
from geotomo.inverse.space import Model
from geotomo.robust import MEDIAN_TO_SIGMA

# With fewer paths than this, neither the noise nor the smoothing is known to within a factor of 2.
_ENOUGH_PATHS = 20


def site_table(
    picks: Measurements, model: Model, std: Model | None, residual: np.ndarray, weights: np.ndarray
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The table's columns, and doubts. `weights` are inverse variances, up to a factor."""
    sites = picks._sites
    columns = _terms(picks, model, "") | ({} if std is None else _terms(picks, std, "_std"))
    sigma = 1 / np.sqrt(weights)
    sigma *= max(MEDIAN_TO_SIGMA * np.median(np.abs(residual) / sigma), 1e-12)
    delay, clock = (
        np.nan_to_num(columns.get(name, np.zeros(len(sites))))
        for name in ("station_delay", "station_clock")
    )
    faults = find_suspects(picks, sites, Errors(residual, sigma, delay, clock))
    listed = np.any([faults != "", *sites.having().values()], axis=0)
    table = {
        "site_longitude": sites.longitude,
        "site_latitude": sites.latitude,
        "site_paths": sites.counts.sum(axis=0),
        "suspect": faults,
        **columns,
    }
    table = {name: values[listed] for name, values in table.items()}
    table["site_name"] = _names(picks, listed)
    named = zip(table["site_name"], table["suspect"], strict=True)
    # Those with a known cause come first.
    suspects = [
        f"{name} ({fault})"
        for name, fault in sorted(named, key=lambda one: one[1] == "large errors")
        if fault
    ]
    doubts = []
    if suspects:
        doubts.append(f"suspect station{'s' * (len(suspects) > 1)} {listing(suspects, 6)}")
    if picks.path_count < _ENOUGH_PATHS:
        doubts.append(f"with under {_ENOUGH_PATHS} paths, little is known of the map or its errors")
    return table if listed.any() else {}, doubts


def _terms(picks: Measurements, values: Model, suffix: str) -> dict[str, np.ndarray]:
    columns = {}
    for kind, having in picks._sites.having().items():
        names = ("event_east", "event_north") if kind == "event_shift" else (kind,)
        for at, name in enumerate(names if kind in values else ()):
            columns[name + suffix] = np.full(len(having), np.nan)
            columns[name + suffix][having] = values[kind][at :: len(names)]
    return columns


def _names(picks: Measurements, listed: np.ndarray) -> np.ndarray:
    """As the picks name them, or else by their position."""
    sites = picks._sites
    places = zip(sites.longitude[listed], sites.latitude[listed], strict=True)
    names = np.array([f"{longitude:g}E {latitude:g}N" for longitude, latitude in places], object)
    for end, word in ((SOURCE, "source"), (RECEIVER, "receiver")):
        row = np.full(len(sites), -1)
        row[sites.ends[end]] = np.arange(len(picks))
        known = row[listed] >= 0
        given = picks._name_ends and picks._name_ends(word, row[listed][known])
        if given is not None:
            names[known] = [str(name) for name in given]
    return names
