"""Datasets as CSV."""

from typing import Any

import xarray as xr

from geotomo.io.source import Location, file_to_write
from geotomo.io.text.spreadsheets import guarded
from geotomo.schema.kinds import recognise
from geotomo.schema.registry import VARIABLES
from geotomo.schema.tables import fields, to_dataframe
from geotomo.schema.validation import validate


def to_csv(
    data: xr.Dataset, path: Location, *, storage_options: dict[str, Any] | None = None
) -> None:
    """Write one row for each measurement or cell, in geotomo's units, without side tables.

    Missing picks are left out. `gt.read` gives picks back with their ray labels and every digit.
    A path that ends in ".gz" is compressed. A station name that a spreadsheet would take for a
    formula, a number or a date is written after an apostrophe, which `gt.read` drops.
    """
    data = fields(validate(data))
    kind = recognise(data)
    if not data.dims:
        data = data.expand_dims("period")
    rays_first = sorted(data.dims, key=lambda dim: dim != "ray")
    is_paired = kind.name == "differential times"
    frame = (to_dataframe(data) if is_paired else data.to_dataframe(rays_first)).reset_index()
    if kind.name in ("dispersion picks", "dispersion curve"):
        frame = frame.dropna(subset=[name for name in kind.fields if name in frame], how="all")
    for column in frame.select_dtypes(["object", "string"]):
        of_events = "phase" in frame and column in ("source", "second_source")
        frame[column] = guarded(frame[column], of_events=of_events)
    if data.attrs.get("synthetic"):
        frame["synthetic"] = True
    first = [name for name in VARIABLES if name in frame]
    frame = frame[[*first, *frame.columns.difference(first, sort=False)]]
    system, name = file_to_write(path, storage_options)
    with system.open(name, "wt", compression="infer", encoding="utf-8", newline="") as file:
        frame.to_csv(file, index=False, lineterminator="\n")
