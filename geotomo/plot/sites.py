"""The terms of a map's stations and events, and its suspect stations."""

from typing import Any

import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke

from geotomo.errors import GeotomoError, unknown
from geotomo.plot import mapping, style
from geotomo.plot.canvas import colour_bar, map_axes, project
from geotomo.schema.selection import select
from geotomo.schema.variables.maps import SITE_TERMS

_MOST_NAMED = 12
# A smaller range of colours, in s or km, would show terms that are held at zero.
_LEAST_RANGE = 0.01


def station_terms(
    model: xr.Dataset, variable: str | None = None, *, ax: Axes | None = None, **selection: Any
) -> GeoAxes:
    """A map of one kind of term, on which suspect stations are ringed and named with their fault.

    The twelve suspects with the largest terms are named; `tomo.table("sites")` has all.

    Parameters
    ----------
    variable
        A term of that table, such as `station_clock`. By default `station_delay`.

    Examples
    --------
    >>> import geotomo as gt
    >>> model = gt.catalog.open("demo-picks").tomo.invert(spacing=1, uncertainty=False)
    >>> ax = model.tomo.plot.station_terms()
    """
    if "site_longitude" not in model.coords:
        raise GeotomoError("this result has no station terms; invert with station_terms=True")
    model = style.single(select(model, selection), "site_longitude", ("site",))
    model = model.isel(site=model["site_longitude"].notnull().values)
    if not model.sizes["site"]:
        raise GeotomoError("this map has no station terms, as no station has enough paths")
    terms = [name for name in SITE_TERMS if name in model.coords]
    if variable is not None and variable.removesuffix("_std") not in terms:
        raise unknown("term", variable, terms)
    variable = variable or next(iter(terms), "site_paths")
    if variable not in model.coords:
        raise GeotomoError(f"there is no {variable}; invert with uncertainty=True")

    ax = map_axes(mapping.surrounding(model), ax)
    assert isinstance(ax, GeoAxes)
    x, y = project(ax.projection, model["site_longitude"].values, model["site_latitude"].values).T
    values, suspect = model[variable].values, model["suspect"].values != ""
    # The colours are for the ordinary stations, and suspects saturate them.
    ordinary = np.abs(values[np.isfinite(values) & ~suspect])
    reach = max(np.percentile(ordinary, 98) if ordinary.size else 0, _LEAST_RANGE)
    is_signed = variable in terms
    size = float(np.clip(12_000 / len(values), 8, 60))
    shown = np.isfinite(values)
    marks = ax.scatter(
        x[shown],
        y[shown],
        size,
        values[shown],
        marker="o" if variable.startswith("event") else "^",
        cmap=cm.vik if is_signed else cm.batlow,
        norm=Normalize(-reach * is_signed, reach),
        edgecolors="0.3",
        linewidths=0.3,
        zorder=4,
    )
    colour_bar(ax, marks, style.label(model[variable]), "both" if is_signed else "max")
    ax.scatter(x[suspect], y[suspect], 4 * size, "none", edgecolors=style.ACCENT, zorder=5)
    _name_suspects(ax, model, x, y, terms)
    count = f"{suspect.sum()} suspect station{'s' * int(suspect.sum() != 1)}"
    ax.set_title(": ".join(filter(None, [style.title(model), count])), size=10)
    return ax


def _name_suspects(
    ax: GeoAxes, model: xr.Dataset, x: np.ndarray, y: np.ndarray, terms: list[str]
) -> None:
    """Numbers on the map and names in a list, since neighbours' names would cover each other."""
    faults, names = model["suspect"].values, model["site_name"].values
    size = sum((np.nan_to_num(model[name].values) ** 2 for name in terms), np.zeros(len(x)))
    suspects = np.flatnonzero(faults != "")
    suspects = suspects[np.argsort(-size[suspects], kind="stable")]
    halo = [withStroke(linewidth=2, foreground="w")]
    lines = []
    for number, site in enumerate(suspects[:_MOST_NAMED], 1):
        place = {"xy": (x[site], y[site]), "xytext": (5, 4), "textcoords": "offset points"}
        ax.annotate(str(number), **place, size=8, color=style.ACCENT, path_effects=halo, zorder=6)
        lines.append(f"{number}  {names[site]}: {faults[site]}")
    if len(suspects) > _MOST_NAMED:
        lines.append(f"and {len(suspects) - _MOST_NAMED} more")
    if not lines:
        return
    # The list goes to the corner that has the fewest stations.
    across, up = (ax.transData + ax.transAxes.inverted()).transform(np.column_stack([x, y])).T
    weights = np.where(faults != "", len(x), 1)
    corners = [(right, top) for top in (0, 1) for right in (0, 1)]
    right, top = min(
        corners, key=lambda at: weights @ ((abs(across - at[0]) < 0.45) & (abs(up - at[1]) < 0.35))
    )
    ax.text(
        0.02 + 0.96 * right,
        0.02 + 0.96 * top,
        "\n".join(lines),
        transform=ax.transAxes,
        horizontalalignment="right" if right else "left",
        verticalalignment="top" if top else "bottom",
        multialignment="left",
        size=7,
        parse_math=False,
        bbox={"facecolor": "w", "edgecolor": "0.7", "alpha": 0.85},
        zorder=7,
    )
