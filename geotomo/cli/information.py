"""The command that describes data."""

from typing import Annotated

import typer

from geotomo.cli.arguments import Format, Hints, Period, Periods, Stations, VelocityType, Wave, load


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
    typer.echo(describe(load(sources, format, hint, selection | {"stations": stations})))
