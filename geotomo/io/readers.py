"""The reader contract, and finding the reader for a file."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import wraps
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from geotomo.discovery import claimants, home_of, load_plugin, plugin_names
from geotomo.errors import GeotomoError, listing, unknown, warn
from geotomo.io import arrivals, differences, dispersion, models
from geotomo.io.source import Source
from geotomo.io.text.fields import count_numbers
from geotomo.io.text.layouts import check_headings, header_above_data
from geotomo.io.waveforms.recognition import FORMATS as WAVEFORM_FORMATS
from geotomo.schema.registry import END_POINTS
from geotomo.schema.validation import validate

Reader = Callable[..., xr.Dataset | pd.DataFrame]
_Function = TypeVar("_Function", bound=Reader)


def _homes(package: ModuleType, formats: dict[str, str]) -> dict[str, str]:
    return {name: f"{package.__name__}.{home}" for name, home in formats.items()}


# Formats with a signature come before those known only by the shape of their numbers.
_BY_SIGNATURE = {
    "emc": "geotomo.io.models.emc",  # the only one that is not text
    **_homes(differences, differences.BY_SIGNATURE),
    **_homes(arrivals, arrivals.BY_SIGNATURE),
    **_homes(models, models.BY_SIGNATURE),
    **_homes(dispersion, dispersion.BY_SIGNATURE),
    "csv": "geotomo.io.text.named_columns",
}
BUILT_IN = {
    **_BY_SIGNATURE,
    **_homes(arrivals, arrivals.BY_SHAPE),
    **_homes(models, models.BY_SHAPE),
    **_homes(dispersion, dispersion.BY_SHAPE),
}
_FIRST_BY_SHAPE = len(_BY_SIGNATURE)
TABLES = [
    name
    for name in ("differences-csv", "xyz", "model-table", "ellipticity", "csv")
    if name in BUILT_IN
]
"""The formats whose columns are found by their headings."""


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
    plugins = plugin_names("reader")
    if name.lower() in BUILT_IN:
        if name in plugins:
            warn(
                f"format={name!r} is built in, so the plugin reader of that name "
                f"({claimants('reader', name)}) is not used; rename its entry point"
            )
        return _built_in(name.lower())
    if name not in plugins:
        raise unknown("format", name, [*BUILT_IN, *WAVEFORM_FORMATS, *plugins])
    return _plugin(name)


def recognised_reader(source: Source) -> tuple[str, Reader]:
    """The first reader that recognises a file's content."""
    if source.frame is None and not source.content:  # a damaged gzip fails here, and only once
        raise GeotomoError(f"{source.name} is empty")
    if source.frame is not None and source.opening.rows[:1] != source.opening.data_rows[:1]:
        return table_reader(source)
    if source.opening is not source and _first_by_signature(source.opening) == "csv":
        return "csv", _built_in("csv")  # without splitting a large table into rows
    troubles = []
    for name, load in _candidates(source):
        try:
            function = load(name)
            if _recognises(function, source):
                check_headings(source, name)
                return name, function
        except GeotomoError as error:
            troubles.append(str(error))
        except Exception as error:
            if load is _built_in:
                raise
            troubles.append(f"the reader {name!r} failed to look at it: {error!r}")
    raise _unrecognised(source, troubles)


def table_reader(source: Source) -> tuple[str, Reader]:
    """The reader for a file that is known to be a table with headings."""
    name = next((name for name in TABLES if _recognises(_built_in(name), source.opening)), "csv")
    return name, _built_in(name)


def _recognises(function: Reader, source: Source) -> bool:
    recognise: Any = getattr(function, "_geotomo_recognise", None)
    return bool(recognise and recognise(source))


def _first_by_signature(source: Source) -> str | None:
    for name in _BY_SIGNATURE:
        with suppress(GeotomoError):
            if _recognises(_built_in(name), source):
                return name
    return None


def _unrecognised(source: Source, troubles: list[str]) -> GeotomoError:
    rows = source.data_rows or source.rows  # raises the cause if the file is not text
    if not rows:
        return GeotomoError(f"{source.name} is empty")
    causes = "".join(f"; {trouble}" for trouble in dict.fromkeys(troubles))
    header = header_above_data(source)
    if header is None and len(source.rows) > 1 and not count_numbers(source.rows[0].fields):
        header = source.rows[0]
    if "columns=" in causes and not header:
        advice = ""
    elif header:
        advice = (
            f"; if it is a table, say what its headings ({listing(header.fields, 12)}) mean, as in "
            "columns={'HEADING': 'velocity'} or {'HEADING': 'phase'}"
        )
    else:
        advice = "; if it is a table, name its columns in order, as in columns=['period', 'vel']"
    return source.fault(
        rows[0],
        f"no known format starts with {' '.join(rows[0].fields)[:60]!r}{causes}{advice}; or for "
        "a precise message give format=",
    )


def _candidates(source: Source) -> Iterator[tuple[str, Callable[[str], Reader]]]:
    """Plugins are asked last, unless the file has a heading, which may be a plugin's signature."""
    built_in = [(name, _built_in) for name in BUILT_IN]
    yield from built_in[:_FIRST_BY_SHAPE]
    by_shape = built_in[_FIRST_BY_SHAPE:]
    plugins = [(name, _plugin) for name in plugin_names("reader")]
    yield from plugins + by_shape if plugins and _has_heading(source) else by_shape + plugins


def _has_heading(source: Source) -> bool:
    try:
        return source.rows[:1] != source.data_rows[:1]
    except GeotomoError:  # it is not text
        return False


def _built_in(name: str) -> Reader:
    module, _, function = BUILT_IN[name].partition(":")
    return getattr(import_module(module), function or "read")


def _plugin(name: str) -> Reader:
    """A plugin's reader, made to answer for what it returns."""
    function = load_plugin("reader", name)

    @wraps(function)
    def read(source: Source, **hints: Any) -> xr.Dataset | pd.DataFrame:
        result = function(source, **hints)
        try:
            _check_result(result)
        except GeotomoError as error:
            raise GeotomoError(
                f"the reader {name!r} returned a bad result for {source.name}: {error}; "
                f"if the file is sound, mend {home_of(function)}, or tell its authors"
            ) from None
        return result

    return read


def _check_result(result: object) -> None:
    if isinstance(result, xr.Dataset):
        validate(result)
    elif not isinstance(result, pd.DataFrame):
        raise GeotomoError(f"it is {type(result).__name__}, not a Dataset or a DataFrame")
    elif not result.empty and (missing := _missing_columns(result)):
        raise GeotomoError(f"its table has no column {listing(missing)}")


def _missing_columns(table: pd.DataFrame) -> list[str]:
    if "phase" in table:  # events need not be located yet
        needed = ["travel_time", "receiver_longitude", "receiver_latitude"]
    elif "velocity" in table and table.columns.intersection(END_POINTS).empty:
        needed = []  # a dispersion curve
    else:
        needed = [*END_POINTS, "travel_time" if "travel_time" in table else "velocity"]
    return [column for column in needed if column not in table]
