"""Figures of 1-D models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from geotomo.errors import GeotomoError
from geotomo.plot import style
from geotomo.schema.kinds import kind_of
from geotomo.schema.units import magnitude
from geotomo.schema.volumes import profile_nodes, reference_profile

# A normal distribution has 90% within this many standard deviations.
_NINETY = 1.645


def profile(
    data: xr.Dataset | Mapping[str, xr.Dataset],
    *,
    max_depth: Any = None,
    vp: bool | None = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Axes:
    """Vp and Vs against depth for a 1-D model, a volume's reference, or several models by name.

    Where a model has `vs_std`, a band shows the 90% interval. `longitude=` and `latitude=` choose
    the nearest column of each volume. Vp is left out if it only follows from a fitted Vs, unless
    `vp` is True.
    """
    models = dict({"": data} if isinstance(data, xr.Dataset) else data)
    gridded = [name for name, model in models.items() if "latitude" in model.dims]
    for name in gridded or models:
        models[name] = _solid(style.nearest_column(models[name], selection))
    curves = {
        name: reference_profile(model) if kind_of(model) == "volume" else profile_nodes(model)
        for name, model in models.items()
    }
    if vp is None:
        vp = not any("observed_velocity" in model.coords for model in models.values())
    top = min(depth[0] for depth, _ in curves.values())
    bottom = max(depth[-1] for depth, _ in curves.values())
    if max_depth is None:
        bottom += 0.1 * (bottom - top) or 0.1  # room for the half-space
    else:
        bottom = magnitude(max_depth, "km", "max_depth")
    ax = style.new_axes(ax, (4, 5))
    for number, (name, (depth, speeds)) in enumerate(curves.items()):
        colour = style.colour(number)
        lines = (
            [("Vp", speeds[0], "-"), ("Vs", speeds[1], "--")] if vp else [("Vs", speeds[1], "-")]
        )
        for symbol, speed, dashes in lines:
            values, depths = _between(speed, depth, top, bottom)
            label = f"{name} {symbol}".strip()
            ax.plot(values, depths, dashes, color=colour, label=label)
            if limits := _interval(models[name], symbol.lower()):
                low, high = (_between(limit, depth, top, bottom)[0] for limit in limits)
                text = "90% interval"
                ax.fill_betweenx(depths, low, high, color=colour, alpha=0.2, lw=0, label=text)
    xlabel = "Velocity (km/s)" if vp else "Vs (km/s)"
    ax.set(xlabel=xlabel, ylabel="Depth (km)", ylim=(bottom, top))
    ax.set_title(max((style.column_title(model) for model in models.values()), key=len), size=10)
    ax.legend(frameon=False)
    return ax


def _interval(model: xr.Dataset, name: str) -> list[np.ndarray]:
    """The 5% and 95% quantiles along depth, if a profile has them or a standard error."""
    if f"{name}_std" not in model or model[f"{name}_std"].dims != ("depth",):
        return []
    if f"{name}_q05" in model and f"{name}_q95" in model:
        return [model[f"{name}_{quantile}"].values for quantile in ("q05", "q95")]
    reach = _NINETY * model[f"{name}_std"].values
    return [np.maximum(model[name].values - reach, 0), model[name].values + reach]


def _solid(model: xr.Dataset) -> xr.Dataset:
    """A volume's column without the air and the water above it."""
    if "latitude" in model.dims or "latitude" not in model.coords or "vs" not in model:
        return model
    if "depth" not in model.dims or model["vs"].ndim > 1:
        return model
    if model["vs"].isnull().all():
        raise GeotomoError("this column has no data, so it was not solved")
    return model.isel(depth=model["vs"].notnull().values)


def _between(
    values: np.ndarray, depth: np.ndarray, top: float, bottom: float
) -> tuple[np.ndarray, np.ndarray]:
    shown = depth < bottom
    ends = np.interp([bottom], depth, values)
    return np.r_[values[:1], values[shown], ends], np.r_[top, depth[shown], bottom]
