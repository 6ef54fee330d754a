"""The command that describes data."""

from typing import Annotated

import typer

from geotomo.cli.arguments import (
    BadRows,
    Columns,
    Events,
    Format,
    Hints,
    Period,
    Periods,
    Stations,
    VelocityType,
    Wave,
    load,
)


def info(
    sources: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files or a store.")],
    stations: Stations = None,
    events: Events = None,
    format: Format = None,
    period: Period = None,
    periods: Periods = None,
    wave: Wave = None,
    velocity_type: VelocityType = None,
    columns: Columns = None,
    bad_rows: BadRows = None,
    hint: Hints = None,
) -> None:
    """Describe files or a store, with all that reading them ignored or assumed."""
    from geotomo.summary import describe

    selection = {"period": period, "periods": periods, "wave": wave, "velocity_type": velocity_type}
    reading = {"stations": stations, "events": events, "columns": columns, "bad_rows": bad_rows}
    typer.echo(describe(load(sources, format, hint, selection | reading)))
