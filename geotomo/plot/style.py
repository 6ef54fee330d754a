"""What all figures share: selection, titles, labels and colours."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize, TwoSlopeNorm

from geotomo.errors import GeotomoError, listing, unknown
from geotomo.schema.azimuthal import FAST_AZIMUTHS
from geotomo.schema.differences import is_marked
from geotomo.schema.kinds import PLUGIN_KINDS
from geotomo.schema.registry import GRID_DIMS, load_plugins_of
from geotomo.schema.selection import select

INK = "#1b4f72"
ACCENT = "#c0392b"
UNRESOLVED = "#d9d9d9"

_SPEEDS = ("velocity", "true_velocity", "vp", "vs", "vp_vs", "vsv", "vsh")
_DIFFERENCE = "difference"
_ANOMALIES = (_DIFFERENCE, "dvp", "dvs", "true_dvp", "true_dvs", "velocity_error", "gamma")
_OF_S = ("vs", "dvs", "vp_vs", "vs_std", "dvs_std", "vp_vs_std", "s_recovery")


def new_axes(ax: Axes | None, size: tuple[float, float] = (5.6, 4)) -> Axes:
    """The given axes, or those of a new figure one column wide."""
    return ax or plt.figure(figsize=size, layout="constrained").add_subplot()


def colour(number: int) -> str:
    """The colour of one of several curves."""
    return (INK, ACCENT, "#1e8449", "#b9770e", "#6c3483", "#117a8b")[number % 6]


def main_variable(data: xr.Dataset) -> str:
    """What a figure shows unless it is told otherwise."""
    load_plugins_of(data)
    own = [name for kind in PLUGIN_KINDS.values() for name in kind.fields]
    names = ("velocity", "gamma", "dvp", "vs", "vp", *own, "elevation")
    return next((name for name in names if name in data), "velocity")


def coverage_of(data: xr.Dataset, variable: str, min_rays: int | None) -> tuple[str | None, int]:
    """The ray count that says where a variable is resolved, and the least that a cell needs."""
    count = "s_ray_count" if variable in _OF_S and "s_ray_count" in data else "ray_count"
    if count not in data or min_rays == 0 or is_marked(data[count]):
        return None, 0
    # A ray touches eight nodes of a volume at a time, so a few rays say little.
    return count, min_rays or (5 if "s_ray_count" in data else 1)


def single(data: xr.Dataset, name: str, keep: tuple[str, ...]) -> xr.Dataset:
    """The dataset with no dimension of `name` left but `keep`; others must have one label."""
    if name not in data.variables:
        raise unknown("variable", name, data.data_vars)
    for dim in (dim for dim in data[name].dims if dim not in keep):
        if data.sizes[dim] > 1:
            labels = listing(data[dim].values.tolist(), 40)
            raise GeotomoError(f"choose a {dim} with {dim}=, one of {labels}")
        data = data.isel({dim: 0})
    return data


def title(data: xr.Dataset) -> str:
    """Such as "Rayleigh phase, 10 s"; synthetic data always say so."""

    def scalar(name: str) -> Any:
        return data[name].values.item() if name in data.coords and data[name].size == 1 else None

    kind = [scalar("wave"), scalar("velocity_type"), scalar("velocity_type") and "velocity"]
    parts = [" ".join(filter(None, kind)).capitalize()]
    if "depth" in data.coords and "wave" in data.coords:
        parts = [f"From {' and '.join(map(str.title, np.ravel(data['wave'].values)))} waves"]
    for name, units in (("period", "s"), ("depth", "km")):
        if scalar(name) is not None:
            parts.append(f"{scalar(name):.4g} {units}")
    text = ", ".join(filter(None, parts))
    return (f"{text} (synthetic)" if text else "Synthetic") if data.attrs.get("synthetic") else text


def nearest_column(data: xr.Dataset, selection: dict[str, Any]) -> xr.Dataset:
    """The selection, in which a longitude and a latitude choose the nearest point of a grid."""
    place = {axis: float(selection[axis]) for axis in GRID_DIMS if axis in selection}
    for axis, value in place.items():
        if axis not in data.dims:
            raise GeotomoError(f"this dataset has no grid, so it takes no {axis}=")
        own = data[axis].values
        if axis == "longitude":
            value -= 360 * round((value - own.mean()) / 360)
        if np.abs(own - value).min() > np.abs(np.diff(own)).max(initial=1e-9):
            raise GeotomoError(
                f"{axis} {value:g} is outside the grid, {own.min():g} to {own.max():g}"
            )
        data = data.sel({axis: value}, method="nearest")
    return select(data, {key: value for key, value in selection.items() if key not in place})


def column_title(data: xr.Dataset) -> str:
    """Where a column stands, if it has a place; synthetic data always say so."""
    place = [
        f"{axis} {data[axis].item():g}°"
        for axis in GRID_DIMS
        if axis in data.coords and not data[axis].ndim
    ]
    return ", ".join(place + ["synthetic"] * bool(data.attrs.get("synthetic"))).capitalize()


def label(values: xr.DataArray) -> str:
    """A variable's name and units, for an axis or a colour bar."""
    name = str(values.attrs.get("long_name", values.name))
    units = {"1": None, "percent": "%"}.get(
        values.attrs.get("units", "1"), values.attrs.get("units")
    )
    return name[0].upper() + name[1:] + (f" ({units})" if units else "")


def scale_of(values: xr.DataArray) -> str:
    """The name by which `colours` knows a variable's scale."""
    return _DIFFERENCE if is_marked(values) else str(values.name)


def colours(
    name: str, values: np.ndarray, vmin: float | None = None, vmax: float | None = None
) -> tuple[Colormap, Normalize, Any]:
    """A perceptual colour map, limits that ignore extremes, and the bar's arrow heads.

    Velocities run from warm (slow) to cold about their median.
    """
    if (harmonic := FAST_AZIMUTHS.get(name.removeprefix("true_"))) and vmin is vmax is None:
        return cm.romaO, Normalize(0, 360 / harmonic), "neither"
    values = values[np.isfinite(values)]
    low, middle, high = np.percentile(values, [1, 50, 99]) if values.size else (0, 0.5, 1)
    if name in _SPEEDS and low < 0:
        name = _DIFFERENCE
    if name in _SPEEDS + _ANOMALIES:
        middle = middle if name in _SPEEDS else 0
        if name in _ANOMALIES or low == high:
            reach = max(high - middle, middle - low, 1e-6 if name == _DIFFERENCE else 1e-3)
            low, high = middle - reach, middle + reach
        # Neither side of the scale may be so short that noise fills it.
        least = (high - low) / 4
        low, high = min(low, middle - least), max(high, middle + least)
        palette = {"vp_vs": cm.roma_r, "gamma": cm.vik, _DIFFERENCE: cm.vik_r}.get(name, cm.roma)
    else:
        palette = cm.batlow
        high = high if high > low else low + 1
    low, high = low if vmin is None else vmin, high if vmax is None else vmax
    under = (values < low - 1e-9).any()
    over = (values > high + 1e-9).any()
    centred = name in _SPEEDS and vmin is vmax is None and low < middle < high
    norm = TwoSlopeNorm(middle, low, high) if centred else Normalize(low, high)
    return palette, norm, ("neither", "min", "max", "both")[under + 2 * over]
