"""Observed against predicted curves."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from geotomo.errors import GeotomoError
from geotomo.plot import style
from geotomo.plot.curves import curves_by_kind, label_periods
from geotomo.schema.registry import CURVE_DIMS

_LABELS = {"velocity": "Velocity (km/s)", "ellipticity": "H/V"}


def fit(model: xr.Dataset, **selection: Any) -> list[Axes]:
    """The curves that a result was fitted to, with their errors, and those that it predicts.

    The last panel has the residuals over their errors. For a volume, choose the nearest column
    with `longitude=` and `latitude=`.
    """
    model = style.nearest_column(model, selection)
    names = [name for name in _LABELS if f"observed_{name}" in model.coords]
    if not names:
        raise GeotomoError(
            "this dataset holds no fitted curves; they come with the inversion of a curve or maps"
        )
    for name in names:
        model = style.single(model, f"observed_{name}", CURVE_DIMS)
    if all(model[f"predicted_{name}"].isnull().all() for name in names):
        raise GeotomoError("this column has no data, so it was not solved")
    figure = plt.figure(figsize=(5.6, 2 + 2.4 * len(names)), layout="constrained")
    heights = [3, *[2] * (len(names) - 1), 1.2]
    *panels, below = figure.subplots(len(names) + 1, sharex=True, height_ratios=heights)
    residuals: list[np.ndarray] = []
    for name, ax in zip(names, panels, strict=True):
        residuals += _draw_curves(model, name, ax, below, len(residuals))
        ax.set_ylabel(_LABELS[name])
        if name == "ellipticity":
            ax.set_yscale("log", subs=(2, 5))
            ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            wide = np.ptp(np.log10(ax.get_ylim())) > 2.5
            ax.yaxis.set_minor_formatter(NullFormatter() if wide else StrMethodFormatter("{x:g}"))
    pooled = np.concatenate(residuals)
    reach = max(3, 1.15 * np.nanmax(np.abs(pooled), initial=0))
    below.axhspan(-1, 1, color="0.92", linewidth=0)
    below.axhline(0, color="0.4", linewidth=0.6)
    below.set(ylabel="Residual / error", ylim=(-reach, reach))
    label_periods(below, model)
    misfit = f"RMS misfit {np.sqrt(np.nansum(pooled**2) / len(pooled)):.2f} errors"
    panels[0].set_title("\n".join(filter(None, [style.column_title(model), misfit])), size=10)
    return [*panels, below]


def _draw_curves(
    model: xr.Dataset, name: str, ax: Axes, below: Axes, first_colour: int
) -> list[np.ndarray]:
    """Returns each curve's residuals over their errors."""
    residuals = []
    for number, (kind, observed) in enumerate(curves_by_kind(model[f"observed_{name}"])):
        colour = style.colour(first_colour + number)
        known = observed.notnull().values
        period, values = observed["period"].values[known], observed.values[known]
        error, predicted = (
            observed[other].values[known] for other in (f"observed_{name}_std", f"predicted_{name}")
        )
        bars, residual = error, (values - predicted) / error
        if name == "ellipticity":
            kind = f"Mode {observed['mode'].item()}" if "mode" in model.dims else ""
            bars = values * np.abs(np.expm1([-error / values, error / values]))
            residual = np.log(values / predicted) * values / error
        label = f"{kind}, observed" if kind else "Observed"
        ax.errorbar(period, values, bars, fmt="o", color=colour, ms=3, lw=0.8, label=label)
        # Nothing is known of the curve within a wide gap, where H/V may have its peak.
        steps = np.diff(np.log(period))
        gaps = 1 + np.flatnonzero(steps > max(0.7, 4 * np.median(np.append(steps, 0))))
        x, y = (np.insert(one, gaps, np.nan) for one in (period, predicted))
        ax.plot(x, y, color=colour, linewidth=1.2, zorder=1)
        below.plot(period, residual, "o", color=colour, ms=3)
        residuals.append(residual)
    (line,) = ax.plot([], [], color="0.3", linewidth=1.2, label="Predicted")
    ax.legend(handles=[*ax.containers, line], frameon=False, fontsize=8)
    return residuals
