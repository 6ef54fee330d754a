"""The reader contract, and finding the reader for a file."""

from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from geotomo.discovery import load_plugin, plugin_names
from geotomo.errors import GeotomoError, unknown
from geotomo.io.source import Source

Reader = Callable[..., xr.Dataset | pd.DataFrame]
_Function = TypeVar("_Function", bound=Reader)

# Formats with a signature come before those known only by the shape of their numbers.
BUILT_IN = {
    "quakeml": "catalogues:quakeml",
    "nordic": "catalogues:nordic",
    "nonlinloc": "catalogues:nonlinloc",
    "surfer": "surfer",
    "velest": "velest",
    "velest-model": "velest_model",
    "hypodd-model": "hypodd_model",
    "hypodd": "hypodd",
    "surf96": "surf96",
    "model96": "model96",
    "period-columns": "period_columns",
    "dsurftomo": "dsurftomo",
    "csv": "named_columns",
    "lotos": "lotos",
    "mctomo": "mctomo",
    "lotos-model": "lotos_model",
    "fmst": "fmst",
    "yao": "yao",
    "barmin": "barmin",
    "plain": "plain",
}


def reader(*, recognise: Callable[[Source], bool]) -> Callable[[_Function], _Function]:
    """Let `gt.read` recognise a plugin's format by content. Without it, users give `format=`.

    A reader is `read(source, *, hint=...)` under the entry-point group `geotomo.readers`.
    `source` is a `geotomo.io.Source`. It returns a dataset, or a DataFrame with the columns of
    `gt.dispersion_picks` or `gt.arrivals` and optionally each row's `line`.
    """

    def declare(function: _Function) -> _Function:
        vars(function)["_geotomo_recognise"] = recognise
        return function

    return declare


def named_reader(name: str) -> Reader:
    """The built-in or plugin reader of a format."""
    if name.lower() in BUILT_IN:
        module, _, function = BUILT_IN[name.lower()].partition(":")
        return getattr(import_module(f"geotomo.io.formats.{module}"), function or "read")
    if name not in plugin_names("reader"):
        raise unknown("format", name, [*BUILT_IN, *plugin_names("reader")])
    return load_plugin("reader", name)


def recognised_reader(source: Source) -> tuple[str, Reader]:
    """The first reader that recognises a file's content. Plugins are asked last."""
    troubles = []
    for name in _names():
        try:
            function = named_reader(name)
            recognise: Any = getattr(function, "_geotomo_recognise", None)
            if recognise and recognise(source):
                return name, function
        except Exception as error:
            if name in BUILT_IN and not isinstance(error, GeotomoError):
                raise
            troubles.append(str(error) if isinstance(error, GeotomoError) else f"{name}: {error!r}")
    rows = source.data_rows or source.rows  # raises the cause if the file is not text
    if not rows:
        raise GeotomoError(f"{source.name} is empty")
    raise source.fault(
        rows[0],
        f"no known format starts with {' '.join(rows[0].fields)[:60]!r}; for a precise message "
        f"give format={''.join(f'; {trouble}' for trouble in troubles)}",
    )


def _names() -> Iterator[str]:
    yield from BUILT_IN
    yield from plugin_names("reader")
