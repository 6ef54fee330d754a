"""The `geotomo` command: a thin layer over the library."""

import logging
import re
import sys
import warnings
from typing import Annotated

import typer

from geotomo._version import __version__
from geotomo.cli import exporting, figures, information, inversion, studies, waveforms
from geotomo.errors import GeotomoError

app = typer.Typer(
    help="Seismic tomography as labelled data.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_OPEN_ENDED = {"ignore_unknown_options": True}

app.command()(studies.demo)
app.command()(studies.study)
app.command(context_settings=_OPEN_ENDED)(waveforms.correlate)
app.command(context_settings=_OPEN_ENDED)(waveforms.ftan)
app.command(cls=inversion.InvertCommand, context_settings=_OPEN_ENDED)(inversion.invert)
app.command()(figures.plot)
app.command()(exporting.export)
app.command()(information.info)
app.command()(inversion.methods)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        typer.echo(__version__ if version else context.get_help())
        raise typer.Exit


def _in_flags(message: str) -> str:
    """The library's advice, in this command's words, on one line."""
    message = message.replace("overwrite=True", "--overwrite")
    message = re.sub(r"\b(periods?|wave|format|spacing|stations)=(?![^\s,)])", r"--\1", message)
    message = re.sub(
        r"\b(encoding|control|sources|receivers|channels|content|events)=(?![^\s,])",
        r"--hint \1=...",
        message,
    )
    return " ".join(message.split())


def main(arguments: list[str] | None = None) -> int:
    """Run the command; report any error in one line, and return the exit status."""
    logger = logging.getLogger("geotomo")
    handler = logging.StreamHandler(sys.stderr)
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
