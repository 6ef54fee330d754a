"""Correlation files as one dataset along (component, ray, lag)."""

from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import caution
from geotomo.io.waveforms.assembly import assemble_rows, check_length, choose_interval
from geotomo.io.waveforms.metadata import Metadata, find_positions, prefer_metadata
from geotomo.io.waveforms.segments import Correlation
from geotomo.limits import check_memory
from geotomo.schema.measurements import ray_coordinates
from geotomo.schema.registry import END_POINTS
from geotomo.schema.validation import labelled
from geotomo.waveforms.datasets import (
    CORRELATION_DIMS,
    PAIR,
    squeeze_dimensions,
    variable,
)
from geotomo.waveforms.signal_processing import SAME_SAMPLE, place

_SAMPLES_A_CHUNK = 1_000_000
_BYTES_A_ROW = 100


def build_correlations(
    found: list[Correlation],
    metadata: Metadata,
    sampling_rate: float | None,
    failures: dict[str, str],
) -> xr.Dataset:
    """The correlations on common lags. A pair that repeats has days, or else a ray each time."""
    table = pd.DataFrame(map(vars, found))
    table[list(END_POINTS)] = table["ends"].tolist()
    table = _place_stations(table, metadata)
    unnamed = table["component"] == ""
    caution("correlations that name no component, taken as ZZ", unnamed.sum())
    caution("correlations that need component=, if they are not vertical", unnamed.sum())
    table.loc[unnamed, "component"] = "ZZ"
    table["pair"] = table.groupby(PAIR, sort=False).ngroup()
    keys = ["pair", "component"]
    daily = (table.duplicated(keys).any() or table["daily"].all()) and not table.duplicated(
        [*keys, "day"]
    ).any()
    if not daily:
        table["day"] = pd.Timestamp(0)
    table["repeat"] = table.groupby([*keys, "day"]).cumcount()
    caution("repeats of a pair, each with a ray of its own", int((table["repeat"] > 0).sum()))
    ray = table.groupby(["pair", "repeat"], sort=False).ngroup().to_numpy()
    day, days = pd.factorize(table["day"], sort=True)
    components = sorted({*table["component"]}, key=lambda name: ["ZRTNE".find(one) for one in name])
    shape = len(days), len(components), int(ray.max()) + 1
    places = np.ravel_multi_index((day, table["component"].map(components.index), ray), shape)

    delta = choose_interval(table["delta"].to_numpy(), sampling_rate)
    first_lag = table["first_lag"].min()
    last_lag = (table["first_lag"] + (table["count"] - 1) * table["delta"]).max()
    check_length((last_lag - first_lag) / delta)
    check_memory(
        f"{shape[2]:,} pairs on {shape[0]:,} days", _BYTES_A_ROW * prod(shape), "read fewer days"
    )
    first = int(np.ceil(first_lag / delta - SAME_SAMPLE))
    count = int(np.floor(last_lag / delta + SAME_SAMPLE)) - first + 1
    rows: list[list[Any]] = [[] for _ in range(prod(shape))]
    counts = np.zeros(len(rows), dtype=int)
    for at, one in zip(places, (found[row] for row in table.index), strict=True):
        rows[at] = [(one.file, partial(_fill, one, first * delta, delta))]
        counts[at] = one.day_count
    values = assemble_rows(rows, count, max(_SAMPLES_A_CHUNK // max(count, 1), 1), failures)

    pairs = table.iloc[np.unique(ray, return_index=True)[1]].reset_index(drop=True)
    data = xr.Dataset(
        {
            "cross_correlation": variable(
                "cross_correlation", CORRELATION_DIMS, values.reshape(*shape, count)
            )
        },
        {
            "day": labelled("day", days),
            "component": labelled("component", components),
            "lag": labelled("lag", np.round(delta * np.arange(first, first + count), 12)),
            **ray_coordinates(pairs[PAIR], lambda row: pairs["file"][row]),
        },
    )
    if counts.any():
        data.coords["day_count"] = variable(
            "day_count", CORRELATION_DIMS[:3], counts.reshape(shape)
        )
    if table["synthetic"].any():
        data.attrs["synthetic"] = 1
    return squeeze_dimensions(data if daily else data.isel(day=0, drop=True), "component")


def _place_stations(table: pd.DataFrame, metadata: Metadata) -> pd.DataFrame:
    """The correlations whose two stations have positions, from the metadata or their files."""
    given = bool(metadata.inventories) or metadata.table is not None
    missing: dict[str, None] = {}
    for end in ("source", "receiver"):
        columns = [f"{end}_longitude", f"{end}_latitude"]
        if given:
            dates = pd.to_datetime(table["day"]).where(table["daily"]) + pd.Timedelta(hours=12)
            items = pd.DataFrame({"receiver": table[end], "arrival_time": dates})
            stated = find_positions(items, metadata, "correlations")
            table[columns] = prefer_metadata(table[columns].to_numpy(), stated, table[end])
        unplaced = table[table[columns].isna().any(axis=1)]
        missing |= dict.fromkeys(unplaced[end].where(unplaced[end] != "", unplaced["file"]))
    placed = table[list(END_POINTS)].notna().all(axis=1)
    if not placed.any():
        if (table[PAIR[:2]] == "").any(axis=1).all():
            advice = "name the files as in NET.A_NET.B_ZZ.SAC, and give stations="
        else:
            advice = f"stations= lacks {listing(missing)}" if given else "give stations="
        raise GeotomoError(
            f"{listing(table['file'], 3)}: a correlation needs both stations, and their positions "
            f"are not in evla, evlo, stla and stlo; {advice}"
        )
    caution(
        f"correlations of stations without a position, left out ({listing(missing, 3)}); "
        "add them to stations=",
        (~placed).sum(),
    )
    return table[placed].copy()


def _fill(correlation: Correlation, first_lag: float, delta: float, row: np.ndarray) -> None:
    place(correlation.load(), correlation.delta, correlation.first_lag - first_lag, row, delta)
