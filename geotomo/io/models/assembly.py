"""From the columns of a file to a checked 1-D model."""

from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution, note
from geotomo.io.plausibility import check_model_depths
from geotomo.io.source import Source
from geotomo.io.text.common import check_columns
from geotomo.io.text.fields import Row
from geotomo.schema.layers import WATER
from geotomo.schema.units import magnitude
from geotomo.schema.validation import labelled
from geotomo.schema.volumes import SHALLOWEST_CORE, USUAL_VP_VS

Columns = dict[str, np.ndarray]


def complete_velocities(columns: Columns, vp_vs: Any) -> Columns:
    """Both velocities, where a file may give one: by the user's ratio, or else the usual one."""
    if "vp" in columns and "vs" in columns:
        if vp_vs is not None:
            raise GeotomoError("vp_vs= is for a model with one velocity, and this has Vp and Vs")
        return columns
    ratio = USUAL_VP_VS if vp_vs is None else magnitude(vp_vs, "1", "vp_vs")
    if ratio <= 1:
        raise GeotomoError(f"vp_vs must be above 1, not {ratio:g}")
    if "vp" in columns:
        lacking = "vs"
        values = columns["vp"] / ratio
    else:
        lacking = "vp"
        values = np.where(columns["vs"] == 0, WATER["vp"], columns["vs"] * ratio)
    if vp_vs is None:
        caution(
            f"values of {lacking.capitalize()} are not given, and follow from a Vp/Vs of "
            f"{ratio:g} (give vp_vs= to choose it)",
            len(values),
        )
    return columns | {lacking: values}


def divide_by_ratio(source: Source, row: Row, vp: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """Vs from the Vp/Vs that a row gives."""
    if not ((ratio > 1) & (ratio < np.inf)).all():
        raise source.fault(row, "Vp/Vs must be above 1")
    return vp / ratio


def build_gradients(source: Source, rows: list[Row], columns: Columns) -> xr.Dataset:
    """A model that is linear between the values of `depth`, with one of `rows` for each."""
    _check_values(source, rows, columns, columns["depth"])
    for wrong in np.flatnonzero(np.diff(columns["depth"]) < 0):
        raise source.fault(rows[wrong + 1], "depths must not decrease; depth is positive down")
    return xr.Dataset({name: labelled(name, one, ["depth"]) for name, one in columns.items()})


def build_layers(
    source: Source, rows: list[Row], columns: Columns, top: float | None = None
) -> xr.Dataset:
    """A model of constant layers of `thickness`. The last is the half-space, whatever it says."""
    thickness = np.append(columns["thickness"][:-1], 0)
    columns = columns | {"thickness": thickness}
    _check_values(source, rows, columns, (top or 0) + np.cumsum(thickness) - thickness)
    layers = {name: labelled(name, one, ["layer"]) for name, one in columns.items()}
    return xr.Dataset(layers, {} if top is None else {"top_depth": labelled("top_depth", top)})


def build_layers_from_tops(
    source: Source, rows: list[Row], tops: np.ndarray, columns: Columns
) -> xr.Dataset:
    """As `build_layers`, from the depth of each layer's top."""
    check_columns(source, rows, {"depth": tops})
    for wrong in np.flatnonzero(np.diff(tops) <= 0):
        raise source.fault(rows[wrong + 1], "the layers' tops must deepen")
    return build_layers(
        source, rows, {"thickness": np.append(np.diff(tops), 0)} | columns, float(tops[0])
    )


def merge_layerings(
    p_tops: np.ndarray, s_tops: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tops of both a P and an S model, and the layer of each that lies below them."""
    tops = np.union1d(p_tops, s_tops)
    p_layer, s_layer = (
        np.maximum(np.searchsorted(own, tops, "right") - 1, 0) for own in (p_tops, s_tops)
    )
    return tops, p_layer, s_layer


def mark_spherical(model: xr.Dataset) -> xr.Dataset:
    """The model as one whose dispersion is that of a sphere."""
    return model.assign_coords(spherical=labelled("spherical", True))


def _check_values(source: Source, rows: list[Row], columns: Columns, depth: np.ndarray) -> None:
    for name, values in columns.items():
        for wrong in np.flatnonzero(np.isnan(values)):
            raise source.fault(rows[wrong], f"{name} is missing")
    check_columns(source, rows, columns)
    for wrong in np.flatnonzero(columns["vs"] >= columns["vp"]):
        raise source.fault(rows[wrong], "Vs is not below Vp")
    fluid = columns["vs"] == 0
    if fluid.all():
        raise source.fault(rows[0], "Vs is 0 in every row")
    ocean = np.logical_and.accumulate(fluid)
    core = np.logical_or.accumulate(fluid & (depth > SHALLOWEST_CORE))
    for wrong in np.flatnonzero(fluid & ~ocean & ~core):
        raise source.fault(rows[wrong], "Vs is 0, but only an ocean or the core can be fluid")
    note("rows of water, through which only surface waves are computed", ocean.sum())
    note("rows of the core, which are kept, but no wave is followed into it", core.sum())
    check_model_depths(source.name, depth[~core], columns["vp"][~core])
