"""The commands that invert, and that list the methods."""

import inspect
from contextlib import suppress
from glob import glob
from pathlib import Path
from typing import Annotated, Any

import typer
import xarray as xr
from typer.core import TyperCommand

from geotomo.cli.arguments import (
    BadRows,
    Columns,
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

_NO_STATIONS: dict[str, str | None] = {"stations": None}


class InvertCommand(TyperCommand):
    """Its help ends with the options of the method that --method names."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # Help is shown before the other options are parsed.
        words = [part for word in args for part in word.split("=", 1)]
        if "--method" in words[:-1]:
            ctx.meta["method"] = words[words.index("--method") + 1]
        return super().parse_args(ctx, args)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if name := ctx.meta.get("method"):
            formatter.write(f"\nThe method {name}: {describe_method(name)}\n")
            return
        formatter.write_paragraph()
        formatter.write_text(
            "Add --method NAME to --help for that method's own options. Installed: "
            f"{', '.join(plugin_names('method'))}."
        )


def invert(
    arguments: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, globs or stores of data.")
    ],
    out: Annotated[
        str, typer.Option(help="The result: a Zarr store (.zarr or .zip) or a netCDF file (.nc).")
    ],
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
    columns: Columns = None,
    bad_rows: BadRows = None,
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
    reading = {"stations": stations, "columns": columns, "bad_rows": bad_rows}
    is_joint = method is not None and declaration_of(resolve(method)[1]).several
    datasets = _load_datasets(files, format, hint, selection, reading, apart=is_joint)
    method_name, function = resolve(method or default_method(datasets))
    if events is not None:
        _check_events(events, datasets, method_name, declaration_of(function).gives)
        if not overwrite:
            named = [one.partition("=")[2] for one in hint or []]
            _refuse_input(events, [*files, stations or "", *named])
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
        datasets = datasets if is_joint or len(datasets) == 1 else [gt.concat(datasets)]
        if len(datasets) > 1:
            raise GeotomoError("--basis and --fresnel take one dataset")
        datasets = [datasets[0].tomo.kernel(**gridding, basis=basis or "cells", fresnel=fresnel)]
        gridding = {}
    model = gt.invert(datasets, method, **gridding, **options)
    model.tomo.save(out, overwrite=overwrite)
    if "status" in model.coords:
        typer.echo(summary_table(model))
    typer.echo(f"wrote {out}")
    if events is not None:
        model.tomo.write_events(events)
        typer.echo(f"wrote {events}")
    if figure is not None:
        draw(model, usual_figure(model), figure, {})


def _load_datasets(
    sources: list[str],
    format: str | None,
    hints: list[str] | None,
    selection: dict[str, str | None],
    reading: dict[str, str | None],
    *,
    apart: bool,
) -> list[xr.Dataset]:
    """Each store, and the files: read together, or each argument `apart` for a joint method."""
    from geotomo.io.storage.stores import is_store

    stores = [one for one in sources if one.rstrip("/").endswith(".zarr") or is_store(one)]
    files = [one for one in sources if one not in stores]
    if len(sources) < 2 or not (stores or apart):
        return [load(sources, format, hints, selection | reading)]
    groups = [[one] for one in sources] if apart else [*([one] for one in stores), files]
    return [
        _load_one_of_several(group, None, None, selection, {})
        if group[0] in stores and files
        else _load_one_of_several(group, format, hints, selection, reading)
        for group in groups
        if group
    ]


def _load_one_of_several(
    sources: list[str],
    format: str | None,
    hints: list[str] | None,
    selection: dict[str, str | None],
    reading: dict[str, str | None],
) -> xr.Dataset:
    """Periods and waves are meant for the dispersion among the data, and stations for the rest."""
    try:
        return load(sources, format, hints, selection | reading)
    except GeotomoError as error:
        for given, is_dispersion in ((reading, False), (selection | reading | _NO_STATIONS, True)):
            with suppress(GeotomoError):
                data = load(sources, format, hints, given)
                if ("velocity" in data) == is_dispersion:
                    return data
        raise error from None


def describe_method(name: str) -> str:
    """A method's docstring, and its options as flags with their defaults."""
    function = load_plugin("method", name)
    lines = [inspect.getdoc(function) or name, "", "Options and defaults:"]
    for option, parameter in options_of(function).items():
        default = "(required)" if parameter.default is parameter.empty else parameter.default
        lines.append(f"  --{option.replace('_', '-')} {default}")
    return "\n".join(lines)


def methods(
    name: Annotated[str | None, typer.Argument(help="A method to describe.")] = None,
) -> None:
    """List the installed methods, or describe one with its options."""
    if name is not None:
        typer.echo(describe_method(name))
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


def _check_events(
    path: str, datasets: list[xr.Dataset], method: str, gives: tuple[str, ...]
) -> None:
    from geotomo.io.exports.events import events_format
    from geotomo.io.source import check_folders
    from geotomo.schema.kinds import kind_of

    if not any("phase" in data.coords for data in datasets):
        raise GeotomoError(f"--events needs arrivals, not {kind_of(datasets[0])}")
    if gives and not {"volume", "arrivals"} & {*gives}:
        raise GeotomoError(f"--events needs relocated events, which {method} does not give")
    try:
        events_format(path)
    except GeotomoError:
        raise GeotomoError(f"--events {path} must end in .csv, .xml, .pha or .reloc") from None
    check_folders(path, None)


def _refuse_input(path: str, inputs: list[str]) -> None:
    """`--events` writes, but elsewhere the word names origins to read. Those must not be lost."""
    if not Path(path).is_file():
        return
    if any(Path(path).samefile(one) for pattern in inputs for one in glob(pattern)):
        raise GeotomoError(
            f"--events {path} would write over a file that this run reads; choose another name, or "
            "give --overwrite"
        )
    from geotomo.io.tables.origins import holds_foreign_origins

    if holds_foreign_origins(path):
        raise GeotomoError(
            f"--events {path} exists, and this option writes the relocated events; to read "
            f"origins from it give --hint events={path}, or to replace it give --overwrite"
        )
