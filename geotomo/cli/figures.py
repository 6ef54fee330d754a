"""The command that draws, and the figures that others draw."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
import xarray as xr

from geotomo.cli.arguments import Format, Hints, Period, VelocityType, Wave, load, parsed
from geotomo.errors import GeotomoError, choice

_FIGURES = (
    "map",
    "coverage",
    "tradeoff",
    "residuals",
    "dispersion",
    "paths-per-period",
    "resolution",
    "ellipses",
    "fast-axes",
    "azimuthal-residuals",
    "station-terms",
    "recovery",
    "section",
    "rays",
    "profile",
    "fit",
    "convergence",
    "relocation",
    "traces",
    "record-section",
)


def plot(
    source: Annotated[str, typer.Argument(help="A store, or a file of picks.")],
    out: Annotated[Path, typer.Option(help="The figure to write: .png, .pdf or .svg.")],
    kind: Annotated[str | None, typer.Option(help=f"{', '.join(_FIGURES)}.")] = None,
    variable: Annotated[str | None, typer.Option(help="What a map shows.")] = None,
    depth: Annotated[str | None, typer.Option(help="Depths of slices, such as 5,10.")] = None,
    profile: Annotated[str | None, typer.Option(help="lon,lat,lon,lat of a section.")] = None,
    format: Format = None,
    period: Period = None,
    wave: Wave = None,
    velocity_type: VelocityType = None,
    hint: Hints = None,
) -> None:
    """Draw a figure: by default, every map of a result or the coverage of picks."""
    check_figure(out)
    data = load(
        [source], format, hint, {"period": period, "wave": wave, "velocity_type": velocity_type}
    )
    kind = choice("figure", kind or ("section" if profile else usual_figure(data)), _FIGURES)
    if kind == "section" and not profile:
        raise GeotomoError("a section needs --profile lon,lat,lon,lat")
    ends = profile and np.reshape(parsed(profile), (-1, 2))
    given = {"variable": variable, "depth": parsed(depth), "profile": ends}
    draw(data, kind, out, {name: value for name, value in given.items() if value is not None})


def usual_figure(data: xr.Dataset) -> str:
    if "relocation_status" in data.coords:
        return "relocation"
    if "waveform" in data or "cross_correlation" in data:
        return "record-section"
    if any("latitude" in field.dims for field in data.data_vars.values()):
        return "map"
    is_curve = "velocity" in data or "ellipticity" in data
    return "coverage" if "ray" in data.dims else "dispersion" if is_curve else "profile"


def check_figure(path: Path) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    from geotomo.io.source import check_folders

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise GeotomoError(f"{path} must end in a figure format such as .png, .pdf or .svg")
    check_folders(path, None)


def draw(data: xr.Dataset, kind: str, path: Path, options: dict[str, Any]) -> None:
    without_windows()
    from geotomo import plot as figures

    draw = figures.maps if kind == "map" else getattr(figures, kind.replace("-", "_"))
    if kind == "record-section" and "day" in data.dims:
        data = data.tomo.stack()
    axes: Any = draw(data, **options)
    figure = axes[0].figure if isinstance(axes, list) else axes.figure
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=min(200, 4000 / max(figure.get_size_inches())))
    typer.echo(f"wrote {path}")


def without_windows() -> None:
    import matplotlib

    matplotlib.use("agg")
