"""The commands that turn seismograms into picks."""

from pathlib import Path
from typing import Annotated, Any

import typer

from geotomo.cli.arguments import (
    Format,
    Hints,
    Overwrite,
    Stations,
    load,
    parsed_option,
    split_options,
)
from geotomo.cli.figures import check_figure, draw
from geotomo.discovery import options_of
from geotomo.errors import GeotomoError, choice, unknown

Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, globs or a store.")]
Stacking = Annotated[str, typer.Option(help="linear, selected, weighted or phase-weighted.")]


def correlate(
    arguments: Files,
    out: Annotated[str, typer.Option(help="The Zarr store of daily correlations.")],
    stations: Stations = None,
    add: Annotated[bool, typer.Option("--add", help="Add new days to the store.")] = False,
    sac: Annotated[str | None, typer.Option(help="Also write the stacks to this folder.")] = None,
    figure: Annotated[Path | None, typer.Option(help="Also draw the stacks to this file.")] = None,
    stack: Stacking = "linear",
    overwrite: Overwrite = False,
    format: Format = None,
    hint: Hints = None,
) -> None:
    """Correlate noise records by day. The options of tomo.correlate follow as --name VALUE."""
    import geotomo as gt
    from geotomo import waveforms
    from geotomo.io.storage.stores import check_target

    files, options = _checked(arguments, waveforms.correlate, stack, figure)
    if check_target(out, overwrite or add) and add:
        options["extend"] = gt.open(out)
    records = load(files, format, hint, {"stations": stations})
    waveforms.correlate(records, **options).tomo.save(out, overwrite=overwrite or add)
    daily = gt.open(out)
    typer.echo(f"wrote {out}: pairs {daily.sizes['ray']:,}, days {daily.sizes['day']:,}")
    if sac is None and figure is None:
        return
    stacks = daily.tomo.stack(stack)
    if sac is not None:
        stacks.tomo.to_sac(sac, overwrite=overwrite or add)
        typer.echo(f"wrote {sac}")
    if figure is not None:
        draw(stacks, "record-section", figure, {})


def ftan(
    arguments: Files,
    periods: Annotated[
        str, typer.Option(help="Such as 10,20,30, or first:last:step as in 5:30:1.")
    ],
    out: Annotated[
        str, typer.Option(help="The picks: a Zarr store, or a .csv without the rejected.")
    ],
    stations: Stations = None,
    two_station: Annotated[
        bool, typer.Option("--two-station", help="Phase velocity between aligned stations.")
    ] = False,
    figure: Annotated[Path | None, typer.Option(help="Also draw the curves to this file.")] = None,
    stack: Stacking = "linear",
    overwrite: Overwrite = False,
    format: Format = None,
    hint: Hints = None,
) -> None:
    """Pick dispersion from correlations or earthquakes. tomo.ftan's options follow as --name
    VALUE."""
    from geotomo import waveforms
    from geotomo.io.storage.stores import check_target
    from geotomo.waveforms.picking import summarise_statuses

    measure = waveforms.two_station if two_station else waveforms.ftan
    files, options = _checked(arguments, measure, stack, figure)
    wanted, as_table = parsed_option("periods", periods), out.lower().endswith((".csv", ".csv.gz"))
    if not as_table:
        check_target(out, overwrite)
    elif Path(out).exists() and not overwrite:
        raise GeotomoError(f"{out} exists; choose another name, or give overwrite=True")
    if isinstance(options.get("reference"), str) and not options["reference"].endswith("m/s"):
        options["reference"] = load([options["reference"]], None, None, {})
    data = load(files, format, hint, {"stations": stations})
    picks = measure(data.tomo.stack(stack) if "day" in data.dims else data, wanted, **options)
    picks.tomo.to_csv(out) if as_table else picks.tomo.save(out, overwrite=overwrite)
    typer.echo(f"{summarise_statuses(picks)}\nwrote {out}")
    if figure is not None:
        draw(picks, "dispersion", figure, {})


def _checked(
    arguments: list[str], function: Any, stack: str, figure: Path | None
) -> tuple[list[str], dict[str, Any]]:
    """The files and the function's options, with every mistake found before the work starts."""
    from geotomo.waveforms.stacking import METHODS

    files, options = split_options(arguments)
    for name in options:
        if name not in options_of(function):
            raise unknown("option", name, options_of(function))
    choice("stacking method", stack, METHODS)
    if figure is not None:
        check_figure(figure)
    return files, options
