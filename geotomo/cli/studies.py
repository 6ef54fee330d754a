"""The commands that run worked studies."""

from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from geotomo.cli.figures import without_windows
from geotomo.errors import GeotomoError, choice

# Each study with the real data that it reads, if any.
_STUDIES = {
    "iran": None,
    "kopeh-dagh": None,
    "zagros": None,
    "alborz": None,
    "alps-depth": "a quoted glob of the Alpine Rayleigh and Love times",
    "calaveras": "the folder of hypoDD's Calaveras example",
    "fault-zone": None,
    "alps": "the file of Alpine Rayleigh times",
}


def demo(
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("geotomo-demo"),
    seed: int = 0,
) -> None:
    """Run a small synthetic study, from picks to a store and a figure."""
    typer.echo("Synthetic study:")
    _run_study("demo", out, seed=seed)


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
    without_windows()
    from geotomo.summary import as_text

    typer.echo(
        as_text(import_module(f"geotomo.studies.{name.replace('-', '_')}").run(out, **options))
    )
    typer.echo(f"{out} now holds {', '.join(sorted(path.name for path in out.iterdir()))}")
