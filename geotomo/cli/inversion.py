"""The commands that invert, and that list the methods."""

import inspect
from pathlib import Path
from typing import Annotated

import typer
import xarray as xr

from geotomo.cli.arguments import (
    Format,
    Hints,
    Overwrite,
    Period,
    Periods,
    Stations,
    VelocityType,
    Wave,
    load,
    parsed,
    split_options,
)
from geotomo.cli.figures import check_figure, draw, usual_figure
from geotomo.discovery import declaration_of, load_plugin, options_of, plugin_names, resolve
from geotomo.errors import GeotomoError


def invert(
    arguments: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, globs or a store of data.")
    ],
    out: Annotated[str, typer.Option(help="The Zarr store to write.")],
    method: Annotated[str | None, typer.Option(help="See 'geotomo methods'.")] = None,
    spacing: Annotated[str | None, typer.Option(help="Degrees, or such as '5 km'.")] = None,
    region: Annotated[str | None, typer.Option(help="west,east,south,north or global.")] = None,
    basis: Annotated[str | None, typer.Option(help="cells or nodes.")] = None,
    stations: Stations = None,
    events: Annotated[
        str | None, typer.Option(help="Also write the relocated events here.")
    ] = None,
    fresnel: Annotated[bool, typer.Option("--fresnel", help="Give rays their width.")] = False,
    figure: Annotated[Path | None, typer.Option(help="Also draw the maps to this file.")] = None,
    overwrite: Overwrite = False,
    format: Format = None,
    period: Period = None,
    periods: Periods = None,
    wave: Wave = None,
    velocity_type: VelocityType = None,
    hint: Hints = None,
) -> None:
    """Invert data to a store. A method's own options follow as --name VALUE."""
    import geotomo as gt
    from geotomo.io.storage.stores import check_target
    from geotomo.methods.inversion import default_method
    from geotomo.methods.options import checked_options
    from geotomo.summary import summary_table

    files, options = split_options(arguments)
    if method is not None:
        checked_options(*resolve(method), options)
    check_target(out, overwrite)
    if figure is not None:
        check_figure(figure)
    selection = {"period": period, "periods": periods, "wave": wave, "velocity_type": velocity_type}
    data = load(files, format, hint, selection | {"stations": stations})
    method_name, function = resolve(method or default_method(data))
    if events is not None:
        _check_events(events, data, method_name, declaration_of(function).gives)
    # A file in place of a value, as in --start ref_start.dat, is read.
    for name, parameter in options_of(function).items():
        if isinstance(options.get(name), str) and "Dataset" in str(parameter.annotation):
            options[name] = load([options[name]], None, None, {})
    gridding = {"spacing": parsed(spacing)}
    if region is not None:
        if spacing is None:
            raise GeotomoError("--region needs --spacing")
        gridding = {"grid": gt.grid(parsed(region), parsed(spacing))}
    if basis or fresnel:
        data, gridding = data.tomo.kernel(**gridding, basis=basis or "cells", fresnel=fresnel), {}
    model = data.tomo.invert(method, **gridding, **options)
    model.tomo.save(out, overwrite=overwrite)
    if "status" in model.coords:
        typer.echo(summary_table(model))
    typer.echo(f"wrote {out}")
    if events is not None:
        model.tomo.write_events(events)
        typer.echo(f"wrote {events}")
    if figure is not None:
        draw(model, usual_figure(model), figure, {})


def methods(
    name: Annotated[str | None, typer.Argument(help="A method to describe.")] = None,
) -> None:
    """List the installed methods, or describe one with its options."""
    if name is not None:
        function = load_plugin("method", name)
        typer.echo(f"{inspect.getdoc(function) or name}\n\nOptions and defaults:")
        for option, parameter in options_of(function).items():
            default = "(required)" if parameter.default is parameter.empty else parameter.default
            typer.echo(f"  --{option.replace('_', '-')} {default}")
        return
    names = plugin_names("method")
    width = max(map(len, names), default=0)
    for known in names:
        try:
            function = load_plugin("method", known)
        except GeotomoError as error:
            typer.echo(f"{known:{width}} broken: {error}")
            continue
        declared = declaration_of(function)
        kinds = (
            f"{' or '.join(declared.takes)} -> {' or '.join(declared.gives)}: "
            if declared.gives
            else ""
        )
        typer.echo(f"{known:{width}} {kinds}{(inspect.getdoc(function) or ' ').splitlines()[0]}")


def _check_events(path: str, data: xr.Dataset, method: str, gives: tuple[str, ...]) -> None:
    from geotomo.io.exports.events import events_format
    from geotomo.io.source import check_folders
    from geotomo.schema.kinds import kind_of

    if kind_of(data) != "arrivals":
        raise GeotomoError(f"--events needs arrivals, not {kind_of(data)}")
    if gives and not {"volume", "arrivals"} & {*gives}:
        raise GeotomoError(f"--events needs relocated events, which {method} does not give")
    try:
        events_format(path)
    except GeotomoError:
        raise GeotomoError(f"--events {path} must end in .csv, .xml or .pha") from None
    check_folders(path, None)
