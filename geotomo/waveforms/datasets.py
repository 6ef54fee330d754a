"""The two forms of a waveforms dataset: records (trace, time) and correlations (ray, lag)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.schema.registry import END_POINTS, VARIABLES
from geotomo.schema.validation import labelled, validate

CORRELATION_DIMS = ("day", "component", "ray", "lag")
PAIR = ["source", "receiver", *END_POINTS]
COUNTS = ("window_count", "day_count", "recorded_from", "recorded_time", "half_hours")
"""What each correlation was made from."""

_TRACE_NEEDS = ("station", "component", "start_time", "station_longitude", "station_latitude")
_USUAL_AZIMUTH = {"N": 0.0, "E": 90.0}


def variable(name: str, dims: tuple[str, ...], values: Any) -> xr.Variable:
    """Values, which may be lazy, with the registry's type and attributes."""
    return xr.Variable(
        dims, values.astype(VARIABLES[name].dtype, copy=False), VARIABLES[name].attrs
    )


def time_axis(count: int, delta: float) -> xr.Variable:
    """The `time` of records. It is not in the registry, where it would claim a common name."""
    attrs = {"long_name": "time since the trace's start", "units": "s"}
    return xr.Variable("time", np.arange(count) * delta, attrs)


def spacing(data: xr.Dataset, axis: str) -> float:
    """The sample interval along `time` or `lag`, which must be even."""
    if axis not in data.indexes or data[axis].dtype.kind not in "fiu" or data.sizes[axis] < 2:
        raise GeotomoError(f"{axis} must label two or more samples, in seconds")
    values = data[axis].values.astype(float)
    delta = (values[-1] - values[0]) / (len(values) - 1)
    if delta <= 0 or np.abs(np.diff(values) / delta - 1).max() > 0.01:
        raise GeotomoError(f"{axis} must rise in even steps")
    return float(f"{delta:.13g}")


def as_records(data: xr.Dataset, step: str) -> tuple[xr.Dataset, pd.DataFrame]:
    """Validated records, and a table of their traces in which every column is present."""
    data = validate(data, "waveforms")
    if "waveform" not in data:
        raise GeotomoError(f"{step} takes records, and these are correlations")
    if missing := [name for name in _TRACE_NEEDS if name not in data.variables]:
        raise GeotomoError(f"the records lack {', '.join(missing)}")
    if data["waveform"].ndim != 2:
        raise GeotomoError(f"waveform must lie along (trace, time), not {data['waveform'].dims}")
    data, delta = data.transpose("trace", "time", ...), spacing(data, "time")
    traces = pd.DataFrame(
        {
            name: np.broadcast_to(values.values, data.sizes["trace"])
            for name, values in data.variables.items()
            if values.dims in ((), ("trace",))
        }
    )
    # Selecting along time leaves start_time as it was.
    traces["start_time"] += pd.Timedelta(seconds=float(data["time"][0]))
    usual = {
        "sensor_azimuth": traces["component"].map(_USUAL_AZIMUTH),
        "sensor_dip": np.where(traces["component"] == "Z", -90.0, 0.0),
        "recorded_time": data.sizes["time"] * delta,
        "response_index": -1,
        "event_time": pd.NaT,
    }
    traces = traces.assign(**{name: usual[name] for name in usual if name not in traces})
    return data, traces.assign(
        recorded_time=traces["recorded_time"].clip(upper=data.sizes["time"] * delta)
    )


def as_correlations(data: xr.Dataset, step: str) -> xr.Dataset:
    """Validated correlations with `component` as a dimension, in the usual order."""
    data = validate(data, "waveforms")
    if "cross_correlation" not in data:
        raise GeotomoError(f"{step} takes correlations; make them from records with correlate")
    if others := {*data["cross_correlation"].dims} - {*CORRELATION_DIMS}:
        raise GeotomoError(f"{step} takes one {others.pop()} at a time; select it first")
    if "component" not in data.coords:
        data = data.assign_coords(component=labelled("component", "ZZ"))
    if "component" not in data.dims:
        data = with_dimension(data, "component")
    return data.transpose(*CORRELATION_DIMS, ..., missing_dims="ignore")


def with_dimension(data: xr.Dataset, name: str) -> xr.Dataset:
    """Correlations with a scalar coordinate turned into a dimension, of their counts too."""
    counts = [count for count in COUNTS if count in data.coords]
    return data.reset_coords(counts).expand_dims(name).set_coords(counts)


def squeeze_dimensions(data: xr.Dataset, *names: str) -> xr.Dataset:
    """The dataset with those of these dimensions that have one label as scalars."""
    return data.isel({name: 0 for name in names if data.sizes.get(name) == 1})


def split_sides(values: Any, lag: np.ndarray) -> tuple[Any, Any]:
    """Correlations from lag 0 outwards: causal and acausal, or None for a side that is absent."""
    zero = int(np.argmin(np.abs(lag)))
    if abs(lag[zero]) > 0.01 * (lag[1] - lag[0]):
        raise GeotomoError(f"lag must include 0, but the nearest is {lag[zero]:g} s")
    causal, acausal = values[..., zero:], values[..., zero::-1]
    return causal if zero < len(lag) - 1 else None, acausal if zero else None


def fold(values: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """The mean of both sides as far as both reach, or the one side that a correlation has."""
    causal, acausal = split_sides(values, lag)
    if causal is None or acausal is None:
        return acausal if causal is None else causal
    shorter, longer = sorted((causal, acausal), key=lambda side: side.shape[-1])
    if shorter.shape[-1] < longer.shape[-1] / 2:  # a few samples past zero are not a side
        return longer
    count = min(causal.shape[-1], acausal.shape[-1])
    causal, acausal = causal[..., :count], acausal[..., :count]
    one_sided = np.isnan(acausal[..., 1:]).all(axis=-1, keepdims=True)
    return np.where(one_sided, causal, (causal + acausal) / 2)
