"""Figures of Markov chains, and of anisotropy."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from cmcrameri import cm
from matplotlib.axes import Axes

from geotomo.errors import GeotomoError
from geotomo.plot import style
from geotomo.plot.canvas import colour_bar
from geotomo.plot.volumes import section
from geotomo.schema import posteriors
from geotomo.schema.selection import select

_PROFILE_LEVELS = 300


def traces(model: xr.Dataset, **selection: Any) -> list[Axes]:
    """Each chain's misfit and the sampler's own traces, after burn-in, averaged over periods."""
    posteriors.traces(model)
    model = style.single(select(model, selection), "misfit", ("chain", "draw"))
    found = posteriors.traces(model)
    names = [name for name in found.data_vars if name != "log_likelihood"]
    figure = plt.figure(figsize=(7, 1 + 1.5 * len(names)), layout="constrained")
    axes = figure.subplots(len(names), 1, sharex=True, squeeze=False).ravel()
    for ax, name in zip(axes, names, strict=True):
        values = found[name].mean([dim for dim in found[name].dims if dim not in ("chain", "draw")])
        for number, chain in enumerate(values["chain"].values):
            ax.plot(
                values["draw"],
                values.sel(chain=chain),
                color=style.colour(number),
                linewidth=0.7,
                label=f"chain {chain}",
            )
        ax.set_ylabel(style.label(found[name]), size=9)
    axes[-1].set_xlabel("Draw")
    chains = found.sizes["chain"]
    if len({style.colour(number) for number in range(chains)}) == chains:
        axes[0].legend(frameon=False, ncols=4, fontsize=8)
    figure.suptitle(
        ": ".join(
            filter(None, [style.title(model), f"R-hat up to {float(model['r_hat'].max()):.2f}"])
        )
    )
    return list(axes)


def posterior(
    model: xr.Dataset,
    *,
    longitude: float | None = None,
    latitude: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The density of Vs with depth, with its mean and its 90% interval.

    A volume needs the point beneath which to draw it.
    """
    if "depth" not in model.dims:
        raise GeotomoError("a depth profile needs a volume or a 1-D model")
    place = {"longitude": longitude, "latitude": latitude}
    for axis, value in place.items():
        if value is None and axis in model.dims:
            raise GeotomoError("choose a point of the volume, with longitude= and latitude=")
        if value is not None and axis not in model.coords:
            raise GeotomoError(f"this result is of one site, so it takes no {axis}=")
    point = {axis: float(value) for axis, value in place.items() if value is not None}
    depth = model["depth"].values
    if "latitude" not in model.coords:
        depth = np.linspace(depth.min(), depth.max(), _PROFILE_LEVELS)
    drawn = posteriors.samples(model, xr.Dataset(coords={**point, "depth": depth}))
    values = drawn["vs"].transpose(..., "depth").values.reshape(-1, len(depth))
    solid = np.asarray((values > 0).all(axis=0))
    if not solid.any():
        raise GeotomoError("all of these depths are above the solid's surface")
    ax = style.new_axes(ax, (5, 5))
    _draw_density(ax, values[:, solid], depth[solid])
    if not solid[0] and float(drawn.get("water_depth", 1)):
        ax.axhspan(depth[0], depth[solid][0], color="#cfe3f2", linewidth=0, label="water")
    ax.set(xlabel="Vs (km/s)", ylabel="Depth (km)", ylim=(depth[-1], depth[0]))
    where = ", ".join(f"{value:g}°" for value in point.values())
    title = style.title(model) if "latitude" in model.coords else style.column_title(model)
    ax.set_title(f"{where}\n{title}".strip(), size=10)
    ax.legend(frameon=False, loc="lower left")
    return ax


def _draw_density(ax: Axes, values: np.ndarray, depth: np.ndarray) -> None:
    """`values` are shaped (sample, depth)."""
    lower, upper = np.quantile(values, [0.05, 0.95], axis=0)
    # A few wild samples must not set the scale.
    margin = 0.1 * (upper.max() - lower.min()) or 0.02
    edges = np.linspace(max(lower.min() - margin, 0), upper.max() + margin, 90)
    density = np.array([np.histogram(level, edges)[0] for level in values.T], dtype=float)
    mesh = ax.pcolormesh(
        (edges[1:] + edges[:-1]) / 2,
        depth,
        density / density.max(axis=1, keepdims=True),
        cmap=cm.lajolla_r,
        rasterized=True,
    )
    ax.plot(values.mean(axis=0), depth, color=style.INK, label="mean")
    for bound, text in ((lower, "5% and 95%"), (upper, None)):
        ax.plot(bound, depth, "--", color=style.INK, linewidth=0.8, label=text)
    colour_bar(ax, mesh, "Density, relative to each depth's peak")


def anisotropy(data: xr.Dataset, *, profile: Any, max_depth: Any = None) -> list[Axes]:
    """Five sections of `gt.radial_anisotropy`'s result: Vsv, Vsh, γ and both standard errors."""
    names = ("vsv", "vsh", "gamma", "vsv_std", "vsh_std")
    if any(name not in data for name in names):
        raise GeotomoError("this figure needs the result of gt.radial_anisotropy, with errors")
    _, axes = plt.subplots(5, 1, figsize=(8, 10), sharex=True, layout="constrained")
    for ax, name in zip(axes, names, strict=True):
        # Vsv and Vsh share a scale, as do their errors.
        twin = name.replace("vsh", "vsv")
        scale = style.colours(
            twin,
            np.concatenate(
                [data[one].values.ravel() for one in {twin, twin.replace("vsv", "vsh")}]
            ),
        )[1]
        section(
            data,
            name,
            profile=profile,
            max_depth=max_depth,
            ax=ax,
            vmin=scale.vmin,
            vmax=scale.vmax,
        )
        ax.set(
            xlabel="" if ax is not axes[-1] else ax.get_xlabel(),
            title=ax.get_title() if ax is axes[0] else "",
        )
    return list(axes)
