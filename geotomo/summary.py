"""A dataset described in a few lines of text."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import listing
from geotomo.schema.kinds import find_kind
from geotomo.schema.tables import table

_MOST_BAD_ROWS = 50


def describe(data: xr.Dataset) -> str:
    """The kind, sizes, ranges, results and history."""
    kind = find_kind(data)
    name = (kind.name if kind else "dataset") + " (synthetic)" * bool(data.attrs.get("synthetic"))
    of_fields = [dim for field in data.data_vars.values() for dim in field.dims]
    dims = dict.fromkeys([*of_fields, *data.dims])
    lines = [f"{name}: " + ", ".join(f"{dim} {data.sizes[dim]:,}" for dim in dims)]
    for axis in ("wave", "velocity_type", "period"):
        if axis in data.coords:
            lines.append(f"{axis}: {listing(np.ravel(data[axis].values).tolist(), 40)}")
    for axis in ("longitude", "latitude", "depth"):
        if axis in data.coords:
            lines.append(f"{axis}: {float(data[axis].min()):g} to {float(data[axis].max()):g}")
    if "source" in data.coords and "receiver" in data.coords and "event" not in data.dims:
        sources, receivers = ({*data[end].values} for end in ("source", "receiver"))
        lines.append(f"stations and events: {len(sources | receivers):,}")
    for field, values in data.data_vars.items():
        finite = values.values[values.notnull().values]
        text = f"{field}: {finite.size:,} values"
        if finite.size and finite.dtype.kind in "fiu":
            text += f", {finite.min():.4g} to {finite.max():.4g} {values.attrs.get('units', '')}"
        lines.append(text.removesuffix(" 1").rstrip())
    lines += [
        f"  {count:,} {text}"
        for text, count in json.loads(data.attrs.get("oddities", "{}")).items()
    ]
    if bad_rows := json.loads(data.attrs.get("bad_rows", "[]")):
        lines += ["", "bad rows:", *(f"  {row}" for row in bad_rows[:_MOST_BAD_ROWS])]
        lines += ["  more are in attrs['bad_rows']"] * (len(bad_rows) > _MOST_BAD_ROWS)
    if "status" in data.coords:
        lines += ["", summary_table(data)]
    history = str(data.attrs.get("history", "")).splitlines()
    return "\n".join(lines + ["", "history:"] * bool(history) + [f"  {step}" for step in history])


def summary_table(data: xr.Dataset) -> str:
    """A result's summary, one line a map."""
    text = as_text(table(data, "summary").reset_index().drop(columns="row", errors="ignore"))
    return (
        f"{as_text(table(data, 'iterations').reset_index())}\n\n{text}"
        if "iteration" in data.dims
        else text
    )


def as_text(frame: pd.DataFrame) -> str:
    """A table for the terminal. Statuses can be long, so they come last and are not aligned."""
    numbers = frame.drop(columns="status", errors="ignore")
    lines = numbers.to_string(index=False, float_format="{:.4g}".format).splitlines()
    statuses = ["status", *frame["status"]] if "status" in frame else [""] * len(lines)
    return "\n".join(
        f"{line}  {status}".rstrip() for line, status in zip(lines, statuses, strict=True)
    )
