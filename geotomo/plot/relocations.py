"""Maps and sections of events before and after relocation."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from geotomo.errors import GeotomoError, unknown
from geotomo.geometry.sphere import positions, to_local, unit_vectors
from geotomo.plot.style import ACCENT
from geotomo.schema.event_tables import AXES, event_table
from geotomo.schema.units import magnitude
from geotomo.schema.validation import validate
from geotomo.schema.variables.differential import RelocationStatus

_DOUBTFUL = [RelocationStatus.POORLY_CONSTRAINED, RelocationStatus.NOT_CONVERGED]
_LEAST_DIP = 30
_MOST_BARS = 2000
_BAR_STYLE: dict[str, Any] = {"fmt": "none", "ecolor": "0.8", "elinewidth": 0.3, "zorder": 1}
_PANEL_HEIGHT = 3.5
# Each view's title, and its horizontal and vertical coordinates with their labels.
_VIEWS = (
    ("map", "east", "north", "East (km)", "North (km)"),
    ("A–A′", "along", "depth", "A to A′ (km)", "Depth (km)"),
    ("B–B′", "across", "depth", "B to B′ (km)", "Depth (km)"),
)


def relocation(
    data: xr.Dataset, *, cluster: int | None = None, azimuth: Any = None, errors: bool = True
) -> list[Axes]:
    """A map and two sections of the events, before relocation above and after it below.

    Both rows show the same events on the same scale, without vertical exaggeration, coloured by
    their final depth. Events in no cluster are left out, and doubtful ones are open circles.

    Parameters
    ----------
    data
        A result of the method "double_difference".
    cluster
        Show only this one, counted from 1 for the largest.
    azimuth
        Of the section A-A′, in degrees from north. By default, the events' strike.
    errors
        Draw bars of two standard errors, if there are no more than 2,000 events.

    Examples
    --------
    >>> from geotomo.studies.fault_zone import start_model, synthetic_arrivals
    >>> result = synthetic_arrivals(events=20).tomo.invert("double_difference", start=start_model())
    >>> len(result.tomo.plot.relocation())
    6
    """
    if "relocation_status" not in data.coords:
        raise GeotomoError("this figure needs a result of the method 'double_difference'")
    everything = event_table(validate(data))
    errors = errors and "east_error" in everything
    events = everything[
        everything["cluster"] > 0 if cluster is None else everything["cluster"] == cluster
    ]
    if events.empty:
        raise unknown("cluster", cluster, np.unique(everything["cluster"]))
    centre = positions(unit_vectors(events["longitude"], events["latitude"]).mean(axis=0))
    after = _local(events[AXES], centre)
    before = _local(events[[f"initial_{axis}" for axis in AXES]], centre)
    strike = _strike(after) if azimuth is None else magnitude(azimuth, "deg", "azimuth")
    both = pd.concat(
        [_rotated(table, strike) for table in (before, after)], keys=["Before", "After"]
    )
    limits = _limits(both)
    # The sections start at 0.
    for name in ("along", "across"):
        both[name] -= limits[name][0]
    ranges = limits | {name: limits[name] - limits[name][0] for name in ("along", "across")}
    shapes = [np.ptp(ranges[x]) / np.ptp(ranges[y]) for _, x, y, *_ in _VIEWS]
    height = min(_PANEL_HEIGHT, 11 / sum(shapes))
    figure, axes = plt.subplots(
        2,
        len(_VIEWS),
        figsize=(height * sum(shapes) + 3.2, 2 * height + 2),
        width_ratios=shapes,
        layout="constrained",
    )
    colours = Normalize(*np.percentile(events["depth"], [0, 100]))
    for row, stage in zip(axes, ("Before", "After"), strict=True):
        for ax, (title, x, y, x_label, y_label) in zip(row, _VIEWS, strict=True):
            points = both.loc[stage]
            if errors and stage == "After" and len(events) <= _MOST_BARS:
                bars = _error_bars(events, strike)
                ax.errorbar(points[x], points[y], yerr=bars[y], xerr=bars[x], **_BAR_STYLE)
            dots = _draw_events(ax, points[x], points[y], events, colours)
            ax.set(xlim=ranges[x], xlabel=x_label, ylabel=y_label, aspect="equal")
            ax.set_ylim(ranges[y][::-1] if y == "depth" else ranges[y])
            ax.set_title(f"{stage}: {title}", fontsize="medium")
        _draw_profiles(row[0], limits, strike)
    figure.colorbar(dots, ax=axes, label="Final depth (km)", shrink=0.5).ax.invert_yaxis()
    figure.suptitle(
        _caption(data, events, len(everything), centre, strike, errors), fontsize="medium"
    )
    return list(axes.ravel())


def _local(places: pd.DataFrame, centre: tuple[Any, Any]) -> pd.DataFrame:
    longitude, latitude, depth = places.to_numpy(float).T
    east, north = to_local(longitude, latitude, centre)
    return pd.DataFrame({"east": east, "north": north, "depth": depth})


def _strike(points: pd.DataFrame) -> float:
    """That of the best-fitting plane; or, if that is nearly flat, of the events' long axis."""
    centred = (points - points.mean()).to_numpy()
    east, north, down = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    if abs(down) < np.cos(np.radians(_LEAST_DIP)) and len(points) > 3:
        return float(np.degrees(np.arctan2(north, -east)) % 180)
    east, north = np.linalg.eigh(centred[:, :2].T @ centred[:, :2])[1][:, -1]
    return float(np.degrees(np.arctan2(east, north)) % 180)


def _directions(strike: float) -> dict[str, np.ndarray]:
    """East and north parts of the two sections, which both run towards the east if they can."""
    angles = {"along": strike, "across": (strike + 90) % 180}
    return {
        name: np.array([np.sin(np.radians(a)), np.cos(np.radians(a))]) for name, a in angles.items()
    }


def _rotated(points: pd.DataFrame, strike: float) -> pd.DataFrame:
    flat = points[["east", "north"]].to_numpy()
    return points.assign(**{name: flat @ unit for name, unit in _directions(strike).items()})


def _limits(points: pd.DataFrame) -> dict[str, np.ndarray]:
    """Ranges that hold every event, none so narrow that its panel could not be labelled."""
    spans = points.max() - points.min()
    least = max(0.45 * spans.max(), 1e-3)
    middle = (points.max() + points.min()) / 2
    return {
        str(name): middle[name] + 0.58 * max(spans[name], least) * np.array([-1, 1])
        for name in points
    }


def _error_bars(events: pd.DataFrame, strike: float) -> dict[str, np.ndarray]:
    errors = {name: 2 * events[f"{name}_error"].to_numpy() for name in ("east", "north", "depth")}
    for name, (east, north) in _directions(strike).items():
        errors[name] = np.hypot(east * errors["east"], north * errors["north"])
    is_sound = ~events["status"].isin(_DOUBTFUL).to_numpy()
    return {name: np.nan_to_num(values) * is_sound for name, values in errors.items()}


def _draw_events(
    ax: Axes, x: pd.Series, y: pd.Series, events: pd.DataFrame, colours: Normalize
) -> Any:
    size = float(np.clip(120 / np.sqrt(len(events)), 0.3, 16))
    doubtful = events["status"].isin(_DOUBTFUL).to_numpy()
    ax.scatter(x[doubtful], y[doubtful], 1.5 * size, "none", edgecolors="0.3", linewidths=0.5)
    return ax.scatter(
        x[~doubtful],
        y[~doubtful],
        size,
        events["depth"][~doubtful],
        cmap=cm.batlow_r,
        norm=colours,
        edgecolors="0.15",
        linewidths=0.2 * (len(events) <= _MOST_BARS),
        rasterized=len(events) > _MOST_BARS,
        zorder=2,
    )


def _draw_profiles(ax: Axes, limits: dict[str, np.ndarray], strike: float) -> None:
    directions = _directions(strike)
    middle = sum(limits[name].mean() * unit for name, unit in directions.items())
    frame = np.array([limits["east"], limits["north"]])
    for (name, unit), letter in zip(directions.items(), "AB", strict=True):
        ends = middle + np.outer(limits[name] - limits[name].mean(), unit)
        ax.plot(*ends.T, color=ACCENT, linewidth=0.6, linestyle="--", zorder=0)
        inset = frame + 0.04 * np.outer(np.ptp(frame, axis=1), [1, -1])
        for end, text in zip(ends, (letter, f"{letter}′"), strict=True):
            box = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
            x, y = np.clip(end, *inset.T)
            ax.text(x, y, text, color=ACCENT, ha="center", va="center", bbox=box)


def _caption(
    data: xr.Dataset, events: pd.DataFrame, total: int, centre: Any, strike: float, errors: bool
) -> str:
    longitude, latitude = map(float, centre)
    place = f"{abs(latitude):.3f}°{'NS'[latitude < 0]}, {abs(longitude):.3f}°{'EW'[longitude < 0]}"
    notes = [f"A–A′ at {strike:.0f}°"]
    if errors and len(events) <= _MOST_BARS:
        notes.append("bars: two standard errors within the cluster")
    if doubtful := int(events["status"].isin(_DOUBTFUL).sum()):
        notes.append(f"open: {doubtful:,} poorly constrained or not converged")
    synthetic = " (synthetic)" * bool(data.attrs.get("synthetic"))
    return f"{len(events):,} of {total:,} events about {place}{synthetic}\n{'; '.join(notes)}"
