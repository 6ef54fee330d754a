"""A relocation as a dataset: the velocity model, with tables of events, residuals and noise."""

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import warn
from geotomo.inverse import offsets_between
from geotomo.schema import (
    Links,
    PickStatus,
    RelocationStatus,
    Variable,
    fields,
    register,
    table_coordinates,
)
from geotomo_double_difference.equations import TIME
from geotomo_double_difference.errors import Errors
from geotomo_double_difference.network import AXES, Network
from geotomo_double_difference.stepping import DEPTH, Relocation

_DOWNWEIGHTED = 3.0
_REJECTED = 6.0
# An error above this share of the distance to the nearest station is a poor constraint.
_POOR = 0.1
_LEAST_RAYS = 5
# The result's status tells of doubtful events and rejected data beyond these shares.
_MANY_EVENTS = 0.1
_MANY_DATA = 0.25
_MOSTLY_SHARED = 0.5
_OF_VOLUMES = ("reference_depth", "reference_vp", "reference_vs")
_FAMILY = ("data_group",)

register(
    noise_dataset=Variable("dataset, from 0", dims=_FAMILY, dtype="int16", table="noise"),
    noise_type=Variable("type of data", dims=_FAMILY, dtype="str", table="noise"),
    noise_wave=Variable("wave", dims=_FAMILY, dtype="str", table="noise"),
    noise_count=Variable("number of data", dims=_FAMILY, dtype="int64", table="noise"),
    noise_level=Variable("standard error at no separation", "s", dims=_FAMILY, table="noise"),
    noise_growth=Variable("its growth with separation", "s/km", dims=_FAMILY, table="noise"),
    noise_sharing=Variable("correlation of data of one ray", "1", dims=_FAMILY, table="noise"),
    source_velocity_error=Variable(
        "assumed relative error of the velocity at the sources", "1", dims=(), table="summary"
    ),
    iteration_count=Variable("steps taken", dims=(), dtype="int64", table="summary"),
)


def build_result(
    start: xr.Dataset,
    datasets: list[xr.Dataset],
    network: Network,
    found: Relocation,
    errors: Errors | None,
) -> xr.Dataset:
    """What is doubtful or left out is warned of."""
    at = found.solution.linearisations[0]
    levels = found.term.levels(at)
    reasons = {
        PickStatus.LATER_ARRIVAL: found.term.is_later(at),
        PickStatus.REJECTED: levels.size > _REJECTED,
        PickStatus.DOWNWEIGHTED: levels.size > _DOWNWEIGHTED,
    }
    codes = [np.int8(reason) for reason in reasons]
    status = np.select(list(reasons.values()), codes, np.int8(PickStatus.USED))
    used = (status == PickStatus.USED) | (status == PickStatus.DOWNWEIGHTED)
    events = _event_table(network, found, errors, used)
    doubts = _doubts(events, found, errors, used) + _doubts_of_centroids(network, found)
    _report(network.given, events, doubts)
    summary = {
        "status": np.array("; ".join(doubts) or "ok", object),
        "pick_count": used.sum(),
        "outlier_count": (levels.size > _DOWNWEIGHTED).sum(),
        "rms_residual": np.sqrt(np.mean(at.residual[used] ** 2)),
        "cluster_count": events["cluster"].max(),
        "relocated_count": (events["cluster"] > 0).sum(),
        "unlinked_count": (events["cluster"] == 0).sum(),
        "iteration_count": found.solution.iterations,
    }
    noise = levels.table.rename(columns={"noise": "level"})
    reference = {name: start[name].variable for name in _OF_VOLUMES if name in start.coords}
    return (
        fields(start)
        .drop_attrs(deep=False)
        .assign_coords(
            reference
            | table_coordinates(events, network.given.stations)
            | _residual_table(datasets, network.given, found, status)
            | {f"noise_{name}": (_FAMILY, np.array(values)) for name, values in noise.items()}
            | summary
        )
    )


def _residual_table(
    datasets: list[xr.Dataset], given: Links, found: Relocation, status: np.ndarray
) -> dict[str, xr.Variable]:
    """The rows of every dataset in turn. One dataset keeps its labels, and shares its names.

    The differences that were made from arrivals come last in `given`, and are not listed.
    """
    count = sum(one.sizes["ray"] for one in datasets)
    names = ("source", "second_source", "receiver", "phase")
    columns = {}
    for name in names:
        parts = [
            one[name].values if name in one.variables else np.full(one.sizes["ray"], "", object)
            for one in datasets
        ]
        columns[name] = parts[0] if len(parts) == 1 else np.concatenate(parts)
    columns["ray"] = datasets[0]["ray"].values if len(datasets) == 1 else np.arange(count)
    columns["is_correlation"] = given.is_correlation
    columns["dataset_number"] = given.dataset
    outcomes = {
        "residual": (np.full(len(given), np.nan), found.solution.residuals[0]),
        "pick_weight": (np.zeros(len(given)), found.solution.weights[0].total),
        "pick_status": (given.status.copy(), status),
    }
    for name, (column, values) in outcomes.items():
        column[given.usable] = values
        columns[name] = column
    return {
        name: xr.Variable(("ray",), one[:count], fastpath=True) for name, one in columns.items()
    }


def _event_table(
    network: Network, found: Relocation, errors: Errors | None, used: np.ndarray
) -> pd.DataFrame:
    hypocentres = found.solution.model["events"]
    moved = pd.DataFrame(hypocentres[:, :TIME], columns=AXES)
    covariance = np.zeros((len(moved), 4, 4)) if errors is None else errors.covariance
    if errors is not None:
        names = ("east_error", "north_error", "depth_error", "origin_time_error")
        moved[list(names)] = np.sqrt(np.einsum("ijj->ij", covariance))
        moved["horizontal_error"] = np.sqrt(
            np.linalg.eigvalsh(covariance[:, :DEPTH, :DEPTH])[:, -1]
        )
        moved["neighbour_error"] = np.sqrt(errors.from_neighbours)
    moved["cluster"] = np.where(network.sizes > 1, network.cluster + 1, 0)
    moved = moved.join(_data_counts(network.links, found.solution.residuals[0], used))
    moved["status"] = _event_status(network, found, errors, used)

    given = network.given.events
    moved = moved.set_axis(given.index[network.events]).reindex(given.index)
    whole = [name for name in moved if name.endswith("count") or name in ("cluster", "status")]
    moved[whole] = moved[whole].fillna(0).astype(int)
    moved[AXES] = moved[AXES].fillna(given[AXES])
    shift = np.zeros(len(given))
    shift[network.events] = hypocentres[:, TIME]
    moved["origin_time"] = given["origin_time"] + pd.to_timedelta(shift, "s")
    moved["origin_shift"] = given["origin_shift"] + shift
    moved["magnitude"] = given.get("magnitude", np.nan)
    first = [*AXES, "origin_time", "magnitude"]
    moved = moved[first + [name for name in moved if name not in first]]
    return moved.join(given[AXES].add_prefix("initial_")).join(given.filter(regex="^true_"))


def _data_counts(links: Links, residual: np.ndarray, used: np.ndarray) -> pd.DataFrame:
    def total(rows: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        own = None if values is None else values[rows]
        ends = (end[rows] + 1 for end in (links.first, links.second))
        return np.sum([np.bincount(end, own, len(links.events) + 1)[1:] for end in ends], axis=0)

    is_absolute = links.second < 0
    types = {"correlation": links.is_correlation, "catalogue": ~links.is_correlation & ~is_absolute}
    table = pd.DataFrame({"pick_count": total(used & is_absolute)})
    for name, rows in types.items():
        for wave, letter in enumerate("ps"):
            table[f"{name}_{letter}_count"] = total(used & rows & (links.wave == wave))
        count = table[f"{name}_p_count"] + table[f"{name}_s_count"]
        table[f"{name}_rms"] = np.sqrt(total(used & rows, residual**2) / count.where(count > 0))
    return table


def _event_status(
    network: Network, found: Relocation, errors: Errors | None, used: np.ndarray
) -> np.ndarray:
    rays, equations = network.links.rays, found.equations
    kept, every = (equations.on_rays(rows) for rows in (used, np.ones(len(used))))
    # A ray counts if most of its differences fit.
    fitting = np.bincount(rays.event, kept > every / 2)
    variance = np.einsum("ijj->i", equations.inverse[:, :TIME, :TIME])
    if errors is not None:
        whole = np.einsum("ijj->i", errors.covariance[:, :TIME, :TIME])
        variance = np.where(network.sizes > 1, errors.from_neighbours, whole)
    error = np.sqrt(variance)
    is_poor = (fitting < np.maximum(_LEAST_RAYS, np.bincount(rays.event) / 2)) | (
        ~found.at_surface & (error > _POOR * found.reach)
    )
    reasons = {
        RelocationStatus.ABSOLUTE_ONLY: network.sizes == 1,
        RelocationStatus.POORLY_CONSTRAINED: is_poor,
        RelocationStatus.AT_SURFACE: found.at_surface,
        RelocationStatus.NOT_CONVERGED: np.linalg.norm(found.last_step, axis=1) > error,
    }
    return np.select(list(reasons.values()), list(reasons), RelocationStatus.RELOCATED)


def _doubts(
    events: pd.DataFrame, found: Relocation, errors: Errors | None, used: np.ndarray
) -> list[str]:
    doubts = []
    if not found.settled:
        doubts.append(
            f"the events were still moving after {found.solution.iterations} iterations; raise "
            "iterations"
        )
    if not found.solution.converged or (errors is not None and not errors.converged):
        doubts.append("the solver did not converge")
    status = events["status"][events["cluster"] > 0]
    for flag in (RelocationStatus.POORLY_CONSTRAINED, RelocationStatus.AT_SURFACE):
        if (share := (status == flag).mean()) > _MANY_EVENTS:
            doubts.append(f"{share:.0%} of the events are {flag.name.lower().replace('_', ' ')}")
    if (share := 1 - used.mean()) > _MANY_DATA:
        doubts.append(f"{share:.0%} of the data were rejected")
    return doubts


def _doubts_of_centroids(network: Network, found: Relocation) -> list[str]:
    """Absolute times that the model fits badly give a wrong place to a sound cluster."""
    table = found.term.levels(found.solution.linearisations[0]).table
    table = table[table["type"] == "absolute"]
    if not network.is_anchored[0] or table.empty:
        return []
    typical = table.loc[table["count"].idxmax()]
    own = network.cluster == 0
    moves = offsets_between(found.term.catalogue[own], found.solution.model["events"][own])
    shift = np.linalg.norm(moves.mean(axis=0))
    if typical["sharing"] < _MOSTLY_SHARED or shift < _POOR * np.median(found.reach[own]):
        return []
    return [
        f"absolute times moved cluster 1 by {shift:.2g} km, but the model leaves them station "
        f"delays of {typical['noise'] * np.sqrt(typical['sharing']):.2g} s; to keep the "
        "catalogue's centroid, give centroid='fixed'"
    ]


def _report(given: Links, events: pd.DataFrame, doubts: list[str]) -> None:
    counts = events["status"].value_counts()
    words = {
        RelocationStatus.UNLINKED: "are unlinked, and stay where they were",
        RelocationStatus.ABSOLUTE_ONLY: "are unlinked, and were located by absolute times alone",
        RelocationStatus.POORLY_CONSTRAINED: "are poorly constrained",
        RelocationStatus.AT_SURFACE: "stopped at the surface",
        RelocationStatus.NOT_CONVERGED: "did not converge",
    }
    if reports := [f"{counts[flag]:,} {text}" for flag, text in words.items() if flag in counts]:
        warn(f"of {len(events):,} events, {'; '.join(reports)} (see tomo.events())")
    # Absolute times that serve no event are no loss: their differences are counted.
    counted = (given.second >= 0) | (given.status != PickStatus.EVENT_NOT_USED)
    unused = np.bincount(given.status[counted], minlength=len(PickStatus))
    lost = (PickStatus.UNKNOWN_STATION, PickStatus.EVENT_NOT_USED, PickStatus.ZERO_LENGTH)
    if reports := [f"{unused[one]:,} {one.name.lower()}" for one in lost if unused[one]]:
        warn(f"some times were not used: {', '.join(reports)} (see tomo.table('residual'))")
    if doubts:
        warn(f"double_difference: {'; '.join(doubts)}")
