"""The command that writes a map or a volume for another program."""

from pathlib import Path
from typing import Annotated

import typer

from geotomo.cli.arguments import Period, VelocityType, Wave, load
from geotomo.errors import GeotomoError


def export(
    source: Annotated[str, typer.Argument(help="A result, or the file of a model.")],
    out: Annotated[Path, typer.Option(help="The file to write: .nc, .grd, .xyz, .vts or .bars.")],
    variable: Annotated[list[str] | None, typer.Option(help="A field to write; repeat it.")] = None,
    period: Period = None,
    wave: Wave = None,
    velocity_type: VelocityType = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a map or a volume for GMT, ParaView or EarthScope's EMC."""
    if out.exists() and not overwrite:
        raise GeotomoError(f"{out} exists; give --overwrite to replace it")
    selection = {"period": period, "wave": wave, "velocity_type": velocity_type}
    load([source], None, None, selection).tomo.export(out, variable or None)
    typer.echo(f"wrote {out}")
