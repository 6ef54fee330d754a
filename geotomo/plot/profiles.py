"""Figures of 1-D models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from geotomo.plot import style
from geotomo.schema.kinds import kind_of
from geotomo.schema.units import magnitude
from geotomo.schema.volumes import profile_nodes, reference_profile


def profile(
    data: xr.Dataset | Mapping[str, xr.Dataset], *, max_depth: Any = None, ax: Axes | None = None
) -> Axes:
    """Vp and Vs against depth for a 1-D model, a volume's reference, or several models by name."""
    models = {"": data} if isinstance(data, xr.Dataset) else data
    curves = {
        name: reference_profile(model) if kind_of(model) == "volume" else profile_nodes(model)
        for name, model in models.items()
    }
    top = min(depth[0] for depth, _ in curves.values())
    bottom = max(depth[-1] for depth, _ in curves.values())
    if max_depth is None:
        bottom += 0.1 * (bottom - top) or 0.1  # room for the half-space
    else:
        bottom = magnitude(max_depth, "km", "max_depth")
    ax = style.new_axes(ax, (4, 5))
    for number, (name, (depth, speeds)) in enumerate(curves.items()):
        shown = depth < bottom
        depths = np.concatenate([[top], depth[shown], [bottom]])
        for speed, symbol, dashes in zip(speeds, ("Vp", "Vs"), ("-", "--"), strict=True):
            values = np.concatenate([speed[:1], speed[shown], np.interp([bottom], depth, speed)])
            label = f"{name} {symbol}".strip()
            ax.plot(values, depths, dashes, color=style.colour(number), label=label)
    ax.set(xlabel="Velocity (km/s)", ylabel="Depth (km)", ylim=(bottom, top))
    ax.set_title(
        "Synthetic" if any(model.attrs.get("synthetic") for model in models.values()) else ""
    )
    ax.legend(frameon=False)
    return ax
