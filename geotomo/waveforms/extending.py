"""Joining new days of correlations to earlier ones, pair by pair, so that nothing is lost."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.waveforms.datasets import COUNTS, PAIR, variable, with_dimension

_BLANKS = {"cross_correlation": np.float32("nan"), **dict.fromkeys(COUNTS, 0)}
_HALF_HOUR = 1800


def half_hours(start: Any, length: Any) -> Any:
    """A bit for each half hour of the day whose middle lies in an unbroken record."""
    first, stop = (
        np.ceil(time / _HALF_HOUR - 0.5).clip(0, 48).astype(np.int64)
        for time in (start, start + length)
    )
    return 2**stop - 2**first


def reindex_pairs(old: xr.Dataset, pairs: pd.DataFrame) -> xr.Dataset:
    """Earlier correlations on these pairs, lazy, and without ray coordinates."""
    old = old if "day" in old.dims else with_dimension(old, "day")
    if "half_hours" not in old.coords and "recorded_from" in old.coords:
        bits = half_hours(old.variables["recorded_from"], old.variables["recorded_time"])
        old = old.assign_coords(half_hours=variable("half_hours", bits.dims, bits.data))
    known = pd.MultiIndex.from_frame(pairs[PAIR[:2]])
    rows = known.get_indexer(pd.MultiIndex.from_arrays([old[end].values for end in PAIR[:2]]))
    old = old.drop_vars([name for name, one in old.coords.items() if one.dims == ("ray",)])
    old = old.chunk(day=1).assign_coords(ray=rows)
    return old.reindex(ray=range(len(pairs)), fill_value=_BLANKS).drop_vars("ray")


def merge_days(old: xr.Dataset, new: xr.Dataset, window: float) -> xr.Dataset:
    """All days of both. Where they share one, each correlation takes what the new records add.

    Records of other hours are averaged in, and those of more hours replace the old. A day to which
    they add nothing is not computed.
    """
    shared = np.intersect1d(old["day"], new["day"])
    parts = [old.isel(day=[at]) for at in range(old.sizes["day"])] if len(shared) else [old]
    for at in np.flatnonzero(np.isin(old["day"], shared)):
        parts[at] = _merge_day(parts[at], new.sel(day=parts[at]["day"]), window)
    if len(shared) < new.sizes["day"]:
        parts.append(new.drop_sel(day=shared))
    return xr.concat(parts, "day", "minimal", "minimal", "override", join="override").sortby("day")


def _merge_day(old: xr.Dataset, new: xr.Dataset, window: float) -> xr.Dataset:
    a, b = old.variables, new.variables
    start, length, held = (
        a[name].compute() for name in ("recorded_from", "recorded_time", "half_hours")
    )
    new_start, new_length = b["recorded_from"], b["recorded_time"]
    overlap = np.minimum(start + length, new_start + new_length) - np.maximum(start, new_start)
    # A day joined from pieces does not run on from its start.
    shared = _HALF_HOUR * held.copy(
        data=np.bitwise_count((held & b["half_hours"]).data).astype(int)
    )
    overlap = xr.where(held == half_hours(start, length), overlap, shared)
    apart = (new_length > 0) & (overlap < window / 2)
    more = ~apart & (new_length > length + window / 2)
    if not (apart | more).any():
        return old
    # Longer records may still be worse, as when the channel is dead.
    more = more & (b["window_count"] >= a["window_count"])
    kept, added = a["window_count"] * ~more, b["window_count"] * (apart | more)
    share = (added / np.maximum(kept + added, 1)).astype(np.float32)
    values = a["cross_correlation"].fillna(0) * (1 - share)
    values = values + b["cross_correlation"].fillna(0) * share
    starts_anew = more | (apart & ((new_start < start) | (length == 0)))
    merged = {
        "cross_correlation": values.where(kept + added > 0),
        "window_count": kept + added,
        "recorded_from": new_start.where(starts_anew, start),
        "recorded_time": length * ~more + new_length * (apart | more),
        "half_hours": (held * ~more) | (b["half_hours"] * (apart | more)),
    }
    result = old.copy()
    for name, one in merged.items():
        result[name] = old[name].variable.copy(data=one.transpose(*old[name].dims).data)
    return result
