"""The `geotomo` command: a thin layer over the library."""

import ast
import inspect
import logging
import re
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
import xarray as xr

from geotomo._version import __version__
from geotomo.discovery import load_plugin, options_of, plugin_names
from geotomo.errors import GeotomoError, choice

app = typer.Typer(
    help="Seismic tomography as labelled data.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Hints = Annotated[
    list[str] | None,
    typer.Option(
        "--hint", metavar="NAME=VALUE", help="A hint for the reader, such as origin=50,35."
    ),
]
Format = Annotated[str | None, typer.Option(help="The file format, if it is not recognised.")]
Period = Annotated[str | None, typer.Option(help="The period, s: supplied or selected.")]
Periods = Annotated[str | None, typer.Option(help="Several periods, such as 10,20,30.")]
Stations = Annotated[str | None, typer.Option(help="The station file of arrivals.")]
Wave = Annotated[str | None, typer.Option(help="rayleigh or love.")]
VelocityType = Annotated[str | None, typer.Option(help="phase or group.")]

_FIGURES = (
    "map",
    "coverage",
    "tradeoff",
    "residuals",
    "dispersion",
    "paths-per-period",
    "resolution",
    "ellipses",
    "recovery",
    "section",
    "rays",
    "profile",
    "convergence",
    "traces",
)
# Each study with the real data that it reads, if any.
_STUDIES = {
    "iran": None,
    "kopeh-dagh": None,
    "zagros": None,
    "alborz": None,
    "alps-depth": "a quoted glob of the Alpine Rayleigh and Love times",
    "alps": "the file of Alpine Rayleigh times",
}


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        typer.echo(__version__ if version else context.get_help())
        raise typer.Exit


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("geotomo-demo"),
    seed: int = 0,
) -> None:
    """Run a small synthetic study, from picks to a store and a figure."""
    typer.echo("Synthetic study:")
    _run_study("demo", out, seed=seed)


@app.command()
def study(
    name: Annotated[str, typer.Argument(help=f"{', '.join(_STUDIES)}.")],
    out: Annotated[Path | None, typer.Option(help="The folder to write to.")] = None,
    data: Annotated[Path | None, typer.Option(help="The real data that a study reads.")] = None,
    seed: int = 0,
) -> None:
    """Run one of the manual's studies, writing its figures and table."""
    name = choice("study", name, list(_STUDIES))
    if (data is None) != (_STUDIES[name] is None):
        need = (
            f"needs --data: {_STUDIES[name]}"
            if data is None
            else "is synthetic, and takes no --data"
        )
        raise GeotomoError(f"the {name} study {need}")
    if data is None:
        typer.echo("Synthetic study:")
    _run_study(name, out or Path(f"geotomo-{name}"), seed=seed, **({"data": data} if data else {}))


def _run_study(name: str, out: Path, **options: Any) -> None:
    _without_windows()
    from geotomo.summary import as_text

    typer.echo(
        as_text(import_module(f"geotomo.studies.{name.replace('-', '_')}").run(out, **options))
    )
    typer.echo(f"{out} now holds {', '.join(sorted(path.name for path in out.iterdir()))}")


@app.command(context_settings={"ignore_unknown_options": True})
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
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the store.")] = False,
    format: Format = None,
    period: Period = None,
    periods: Periods = None,
    wave: Wave = None,
    velocity_type: VelocityType = None,
    hint: Hints = None,
) -> None:
    """Invert data to a store. A method's own options follow as --name VALUE."""
    import geotomo as gt
    from geotomo.io.store import check_target
    from geotomo.methods import checked_options, declaration_of, default_method, resolve
    from geotomo.summary import summary_table

    files, options = _split_options(arguments)
    if method is not None:
        checked_options(*resolve(method), options)
    check_target(out, overwrite)
    if figure is not None:
        _check_figure(figure)
    selection = {"period": period, "periods": periods, "wave": wave, "velocity_type": velocity_type}
    data = _load(files, format, hint, selection | {"stations": stations})
    method_name, function = resolve(method or default_method(data))
    if events is not None:
        _check_events(events, data, method_name, declaration_of(function).gives)
    # A file in place of a value, as in --start ref_start.dat, is read.
    for name, parameter in options_of(function).items():
        if isinstance(options.get(name), str) and "Dataset" in str(parameter.annotation):
            options[name] = _load([options[name]], None, None, {})
    gridding = {"spacing": _value(spacing)}
    if region is not None:
        if spacing is None:
            raise GeotomoError("--region needs --spacing")
        gridding = {"grid": gt.grid(_value(region), _value(spacing))}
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
        _draw(model, _usual_figure(model), figure, {})


@app.command()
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
    _check_figure(out)
    data = _load(
        [source], format, hint, {"period": period, "wave": wave, "velocity_type": velocity_type}
    )
    kind = choice("figure", kind or ("section" if profile else _usual_figure(data)), _FIGURES)
    if kind == "section" and not profile:
        raise GeotomoError("a section needs --profile lon,lat,lon,lat")
    ends = profile and np.reshape(_value(profile), (-1, 2))
    given = {"variable": variable, "depth": _value(depth), "profile": ends}
    _draw(data, kind, out, {name: value for name, value in given.items() if value is not None})


def _usual_figure(data: xr.Dataset) -> str:
    if any("latitude" in field.dims for field in data.data_vars.values()):
        return "map"
    return "coverage" if "ray" in data.dims else "dispersion" if "velocity" in data else "profile"


@app.command()
def info(
    sources: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files or a store.")],
    stations: Stations = None,
    format: Format = None,
    period: Period = None,
    periods: Periods = None,
    wave: Wave = None,
    velocity_type: VelocityType = None,
    hint: Hints = None,
) -> None:
    """Describe files or a store."""
    from geotomo.summary import describe

    selection = {"period": period, "periods": periods, "wave": wave, "velocity_type": velocity_type}
    typer.echo(describe(_load(sources, format, hint, selection | {"stations": stations})))


@app.command()
def methods(
    name: Annotated[str | None, typer.Argument(help="A method to describe.")] = None,
) -> None:
    """List the installed methods, or describe one with its options."""
    from geotomo.methods import declaration_of

    if name is not None:
        function = load_plugin("method", name)
        typer.echo(f"{inspect.getdoc(function) or name}\n\nOptions and defaults:")
        for option, parameter in options_of(function).items():
            default = "(required)" if parameter.default is parameter.empty else parameter.default
            typer.echo(f"  --{option.replace('_', '-')} {default}")
        return
    for known in plugin_names("method"):
        try:
            function = load_plugin("method", known)
        except GeotomoError as error:
            typer.echo(f"{known:12} broken: {error}")
            continue
        declared = declaration_of(function)
        kinds = (
            f"{' or '.join(declared.takes)} -> {' or '.join(declared.gives)}: "
            if declared.gives
            else ""
        )
        typer.echo(f"{known:12} {kinds}{(inspect.getdoc(function) or ' ').splitlines()[0]}")


def _load(
    sources: list[str],
    format: str | None,
    hints: list[str] | None,
    selection: dict[str, str | None],
) -> xr.Dataset:
    import geotomo as gt
    from geotomo.io.store import is_store
    from geotomo.schema.selection import select

    if not sources:
        raise GeotomoError("give a file to read")
    chosen = {name: _value(text) for name, text in selection.items() if text is not None}
    if stores := [one for one in sources if one.rstrip("/").endswith(".zarr") or is_store(one)]:
        if len(sources) > 1:
            raise GeotomoError(f"{stores[0]} is a store; give one store alone, or several files")
        return select(gt.open(sources[0]), chosen)
    for hint in hints or []:
        name, equals, text = hint.partition("=")
        if not equals:
            raise GeotomoError(f"--hint takes NAME=VALUE, not {hint!r}")
        chosen[name.replace("-", "_")] = _value(text)
    return gt.read(sources, format=format, **chosen)


def _check_figure(path: Path) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    from geotomo.io.source import check_folders

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise GeotomoError(f"{path} must end in a figure format such as .png, .pdf or .svg")
    check_folders(path, None)


def _check_events(path: str, data: xr.Dataset, method: str, gives: tuple[str, ...]) -> None:
    from geotomo.io.events import events_format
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


def _draw(data: xr.Dataset, kind: str, path: Path, options: dict[str, Any]) -> None:
    _without_windows()
    from geotomo import plot as figures

    draw = figures.maps if kind == "map" else getattr(figures, kind.replace("-", "_"))
    axes: Any = draw(data, **options)
    figure = axes[0].figure if isinstance(axes, list) else axes.figure
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=min(200, 4000 / max(figure.get_size_inches())))
    typer.echo(f"wrote {path}")


def _without_windows() -> None:
    import matplotlib

    matplotlib.use("agg")


def _split_options(arguments: list[str]) -> tuple[list[str], dict[str, Any]]:
    """Files, and the `--name VALUE`, `--name=VALUE`, `--flag` and `--no-flag` among them."""
    files, options, rest = [], {}, list(arguments)
    while rest:
        word = rest.pop(0)
        if not word.startswith("--"):
            files.append(word)
            continue
        name, equals, text = word[2:].partition("=")
        name = name.replace("-", "_")
        if not equals and name.startswith("no_"):
            name, text = name[3:], "false"
        elif not equals:
            text = rest.pop(0) if rest and not rest[0].startswith("--") else "true"
        options[name] = _value(text)
    return files, options


def _value(text: str | None) -> Any:
    """A number, truth value or comma-separated numbers if the text is one; else the text."""
    words = {"true": True, "false": False, "none": None}
    if text is None or text.lower() in words:
        return words.get(str(text).lower())
    try:
        return ast.literal_eval(text) if re.fullmatch(r"[-+.,\deE()\[\] ]+", text) else text
    except (ValueError, SyntaxError):
        return text


def _in_flags(message: str) -> str:
    """The library's advice, in this command's words, on one line."""
    message = message.replace("overwrite=True", "--overwrite")
    message = re.sub(r"\b(periods?|wave|format|spacing|stations)=(?![^\s,)])", r"--\1", message)
    message = re.sub(
        r"\b(encoding|control|sources|receivers)=(?![^\s,])", r"--hint \1=...", message
    )
    return " ".join(message.split())


def main(arguments: list[str] | None = None) -> int:
    """Run the command; report any error in one line, and return the exit status."""
    logger, handler = logging.getLogger("geotomo"), logging.StreamHandler(sys.stderr)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: logger.warning("warning: %s", message)
            return int(app(args=arguments, prog_name="geotomo", standalone_mode=False) or 0)
    except typer.Abort:
        return 130
    except Exception as error:
        # Only the parser's own errors can format themselves.
        usage = getattr(error, "format_message", None)
        expected = isinstance(error, GeotomoError | OSError)
        message = (
            usage() if usage else str(error) if expected else f"{type(error).__name__}: {error}"
        )
        typer.echo(f"error: {_in_flags(message)}", err=True)
        return 2 if usage else 1
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)
