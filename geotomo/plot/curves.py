"""Figures that are not maps."""

from typing import Any

import numpy as np
import xarray as xr
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from geotomo.errors import GeotomoError, choice
from geotomo.plot import style
from geotomo.schema.registry import PickStatus
from geotomo.schema.selection import select
from geotomo.schema.units import magnitude

_MOST_CURVES = 2000


def tradeoff(
    data: xr.Dataset, *, phase: str = "P", ax: Axes | None = None, **selection: Any
) -> Axes:
    """Misfit against roughness for the strengths that were tried, with the one chosen.

    The held-out misfit, which cross-validation minimises, is drawn beside the fitted one. Local
    earthquake tomography has one curve for each `phase`, "P" and "S".
    """
    if choice("phase", phase, ("p", "s")) == "s":
        of_s = {name: name[2:] for name in map(str, data.coords) if name.startswith("s_tradeoff_")}
        if not of_s:
            raise GeotomoError(
                "there is no trade-off curve of S: its smoothing was not chosen apart"
            )
        data = data.drop_dims("trial", errors="ignore").rename(of_s | {"s_trial": "trial"})
        data = data.assign_coords(smoothing=data["s_smoothing"].variable)
    if "tradeoff_misfit" not in data.coords:
        raise GeotomoError("there is no trade-off curve: the regularisation was given, not chosen")
    data = style.single(select(data, selection), "tradeoff_misfit", ("trial",))
    data = data.isel(trial=data["tradeoff_misfit"].notnull().values)
    if not data.sizes["trial"]:
        raise GeotomoError(f"this map has no trade-off curve: {data['status'].values.item()}")
    names = ("regularisation", "roughness", "misfit", "held_out")
    strength, roughness, misfit, held_out = (data[f"tradeoff_{name}"].values for name in names)
    ax = style.new_axes(ax)
    ax.plot(roughness, misfit, "o-", color=style.INK, markersize=4, label="fitted picks")
    ax.plot(roughness, held_out, "s-", color=style.ACCENT, markersize=4, label="held-out picks")
    strength_name = "regularisation" if "regularisation" in data.coords else "smoothing"
    name = "alpha" if "alpha" in data.coords else strength_name
    symbol, chosen = {"alpha": "α", "regularisation": "λ"}.get(name, name), data[name]
    at = np.interp(np.log(float(data[strength_name])), np.log(strength), roughness)
    ax.axvline(at, color="0.4", linestyle="--", label=f"chosen: {symbol} = {float(chosen):.3g}")
    if (roughness > 0).all() and np.ptp(np.log10(roughness)) > 1.2:
        ax.set_xscale("log")
    ax.set(xlabel="Model roughness", ylabel="Weighted RMS residual (s)", title=style.title(data))
    ax.legend(frameon=False)
    return ax


def residuals(
    data: xr.Dataset, *, against: str | None = None, ax: Axes | None = None, **selection: Any
) -> Axes:
    """A histogram of time residuals, or the residuals `against` "distance" or another ray variable.

    Without a selection, all periods are pooled. Outliers are drawn in red.
    """
    data = select(data, selection)
    if "residual" not in data.variables:
        raise GeotomoError("there are no residuals; they come with the result of invert")
    residual = data["residual"]
    status = data.coords.get("pick_status", xr.zeros_like(residual)).values
    outlier = np.isin(status, [PickStatus.DOWNWEIGHTED, PickStatus.REJECTED])
    values, known = residual.values, np.isfinite(residual.values)
    if not known.any():
        raise GeotomoError("there are no residuals at this selection")
    groups = known & ~outlier, known & outlier
    names = f"picks: {groups[0].sum():,}", f"outliers: {groups[1].sum():,}"
    ax = style.new_axes(ax)
    if against is None:
        reach = max(1.2 * np.percentile(np.abs(values[known]), 98), 1e-9)
        bins = np.linspace(-reach, reach, int(np.clip(2 * np.sqrt(known.sum()), 12, 80)))
        # Residuals beyond the range are counted in the end bins.
        clipped = [np.clip(values[group], -reach, reach) for group in groups]
        ax.hist(clipped, list(bins), stacked=True, color=[style.INK, style.ACCENT], label=names)
        ax.set(xlabel="Residual (s)", ylabel="Picks")
    else:
        other = style.single(data, against, tuple(map(str, residual.dims)))[against]
        x = other.broadcast_like(residual).transpose(*residual.dims).values
        size = float(np.clip(4000 / known.sum(), 0.5, 12))
        for group, colour, name in zip(groups, (style.INK, style.ACCENT), names, strict=True):
            ax.scatter(x[group], values[group], size, colour, lw=0, label=name, rasterized=True)
        ax.axhline(0, color="0.4", linewidth=0.6)
        ax.set(xlabel=style.label(other), ylabel="Residual (s)")
    ax.legend(
        frameon=False, markerscale=2, title=f"RMS {np.sqrt(np.mean(values[known] ** 2)):.3g} s"
    )
    ax.set_title(style.title(data))
    return ax


def dispersion(data: xr.Dataset, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """Velocity against period for each ray, or each covered cell of a map, and their median.

    A curve of ellipticity alone is drawn likewise.
    """
    data = select(data, selection)
    field = "ellipticity" if "ellipticity" in data and "velocity" not in data else "velocity"
    if field not in data or "period" not in data.coords:
        raise GeotomoError("dispersion curves need velocity and period")
    velocity = data[field]
    if "ray_count" in data:
        velocity = velocity.where(data["ray_count"] > 0)
    ax = style.new_axes(ax)
    for number, (name, curves) in enumerate(curves_by_kind(velocity)):
        periods, colour = curves["period"].values, style.colour(number)
        values = curves.values.reshape(-1, len(periods))
        values = values[np.isfinite(values).any(axis=1)]
        shown = values[:: len(values) // _MOST_CURVES + 1]
        lines = np.stack(np.broadcast_arrays(periods, shown), axis=-1)
        alpha = float(np.clip(30 / max(len(shown), 1), 0.04, 0.5))
        ax.add_collection(LineCollection(list(lines), colors=colour, linewidths=0.5, alpha=alpha))
        ax.plot(*lines.reshape(-1, 2).T, ".", color=colour, ms=1.5, alpha=alpha, rasterized=True)
        median = np.ma.median(np.ma.masked_invalid(values), axis=0)
        text = ", ".join(filter(None, [name, "median" if len(values) > 1 else ""])) or None
        # Kinds are often measured at different periods, and a gap would break the line.
        known = ~np.ma.getmaskarray(median) | (len(values) > 1)
        line = periods[known], median[known]
        ax.plot(*line, "o-", color=colour, mec="w", linewidth=2, label=text, zorder=3)
        if "repeat" in curves.dims:
            ax.plot(*lines.reshape(-1, 2).T, "x", color=colour, ms=4, zorder=3)
    label_periods(ax, data)
    ax.set(ylabel="Velocity (km/s)", title=style.title(data))
    if field == "ellipticity":
        ax.set(ylabel="H/V", yscale="log", title=ax.get_title().replace("phase velocity", "H/V"))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def paths_per_period(data: xr.Dataset, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """The number of measured paths at each period, of picks or of a result."""
    data = select(data, selection)
    name = "residual" if "residual" in data.variables else "velocity"
    if name not in data.variables or "ray" not in data[name].dims or "period" not in data.coords:
        raise GeotomoError("paths per period need dispersion picks, or a result with residuals")
    ax = style.new_axes(ax)
    for number, (kind, values) in enumerate(curves_by_kind(data[name])):
        counts = values.count([dim for dim in values.dims if dim != "period"])
        ax.plot(
            values["period"], counts, "o-", color=style.colour(number), markersize=4, label=kind
        )
    label_periods(ax, data)
    ax.set(ylabel="Paths", title=style.title(data), ylim=(0, None))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def sensitivity(
    data: xr.Dataset,
    variable: str = "vs",
    *,
    max_depth: Any = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Axes:
    """The result of `tomo.sensitivity` for "vs", "vp" or "density", per km of depth, by period."""
    name = f"{variable.removesuffix('_sensitivity')}_sensitivity"
    data = style.single(select(data, selection), name, ("period", "layer"))
    if data.sizes["layer"] < 2:
        raise GeotomoError("a half-space alone has no layers to draw")
    thickness, edges = data["thickness"].values[:-1], data["layer_top"].values
    kernels = np.atleast_2d(data[name].transpose(..., "layer").values)[:, :-1] / np.where(
        thickness > 0, thickness, np.inf
    )
    ax, periods = style.new_axes(ax, (4.4, 5)), np.ravel(data["period"].values)
    for period, kernel, colour in zip(
        periods, kernels, cm.batlow(np.linspace(0, 0.8, len(periods))), strict=True
    ):
        ax.stairs(
            kernel,
            edges,
            orientation="horizontal",
            baseline=None,
            color=colour,
            linewidth=1.5,
            label=f"{period:g} s",
        )
    ax.axvline(0, color="0.6", linewidth=0.6)
    bottom = edges[-1] if max_depth is None else magnitude(max_depth, "km", "max_depth")
    text = f"{style.label(data[name])}, per km"
    ax.set(xlabel=text, ylabel="Depth (km)", ylim=(bottom, edges[0]), title=style.title(data))
    ax.legend(frameon=False, ncols=1 + len(periods) // 12)
    return ax


def curves_by_kind(values: xr.DataArray) -> list[tuple[str, xr.DataArray]]:
    """The values for each wave, velocity type and mode that has any, with period last."""
    values = values if "period" in values.dims else values.expand_dims("period")
    values = values.sortby("period").transpose(..., "period")
    dims = [dim for dim in ("wave", "velocity_type", "mode") if dim in values.dims]
    kinds = []
    for place in np.ndindex(*(values.sizes[dim] for dim in dims)):
        one = values.isel(dict(zip(dims, place, strict=True)))
        words = (f"{'mode ' * (dim == 'mode')}{one[dim].item()}" for dim in dims)
        if one.notnull().any():
            kinds.append((" ".join(words).capitalize(), one))
    return kinds


def label_periods(ax: Axes, data: xr.Dataset) -> None:
    """Make the x axis one of period, logarithmic if its range is wide."""
    ax.set_xlabel("Period (s)")
    periods = np.ravel(data["period"].values)
    if periods.max() > 12 * periods.min():
        ax.set_xscale("log", subs=(2, 5))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        wide = periods.max() > 300 * periods.min()
        ax.xaxis.set_minor_formatter(NullFormatter() if wide else StrMethodFormatter("{x:g}"))
