"""Correlation files as one dataset along (component, ray, lag)."""

from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.io.waveforms.assembly import check_length, common_interval, rows_array
from geotomo.io.waveforms.segments import Correlation, Oddities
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


def correlations_dataset(
    found: list[Correlation],
    sampling_rate: float | None,
    oddities: Oddities,
    failures: dict[str, str],
) -> xr.Dataset:
    """The correlations on common lags. A pair that repeats has days, or else a ray each time."""
    table = pd.DataFrame(map(vars, found))
    table[list(END_POINTS)] = table["ends"].tolist()
    table["pair"] = table.groupby(PAIR, sort=False).ngroup()
    keys = ["pair", "component"]
    daily = table.duplicated(keys).any() and not table.duplicated([*keys, "day"]).any()
    if not daily:
        table["day"] = pd.Timestamp(0)
    table["repeat"] = table.groupby([*keys, "day"]).cumcount()
    oddities["repeats of a pair, each with a ray of its own"] += int((table["repeat"] > 0).sum())
    ray = table.groupby(["pair", "repeat"], sort=False).ngroup().to_numpy()
    day, days = pd.factorize(table["day"], sort=True)
    components = sorted({*table["component"]}, key=lambda name: ["ZRTNE".find(one) for one in name])
    shape = len(days), len(components), int(ray.max()) + 1
    places = np.ravel_multi_index((day, table["component"].map(components.index), ray), shape)

    delta = common_interval(table["delta"].to_numpy(), sampling_rate, oddities)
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
    for at, one in zip(places, found, strict=True):
        rows[at] = [(one.file, partial(_fill, one, first * delta, delta))]
        counts[at] = one.day_count
    values = rows_array(rows, count, max(_SAMPLES_A_CHUNK // max(count, 1), 1), failures)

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
    return squeeze_dimensions(data if daily else data.isel(day=0, drop=True), "component")


def _fill(correlation: Correlation, first_lag: float, delta: float, row: np.ndarray) -> None:
    place(correlation.load(), correlation.delta, correlation.first_lag - first_lag, row, delta)
