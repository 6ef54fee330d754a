"""Figures that say how far a map can be believed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes

from geotomo.errors import GeotomoError, listing
from geotomo.geometry.sphere import KM_PER_DEGREE, from_local
from geotomo.plot import mapping, style
from geotomo.plot.canvas import add_lines
from geotomo.plot.panels import sheet
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.registry import GRID_DIMS
from geotomo.schema.selection import select
from geotomo.synthetic.scores import compare


def recovery(
    model: xr.Dataset,
    truth: xr.Dataset | None = None,
    *,
    variable: str | None = None,
    min_rays: int | None = None,
    **selection: Any,
) -> list[Axes]:
    """The truth, the recovered map on the same colour scale, and the local recovery.

    `truth` may be left out if `model` is the result of `compare`. For a volume, give a `depth`;
    `variable` is "dvp" or "dvs".
    """
    variable = variable or style.main_variable(model)
    if truth is not None:
        model = compare(model, truth, min_rays=1)
    model = style.single(mapping.sliced(model, selection), variable, GRID_DIMS)
    if f"true_{variable}" not in model:
        raise GeotomoError("give the truth, or the result of tomo.compare(truth)")
    limits = _shared_limits([model[f"true_{variable}"].values], variable)
    first, second, third = sheet(model, 3, columns=3)
    local = "s_recovery" if variable == "dvs" else "recovery"
    axes = [
        mapping.map(model, f"true_{variable}", ax=first, min_rays=0, **limits),
        mapping.map(model, variable, ax=second, min_rays=min_rays, **limits),
        mapping.map(model, local, ax=third, min_rays=min_rays, vmin=0, vmax=1),
    ]
    return _titled(axes, ["Truth", "Recovered", "Local recovery"], style.title(model))


def resolution(model: xr.Dataset, *, min_rays: int | None = None, **selection: Any) -> list[Axes]:
    """Four panels: velocity, standard error, stretch ε and resolution length L.

    A method that gives no stretch has its ray count in that place.
    """
    model = style.single(select(model, selection), "velocity", GRID_DIMS)
    names = {
        "velocity": "Velocity",
        "velocity_std": "Standard error",
        **({"stretch": "Stretch ε"} if "stretch" in model else {"ray_count": "Rays"}),
        "resolution_length": "Resolution length L",
    }
    _require(model, names)
    axes = [
        mapping.map(model, name, ax=ax, min_rays=min_rays)
        for name, ax in zip(names, sheet(model, 4, columns=2), strict=True)
    ]
    return _titled(axes, list(names.values()), style.title(model))


def ellipses(
    model: xr.Dataset,
    *,
    every: int | None = None,
    ax: Axes | None = None,
    min_rays: int | None = None,
    **selection: Any,
) -> GeoAxes:
    """Averaging areas at true scale, over the velocity map, at `every` so many cells.

    The axes of each are `L (1 ± ε/2)`, the long one along `stretch_azimuth`. They are circles for
    a method that gives no stretch. By default they are spaced so that typical ones do not touch.
    """
    model = on_ascending_axes(style.single(select(model, selection), "velocity", GRID_DIMS))
    _require(model, ["resolution_length"])
    ax = mapping.map(model, ax=ax, min_rays=min_rays, stations=False)
    cells = grid_of(model)
    shown = mapping.resolved(model, min_rays)
    length, stretch, azimuth = (
        model[name].transpose(*GRID_DIMS).values if name in model else np.zeros(cells.shape)
        for name in ("resolution_length", "stretch", "stretch_azimuth")
    )
    shown &= np.isfinite(length)
    if every is None:
        typical = np.median(length[shown]) if shown.any() else 0
        every = (
            int(
                max(
                    1.4 * typical / (KM_PER_DEGREE * np.diff(cells.latitude)[0]),
                    max(cells.shape) / 25,
                )
            )
            + 1
        )
    chosen = np.zeros(cells.shape, dtype=bool)
    chosen[every // 2 :: every, every // 2 :: every] = True
    rows, columns = np.nonzero(chosen & shown)
    length, stretch, azimuth = (
        one[rows, columns, None] for one in (length, stretch, np.radians(azimuth))
    )
    turn = np.linspace(0, 2 * np.pi, 41)
    along = length * (2 + stretch) / 4 * np.cos(turn)
    across = length * (2 - stretch) / 4 * np.sin(turn)
    east = along * np.sin(azimuth) + across * np.cos(azimuth)
    north = along * np.cos(azimuth) - across * np.sin(azimuth)
    outlines = from_local(east, north, (cells.longitude[columns, None], cells.latitude[rows, None]))
    add_lines(ax, np.stack(outlines, axis=-1), colors="k", linewidths=0.9, zorder=5)
    return ax


def side_by_side(
    models: Mapping[str, xr.Dataset],
    variable: str | None = None,
    *,
    min_rays: int | None = None,
    columns: int | None = None,
    **selection: Any,
) -> list[Axes]:
    """One map of each result, under its name and on one colour scale."""
    if not isinstance(models, Mapping) or not models:
        raise GeotomoError(
            "give results by name, such as {'Tikhonov': first, 'Yanovskaya': second}"
        )
    variable = variable or style.main_variable(next(iter(models.values())))
    chosen = [
        style.single(
            mapping.sliced(model, {k: v for k, v in selection.items() if k in model.coords}),
            variable,
            GRID_DIMS,
        )
        for model in models.values()
    ]
    values = [
        one[variable].transpose(*GRID_DIMS).values[mapping.resolved(one, min_rays, variable)]
        for one in chosen
    ]
    limits = _shared_limits(values, variable)
    differing = [
        name
        for name in ("period", "depth", "wave")
        if name in chosen[-1].coords
        and len({str(one[name].values) for one in chosen if name in one.coords}) > 1
    ]
    places = sheet(chosen[-1], len(chosen), columns or min(len(chosen), 3))
    axes = [
        mapping.map(model, variable, ax=ax, min_rays=min_rays, **limits)
        for model, ax in zip(chosen, places, strict=True)
    ]
    return _titled(axes, list(models), style.title(chosen[-1].drop_vars(differing)))


def sweep(scores: xr.Dataset, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """The result of `tomo.sweep`: misfit against roughness, each point labelled with its value.

    Held-out misfit is drawn with it, and model error on a second axis, where they were scored.
    """
    scores = select(scores, selection)
    _require(scores, ["rms_residual", "roughness"])
    swept = [
        dim for dim in scores["roughness"].dims if dim not in ("period", "wave", "velocity_type")
    ]
    if not swept:
        raise GeotomoError("no swept option is left to draw along")
    scores = style.single(scores, "roughness", (str(swept[0]),))
    ax = style.new_axes(ax)
    roughness = scores["roughness"].values
    lines = ax.plot(roughness, scores["rms_residual"], "o-", color=style.INK, label="fitted picks")
    if "held_out_rms" in scores:
        lines += ax.plot(
            roughness, scores["held_out_rms"], "s-", color=style.ACCENT, label="held-out picks"
        )
    for label, x, y in zip(
        scores[swept[0]].values.tolist(), roughness, scores["rms_residual"].values, strict=True
    ):
        text = f"{label:.3g}" if isinstance(label, float) else str(label)
        ax.annotate(text, (x, y), xytext=(4, 5), textcoords="offset points", size=8)
    if "model_error" in scores:
        twin = ax.twinx()
        lines += twin.plot(
            roughness, scores["model_error"], "^--", color="#1e8449", label="model error"
        )
        twin.set_ylabel("RMS model error (km/s)", color="#1e8449")
    title = ": ".join(filter(None, [style.title(scores), str(swept[0])]))
    ax.set(xlabel="Model roughness", ylabel="RMS residual (s)", title=title)
    ax.margins(0.1)
    ax.legend(handles=lines, frameon=False, loc="upper center")
    return ax


def _require(data: xr.Dataset, names: Any) -> None:
    if missing := [name for name in names if name not in data.variables]:
        raise GeotomoError(f"this figure needs {listing(missing)}, which the dataset lacks")


def _shared_limits(values: list[np.ndarray], variable: str) -> dict[str, Any]:
    norm = style.colours(variable, np.concatenate([np.ravel(one) for one in values]))[1]
    return {"vmin": norm.vmin, "vmax": norm.vmax}


def _titled(axes: list[Any], titles: list[str], heading: str) -> list[Axes]:
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, size=10)
    figure = axes[0].figure
    figure.suptitle(heading, y=1 - 0.1 / figure.get_figheight())
    return axes
