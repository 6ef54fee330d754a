"""The options that commands share, and turning their text into values and datasets."""

import ast
import re
from typing import Annotated, Any

import numpy as np
import typer
import xarray as xr

from geotomo.errors import GeotomoError

Hints = Annotated[
    list[str] | None,
    typer.Option(
        "--hint", metavar="NAME=VALUE", help="A hint for the reader, such as origin=50,35."
    ),
]
Format = Annotated[str | None, typer.Option(help="The file format, if it is not recognised.")]
Period = Annotated[str | None, typer.Option(help="The period, s: supplied or selected.")]
Periods = Annotated[str | None, typer.Option(help="Several periods, such as 10,20,30 or 10:30:5.")]
Stations = Annotated[str | None, typer.Option(help="The station file of arrivals or records.")]
Events = Annotated[str | None, typer.Option(help="The origins of arrivals, if in their own file.")]
Columns = Annotated[
    str | None,
    typer.Option(help="A table's columns: heading=name,heading=name; or name,-,name in order."),
]
BadRows = Annotated[str | None, typer.Option(help="skip: list bad rows, and read the others.")]
Wave = Annotated[str | None, typer.Option(help="rayleigh or love.")]
VelocityType = Annotated[str | None, typer.Option(help="phase or group.")]

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the store.")]


def load(
    sources: list[str],
    format: str | None,
    hints: list[str] | None,
    selection: dict[str, str | None],
) -> xr.Dataset:
    import geotomo as gt
    from geotomo.io.storage.stores import is_store
    from geotomo.schema.selection import select

    if not sources:
        raise GeotomoError("give a file to read")
    chosen = {
        name: parsed_option(name, text) for name, text in selection.items() if text is not None
    }
    if stores := [one for one in sources if one.rstrip("/").endswith(".zarr") or is_store(one)]:
        if len(sources) > 1:
            raise GeotomoError(f"{stores[0]} is a store; give one store alone, or several files")
        if unused := [*(hints or []), *(["--format"] if format else [])]:
            raise GeotomoError(f"{stores[0]} is a store, which takes no {unused[0]}")
        return select(gt.open(sources[0]), chosen)
    for hint in hints or []:
        name, equals, text = hint.partition("=")
        if not equals:
            raise GeotomoError(f"--hint takes NAME=VALUE, not {hint!r}")
        name = name.replace("-", "_")
        chosen[name] = parsed_option(name, text)
    return gt.read(sources, format=format, **chosen)


def split_options(arguments: list[str]) -> tuple[list[str], dict[str, Any]]:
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
        options[name] = parsed_option(name, text)
    return files, options


def parsed_option(name: str, text: str) -> Any:
    """As `parsed`; periods and depths may also be first:last:step."""
    if name in ("columns", "sheet"):
        return text
    if name not in ("periods", "depths") or ":" not in text:
        return parsed(text)
    try:
        first, last, step = map(float, f"{text}:1".split(":")[:3])
        count = int((last - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        count = 0
    if not 0 < count <= 10_000:
        raise GeotomoError(f"--{name} takes first:last:step, such as 5:30:1, not {text!r}")
    return np.round(first + step * np.arange(count), 9).tolist()


def parsed(text: str | None) -> Any:
    """A number, truth value or comma-separated numbers if the text is one; else the text."""
    words = {"true": True, "false": False, "none": None}
    if text is None or text.lower() in words:
        return words.get(str(text).lower())
    try:
        return ast.literal_eval(text) if re.fullmatch(r"[-+.,\deE()\[\] ]+", text) else text
    except (ValueError, SyntaxError):
        return text
